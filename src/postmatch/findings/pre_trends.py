"""Whether the arms were moving apart before the start."""

from collections.abc import Iterator

import pandas as pd

from postmatch._helpers.rows import Row
from postmatch.findings.chance import CHANCE, finding, period_text
from postmatch.inference.estimates import BORROWED, holm

CHANCE_BY_COHORT = 0.01
RULES = {
    "pre_trend": f"An outcome's joint test or trend test has p below {CHANCE / 2} after Holm's adjustment "
    f"over outcomes, or a cohort's has p below {CHANCE_BY_COHORT / 2} after adjustment over outcomes and "
    "cohorts. A cohort's test with a borrowed variance does not count.",
}


def _holm_rejections(tests: pd.DataFrame, level: float) -> pd.DataFrame:
    return tests[holm(tests["p_value"].to_numpy(float)) < level]


def pre_trends(pretrends: pd.DataFrame, by_episodes: bool = False) -> Iterator[Row]:
    """Two tests share each level. A borrowed variance is too rough for the far tail of a cohort's test."""
    tested = pretrends[pretrends["p_value"].notna()]
    rejected = []
    for name in ("joint", "trend"):
        of_kind = tested[tested["test"] == name]
        of_cohorts = of_kind[of_kind["cohort"].notna() & ~of_kind["note"].isin([BORROWED])]
        rejected.append(_holm_rejections(of_kind[of_kind["cohort"].isna()], CHANCE / 2))
        rejected.append(_holm_rejections(of_cohorts, CHANCE_BY_COHORT / 2))
    tests = pd.concat(rejected).sort_values("p_value", kind="stable").drop_duplicates(["outcome", "cohort"])
    is_overall = tests["cohort"].isna()
    for test in tests[is_overall | ~tests["outcome"].isin(tests["outcome"][is_overall])].itertuples():
        who = "The treated" if pd.isna(test.cohort) else f"Cohort {period_text(test.cohort)}"
        p = "p < 0.001" if test.p_value < 0.001 else f"p = {test.p_value:.3f}"
        yield finding(
            "warning",
            "pre_trend",
            f"{who} and the controls were already moving apart before treatment ({test.test} test, {p}).",
            "Do not read the estimate as causal until this is explained. Make what drives the trend a "
            "covariate"
            + ", or set estimation.anticipation if units reacted before their start" * (not by_episodes)
            + ".",
            outcome=test.outcome,
            cohort=test.cohort,
            describes="cohort pre_periods",
        )
