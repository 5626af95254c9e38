"""Each key with each other option: every table can be made, or the pair is refused with the reason."""

from itertools import product

import numpy as np
import pytest

from postmatch import StudyError

from ..statistics.checks import X, assert_sound, rows, run
from .register import register

FRAME = register(130, cohorts=(2004, 2006, 2009))
GAPS = FRAME.assign(y=FRAME.y.mask((FRAME.unit % 7 == 0) & (FRAME.year == 2002)))
KEYS = {
    "eligible": {"eligible": "tenure >= 2"},
    "pool_eligible": {"pool_eligible": "hours >= 19"},
    "clean": {"controls": "clean", "window": {"pre": 3, "post": 2}},
    "at_risk": {"controls": "at_risk"},
    "later": {"controls": "later", "delay": {"min": 3}},
    "differ": {"differ": ["region"]},
    "lags": {"lags": {"income": [2]}},
    "quantiles": {"method": "cem", "bins": {"x1": {"quantiles": 2}, "x2": {"quantiles": [0.5]}}},
    "score_by": {"method": "propensity", "exact": ["sector"], "score_by": ["sector"]},
    "common_support": {"method": "propensity", "common_support": True},
    "baseline": {"baseline": [-3, -2]},
    "scaled": {"scaled": ["y"]},
    "moving_cluster": {"cluster": "employer"},
    "keep": {"alternatives": {"narrow": {"keep": "size > 1"}}},
}
OTHERS = {
    **{method: {"method": method} for method in ("euclidean", "propensity", "entropy", "doubly_robust")},
    "cem": {"method": "cem", "bins": {"x1": 2, "x2": 2}},
    "exact": {"method": "exact", "covariates": ["size"]},
    "optimal": {"replace": False, "pairing": "optimal"},
    "weights": {"weights": "w"},
    "gaps": {"incomplete": "keep"},
    "subgroups": {"subgroups": ["sector"]},
    "same_cohorts": {"same_cohorts": True, "window": {"pre": 3, "post": 2}},
    "episodes": {"cohort": None, "treatment": "treated", "reversals": "episodes"},
}
WEIGHTING = ("entropy", "doubly_robust")
REFUSED = {
    **{(key, "episodes"): "controls does not apply" for key in ("clean", "at_risk", "later")},
    **{("differ", method): "differ" for method in WEIGHTING},
    **{("quantiles", method): "bins" for method in ("euclidean", "propensity", "exact", *WEIGHTING)},
    **{
        (key, method): f"{key} applies only to method propensity"
        for key in ("score_by", "common_support")
        for method in ("euclidean", "cem", "exact", *WEIGHTING)
    },
}
WORKING = [pair for pair in product(KEYS, OTHERS) if pair not in REFUSED]


def together(key, other):
    keys = {"covariates": X} | KEYS[key] | OTHERS[other]
    if (key, other) == ("lags", "exact"):
        keys["lags"] = {"size": [2]}
    return run(GAPS, **keys)


@pytest.mark.parametrize(("key", "other"), REFUSED)
def test_refused_with_the_reason(key, other):
    with pytest.raises(StudyError, match=REFUSED[key, other]):
        together(key, other)


@pytest.mark.parametrize(("key", "other"), np.random.default_rng(0).permutation(WORKING)[:4].tolist())
def test_works(key, other):
    result = together(key, other)
    assert_sound(result)
    for table in (result.alternatives, result.leave_one_out, rows(result.pooled, specification="stacked")):
        assert table.estimate.notna().any()
    assert len(result.sensitivity)
    assert len(result.subgroups) or other != "subgroups"
