"""The warning that units start in groups, by which the study does not cluster."""

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from input.checks import CONFIG, build, load

WRITERS = {
    "csv": lambda frame, path: frame.to_csv(path, index=False),
    "parquet": lambda frame, path: frame.to_parquet(path),
    "feather": lambda frame, path: frame.to_feather(path),
    "dta": lambda frame, path: pyreadstat.write_dta(frame, path),
    "sav": lambda frame, path: pyreadstat.write_sav(frame, path),
    "xlsx": lambda frame, path: frame.to_excel(path, index=False),
}


def grouped(n_groups=20, size=5, seed=0):
    rng = np.random.default_rng(seed)
    group = np.repeat(np.arange(n_groups), size)
    start = np.resize([0, 2002, 0, 2003], n_groups)[group]
    units = pd.DataFrame({"u": rng.permutation(len(group)), "g": start, "area": [f"a{n}" for n in group]})
    units = units.assign(
        ever=(start > 0) * 1, wave=[f"w{n}" for n in start], x=rng.integers(0, 9, len(group))
    )
    frame = units.merge(pd.DataFrame({"t": [2001, 2002, 2003]}), how="cross")
    return frame.assign(y=rng.normal(size=len(frame)))


def hints(panel):
    return [f"{each.message} {each.advice}" for each in panel.findings if each.code == "cluster_suggested"]


@pytest.mark.parametrize(
    ("suffix", "size"), [*((kind, 5) for kind in WRITERS), ("csv", 2500), ("parquet", 2500)]
)
def test_the_column_is_named_in_every_format(suffix, size, tmp_path):
    WRITERS[suffix](grouped(size=size), path := tmp_path / f"panel.{suffix}")
    (hint,) = hints(load(path))
    assert "data.cluster to area" in hint
    assert "same holds" not in hint


def test_a_frame_is_searched_unless_the_study_has_a_cluster():
    frame = grouped().assign(notes=lambda frame: [[1]] * len(frame))
    assert len(hints(build(frame))) == len(hints(build(frame, covariates="area"))) == 1
    assert not hints(build(frame, cluster="area")) + hints(build(frame, cluster="u"))


def test_columns_that_restate_the_start_or_ignore_it_are_no_groups():
    for seed in range(20):
        assert not hints(build(grouped(seed=seed).drop(columns="area")))
    assert not hints(build(grouped(100, 1)))


def test_states_are_found_in_their_column_or_in_the_codes_of_counties():
    frame = pd.read_csv(CONFIG / "counties.csv")
    keys = {"unit": "county", "time": "year", "cohort": "first_treated", "outcomes": "log_employment"}
    assert "data.cluster to state." in hints(build(frame, **keys))[0]
    assert "floor(county / 1000)" in hints(build(frame.drop(columns="state"), **keys))[0]
