"""Each key, alone and in seeded combinations, against samples that are built by hand."""

from collections import Counter

import numpy as np
import pytest

from ..statistics.checks import EFFECT_KEYS, X, assert_oracle_pairs, assert_same, row, rows, run
from .by_hand import ByHand
from .register import register

FRAME = register()
RNG = np.random.default_rng(1)
GAPS = FRAME.assign(y=FRAME.y.mask((FRAME.unit % 7 == 0) & (FRAME.year == 2001 + FRAME.unit % 8)))
ZEROS = FRAME.assign(y=FRAME.y.mask((FRAME.unit % 11 == 0) & (FRAME.year < 2008), -(FRAME.unit % 2)))
CODES = FRAME.assign(first_treated=FRAME.first_treated.mask(FRAME.unit % 9 == 0, 9999))
NO_EMPLOYER = FRAME.assign(employer=FRAME.employer.mask(RNG.random(len(FRAME)) < 0.05))
SEPARATED = FRAME.assign(x2=FRAME.x2 + 15 * (FRAME.sector == 1) * FRAME.first_treated.between(1, 2008))
SCORE = {"method": "propensity", "exact": ["sector"], "score_by": ["sector"]}
LATER = {"controls": "later", "delay": {"min": 3}}
DESIGNS = {
    "eligible": (FRAME, {"eligible": "tenure >= 2"}),
    "pool_eligible": (FRAME, {"pool_eligible": "lag(hours, -1) >= 19"}),
    "both_anticipating": (
        FRAME,
        {"eligible": "lag(tenure) >= 2", "pool_eligible": "hours >= 19", "anticipation": 1},
    ),
    "clean": (FRAME, {"controls": "clean", "window": {"post": 2}, "anticipation": 1}),
    "at_risk": (FRAME, {"controls": "at_risk"}),
    "later": (CODES, LATER),
    "later_bounded": (FRAME, {"controls": "later", "delay": {"min": 2, "max": 3}, "anticipation": 1}),
    "later_from_a_list": (FRAME, LATER | {"baseline": [-3, -2]}),
    "differ": (FRAME, {"differ": ["region", "size"], "neighbors": 2}),
    "differ_without_replacement": (FRAME, {"differ": ["region"], "replace": False}),
    "lags": (FRAME, {"lags": {"income": [2, 5]}}),
    "quantiles": (
        FRAME,
        {
            "method": "cem",
            "covariates": ["x1", "size"],
            "bins": {"x1": {"quantiles": [0.4]}, "size": {"quantiles": 3}},
        },
    ),
    "score_by": (FRAME, SCORE),
    "common_logit": (SEPARATED, SCORE | {"common_support": True}),
    "common_support": (FRAME, {"method": "propensity", "common_support": True}),
    "baseline": (FRAME, {"baseline": [-5, -3]}),
    "scaled": (ZEROS, {"scaled": ["y"]}),
    "moving_cluster": (NO_EMPLOYER, {"cluster": "employer", "controls": "at_risk"}),
}
CHOICES = [
    [{}, {"eligible": "tenure >= 2"}],
    [{}, {"pool_eligible": "lag(hours, -1) >= 19"}],
    [{"controls": "not_yet"}, {"controls": "clean", "window": {"post": 2}}, {"controls": "at_risk"}, LATER],
    [
        {"differ": ["region"], "lags": {"income": [2]}},
        SCORE | {"common_support": True, "differ": ["employer"]},
        {"method": "cem", "bins": {"x1": {"quantiles": 2}, "x2": {"quantiles": [0.4]}}},
        {"method": "doubly_robust"},
    ],
    [{}, {"baseline": [-3, -2]}, {"baseline": "last", "anticipation": 1}],
    [{}, {"scaled": ["y"]}],
    [{}, {"cluster": "employer"}],
    [{}, {"weights": "w"}],
    [{}, {}, {"incomplete": "keep"}],
]


def combination(seed):
    rng = np.random.default_rng(seed)
    keys = {key: value for options in CHOICES for key, value in options[rng.integers(len(options))].items()}
    return GAPS, keys


DESIGNS |= {f"combination_{seed}": combination(seed) for seed in (0, 1, 10, 18)}


@pytest.fixture(scope="module", params=DESIGNS)
def both(request):
    frame, keys = DESIGNS[request.param]
    keys = {"covariates": X} | keys
    return run(frame, **keys, alternatives=False, sensitivity=False), ByHand(frame, **keys)


def test_effects(both):
    result, by_hand = both
    assert_same(result.effects, by_hand.effects, EFFECT_KEYS, ["estimate", "std_error", "df"], rtol=1e-6)
    assert bool(by_hand.n_floored) == by_hand.panel.moves


def test_pairs_and_losses(both):
    result, by_hand = both
    if by_hand.design.incomplete == "keep":
        return
    if by_hand.design.pairs:
        assert_oracle_pairs(result, by_hand)
    for cohort, comparisons in by_hand.by_cohort.items():
        lost = Counter()
        for fate in rows(result.sample, cohort=cohort).itertuples():
            reason = fate.reason.partition(":")[0]
            if reason not in ("kept", "control not chosen", "no control in reach"):
                lost.update({(reason, "n_treated"): fate.n_treated, (reason, "n_controls"): fate.n_controls})
        assert +lost == sum((comparison.lost for comparison in comparisons), Counter())


def test_placebos(both):
    tested = [rows(found.pretrends.dropna(subset="p_value"), test="placebo") for found in both]
    assert_same(*tested, ["cohort"], ["estimate", "std_error"], rtol=1e-6)


def test_stacked_regression(both):
    result, by_hand = both
    expected = by_hand.stacked
    assert dict(row(result.pooled, specification="stacked")[list(expected)]) == pytest.approx(expected)


def test_only_a_cell_that_separates_takes_the_common_logit():
    for frame, expected in ((FRAME, 0), (SEPARATED, 3)):
        findings = run(frame, covariates=X, **SCORE, alternatives=False).findings
        assert len(rows(findings, code="common_logit")) == expected
