"""The study file and the keywords of `analyze`."""

import json
import re
from pathlib import Path

import jsonschema
import numpy as np
import pandas as pd
import pytest
import yaml
from input.checks import CONFIG, SMALL, refused

from postmatch.study import Study
from postmatch.study.json_schema import study_schema
from postmatch.study.loading import load_study, study_from_keywords, study_from_mapping
from postmatch.study.models import SECTIONS

STUDY = """\
title: Emploi des jeunes à Orléans
data:
  path: data/panel.csv
  unit: u
  time: t
  cohort: g
  outcomes: [y]
"""


@pytest.fixture
def read(tmp_path):
    def save_and_load(content):
        (tmp_path / "study.yaml").write_bytes(content.encode() if isinstance(content, str) else content)
        return load_study(tmp_path / "study.yaml")

    return save_and_load


def test_paths_and_defaults(read, tmp_path):
    study = read(STUDY + "matching:\nestimation:\n  window:\n  level:\n")
    assert (study.data.path, study.output) == (str(tmp_path / "data/panel.csv"), "results/study")
    assert study == study_from_mapping(yaml.safe_load(STUDY), tmp_path, "study")
    assert study.estimation.level == 0.95
    assert read(STUDY.replace("data/", "~/")).data.path == str(Path.home() / "panel.csv")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_study_saved_on_windows_reads_the_same(encoding, read):
    assert read(STUDY.replace("\n", "\r\n").replace("/", "\\").encode(encoding)) == read(STUDY)


def test_names_that_yaml_would_take_for_something_else(read):
    text = STUDY.replace("[y]", "[no, 2020, 010, 1e3, 1.10, null, 2020-01-01]").replace(": u", ": on")
    study = read(text + "matching:\n  lags: {off: 1, 2020: 2}\n  replace: No\nreport:\n  labels: {no: yes}\n")
    assert study.data.outcomes == ["no", "2020", "010", "1e3", "1.10", "null", "2020-01-01"]
    assert (study.data.unit, study.matching.lags) == ("on", {"off": 1, "2020": 2})
    assert (study.matching.replace, study.report.labels) == (False, {"no": "yes"})


def test_aliases_and_short_forms(read):
    study = read(
        STUDY + "matching:\n  covariates: &x [a, b, a]\n  exact: a\nestimation:\n  bias_correction: *x\n"
    )
    assert study.matching.covariates == study.estimation.bias_correction == ["a", "b"]
    assert study.matching.exact == ["a"]


BOMB = "a0: &a0 [x, x, x, x, x, x]\n" + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n}, ' * 9}]\n" for n in range(9))
MISTAKES = {
    "misspelt key": (
        STUDY + "matching:\n  neighbours: 2\n",
        ["matching.neighbours (line 9)", "mean neighbors?"],
    ),
    "misplaced key": (STUDY + "  neighbors: 2\n", "belongs under matching"),
    "another tool's key": (STUDY.replace("cohort", "gvar"), "Did you mean cohort?"),
    "misspelt value": (STUDY + "matching:\n  method: mahalonobis\n", "Did you mean mahalanobis?"),
    "key twice": (STUDY + "  unit: v\n", "'unit' is given twice, on lines 4 and 8"),
    "required key": (STUDY.replace("  time: t\n", ""), "data.time is required"),
    "no path": (STUDY.replace("data/panel.csv", ""), "data.path is required"),
    "level in per cent": (
        STUDY + "estimation:\n  level: 95\n",
        ["estimation.level (line 9)", "0.95", "'95'"],
    ),
    "falling edges": (STUDY + "matching: {method: cem, covariates: a, bins: {a: [2, 1]}}", "rising edges"),
    "no start": (STUDY.replace("  cohort: g\n", ""), "give cohort"),
    "two starts": (STUDY + "  treatment: d\n", "not both"),
    "never_treated of a treatment": (
        STUDY.replace("cohort", "treatment") + "  never_treated: 0",
        "Remove it",
    ),
    "bins without cem": (STUDY + "matching: {covariates: a, bins: {a: 3}}", "only to method cem"),
    "bins of no covariate": (STUDY + "matching: {method: cem, bins: {a: 3}}", "not a covariate"),
    "idle categorical": (STUDY + "matching: {categorical: a}", "used nowhere"),
    "cohort as covariate": (STUDY + "matching: {covariates: g}", "as cohort and as covariates"),
    "unknown encoding": (STUDY + "  encoding: ansi-ish\n", "data.encoding"),
    "tab": (STUDY.replace("  unit", "\tunit"), ["Line 4", "not tabs"]),
    "open bracket": (STUDY.replace("[y]", "[y") + "report: {}\n", "Line 7"),
    "colon in the title": (STUDY.replace("à", "à:"), ["Line 1", "in quotes"]),
    "bare pattern": (STUDY.replace("[y]", "[*_rate]"), "starts with *"),
    "Windows path in quotes": (STUDY.replace("data/panel.csv", r'"C:\Users\x.csv"'), "forward slashes"),
    "another script": (STUDY.replace("Emploi", "Занятость").encode("cp1251", "ignore"), "as UTF-8"),
    "empty": ("", "postmatch init"),
    "the data": ("u,t\n" + "1,2\n" * 300_000, "postmatch init"),
    "alias bomb": (BOMB, "aliases"),
    "alias of itself": ("data: &a {x: *a}", "aliases"),
    "deep nesting": ("data: " + "[" * 2_000, "nested"),
}


@pytest.mark.parametrize("mistake", MISTAKES)
def test_mistakes_name_the_file_the_cause_and_the_fix(mistake, read):
    content, saying = MISTAKES[mistake]
    assert "study.yaml: " in refused(read, content, saying=saying)


def test_a_missing_study_file(tmp_path):
    refused(load_study, tmp_path / "nowhere.yaml", saying=["nowhere.yaml", "no such study file"])


def test_a_misspelt_required_key_is_one_mistake_and_others_come_with_it(read):
    refused(
        read,
        STUDY.replace("outcomes", "outcome") + "titel: x\n",
        saying=["2 problems", "outcomes?", "title?"],
    )


def test_keywords_as_python_users_pass_them():
    study = study_from_keywords(
        unit=np.str_("u"),
        time="t",
        cohort=0,
        outcomes="y",
        never_treated=np.inf,
        covariates=pd.Index(["a", "b"]),
        exact=("c",),
        method="CEM",
        bins={"a": np.array([1, 2.5]), "b": np.int64(3)},
        replace=np.False_,
        periods=[
            pd.Period("2004Q1"),
            pd.Timestamp("2004-04-01"),
            np.datetime64("2004-07-01"),
            np.int32(2005),
        ],
        bias_correction="a",
        window={"pre": np.int8(2)},
    )
    assert (study.data.cohort, study.data.outcomes, study.matching.exact) == ("0", ["y"], ["c"])
    assert study.matching.bins == {"a": [1, 2.5], "b": 3}
    assert study.estimation.periods == ["2004Q1", "2004-04-01", "2004-07-01", 2005]
    assert study.estimation.bias_correction == ["a"]
    assert (
        Study.model_validate(json.loads(json.dumps(study.model_dump(mode="json"), allow_nan=False))) == study
    )


@pytest.mark.parametrize(
    ("keywords", "saying"),
    [
        ({"covariate": "a"}, "Unknown key covariate. Did you mean covariates?"),
        ({"neighbors": 0}, "neighbors must be"),
        ({"neighbors": True}, "neighbors must be"),
        ({"neighbors": 1.5}, "1.5"),
        ({"caliper": np.nan}, "caliper must be"),
        ({"window": (3, 2)}, "{pre: 3, post: 2}"),
        ({"outcomes": []}, "one or more"),
        ({"matching": {"neighbors": 2}}, "keywords of their own"),
    ],
)
def test_mistaken_keywords(keywords, saying):
    refused(study_from_keywords, **SMALL | keywords, saying=saying)


def test_the_shipped_schema_is_current_and_agrees_with_the_models():
    shipped = (CONFIG / "study.schema.json").read_text()
    assert json.loads(shipped) == json.loads(study_schema()), (
        "Run: postmatch init --schema > config/study.schema.json"
    )
    validator = jsonschema.Draft202012Validator(json.loads(shipped))
    for path in CONFIG.glob("*.yaml"):
        validator.validate(yaml.safe_load(path.read_text()))
        validator.validate(load_study(path).model_dump(mode="json"))
    for mistake in ("misspelt key", "misspelt value", "required key", "level in per cent", "no start"):
        assert not validator.is_valid(yaml.safe_load(MISTAKES[mistake][0]))
    for line in ("matching: {neighbors: 0}", "matching: {caliper: -1}", "estimation: {anticipation: -1}"):
        assert not validator.is_valid(yaml.safe_load(STUDY + line))


def test_every_key_is_documented():
    documented = set(re.findall(r"^\| `(\w+)`", (CONFIG / "README.md").read_text(), re.MULTILINE))
    assert documented == {
        *(Study.model_fields.keys() - SECTIONS.keys()),
        *(key for model in SECTIONS.values() for key in model.model_fields),
    }
