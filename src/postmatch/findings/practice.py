"""Where the usual regression would have misled."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from postmatch._helpers.rows import Row
from postmatch.estimation.registry import method_named
from postmatch.findings.chance import critical_value, finding, smaller_group
from postmatch.study import Study

NAIVE_RATIO = (0.9, 1.25)
RULES = {
    "pooling_bias": "The pooling part of the pooled regression is larger than t standard errors of the "
    "overall effect.",
    "naive_error": f"The naive standard error is below {NAIVE_RATIO[0]} or above {NAIVE_RATIO[1]} times the "
    "adjusted one, and the log of that ratio is further from zero than t/√g, for g units or clusters in "
    "the smaller group.",
}


def pooling_bias(decomposition: pd.DataFrame, overall: pd.DataFrame) -> Iterator[Row]:
    pooling = decomposition[decomposition["component"] == "pooling"].set_index("outcome")["value"]
    size = (pooling.reindex(overall.index) / overall["std_error"]).astype(float)
    for outcome, errors in size[size.abs() > critical_value(size.count(), smaller_group(overall))].items():
        yield finding(
            "info",
            "pooling_bias",
            f"Pooling the cohorts in one regression pushes its coefficient "
            f"{'up' if errors > 0 else 'down'} by {abs(errors):.1f} standard errors of the overall effect.",
            "Quote the overall effect, which is estimated cohort by cohort and has no such bias, and not "
            "the pooled coefficient.",
            outcome=outcome,
            describes="overall",
        )


def naive_errors(study: Study, variance: pd.DataFrame, overall: pd.DataFrame) -> Iterator[Row]:
    ratio = variance[variance["cohort"].isna()].set_index("outcome")["ratio"].reindex(overall.index)
    ratio, size = ratio.astype(float).where(ratio > 0), smaller_group(overall)
    words = method_named(study.matching.method).words
    beyond_chance = np.abs(np.log(ratio)) > critical_value(ratio.count(), size) / np.sqrt(size)
    for outcome, value in ratio[beyond_chance & ~ratio.between(*NAIVE_RATIO)].items():
        yield finding(
            "info",
            "naive_error",
            f"A standard error that ignores the {words.step} is {value:.{2 if value < 10 else 0}f} times the "
            f"adjusted one, so its interval is too {'wide' if value > 1 else 'narrow'}.",
            "Quote the adjusted standard error, as this report does, and not the one that regression "
            f"software prints for the {words.adjusted} sample.",
            outcome=outcome,
            describes="overall",
        )
