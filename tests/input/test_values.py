"""Numbers, ids, categories and periods in their usual spellings."""

import datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from input.checks import assert_same_panel, build, codes, load, refused, small

from postmatch.data.time.periods import NEVER

nan = np.nan


@pytest.fixture
def as_csv(tmp_path):
    def read(frame, sep=",", **keywords):
        frame.to_csv(tmp_path / "data.csv", sep=sep, index=False)
        return load(tmp_path / "data.csv", **keywords)

    return read


def with_outcome(texts, **columns):
    return small((1, 2), (2, 0), y=texts, **columns)


@pytest.mark.parametrize(
    ("sep", "texts", "values"),
    [
        (",", ["1,234.5", "12", "-1,000,000", ".5"], [1234.5, 12, -1e6, 0.5]),
        (",", ["1,234", "987", "12,000", "5"], [1234, 987, 12000, 5]),
        (",", ["1.234", "2.500", "3.125", "4"], [1.234, 2.5, 3.125, 4]),
        (",", ["1,5", "1,234", "0,25", "7"], [1.5, 1.234, 0.25, 7]),
        (",", ["12,34,567", "1'234.5", "1 234", "+3"], [1234567, 1234.5, 1234, 3]),
        (",", ["$1,200", "-$3", "$-4", "($5.50)"], [1200, -3, -4, -5.5]),
        (",", ["12.5%", "3 %", "−1%", "0"], [12.5, 3, -1, 0]),
        (",", ["NA", ".", ".z", "1e3"], [nan, nan, nan, 1000]),
        (",", ["#N/A", "null", " ", "7-"], [nan, nan, nan, -7]),
        (",", ["Yes", "no", "TRUE", ""], [1, 0, 1, nan]),
        (";", ["1.234,5", "1.234", "7 €", "1,5E-1"], [1234.5, 1234, 7, 0.15]),
        (";", ["1.234", "0.125", "2.500", "3"], [1.234, 0.125, 2.5, 3]),
        (";", ["1.234", "1.234.567", "2.500", "3"], [1234, 1234567, 2500, 3]),
        ("\t", ["1.234", "2.500", "3.125", "4"], [1.234, 2.5, 3.125, 4]),
    ],
)
def test_numbers(sep, texts, values, as_csv):
    np.testing.assert_array_equal(as_csv(with_outcome(texts), sep).outcomes["y"].ravel(), values)


@pytest.mark.parametrize(
    ("sep", "texts", "saying"),
    [
        (";", ["1.234", "2.500", "3", "4"], ["'1.234'", "data.decimal"]),
        (";", ["1,234", "2,500", "3", "4"], ["'1,234'", "data.decimal"]),
        ("\t", ["1,234", "2,500", "3", "4"], "data.decimal"),
        (",", ["1,5", "2.5", "3", "4"], ["'2.5'", "'1,5'"]),
        (",", ["$1", "€2", "3", "4"], "mixes units"),
        (",", ["12%", "0.12", "3%", "4%"], ["'12%'", "'0.12'"]),
        (",", ["<5", "-", "12¹", "4"], ["'<5', '-' and '12¹'", "line 2 and 2 other rows"]),
        (",", ["1,23,4", "1 2", "3", "4"], "'1,23,4' and '1 2'"),
        (",", ["1", "-Inf", "3", "4"], ["infinite", "line 3", "-inf to data.missing"]),
        (",", ["1", "1e999", "3", "4"], "infinite"),
        (",", ["1", "2", "8.988e307", "4"], ["too large", "line 4"]),
    ],
)
def test_unclear_numbers(sep, texts, saying, as_csv):
    refused(as_csv, with_outcome(texts), sep, saying=saying)


def test_the_decimal_mark_comes_from_the_study_or_another_column(as_csv):
    frame = with_outcome(["1.234", "2.500", "3", "4"], comma="0,5", point="0.5")
    for keywords in ({"decimal": ","}, {"covariates": "comma"}):
        assert as_csv(frame, ";", **keywords).outcomes["y"][0, 0] == 1234
    for keywords in ({"decimal": "."}, {"covariates": "point"}):
        assert as_csv(frame, ";", **keywords).outcomes["y"][0, 0] == 1.234


def test_one_mistyped_comma_does_not_turn_a_column_into_thousands(as_csv):
    frame = small(range(1, 21), (2, 0), y=["5,9"] + ["5.897"] * 39)
    refused(as_csv, frame, saying="data.decimal")


def test_missing_codes_of_the_users_own(as_csv):
    frame = with_outcome(["-999.0", "(D)", "-inf", "4"])
    values = as_csv(frame, missing=[-999, "(d)", -np.inf]).outcomes["y"]
    np.testing.assert_array_equal(values.ravel(), [nan, nan, nan, 4])


def test_a_likely_missing_code_is_pointed_out():
    assert codes(build(with_outcome([1, 2, -999, 3]))) == ["possible_missing_code"]
    assert not build(with_outcome([100, 700, 999, 300])).findings
    assert codes(build(with_outcome([0, 1, 9, 1]))) == ["possible_missing_code"]
    assert not build(with_outcome([0, 5, 9, 1])).findings


def test_infinite_values_in_a_frame():
    refused(build, with_outcome([1, 2, np.inf, 3]), saying=["'y' is infinite", "index 2"])
    refused(build, small(x=-np.inf), covariates="x", saying="'x' is infinite")
    assert build(small(y=[np.inf, 1, 2] * 2, g=[2003] * 3 + [0] * 3), periods=[2002, 2003]).periods


def test_true_numbers_beside_text_are_not_read_again():
    frame = with_outcome([1.234, "1,5", Decimal("2.500"), None])
    np.testing.assert_array_equal(build(frame).outcomes["y"].ravel(), [1.234, 1.5, 2.5, nan])


@pytest.mark.parametrize(
    ("ids", "expected"),
    [
        (["10", "9"], [9, 10]),
        (["10.0", " 9 "], [9, 10]),
        (["9", "010"], ["010", "9"]),
        (["NA", "DE"], ["DE", "NA"]),
        (["null", "Nan"], ["Nan", "null"]),
        (["1.10", "1.1"], ["1.1", "1.10"]),
        (["12E3", "12000"], ["12000", "12E3"]),
        (["1e+05", "99999"], [99999, 100000]),
        (["12345678901234567891", "12345678901234567890"], ["12345678901234567890", "12345678901234567891"]),
    ],
)
def test_ids(ids, expected, as_csv):
    panel = as_csv(small(u=np.repeat(ids, 3)))
    assert panel.units.tolist() == expected
    assert panel.start.tolist() == [NEVER, 1]


def test_ids_that_differ_in_spaces_or_unicode_form_are_one_unit():
    panel = build(small(u=["Côte", "Co\u0302te", " Côte\xa0", "b", "b", "b"]))
    assert panel.units.tolist() == ["Côte", "b"]


@pytest.mark.parametrize("ids", [["01", "1"], ["Ohio", "OHIO"]])
def test_ids_that_differ_in_zeros_or_case_stay_apart_with_a_warning(ids):
    panel = build(small(u=np.repeat(ids, 3)))
    assert (len(panel.units), codes(panel)) == (2, ["similar_values"])


def test_odd_ids():
    refused(build, small(u=np.repeat([1e17, 2e17], 3)), saying="lost its last digits")
    refused(build, small(u=np.repeat(["a" * 201, "b"], 3)), saying="over 200 characters")
    refused(build, small(u=[[1]] * 6), saying="nested values")
    assert codes(build(small(u=np.repeat(["Ohio", "Total"], 3)))) == ["total_as_unit"]
    assert build(small(u=np.repeat(["10", "9"], 3))).units.tolist() == ["9", "10"]


def covariate(read, values, **keywords):
    frame = small((1, 2), [2] + [0] * (len(values) - 1), x=np.repeat(np.array(values, object), 2))
    column = read(frame, covariates="x", **keywords).columns["x"]
    if column.levels is None:
        return column.values.tolist()
    return [None if np.isnan(code) else column.levels[int(code)] for code in column.values]


def test_what_is_a_category(as_csv):
    assert covariate(as_csv, ["south", "NA", "None", ""]) == ["south", None, "None", None]
    assert covariate(as_csv, ["EU", "NA", "AS"]) == ["EU", "NA", "AS"]
    assert covariate(as_csv, ["EU", "NA", "AS"], missing="NA") == ["EU", None, "AS"]
    assert covariate(as_csv, ["01", "12", "05"]) == ["01", "12", "05"]
    assert covariate(as_csv, ["1", "12", "5"]) == [1, 12, 5]
    assert covariate(as_csv, ["1", "1.0", "5"], categorical="x") == ["1", "1", "5"]
    assert covariate(as_csv, ["True", "False"]) == covariate(build, [True, False]) == [1, 0]
    assert covariate(build, ["1", "12", "5"]) == ["1", "12", "5"]
    assert covariate(build, ["1.5", "$12", "5"]) == [1.5, 12, 5]
    assert covariate(as_csv, ["1", "2", "3+"], categorical="x") == ["1", "2", "3+"]
    refused(covariate, as_csv, ["1", "2", "3+"], saying=["'3+'", "matching.categorical"])
    refused(build, small(x=pd.Timedelta(days=1)), covariates="x", saying="holds durations")
    refused(build, small(x="a"), covariates="x", method="cem", bins={"x": 3}, saying="cannot be cut")


def test_an_id_is_refused_as_a_category_but_not_as_an_exact_column():
    frame = small((1, 2), [2, 0] * 1500).assign(x=lambda frame: "firm " + frame.u.astype(str))
    refused(build, frame, covariates="x", saying=["3,000 categories", "an id", "matching.exact"])
    assert len(build(frame, exact="x").columns["x"].levels) == 3000


PERIODS = {
    "numbers": (["8", "9", "10"], "9"),
    "days of follow-up": (["1", "7", "90"], "7"),
    "day numbers": (["21999", "22000", "22001"], "22000"),
    "fractions": (["2003.75", "2004", "2004.25"], "2004.0"),
    "quarters": (["2003Q4", "2004Q1", "2004Q2"], "2004-q1"),
    "quarters first": (["Q4 2003", "Q1 2004", "Q2 2004"], "1Q04"),
    "quarters with a date": (["2003q4", "2004q1", "2004q2"], "2004-02-15"),
    "quarters with a year": (["2003-Q4", "2004-Q1", "2004-Q2"], "2004"),
    "quarters as numbers": (["20034", "20041", "20042"], "2004Q1"),
    "half-years": (["2003H2", "2004H1", "2004H2"], "2004-S1"),
    "months": (["2004-09", "2004-10", "2004-11"], "October 2004"),
    "Stata months": (["2004m9", "2004m10", "2004m11"], "2004-10"),
    "month names": (["Dec-99", "Jan-00", "Feb-00"], "2000M01"),
    "months first": (["12/2003", "1/2004", "2/2004"], "200401"),
    "months with a point": (["12.2003", "01.2004", "02.2004"], "01.2004"),
    "months as numbers": (["200312", "200401", "200402"], "2004Q1"),
    "weeks": (["2004w9", "2004w10", "2004w11"], "2004-W10"),
    "years with a date": (["2003", "2004", "2005"], "15jul2004"),
    "years with a month": (["2003", "2004", "2005"], "200407"),
    "school years": (["1999/00", "2000/01", "2001/02"], "2000-2001"),
    "fiscal years": (["2010-11", "2011-12", "2012-13"], "2011/12"),
    "named years": (["FY2003", "FY2004", "FY2005"], "2004"),
    "waves": (["Wave 9", "Wave 10", "Wave 11"], "wave10"),
    "dashed waves": (["wave-9", "wave-10", "wave-11"], "wave-10"),
    "stages": (["baseline", "midline", "endline"], "Midline"),
}
DATES = {
    "iso": (["2003-12-31", "2004-01-31", "2004-02-29"], "2004-01"),
    "midnight": (["2003-12-31 00:00:00", "2004-01-31T00:00:00Z", "2004/02/29"], "20040131"),
    "day first": (["31/12/2003", "31/01/2004", "29/02/2004"], "02/01/2004"),
    "month first": (["12/31/2003", "1/31/2004", "2/29/2004 12:00 AM"], "01/02/2004"),
    "short years": (["12/31/03", "1/31/04", "2/29/04"], "1/31/04"),
    "points": (["31.12.2003", "31.01.2004", "29.02.2004"], "2004"),
    "Stata": (["31dec2003", "31jan2004", "29feb2004"], "31jan2004 15:30:00"),
    "words": (["December 31, 2003", "Jan 31st 2004", "29 February 2004"], "31-Jan-04"),
}


@pytest.mark.parametrize("spelling", PERIODS | DATES)
def test_periods_are_ordered_by_time_and_the_cohort_is_found(spelling, as_csv):
    times, start = (PERIODS | DATES)[spelling]
    frame = small(times, (start, "0", "", "never")).iloc[::-1]
    panel = as_csv(frame)
    assert panel.outcomes["y"][0].tolist() == [0.5, 1.5, 2.5]
    assert panel.start.tolist() == [1, NEVER, NEVER, NEVER]
    if spelling in DATES:
        assert (panel.periods, panel.period_dtype) == (tuple(DATES["iso"][0]), "datetime64[s]")
    else:
        assert [str(period).removesuffix(".0") for period in panel.periods] == times


def test_a_dash_in_some_labels_only_is_a_minus_sign():
    assert build(small(["t+1", "t-1", "t-2", "t0"], ("t0", None))).periods == ("t-2", "t-1", "t0", "t+1")


def test_months_that_pandas_took_for_fractions():
    panel = build(small([12.2009, 1.201, 2.201], (1.201, 0)))
    assert (panel.periods, panel.start.tolist()) == (("12.2009", "1.2010", "2.2010"), [1, NEVER])


def test_two_spellings_of_a_period_are_one_period():
    frame = small(t=["2004q1", "2004q2", "2004q3", "Q1 2004", "Q2 2004", "Q3 2004"], starts=("2004q2", 0))
    assert build(frame).periods == ("2004Q1", "2004Q2", "2004Q3")


def test_day_first_is_asked_for_unless_some_date_settles_it():
    times = ["01/02/2004", "01/03/2004", "02/01/2004"]
    frame = small(times, ("01/03/2004", 0))
    refused(build, frame, saying=["'01/03/2004'", "data.day_first"])
    assert build(frame, day_first=True).periods == ("2004-01-02", "2004-02-01", "2004-03-01")
    assert build(frame, day_first=False).periods == ("2004-01-02", "2004-01-03", "2004-02-01")
    assert build(small(times, ("15/02/2004", 0))).start.tolist() == [2, NEVER]
    assert build(small(["01/01/2003", "01/01/2004"], (2004, 0))).periods == ("2003-01-01", "2004-01-01")


@pytest.mark.parametrize(
    ("times", "start", "saying"),
    [
        (["13/01/2004", "01/14/2004"], 0, ["'13/01/2004'", "'01/14/2004'"]),
        (["15-03-31", "15-06-30"], 0, "which part"),
        (["Jan-45", "Jan-55"], 0, "century"),
        (["2004-01-31", "2004-02-30", "2004-03-31"], 0, "'2004-02-30'"),
        (["2004Q1", "2004Q2", "2004-09"], 0, "'2004-09'"),
        (["Spring", "Autumn"], 0, "estimation.periods"),
        (["2003/04", "2004/05"], 2004, "cannot be placed"),
        (["2004w1", "2004w2"], "2004-01-09", "cannot be placed"),
        ([f"{year}-{part}" for year in (2003, 2004) for part in (1, 2, 3, 4)], "2004Q2", "cannot be placed"),
        ([2003, 2004], "soon", ["'soon'", "never_treated"]),
        ([2003, 2004], "#REF!", "'#REF!'"),
        ([2003, 2004], -99, ["'-99'", "never_treated"]),
        ([1, 2], -1, "never_treated"),
        ([2003, 2004], 1, "as treatment"),
        ([1, 2], 2004, "after the last period"),
        ([98, 99, 0, 1], None, "century"),
        ([2004.9, 2004.11], 0, "out of order"),
        (["2004.9", "2004.10"], 0, "out of order"),
        ([2003], 2003, "only one period"),
    ],
)
def test_unclear_periods(times, start, saying):
    refused(build, small(times, (start, 0)), saying=saying)


def test_words_take_their_order_from_the_study_or_the_dtype():
    seasons = ["Spring", "Summer", "Autumn"]
    frame = small(seasons, ("Summer", None))
    assert build(frame, periods=seasons).periods == tuple(seasons)
    assert build(frame.astype({"t": pd.CategoricalDtype(seasons, ordered=True)})).periods == tuple(seasons)


def test_zero_needs_never_treated_only_where_it_is_also_a_period():
    frame = small((-1, 0, 1), (1, 0, nan))
    refused(build, frame, saying="never_treated")
    assert build(frame, never_treated=0).start.tolist() == [2, NEVER, NEVER]
    assert build(frame, never_treated="blank").start.tolist() == [2, 1, NEVER]
    assert build(small((0, 1, 2), (1, nan, np.inf))).start.tolist() == [1, NEVER, NEVER]
    assert build(small(starts=(2002, -99, 0)), never_treated=-99).start.tolist() == [1, NEVER, NEVER]
    assert build(small(starts=(2002, "ctl")), never_treated="CTL").start.tolist() == [1, NEVER]


@pytest.mark.parametrize(
    ("times", "starts", "expected"),
    [
        ([2000, 2002, 2004], [2001, 2005, 2006, 2007], [1, 3, 3, 4]),
        ([200410, 200411, 200412], [200411, 200501, 200502], [1, 3, 4]),
        (["2004-01-01", "2004-02-01", "2004-03-01"], ["2004-01-02", "2004-04-01", "2004-05-01"], [1, 3, 4]),
    ],
)
def test_starts_between_and_after_the_periods(times, starts, expected):
    assert build(small(times, starts)).start.tolist() == expected


def test_single_and_double_precision_spell_the_same_period():
    frame = small([2004.0, 2004.1, 2004.2], (2004.1, 0))
    for column in "tg":
        panel = build(frame.astype({column: "float32"}), periods=[2004, 2004.1])
        assert panel.start.tolist() == [1, NEVER]


def test_periods_may_be_chosen_by_a_coarser_name():
    frame = small(["2003Q4", "2004Q1", "2004Q2", "2005Q1"], ("2004Q2", 0))
    assert build(frame, periods=["2003q4", 2004]).periods == ("2003Q4", "2004Q1", "2004Q2")
    refused(build, frame, periods=["2003Q4", "2006Q1"], saying=["'2006Q1'", "'2005Q1'"])


DAYS = pd.date_range("2004-03-27", periods=3)


@pytest.mark.parametrize(
    "times",
    [
        DAYS,
        DAYS.tz_localize("Europe/Paris"),
        [datetime.date(2004, 3, day) for day in (1, 2, 3)],
        *(pd.period_range("2004-11-15", periods=3, freq=freq) for freq in ("Y", "Q", "M", "W", "D")),
    ],
)
def test_pandas_dates_and_periods(times):
    frame = small(times, (times[1], None))
    assert build(frame).start.tolist() == [1, NEVER]
    assert len(build(frame, periods=times[:2]).periods) == 2


def test_dtypes_and_the_index_do_not_matter():
    frame = small(x=[1, 2, 3, 4, 5, 6], z=list("aaabbb"))
    keys = {"covariates": ["x", "z"]}
    clean = build(frame, **keys)
    for other in (
        frame.set_index(["u", "t"]),
        frame.set_index("u", drop=False),
        frame.convert_dtypes(),
        frame.convert_dtypes(dtype_backend="pyarrow"),
        frame.astype(object),
        frame.astype(dict.fromkeys("utgyz", "category")),
        frame.astype({"u": "uint8", "t": "int16", "g": "float32", "x": pd.SparseDtype(int)}),
    ):
        assert_same_panel(build(other, **keys), clean)
    refused(build, "data.csv", saying="DataFrame")


def test_the_panel_neither_changes_nor_shares_the_frame():
    frame = small(x=np.arange(6.0), z=np.repeat([1.0, 2.0], 3))
    before = frame.copy()
    panel = build(frame, covariates=["x", "z"], missing=[0.5])
    pd.testing.assert_frame_equal(frame, before)
    for each in (panel, build(frame, covariates=["x", "z"])):
        for values in (each.units, each.outcomes["y"], *(c.values for c in each.columns.values())):
            assert values.flags.c_contiguous
            assert not any(np.shares_memory(values, frame[name].to_numpy()) for name in frame)


def test_outcome_patterns():
    frame = small(y_b=1.0, y_a=2.0, year_group=3.0).rename(columns={"t": "year", "year_group": "Y[1]"})
    assert list(build(frame, time="year", outcomes=["y_a", "Y*"]).outcomes) == ["y_a", "y", "y_b", "Y[1]"]
    assert list(build(frame, time="year", outcomes="Y[1]").outcomes) == ["Y[1]"]
    refused(build, frame, time="year", outcomes="z*", saying="pattern 'z*'")
    refused(build, frame, time="year", outcomes="y_a y_b", saying="[y_a, y_b]")
