"""The note that another well-balanced design would answer the same question far more precisely."""

from collections.abc import Iterator

from postmatch._helpers.rows import Row
from postmatch.design.covariates import log_weight_label
from postmatch.findings.chance import Tables, finding
from postmatch.findings.imbalance import IMBALANCE
from postmatch.study import Study
from postmatch.study.alternatives import REPORTED

SHORTER = 0.5
SAME_TREATED = 0.9
RULES = {
    "shorter_interval": f"A well-balanced alternative with the same weights and {SAME_TREATED:.0%} of the "
    f"treated or more has an interval under {SHORTER} times as long."
}


def shorter_intervals(study: Study, tables: Tables) -> Iterator[Row]:
    table, balance = tables["alternatives"], tables["overall_balance"]
    of_size = balance[(balance["covariate"] == log_weight_label(study)) & (balance["sample"] == "after")]
    unlike_in_size = set(of_size["outcome"][of_size["smd"].abs() > IMBALANCE])
    main = (
        table[table["alternative"] == REPORTED]
        .set_index("outcome")
        .reindex(table["outcome"])
        .set_axis(table.index)
    )
    table = table.assign(
        ratio=(table["conf_high"] - table["conf_low"]) / (main["conf_high"] - main["conf_low"]),
        controls_here=main["effective_controls"],
    )
    is_alike = (table["n_treated"] >= SAME_TREATED * main["n_treated"]).fillna(False) & (
        table["alternative"] != "no_weights"
    )
    shorter = table[
        is_alike
        & table["difference"].notna()
        & ~(table["max_abs_smd"] > IMBALANCE)
        & (table["ratio"] < SHORTER)
    ]
    for best in shorter.sort_values("ratio", kind="stable").drop_duplicates("outcome").itertuples():
        reasons = [
            f"its weights amount to {best.effective_controls:,.0f} controls, against "
            f"{best.controls_here:,.0f} here"
        ] * (best.effective_controls > 1.5 * best.controls_here)
        reasons += ["here the treated and their controls differ in size, and small units are noisy"] * (
            best.outcome in unlike_in_size
        )
        yield finding(
            "info",
            "shorter_interval",
            f"A well-balanced alternative, {best.alternative}, has an interval {best.ratio:.2f} times as "
            f"long: {'; and '.join(reasons) or 'what it changes leaves less noise'}.",
            "Consider that design for its precision, and never for its estimate. If you switch, say so.",
            outcome=best.outcome,
            describes="alternatives",
        )
