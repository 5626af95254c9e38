"""`fill`, the functions of groups, dates and text, sums, and units of several columns."""

import numpy as np
import pandas as pd
import pytest

import postmatch
from postmatch.panel.loading import build_panel
from postmatch.study.loading import study_from_keywords

from .checks import KEYS, column, derived, frame_of, refused, rows, run

NAN = np.nan


def panel_of(frame, *steps, **keys):
    return build_panel(frame, study_from_keywords(prepare=steps, **KEYS | keys))


@pytest.mark.parametrize("seed", range(5))
def test_fill_against_a_loop(seed):
    rng = np.random.default_rng(seed)
    frame = rows(range(2001, 2009), range(12), x=rng.normal(size=96), c=rng.choice([1, 2, NAN], 96))
    frame["end"] = frame.u.map(dict(enumerate(rng.choice([NAN, 0, 2004, 2006, 9999], 12))))
    frame = frame.sample(50, random_state=seed)
    expected = []
    for unit, own in frame.sort_values("t").groupby("u"):
        for t in sorted(set(frame.t[frame.t >= own.t.min()])):
            if t in own.t.to_numpy():
                expected.append(own[own.t == t].iloc[0][[*"utgycx"]].tolist())
            elif not 0 < own.end.iloc[0] < t:
                expected.append([unit, t, own.g.iloc[0], 0, own.c[own.t < t].ffill().iloc[-1], NAN])
    prepared = run(frame, {"fill": {"zero": "y", "carry": "c", "until": "end"}}, covariates=["c", "x"])
    np.testing.assert_array_equal(frame_of(prepared)[[*"utgycx"]].astype(float), expected)
    assert f"{len(expected) - 50} rows added" in prepared.steps[0].note
    assert "blank in x" in prepared.steps[0].note


def test_fill_finds_the_loss_that_absent_rows_hide():
    frame = rows(range(2001, 2005), range(40)).assign(y=100.0, g=lambda f: np.where(f.u < 20, 2003, NAN))
    register = frame[~((frame.u < 10) & (frame.t >= 2003))]
    result = postmatch.analyze(register, prepare=[{"fill": {"zero": ["y"]}}], **KEYS)
    assert result.effects.query("level == 'overall'").estimate.item() == pytest.approx(-50)


def test_fill_carries_what_the_start_is_made_from_and_its_zero_is_no_missing_code():
    frame = rows(law=[2002] * 3 + [0] * 3, y=[1, 1, 1, 0, 1, 1]).drop(columns="g").drop(index=[2, 4])
    panel = panel_of(frame, {"fill": {"zero": "y"}}, {"derive": {"g": "law + 0"}}, missing={"y": 0})
    assert np.minimum(panel.start, 3).tolist() == [1, 3]
    np.testing.assert_array_equal(panel.outcomes["y"], [[1, 1, 0], [NAN, 0, 1]])


@pytest.mark.parametrize(
    ("keys", "saying"),
    [
        ({"zero": "t"}, "tells the rows apart"),
        ({"zero": "y", "carry": "Y"}, "in both zero and carry"),
        ({"until": "word"}, "'soon', which is not a period"),
        ({"carry": "wrod"}, "Did you mean 'word'?"),
    ],
)
def test_mistakes_in_fill(keys, saying):
    refused(run, rows(word="soon"), {"fill": keys}, saying=saying)


def test_the_panel_tells_an_absent_row_from_a_blank():
    frame = rows(units=[1, 2, 3], y=[1, NAN, 1, 1, 1, 1, 1, 1, 1], d=[0, 1, 1, 0, 0, NAN, 0, 0, 0]).drop(7)
    for keys in ({}, {"cohort": None, "treatment": "d"}):
        assert np.argwhere(panel_of(frame, **keys).absent).tolist() == [[2, 1]]
    assert panel_of(frame, {"fill": {}}).absent is None


@pytest.mark.parametrize("by", [[], ["t"], ["a", "t"]])
@pytest.mark.parametrize("name", ["mean", "sum", "min", "max", "sd", "count", 0, 0.25, 0.5, 0.9, 1])
def test_group_functions_against_pandas(name, by):
    rng = np.random.default_rng(0)
    frame = rows(units=range(20), x=rng.normal(size=60), a=rng.choice(["p", "q", None], 60), one=1)
    frame.loc[(rng.random(60) < 0.2) | ((frame.a == "p") & (frame.t == 2001)), "x"] = NAN
    call, how = f"group_{name}(x", str(name).replace("sd", "std")
    if not isinstance(name, str):
        call = f"group_quantile(x, {name}"

        def how(x):
            return np.quantile(x.dropna(), name, method="averaged_inverted_cdf") if x.count() else NAN

    expected = frame.groupby(by or "one", dropna=False).x.transform(how)
    np.testing.assert_allclose(np.array(derived(frame, ", ".join([call, *by]) + ")"), float), expected)


def test_the_earliest_of_some_periods_is_a_start():
    frame = rows(["Q42010", "Q12011", "Q22011"], d=[0, 1, 1, 0, 0, 0]).drop(columns="g")
    panel = panel_of(frame, {"derive": {"g": "group_min(ifelse(d, t, NA), u)"}})
    assert np.minimum(panel.start, 3).tolist() == [1, 3]


@pytest.mark.parametrize(
    ("expression", "values"),
    [
        ("row()", [1, 2, 3]),
        ("quarter(day)", [1, 4, None]),
        ("month(day)", [3, 12, None]),
        ('quarter("2011Q3")', [3, 3, 3]),
        ("substr(code, 1, 2)", ["01", "44", None]),
        ("substr(t, -2, 5)", ["01", "02", "03"]),
        ("lower(name)", ["ohio", "łódź", None]),
        ('lower(name) == "ohio"', [1, 0, None]),
    ],
)
def test_functions_of_rows_dates_and_text(expression, values):
    frame = rows(units=[1], day=["31/03/2004", "01/12/2004", None], code=["0111", "4411", None])
    assert derived(frame.assign(name=["OHIO", "Łódź", None]), expression) == values


@pytest.mark.parametrize(
    ("expression", "saying"),
    [
        ("month(t)", "is a year"),
        ("row(1)", "Write row()"),
        ("substr(t, 0, 2)", "first letter is number 1"),
        ("group_quantile(y, 99)", "from 0 to 1"),
        ("t == 2001 | 2002", "x in [a, b]"),
        ("u == 2 | 1 & y > 0", "x in [a, b]"),
        ("t == (2001 | 2002)", "x in [a, b]"),
    ],
)
def test_mistakes_in_calls_and_conditions(expression, saying):
    refused(derived, rows(), expression, saying=saying)


@pytest.mark.parametrize(("weights", "sums"), [(None, [3, None]), ("w", [8, None])])
def test_sums_in_collapse(weights, sums):
    frame = rows([2001, 2001], y=[1, 2, NAN, NAN], w=[2, 3, 1, 1], x=5)
    step = {"collapse": {"by": ["u", "t"], "sum": ["y", "x"], "weights": weights}}
    prepared = run(frame, step, covariates="x")
    assert (column(prepared, "y"), column(prepared, "x")[1]) == (sums, 10)


@pytest.mark.parametrize(("stubs", "name"), [({"y": "r@inc"}, "y"), (["r@inc"], "rinc")])
def test_the_period_may_stand_within_a_stub(stubs, name):
    frame = pd.DataFrame({"u": [1], "g": 2, "r1inc": 5, "R2INC": 6, "r1hinc": 7, "r2age": 8})
    prepared = run(frame, {"reshape": {"unit": "u", "time": "t", "stubs": stubs}}, outcomes=name)
    assert (column(prepared, "t"), column(prepared, name)) == ([1, 2], [5, 6])


def test_a_unit_of_several_columns_is_one_of_their_joined_values():
    frame = rows(range(2001, 2005), range(30), y=np.random.default_rng(0).normal(size=120)).drop(
        index=[6, 51]
    )
    frame = frame.assign(home=frame.u // 3, person=frame.u % 3, g=np.where(frame.u % 2, 2003, 0))
    steps = [{"keep": "y > -2"}, {"fill": {"zero": "y"}}, {"derive": {"x": "at(y, 2001)"}}]
    keys = KEYS | {"prepare": steps, "covariates": "x", "exact": "person", "cluster": "home"}
    found = postmatch.analyze(frame, **keys | {"unit": ["home", "person"]})
    expected = postmatch.analyze(
        frame.assign(u=frame.home.astype(str) + "/" + frame.person.astype(str)), **keys
    )
    for table in ("effects", "matches", "sample"):
        pd.testing.assert_frame_equal(getattr(found, table), getattr(expected, table))
    assert study_from_keywords(**KEYS | {"unit": ["u"]}).data.unit == "u"


def test_two_units_never_get_one_id():
    frame = rows(a=["x/y"] * 3 + ["x"] * 3, b=["z"] * 3 + ["y/z"] * 3)
    refused(panel_of, frame, unit=["a", "b"], saying="the id 'x/y/z'")
    refused(panel_of, frame.assign(b=[None, *"zzzzz"]), unit=["a", "b"], saying="'b' has no value")
