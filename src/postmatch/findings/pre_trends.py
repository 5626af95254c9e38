"""Whether the arms were moving apart before the start."""

from collections.abc import Iterator

import pandas as pd

from postmatch._helpers.rows import Row
from postmatch.findings.chance import CHANCE, finding, period_text
from postmatch.inference.estimates import BORROWED, holm

CHANCE_BY_COHORT = 0.01
RULES = {
    "regression_to_the_mean": f"The test `farthest` has p below {CHANCE} after Holm's adjustment over "
    "outcomes.",
    "pre_trend": f"An outcome's joint test or trend test has p below {CHANCE / 2} after Holm's adjustment "
    f"over outcomes, or a cohort's has p below {CHANCE_BY_COHORT / 2} after adjustment over outcomes and "
    "cohorts. A cohort's test with a borrowed variance does not count. A synthetic control has only its "
    "placebo test, at twice these levels.",
}


def _holm_rejections(tests: pd.DataFrame, level: float) -> pd.DataFrame:
    return tests[holm(tests["p_value"].to_numpy(float)) < level]


def _p(value: float) -> str:
    return "p < 0.001" if value < 0.001 else f"p = {value:.3f}"


def pre_trends(pretrends: pd.DataFrame, by_episodes: bool = False, chance: float = CHANCE) -> Iterator[Row]:
    """Two tests share each level. A borrowed variance is too rough for the far tail of a cohort's test."""
    tested = pretrends[pretrends["p_value"].notna()]
    rejected = []
    # Under weights that are fitted to the pre-periods, the backdated placebo is the only test.
    names = ("placebo",) if (pretrends["test"] == "placebo").all() else ("joint", "trend")
    for name in names:
        of_kind = tested[tested["test"] == name]
        of_cohorts = of_kind[of_kind["cohort"].notna() & ~of_kind["note"].isin([BORROWED])]
        rejected.append(_holm_rejections(of_kind[of_kind["cohort"].isna()], chance / len(names)))
        rejected.append(_holm_rejections(of_cohorts, CHANCE_BY_COHORT / len(names)))
    tests = pd.concat(rejected).sort_values("p_value", kind="stable").drop_duplicates(["outcome", "cohort"])
    is_overall = tests["cohort"].isna()
    for test in _holm_rejections(tested[tested["test"] == "farthest"], chance).itertuples():
        yield finding(
            "warning",
            "regression_to_the_mean",
            "The treated and the controls were moving apart between the baseline and the pre-period farthest "
            f"from those that the study conditions on ({_p(test.p_value)}).",
            "The estimate probably holds the same movement. Leave the outcome's past out of the covariates.",
            outcome=test.outcome,
            describes="overall pre_periods",
        )
    for test in tests[is_overall | ~tests["outcome"].isin(tests["outcome"][is_overall])].itertuples():
        who = "The treated" if pd.isna(test.cohort) else f"Cohort {period_text(test.cohort)}"
        yield finding(
            "warning",
            "pre_trend",
            f"{who} and the controls were already moving apart before treatment "
            f"({test.test} test, {_p(test.p_value)}).",
            "Do not read the estimate as causal until this is explained. "
            + (
                "Look for controls that share the trend"
                if test.test == "placebo"
                else "Make what drives the trend a covariate"
            )
            + ", or set estimation.anticipation if units reacted before their start" * (not by_episodes)
            + ".",
            outcome=test.outcome,
            cohort=test.cohort,
            describes="cohort pre_periods",
        )
