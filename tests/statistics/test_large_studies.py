"""What saves time and memory in large studies leaves the results alone, or says that it does not."""

import copy
import gc
import pickle
import weakref

import numpy as np
import pandas as pd
import pytest

import postmatch
from postmatch._helpers import holding
from postmatch.design.contrasts import Contrast, differences
from postmatch.estimation.matched import large_cohorts, method


def analyzed(n_units, cohorts, **changes):
    rng = np.random.default_rng(3)
    cohort = np.where(rng.random(n_units) < 0.25, rng.choice(cohorts, n_units), 0)
    units = pd.DataFrame({"unit": range(n_units), "cohort": cohort, "size": rng.uniform(1, 3, n_units)})
    units[["a", "b"]] = rng.normal(size=(n_units, 2)) + 0.5 * (cohort > 0)[:, None]
    frame = units.merge(pd.DataFrame({"period": range(1, 6)}), how="cross").eval("state = unit % 23")
    frame["y"] = frame["a"] * frame["period"] + np.exp(frame["b"] / 3) * rng.normal(size=len(frame))
    return postmatch.analyze(
        frame, unit="unit", time="period", cohort="cohort", outcomes="y", covariates=["a", "b"], **changes
    )


@pytest.mark.parametrize("changes", [{}, {"cluster": "state", "weights": "size"}])
def test_letting_go_of_everything_changes_no_table(monkeypatch, changes):
    kept = analyzed(90, (3, 4), controls="not_yet", **changes).results.tables
    monkeypatch.setattr(holding, "ROOM", 0)
    monkeypatch.setattr(holding, "SMALL", 0)
    monkeypatch.setattr("postmatch.estimation.context._HELD_PER_UNIT", 0)
    for name, table in analyzed(90, (3, 4), controls="not_yet", **changes).results.tables.items():
        pd.testing.assert_frame_equal(table, kept[name], rtol=1e-10, obj=name)


@pytest.mark.parametrize("changes", [{}, {"controls": "not_yet"}, {"method": "entropy"}])
def test_a_result_that_is_dropped_frees_its_panel_at_once(changes):
    gc.disable()
    try:
        result = analyzed(90, (2, 3, 4, 5), **changes)
        repr(result)
        panel = weakref.ref(result._context.panel)
        del result
        assert panel() is None
    finally:
        gc.enable()


def test_the_value_used_longest_ago_goes_first(monkeypatch):
    made = []

    class Owner:
        @holding.held
        def values(self):
            made.append(self)
            return np.zeros(1_000)

    monkeypatch.setattr(holding, "ROOM", 20_000)
    monkeypatch.setattr(holding, "_more_room", {})
    a, b, c = Owner(), Owner(), Owner()
    for owner in (a, b, a, c, a, b):
        assert len(owner.values) == 1_000
    assert made == [a, b, c, b]


def test_printing_leaves_efficiency_alone_and_its_failure_is_noted(monkeypatch):
    calls = []

    def failing(*arguments):
        calls.append(arguments)
        raise np.linalg.LinAlgError("It did not converge.")

    monkeypatch.setattr(method, "NeighborLadder", failing)
    result = analyzed(90, (3,), alternatives=False)
    repr(result)
    assert not calls
    assert result.efficiency["note"].tolist() == ["Not estimated. It did not converge."]


def test_a_large_cohorts_errors_are_close_and_marked_and_its_estimates_exact(monkeypatch):
    exact = analyzed(12_000, (3,)).efficiency
    monkeypatch.setattr(large_cohorts, "LARGE_COHORT", 1_000)
    monkeypatch.setattr(large_cohorts, "DRAWS", 1_500)
    sampled = analyzed(12_000, (3,)).efficiency
    assert exact["note"].isna().all() and sampled["note"].str.contains("approximate").all()
    same, close = ["estimate", "max_abs_smd", "alpha"], ["std_error", "std_error_bound"]
    pd.testing.assert_frame_equal(sampled[same], exact[same], rtol=1e-10)
    np.testing.assert_allclose(sampled[close], exact[close], rtol=0.03)
    assert (sampled["std_error"] == exact["std_error"]).tolist() == [True] + [False] * 5


@pytest.mark.parametrize("units", [np.array([4, 1]), np.arange(1, 20)])
def test_changes_in_a_long_panel(units):
    outcome = np.random.default_rng(0).normal(size=(20, 60))
    outcome[0], outcome[:, 30] = np.nan, np.nan
    contrasts = [
        Contrast((50,), tuple(range(25))),
        Contrast((40, 41, 42), (28, 29, 31)),
        Contrast((7,), (7,)),
    ]
    expected = [
        [row[list(a)].mean() - row[list(b)].mean() for a, b, _ in contrasts] for row in outcome[units]
    ]
    np.testing.assert_allclose(differences(outcome, units, contrasts), expected, atol=1e-14)


@pytest.mark.parametrize("changes", [{}, {"controls": "not_yet"}, {"method": "doubly_robust"}])
def test_a_result_can_be_pickled_and_copied_before_all_its_tables_are_made(changes):
    result = analyzed(90, (2, 3, 4, 5), alternatives=False, **changes)
    copies = [pickle.loads(pickle.dumps(result)), copy.deepcopy(result), copy.copy(result)]
    expected = result.results.tables
    copies.append(pickle.loads(pickle.dumps(result)))
    del result
    for own in copies:
        for name in ("effects", "variance", "findings"):
            pd.testing.assert_frame_equal(getattr(own, name), expected[name])
