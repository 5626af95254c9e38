"""What the statistics tests share: running a study, comparing tables, and rules that every result obeys."""

import numpy as np
import pandas as pd
import pytest
from panels import KEYS

import postmatch
from postmatch.results.stages import COLUMNS

X = ["x1", "x2"]
EFFECT_KEYS = ["level", "cohort", "period", "event_time"]


def run(frame, **keywords):
    return postmatch.analyze(frame, **KEYS | keywords)


def rows(table, **values):
    """The rows with these values; None stands for blank."""
    for column, value in values.items():
        table = table[table[column].isna() if value is None else table[column].isin([value])]
    return table


def row(table, **values):
    found = rows(table, **values)
    assert len(found) == 1, f"{len(found)} rows with {values}"
    return found.iloc[0]


def overall(result):
    return row(result.effects, level="overall")


def said(result, code):
    """The messages of the findings with this code, joined."""
    return " ".join(rows(result.findings, code=code).message)


def keyed(table, keys):
    def text(value):
        return "" if pd.isna(value) else value if isinstance(value, str) else f"{value:.15g}"

    labels = [" | ".join(map(text, values)) for values in table[keys].itertuples(index=False)]
    assert len(set(labels)) == len(labels), f"{keys} do not identify the rows"
    return table.drop(columns=keys).set_axis(labels).sort_index()


def assert_same(actual, expected, keys, columns=None, rtol=1e-7, atol=1e-9):
    """The same rows, and the same numbers and blanks in `columns` (by default, all that are expected)."""
    actual, expected = keyed(actual, keys), keyed(expected, keys)
    assert list(actual.index) == list(expected.index)
    for column in columns or expected.select_dtypes("number"):
        a, e = (table[column].to_numpy(float, na_value=np.nan) for table in (actual, expected))
        wrong = ~np.isclose(a, e, rtol, atol, equal_nan=True)
        assert not wrong.any(), f"{column}\n{pd.DataFrame({'got': a, 'expected': e}, actual.index)[wrong]}"


def assert_sound(result):
    """Every table can be made, nothing is infinite, no error is zero, and a blank has its reason."""
    for name, columns in COLUMNS.items():
        table = getattr(result, name)
        assert tuple(table.columns) == columns
        numbers = table.select_dtypes("number").astype(float)
        assert not np.isinf(numbers).any(axis=None), name
        assert not (numbers.filter(like="std_error") < 1e-10).any(axis=None), name
        if "conf_low" in table and "std_error" in table:
            assert (table.std_error.isna() == table.conf_low.isna()).all(), name
    for name, column in {
        "variance": "reuse",
        "pretrends": "p_value",
        "efficiency": "std_error_bound",
    }.items():
        table = getattr(result, name)
        assert (table.note[table[column].isna()].fillna("") != "").all(), name
    assert "outcome_not_estimated" not in set(result.findings.code)


def comparisons_of(result):
    """For each comparison, its row of kept units in `sample` and its pairs."""
    for kept in rows(result.sample, reason="kept").itertuples():
        if kept.n_treated:
            yield kept, rows(result.matches, match=kept.match)


def paired(result, oracle):
    """Each comparison's row of kept units in `sample`, with the oracle's comparison."""
    left = list(oracle.comparisons)
    for kept in rows(result.sample, reason="kept").query("n_treated > 0").itertuples():
        size = row(result.match_quality, match=kept.match).n_pool
        units = set(rows(result.weights, match=kept.match).unit)
        alike = [
            number
            for number, c in enumerate(left)
            if (oracle.years[c.cohort], c.match.pool.sum()) == (kept.cohort, size)
            and set(c.match.units[c.match.treated | (c.match.k > 0)]) == units
        ]
        assert alike, f"the oracle has no comparison like {kept}"
        yield kept, left.pop(alike[0])
    assert not left


def assert_valid_matches(result, frame, design):
    """The rules of matching, read off the public tables alone."""
    units = frame.groupby("unit").first()
    years = sorted(set(frame.year))
    for kept, pairs in comparisons_of(result):
        treated, controls = units.loc[pairs.treated_unit], units.loc[pairs.control_unit]
        by_treated, by_control = pairs.groupby("treated_unit").weight, pairs.groupby("control_unit").weight
        assert np.allclose(by_treated.sum(), 1)
        weights = rows(result.weights, match=kept.match).set_index("unit").sort_index()
        w = weights.sampling_weight
        shares = (pairs.weight / w[pairs.control_unit].to_numpy()).groupby(pairs.treated_unit)
        assert np.allclose(shares.min(), shares.max())
        assert not pairs.duplicated(["treated_unit", "control_unit"]).any()
        assert (kept.n_treated, kept.n_controls) == (by_treated.ngroups, by_control.ngroups)

        assert (treated.first_treated == kept.cohort).all()
        last_used = years.index(max(kept.last_period, kept.cohort)) + design.get("anticipation", 0)
        assert not controls.first_treated.isin(years[: last_used + 1]).any()
        if design.get("controls", "never") == "never":
            assert not controls.first_treated.isin(years).any()

        equal = [*design.get("exact", []), *(design["covariates"] if design.get("method") == "exact" else [])]
        assert (treated[equal].to_numpy() == controls[equal].to_numpy()).all()
        assert (pairs.distance <= design.get("caliper", np.inf)).all()
        if not design.get("replace", True):
            assert pairs.control_unit.is_unique
            assert by_treated.size().max() <= design.get("neighbors", 1)

        k = (pairs.weight * w[pairs.treated_unit].to_numpy()).groupby(pairs.control_unit).sum()
        used = weights[weights.weight > 0]
        assert used.weight[used.treated].to_dict() == pytest.approx(
            w[pairs.treated_unit.unique()].to_dict(), rel=1e-14, abs=0
        )
        assert list(used.index[~used.treated]) == list(by_control.sum().index)
        assert np.allclose(used.weight[~used.treated], k)


def assert_oracle_pairs(result, oracle):
    for kept, comparison in paired(result, oracle):
        match, pairs = comparison.match, rows(result.matches, match=kept.match)
        i, j = np.nonzero(match.w)
        expected = {"treated_unit": match.units[i], "control_unit": match.units[j], "weight": match.w[i, j]}
        expected["distance"] = np.sqrt(match.squared_distance[i, j])
        assert_same(pairs, pd.DataFrame(expected), ["treated_unit", "control_unit"], atol=1e-6)
