"""Findings about covariates that matching leaves out of balance, in one match or over all cohorts."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from postmatch._helpers.rows import Row
from postmatch.design.covariates import log_weight_label
from postmatch.estimation.registry import method_named
from postmatch.findings.chance import CHANCE, Tables, critical_value, finding, period_text
from postmatch.study import Study

IMBALANCE = 0.1
DISTANCE = 0.15
RULES = {
    "imbalance": f"In the sample used, a covariate's standardised difference is above {IMBALANCE} and "
    "above t/√n, for n effective treated clusters (t·√(2/n) with a propensity score); or its "
    f"Kolmogorov–Smirnov distance is above {DISTANCE} and beyond chance at {CHANCE:.0%}. It is judged in "
    "each comparison and over all cohorts.",
}


def imbalance(study: Study, tables: Tables, overall: pd.DataFrame) -> Iterator[Row]:
    quality = tables["match_quality"].set_index("match")
    by_match = _after(tables["balance"])
    n_treated = by_match["match"].map(quality["treated_clusters"])
    n_controls = by_match["match"].map(quality["control_clusters"])
    for match, rows in _out_of_balance(study, by_match, n_treated, n_controls, len(by_match)).groupby(
        "match"
    ):
        cohort = rows["cohort"].iloc[0]
        who = f"cohort {period_text(cohort)} still differs from its controls"
        yield from _findings(study, rows, who, cohort=cohort, match=match, describes="match")

    # With one match, the overall balance is that match's own.
    several = tables["sample"].groupby("outcome")["match"].nunique() > 1
    pooled = _after(tables["overall_balance"])
    pooled = pooled[pooled["outcome"].map(several).astype(bool)]
    n_treated = pooled["outcome"].map(overall["treated_clusters"])
    n_controls = pooled["outcome"].map(overall["control_clusters"])
    found = _out_of_balance(study, pooled, n_treated, n_controls, pooled["covariate"].nunique())
    for outcome, rows in found.groupby("outcome", sort=False):
        who = "the treated of all cohorts together still differ from their controls"
        yield from _findings(study, rows, who, outcome=outcome, describes="overall")


def _after(balance: pd.DataFrame) -> pd.DataFrame:
    return balance[(balance["sample"] == "after") & balance["smd"].notna()]


def _out_of_balance(
    study: Study, rows: pd.DataFrame, n_treated: pd.Series, n_controls: pd.Series, n_figures: int
) -> pd.DataFrame:
    n_treated, n_controls = n_treated.astype(float), n_controls.astype(float)
    # A score balances covariates only as randomisation would; a metric pairs them off directly.
    noise = np.sqrt((2 if method_named(study.matching.method).balances_by_score else 1) / n_treated)
    in_mean = rows["smd"].abs() > np.maximum(IMBALANCE, critical_value(n_figures, n_treated) * noise)
    by_chance = np.sqrt(np.log(2 * max(n_figures, 1) / CHANCE) / 2 * (1 / n_treated + 1 / n_controls))
    return rows.assign(in_mean=in_mean)[in_mean | (rows["ks"] > np.maximum(DISTANCE, by_chance))]


def _findings(study: Study, rows: pd.DataFrame, who: str, **scope: object) -> Iterator[Row]:
    words = method_named(study.matching.method).words
    who = f"After {words.step}, {who}"
    of_size = rows["covariate"] == log_weight_label(study)
    if of_size.any():
        advice = (
            "Large units that are matched to small ones make the estimate noisy, and biased if trends go "
            "with size. Add the log of "
            f"{study.data.weights} to matching.covariates."
        )
        if study.matching.fits_outcome:
            advice = "If trends go with size, narrow the pool with matching.pool_eligible."
        yield finding("info", "imbalance", _message(rows[of_size], who), advice, **scope)
    if not of_size.all():
        advice = f"If this covariate drives trends, the estimate may be biased. {words.against_imbalance}"
        yield finding("warning", "imbalance", _message(rows[~of_size], who), advice, **scope)


def _message(rows: pd.DataFrame, who: str) -> str:
    others = f", the worst of {len(rows)} covariates out of balance" if len(rows) > 1 else ""
    if rows["in_mean"].any():
        worst = rows.loc[rows.loc[rows["in_mean"], "smd"].abs().idxmax()]
        gap = f"by {abs(worst['smd']):.2f} standard deviations" if np.isfinite(worst["smd"]) else "entirely"
        return f"{who} {gap} in {worst['covariate']}{others}."
    worst = rows.loc[rows["ks"].idxmax()]
    return (
        f"{who} in the distribution of {worst['covariate']} (Kolmogorov–Smirnov distance "
        f"{worst['ks']:.2f}){others}."
    )
