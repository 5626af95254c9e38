"""`reshape` and `collapse` against pandas."""

import numpy as np
import pandas as pd
import pytest

import postmatch
from postmatch.data.prepare.cores import masked

from .checks import KEYS, column, frame_of, refused, rows, run, warnings

WIDE = pd.DataFrame({"u": [1, 2], "g": [2005, None], "y2004": [1, 2], "y_2005": [3.5, None], "x2005": [5, 6]})


def reshape(*stubs):
    return {"reshape": {"unit": "u", "time": "t", "stubs": stubs}}


def test_reshape_against_wide_to_long():
    prepared = run(WIDE.assign(young=1), reshape("y", "x"), covariates="x")
    expected = pd.wide_to_long(WIDE.rename(columns={"y_2005": "y2005"}), ["y", "x"], "u", "t")
    expected = expected.sort_index().reset_index()
    pd.testing.assert_frame_equal(frame_of(prepared)[[*expected]].astype(float), expected * 1.0)
    assert "x has no column for 2004" in prepared.steps[0].note


def test_columns_called_by_their_period_alone(tmp_path):
    path = tmp_path / "gdp.csv"
    path.write_text(
        'u,g,2004 [YR2004],2005 [YR2005]\nPeru,2005,"1,200.5",..\nChile,,3,4\n,,,\nSource: WDI,,,\n'
    )
    prepared = run(
        path, {"reshape": {"unit": "u", "time": "t", "stubs": {"y": ""}}}, {"derive": {"y": "y + 0"}}
    )
    assert (column(prepared, "t"), column(prepared, "y")) == ([2004, 2005] * 2, [1200.5, None, 3, 4])


@pytest.mark.parametrize(
    ("frame", "stub", "saying"),
    [
        (WIDE.assign(u=1), "y", "have the same 'u'"),
        (WIDE.assign(y2005=0), "y", "are both 'y' in '2005'"),
        (WIDE.assign(y12004=0), "y", "stub of its own"),
        (WIDE, "yy", "Did you mean 'y'?"),
    ],
)
def test_mistakes_in_reshape(frame, stub, saying):
    refused(run, frame, reshape(stub), saying=saying)


def people(n=3_000):
    """A survey that asks new people every year. The effect is 2."""
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"id": range(n), "u": rng.integers(0, 20, n), "t": rng.integers(2001, 2005, n)})
    frame = frame.assign(
        g=np.where(frame.u < 8, 2003, np.nan), w=rng.uniform(1, 9, n), sex=rng.choice([*"mf"], n)
    )
    return frame.assign(y=frame.u + frame.t + 2 * (frame.t >= frame.g) + rng.normal(0, 0.3, n))


@pytest.mark.parametrize("weights", [None, "w"])
def test_collapse_against_groupby(weights):
    frame = people()
    frame.loc[::7, "y"] = np.nan
    step = {"collapse": {"by": ["u", "t"], "weights": weights}}
    found = frame_of(run(frame, step, covariates=["n", "total_weight"])).set_index(["u", "t"])
    groups = frame.assign(w=frame.w if weights else 1.0).groupby(["u", "t"], sort=False)
    expected = groups.agg(g=("g", "first"), n=("w", "size"), total_weight=("w", "sum"))
    expected["y"] = groups[["y", "w"]].apply(lambda own: np.average(own.dropna().y, weights=own.dropna().w))
    pd.testing.assert_frame_equal(found[[*expected]], expected)


def test_collapse_never_averages_a_start_or_a_category():
    frame, step = people(), {"collapse": {"by": ["u", "t"]}}
    refused(run, frame, step, covariates="sex", saying="categories and dates have no mean")
    refused(run, frame.assign(g=frame.g.mask(frame.id % 5 == 0)), step, saying="'g' differs within a group")


def test_the_weights_of_collapse_are_checked():
    step = {"collapse": {"by": ["u", "t"], "weights": "w"}}
    refused(run, rows(w=[1, 1, -9, 1, 1, 1]), step, saying="is -9")
    assert "1 row without" in warnings(run(rows(w=[1, 1, None, 1, 1, 1]), step))["weight_missing"]


@pytest.mark.parametrize("treatment", [{}, {"cohort": None, "treatment": "on"}])
def test_repeated_cross_sections_are_named_and_their_step_finds_the_effect(treatment):
    frame = people().eval("on = t >= g")
    saying = ["repeated cross-sections", "collapse"]
    refused(postmatch.analyze, frame, **KEYS | treatment | {"unit": "id"}, saying=saying)
    refused(postmatch.analyze, frame, **KEYS | treatment, saying="collapse")
    result = postmatch.analyze(frame, prepare=[{"collapse": {"by": ["u", "t"]}}], **KEYS | treatment)
    assert result.effects.query("level == 'overall'").estimate.item() == pytest.approx(2, abs=0.08)


def test_the_total_weight_of_groups_serves_as_the_weight_of_the_study():
    frame, steps = people(), [{"collapse": {"by": ["u", "t"], "weights": "w"}}]
    sums = frame.assign(wy=frame.w * frame.y).groupby(["u", "t"]).agg({"g": "first", "w": "sum", "wy": "sum"})
    expected = postmatch.analyze(sums.eval("y = wy / w").reset_index(), weights="w", **KEYS).effects
    found = postmatch.analyze(frame, prepare=steps, weights="total_weight", **KEYS).effects
    pd.testing.assert_frame_equal(found.drop(columns="n_people"), expected.drop(columns="n_people"))
    refused(postmatch.analyze, frame, prepare=steps, weights="w", **KEYS, saying="total_weight")


@pytest.mark.parametrize("dtype", ["i8", "i1", "f8", "f4", "u2"])
@pytest.mark.parametrize("share", [0, 0.7, 1])
def test_a_long_column_is_filtered_as_a_short_one_would_be(dtype, share):
    rng = np.random.default_rng(0)
    values, mask = rng.integers(0, 99, 250_001).astype(dtype), rng.random(250_001) < share
    if values.dtype.kind == "f":
        values[::7] = np.nan
    np.testing.assert_array_equal(masked(values, mask), values[mask], strict=True)
