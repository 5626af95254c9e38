"""`analyze` names every key of a study, and its result keeps its tables to itself."""

import inspect
import re

import pytest
from panels import KEYS, staggered_panel

import postmatch
from postmatch.study.loading import study_from_keywords
from postmatch.study.models import SECTIONS, Study

FRAME = staggered_panel(60)
KEYWORDS = {
    name: parameter.default
    for name, parameter in inspect.signature(postmatch.analyze).parameters.items()
    if parameter.kind is parameter.KEYWORD_ONLY
}


def test_the_keywords_are_the_keys_of_a_study():
    keys = {name for model in (Study, *SECTIONS.values()) for name in model.model_fields}
    assert KEYWORDS.keys() == keys - SECTIONS.keys()


def test_the_defaults_are_those_of_a_study_and_none_means_the_default():
    plain = study_from_keywords(**KEYS)
    assert study_from_keywords(**KEYWORDS | KEYS) == plain
    assert postmatch.analyze(FRAME, **dict.fromkeys(KEYWORDS) | KEYS).study == plain


def test_the_docstring_describes_every_keyword():
    parameters = inspect.getdoc(postmatch.analyze).partition("----------\n")[2].partition("\nReturns")[0]
    assert set(re.findall(r"\w+", " ".join(re.findall(r"^\w.*", parameters, re.M)))) == {"frame", *KEYWORDS}


@pytest.mark.parametrize(
    ("keywords", "named"),
    [(KEYS | {"neighbours": 2}, "neighbors"), (KEYS | {"unit": None}, "unit"), ({}, "outcomes")],
)
def test_a_misspelt_or_missing_keyword_is_a_study_error(keywords, named):
    with pytest.raises(postmatch.StudyError, match=named):
        postmatch.analyze(FRAME, **keywords)


def test_editing_the_tables_of_the_results_does_not_change_the_report(tmp_path):
    result = postmatch.analyze(FRAME, **KEYS, path="panel.csv")
    result.results.tables["effects"]["estimate"] = 98765.0
    assert "98,765" not in result.report(tmp_path / "report.html").read_text(encoding="utf-8")
    assert (result.effects.estimate < 100).all()
