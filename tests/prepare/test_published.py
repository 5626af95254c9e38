"""Published data sets, each from its raw file and a short study file alone."""

import pandas as pd
import pytest
from reference_data import reference_file

from postmatch.analysis import Result
from postmatch.panel.loading import load_panel
from postmatch.study.loading import load_study


def result_of(folder, name, text):
    (folder / "study.yaml").write_text(text.replace("FILE", f"'{reference_file(name)}'"))
    study = load_study(folder / "study.yaml")
    return Result(load_panel(study), study)


def overall(result):
    return result.effects.query("level == 'overall'").squeeze()


def test_organ_donation(tmp_path):
    """Kessler and Roth (2014): California from the third quarter of 2011."""
    study = """
prepare:
  - derive:
      active_choice: State == "California" & Quarter >= "2011Q3"
data: {path: FILE, unit: State, time: Quarter, treatment: active_choice, outcomes: [Rate]}
"""
    assert overall(result_of(tmp_path, "organ_donation.csv", study)).estimate == pytest.approx(
        -0.0225, abs=5e-5
    )


def test_medicaid(tmp_path):
    """Baker and others print 0.1 for the unweighted difference in differences."""
    study = """
prepare:
  - derive:
      state: floor(county_code / 1000)
data: {path: FILE, unit: county_code, time: year, cohort: treat_year, outcomes: [crude_rate_20_64],
       cluster: state}
"""
    result = result_of(tmp_path, "medicaid.csv", study)
    frame = pd.read_csv(reference_file("medicaid.csv"))
    means = frame.pivot_table("crude_rate_20_64", "treat_year", "year")
    assert overall(result).estimate == pytest.approx(means.diff().diff(axis=1).iloc[1, 1])
    assert overall(result).estimate == pytest.approx(0.1, abs=0.05)
    assert load_panel(result.study).cluster.max() + 1 == frame.county_code.astype(str).str[:-3].nunique()


def test_divorce(tmp_path):
    """Stevenson and Wolfers (2006): the suicides of women, against a difference of means for each cohort."""
    import rdata

    study = """
prepare:
  - keep: sex == 2
  - derive:
      per_million: suiciderate_jag * 1e6
data: {path: FILE, unit: st, time: year, cohort: divyear, outcomes: [per_million]}
"""
    result = result_of(tmp_path, "divorce.rda", study)
    assert result.preparation[["rows_before", "rows_after"]].to_numpy().tolist() == [
        [3366, 1683],
        [1683, 1683],
    ]

    frame = rdata.read_rda(reference_file("divorce.rda"), default_encoding="utf-8")["divorce"]
    means = 1e6 * frame[frame.sex == 2].pivot_table("suiciderate_jag", "year", "divyear")
    cohorts = result.effects.query("level == 'cohort'")
    assert len(cohorts) == 12
    for row in cohorts.itertuples():
        gap = means[row.cohort] - means[2000]
        assert row.estimate == pytest.approx(gap.loc[row.cohort :].mean() - gap.loc[: row.cohort - 1].mean())
