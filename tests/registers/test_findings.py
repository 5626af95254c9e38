"""Each finding fires where it is deserved, and not on the nearest sound study."""

import numpy as np
import pytest
from panels import staggered_panel

from postmatch.report.sections.verdict import other_designs
from postmatch.report.view import StudyView

from ..statistics.checks import X, row, rows, run
from .register import register

FRAME = register(80, cohorts=(2005, 2009))
SCORE = {"covariates": X, "method": "propensity", "exact": ["sector"], "score_by": ["sector"]}
LATER = {"controls": "later", "delay": {"min": 3}}


def severities(code, frame=FRAME, **keys):
    result = run(frame, **keys, alternatives=False, sensitivity=False)
    return set(rows(result.findings, code=code).severity)


def derived(expression):
    return {"prepare": [{"derive": {"made": expression}}], "pool_eligible": "made > 16"}


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"pool_eligible": "lag(hours, -1) > 16"}, None),
        ({"pool_eligible": "lag(hours, -2) > 16"}, "warning"),
        ({"pool_eligible": "lag(hours, -2) > 16", "anticipation": 1}, None),
        ({"eligible": "y > 0"}, None),
        ({"eligible": "lag(y, -1) > 0"}, "warning"),
        (derived("lag(hours, -2)"), "warning"),
        (derived("lag(y, -1)"), "warning"),
        (derived("group_min(hours, unit)"), "warning"),
        (derived("group_max(hours, employer, year)"), None),
        ({"pool_eligible": "group_max(year, unit) >= year + 2"}, "warning"),
        ({"pool_eligible": "not missing(lag(year, -2))"}, "warning"),
        ({"eligible": "group_min(year, unit) <= year - 2"}, None),
        ({"pool_eligible": "at(hours, 2007) > 16"}, "warning"),
        ({"pool_eligible": "at(hours, 2003) > 16"}, None),
        ({"pool_eligible": "missing(first(hours < 15))"}, "warning"),
        ({"prepare": [{"keep": "first_treated > 0 | at(y, 2007) > 0"}]}, "warning"),
        ({"prepare": [{"keep": "group_min(y, unit) > 0"}]}, "warning"),
        ({"prepare": [{"keep": "y > 0 & group_count(y, unit) > 3 & group_min(hours, unit) > 0"}]}, None),
        ({"prepare": [{"derive": {"made": "at(y, 2007)"}}], "subgroups": "made"}, "warning"),
        ({"prepare": [{"derive": {"made": "at(y, 2002)"}}], "subgroups": "made"}, None),
        (LATER, None),
        (LATER | {"eligible": "tenure >= 2"}, "info"),
    ],
    ids=str,
)
def test_selects_on_future(keys, expected):
    assert severities("selects_on_future", **keys) == {expected} - {None}


def test_a_condition_on_the_outcomes_past_is_a_warning_if_only_controls_must_meet_it():
    condition = f"y > {FRAME.y.quantile(0.2):.2f}"
    assert severities("lagged_outcome", eligible=condition) == {"info"}
    assert severities("lagged_outcome", pool_eligible=condition) == {"warning"}


def test_a_start_far_ahead_may_be_a_code():
    coded = FRAME.assign(first_treated=FRAME.first_treated.replace(0, 2099))
    assert severities("start_far_ahead", coded, **LATER) == {"warning"}
    assert not severities("start_far_ahead", coded, never_treated=2099, **LATER)


def test_an_alternative_in_other_units_is_not_set_beside_the_estimate():
    result = run(FRAME, alternatives={"shares": {"scaled": ["y"]}}, sensitivity=False)
    assert "shorter_interval" not in set(result.findings.code)
    said = other_designs(StudyView(result.results).outcomes[0]).text
    assert "1 is in other units" in said


def test_noisy_baseline():
    frame = staggered_panel(600, cohorts=(2004,), effect=0, selection=0, noise=0.2)
    frame["y"] += 20
    noise = np.random.default_rng(0).uniform(-9, 9, len(frame))
    noisier = frame.assign(y=frame.y + noise * (frame.first_treated > 0))
    assert severities("noisy_baseline", noisier, scaled=["y"]) == {"warning"}
    assert not severities("noisy_baseline", noisier)
    assert not severities("noisy_baseline", frame.assign(y=frame.y + noise), scaled=["y"])
    assert severities("noisy_baseline", frame, scaled=["y"], baseline="last") == {"info"}


def test_marker_as_covariate():
    frame = FRAME.assign(marker=np.where(FRAME.tenure >= 2, 1, np.nan))
    for keys in ({"covariates": [*X, "marker"]}, {"exact": ["marker"]}):
        assert severities("marker_as_covariate", frame, **keys) == {"warning"}
    assert not severities("marker_as_covariate", frame, eligible="not missing(marker)")
    fixed = FRAME.assign(marker=np.where(FRAME["size"] > 1, 1, np.nan))
    assert not severities("marker_as_covariate", fixed, exact=["marker"])


def test_small_score_cells():
    assert severities("small_score_cells", **SCORE) == {"warning"}
    assert not severities("small_score_cells", **SCORE, common_support=True)
    assert not severities("small_score_cells", register(300, cohorts=(2005,)), **SCORE)


def test_units_that_are_not_eligible_are_not_lost():
    frame, codes = FRAME.fillna({"tenure": 0}), {"treated_dropped", "controls_dropped"}
    unknown = frame.assign(tenure=frame.tenure.mask(frame.tenure < 5))
    for data, expected in ((frame, set()), (unknown, codes)):
        assert codes & set(run(data, eligible="tenure >= 5", alternatives=False).findings.code) == expected


def test_clean_is_advised_where_not_yet_takes_many_matches(monkeypatch):
    monkeypatch.setattr("postmatch.diagnostics.alternatives.MOST_MATCHES", 0)
    assert "controls: clean" in row(run(FRAME).alternatives, alternative="controls_not_yet").note
