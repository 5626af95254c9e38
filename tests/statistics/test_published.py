"""Figures that others have published."""

import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
import yaml
from reference_data import reference_file

import postmatch

from .checks import assert_same, row, rows

ROOT = Path(__file__).parents[2]

# Liu and Vazquez-Bare, "Post-Matching Two-Way Fixed Effects Estimation": the NSW application.
NSW_TABLE = pd.DataFrame(
    [
        ("effect", "experiment", 886.30, 488.14),
        ("effect", "unmatched", 1714.40, 485.93),
        ("effect", "matched_naive", 929.82, 593.26),
        ("effect", "matched", 929.82, 635.38),
        ("effect", "matched_bc", 809.21, 636.85),
        ("effect", "matched_unweighted", 418.10, 521.98),
        ("placebo", "experiment", 39.42, 379.01),
        ("placebo", "unmatched", -138.90, 179.79),
        ("placebo", "matched_naive", 44.20, 309.65),
        ("placebo", "matched", 44.20, 339.08),
        ("placebo", "matched_bc", 219.10, 342.10),
        ("placebo", "matched_unweighted", -306.91, 215.93),
    ],
    columns=["test", "specification", "estimate", "std_error"],
)

# R's did (Callaway and Sant'Anna 2021) on mpdta without covariates, and the share by which errors may differ.
DID = [
    ({"level": "cell", "cohort": 2004, "period": 2004}, -0.010503, 0.023251, 0.01),
    ({"level": "cell", "cohort": 2004, "period": 2005}, -0.070423, 0.030985, 0.01),
    ({"level": "cell", "cohort": 2004, "period": 2006}, -0.137259, 0.036436, 0.01),
    ({"level": "cell", "cohort": 2004, "period": 2007}, -0.100811, 0.034359, 0.01),
    ({"level": "cell", "cohort": 2006, "period": 2006}, -0.004595, 0.017755, 0.01),
    ({"level": "cell", "cohort": 2006, "period": 2007}, -0.041224, 0.020229, 0.01),
    ({"level": "cell", "cohort": 2007, "period": 2007}, -0.026054, 0.016655, 0.01),
    ({"level": "cohort", "cohort": 2004}, -0.079749, 0.026368, 0.01),
    ({"level": "cohort", "cohort": 2006}, -0.022910, 0.016703, 0.01),
    ({"level": "event", "event_time": 0}, -0.019932, 0.011826, 0.03),
    ({"level": "event", "event_time": 1}, -0.050957, 0.016893, 0.03),
]


def example(name):
    return yaml.safe_load((ROOT / "config" / name).read_text(encoding="utf-8"))


def analyze_example(name, path=None, **changes):
    study = example(name)
    keywords = study["data"] | study["matching"] | study["estimation"] | changes
    own_path = ROOT / "config" / keywords.pop("path")
    return postmatch.analyze(pd.read_csv(path or own_path), **keywords)


def assert_to_the_cent(specifications, expected):
    published = specifications[specifications.specification != "reported"]
    assert_same(published, expected, ["test", "specification"], rtol=0, atol=0.005)


@pytest.fixture(scope="module")
def nsw():
    return analyze_example("nsw.yaml", reference_file("nsw.csv"))


def test_the_nsw_example_gives_the_papers_effects():
    assert_to_the_cent(analyze_example("nsw.yaml").specifications, rows(NSW_TABLE, test="effect"))


def test_analyze_gives_the_papers_table(nsw):
    assert_to_the_cent(nsw.specifications, NSW_TABLE)


def test_the_workflow_gives_the_papers_table(nsw, tmp_path):
    study = example("nsw.yaml") | {"output": "out", "report": {"formats": ["html"]}}
    study["data"]["path"] = str(reference_file("nsw.csv"))
    (tmp_path / "study.yaml").write_text(yaml.safe_dump(study), encoding="utf-8")
    command = [sys.executable, "-m", "postmatch", "run", "study.yaml", "--cores", "1"]
    finished = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert finished.returncode == 0, finished.stdout + finished.stderr

    written = pd.read_csv(tmp_path / "out" / "tables" / "specifications.csv")
    assert_to_the_cent(written, NSW_TABLE)
    assert_same(written, nsw.specifications, ["test", "specification"], rtol=1e-10)


def test_counties_without_covariates_agree_with_did():
    effects = analyze_example("config.yaml", covariates=[], baseline="last", cluster=None).effects
    counties = pd.read_csv(ROOT / "config" / example("config.yaml")["data"]["path"])
    y = counties.pivot_table("log_employment", ["first_treated", "county"], "year")
    for where, estimate, std_error, share in DID:
        variance = std_error**2
        if "cohort" in where and len(own := y.loc[(start := where["cohort"])]) < 50:
            # did divides the treated's sum of squares by N², and postmatch by N(N - 1).
            change = (
                own.loc[:, where.get("period", start) : where.get("period")].mean(axis=1) - own[start - 1]
            )
            variance += change.var() / len(own) ** 2
        assert row(effects, **where).estimate == pytest.approx(estimate, abs=1e-6)
        assert row(effects, **where).std_error == pytest.approx(variance**0.5, rel=share)
