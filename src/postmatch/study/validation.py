"""Checking a study's keys, with a sentence for each mistake."""

import copy
import difflib
from collections.abc import Iterator, Mapping, Sequence
from functools import reduce
from operator import getitem
from typing import Any

from pydantic import ValidationError

from postmatch._helpers.wording import Problems, fold, in_prose, nearest, printable, show
from postmatch.errors import StudyError
from postmatch.study import alternatives
from postmatch.study.conflicts import option_conflicts
from postmatch.study.expressions import parse, pointing
from postmatch.study.models import SECTIONS, Delay, Section, Study, Window
from postmatch.study.step_mistakes import faulty_step, step_for_key, unsound_steps
from postmatch.study.yaml_file import Location

_MODELS: dict[Location, type[Section]] = {
    (): Study,
    **{(name,): model for name, model in SECTIONS.items()},
    ("estimation", "window"): Window,
    ("matching", "delay"): Delay,
}
_HOMES = {key: location for location, model in _MODELS.items() for key in model.model_fields}
# What R's did, MatchIt and Matching, and Stata's csdid and teffects, call the same things.
_OTHER_NAMES = {
    "unit": ("id", "idname", "ivar"),
    "time": ("tname", "year", "date"),
    "cohort": ("gname", "gvar", "group", "first_treat"),
    "treatment": ("treat", "treated"),
    "outcomes": ("yname", "y", "depvar"),
    "covariates": ("xformla", "x"),
    "cluster": ("clustervars", "vce"),
    "neighbors": ("ratio", "nneighbor", "m", "k"),
    "exact": ("ematch",),
    "method": ("distance", "metric"),
    "bias_correction": ("biasadj", "biasadjust"),
    "controls": ("control_group", "notyet"),
    "path": ("file",),
    "delimiter": ("sep", "separator"),
    "missing": ("na", "na_values"),
}
_OUR_NAME = {other: key for key, others in _OTHER_NAMES.items() for other in others}


def validate(
    given: Mapping[str, Any],
    problems: Problems,
    lines: Mapping[Location, int] | None = None,
    *,
    keywords: bool = False,
) -> Study:
    """The study, or a StudyError with its mistakes and those already in `problems`."""
    try:
        study = Study.model_validate(given)
    except ValidationError as error:
        wording = _Wording(given, lines or {}, keywords)
        # An unknown key comes first, as it is often why a required one is missing.
        for detail in sorted(error.errors(), key=lambda detail: detail["type"] != "extra_forbidden"):
            if message := wording.message(detail["type"], detail["loc"]):
                problems.add(message)
    else:
        problems.messages.extend(unsound_steps(study.prepare, lines or {}, keywords))
        problems.messages.extend([*_contradictions(study)] or _faulty_alternatives(study))
    problems.raise_any()
    return study


def without_mistakes(given: dict[str, Any]) -> Study | None:
    """The study with each faulty key at its default, or None if a required key or a step is among them."""
    given = copy.deepcopy(given)
    try:
        return Study.model_validate(given)
    except ValidationError as error:
        for detail in error.errors():
            if detail["loc"][0] == "prepare":
                return None
            section = _section_of(detail["loc"])
            _at(given, section).pop(detail["loc"][len(section)], None)
    try:
        return Study.model_validate(given)
    except ValidationError:
        return None


def _at(given: Any, location: Location) -> Any:
    return reduce(getitem, location, given)


def _section_of(location: Location) -> Location:
    return max((place for place in _MODELS if location[:-1][: len(place)] == place), key=len)


class _Wording:
    def __init__(self, given: Mapping[str, Any], lines: Mapping[Location, int], keywords: bool) -> None:
        self.given, self.lines, self.keywords = given, lines, keywords
        self.suggested: set[str] = set()

    def name(self, location: Sequence[str | int]) -> str:
        without_section = self.keywords and len(location) > 1
        return printable(".".join(map(str, location[without_section:])))

    def message(self, kind: str, location: Location) -> str | None:
        if location[0] == "prepare":
            return faulty_step(kind, location, self.given["prepare"], self.lines)
        section = _section_of(location)
        key = str(location[len(section)])
        name = self.name((*section, key))
        line = f" (line {self.lines[*section, key]})" if (*section, key) in self.lines else ""
        field = _MODELS[section].model_fields.get(key)
        if field is None:
            value = _at(self.given, section).get(key)
            step = None if key in _HOMES else step_for_key(key, value, self.keywords)
            return f"Unknown key {name}{line}. {step or self.suggestion(key, section)}"
        if kind == "missing":
            return None if key in self.suggested else f"The key {name} is required. {field.description}"

        value = _at(self.given, (*section, key))
        assert isinstance(field.json_schema_extra, dict)
        rule = str(field.json_schema_extra["errorMessage"])
        message = f"{name}{line} {rule}, but is {_typed(value)}."
        if isinstance(value, bool) or (isinstance(value, list) and any(item is False for item in value)):
            return f"{message} Put a name such as no or on in quotes." if "column" in rule else message
        if kind == "literal_error" and isinstance(value, str):
            close = difflib.get_close_matches(fold(value), rule.replace(",", "").split()[2:], 1, 0.7)
            return f"{message} Did you mean {close[0]}?" if close else message
        return message

    def suggestion(self, key: str, section: Location) -> str:
        here = [*_MODELS[section].model_fields]
        if self.keywords and not section:
            here = [name for name, home in _HOMES.items() if len(home) < 2 and name not in SECTIONS]
        close = (
            nearest(key, _HOMES, 0.99)
            or _OUR_NAME.get(fold(key))
            or nearest(key, _HOMES, 0.8)
            or nearest(key, here)
        )
        if close is None or (close == key and close in SECTIONS and self.keywords):
            return f"The keys here are {in_prose(here)}."
        self.suggested.add(close)
        if close in here:
            return f"Did you mean {close}?"
        if self.keywords:
            return f"Did you mean {self.name((*_HOMES[close], close))}?"
        home = f"under {'.'.join(map(str, _HOMES[close]))}" if _HOMES[close] else "at the top, not indented"
        return f"It belongs {home}." if close == key else f"Did you mean {close}, which belongs {home}?"


def _typed(value: Any) -> str:
    """A value much as the user typed it."""
    if isinstance(value, list | dict):
        return printable(str(value).replace("'", ""))
    return show(value)


def _contradictions(study: Study) -> Iterator[str]:
    data, matching = study.data, study.matching
    if data.cohort is None and data.treatment is None:
        yield (
            "Say when units are treated: give cohort (the column with each unit's first treated period) or "
            "treatment (a 0/1 column)."
        )
    if data.cohort is not None and data.treatment is not None:
        yield f"Give cohort ({show(data.cohort)}) or treatment ({show(data.treatment)}), not both."
    elif data.treatment is not None and data.never_treated is not None:
        yield "never_treated describes a cohort column, and this study has a treatment column. Remove it."
    yield from _shared_columns(study)
    yield from option_conflicts(study)
    for key, text in matching.conditions.items():
        yield from _unreadable(key, text)

    correction = study.estimation.bias_correction
    used = {*matching.covariates, *matching.exact, *matching.lags}
    used.update(correction if isinstance(correction, list) else ())
    used.update(study.estimation.subgroups, matching.differ)
    for name in matching.categorical:
        if name not in used:
            yield f"categorical lists {show(name)}, which is used nowhere. Add it to covariates too."
    if matching.bins and matching.method != "cem":
        yield f"bins apply only to method cem, and the method is {matching.method}. Change one of the two."
    for name in matching.bins:
        if name not in matching.covariates and name not in matching.lags:
            yield f"bins lists {show(name)}, which is not a covariate. Add it to covariates, or remove it."
        elif name in matching.categorical:
            yield f"{show(name)} is in both bins and categorical, but categories cannot be cut. Keep one."


def _unreadable(key: str, expression: str) -> Iterator[str]:
    try:
        with pointing(expression):
            parse(expression)
    except StudyError as error:
        yield f"{key}: {error}"


def _faulty_alternatives(study: Study) -> Iterator[str]:
    for name, changes in alternatives.named(study).items():
        where = f"The alternative {show(name)}"
        if name == alternatives.REPORTED:
            yield f"{where} has the name that the table gives to the main design. Choose another."
        if not changes:
            yield f"{where} changes nothing. Give it the keys that differ, such as {{caliper: 0.1}}."
        unknown = [key for key in changes if key not in alternatives.KEYS]
        for key in unknown:
            close = None if key in _HOMES else _OUR_NAME.get(fold(key)) or nearest(key, alternatives.KEYS)
            hint = f" Did you mean {close}?" if close in alternatives.KEYS else ""
            yield (
                f"{where} cannot change {show(key)}. It takes keep, weights, cluster, history and the keys "
                f"of matching and estimation, without their sections.{hint}"
            )
        try:
            yield from _unreadable(f"{where}: keep", str(changes.get("keep") or "1"))
            if not unknown:
                validate(alternatives.changed_sections(study, changes), Problems(), keywords=True)
        except StudyError as error:
            yield f"{where}: {error}"


def _shared_columns(study: Study) -> Iterator[str]:
    """The columns that give the panel its shape cannot also be what is measured or matched on."""
    data, matching = study.data, study.matching
    roles: dict[str, Sequence[str | None]] = {
        "unit": data.unit_columns,
        "time": [data.time],
        "cohort": [data.cohort],
        "treatment": [data.treatment],
        "experimental_controls": [data.experimental_controls],
        "weights": [data.weights],
        "outcomes": data.outcomes,
        "covariates": matching.covariates,
        "exact": matching.exact,
        "lags": list(matching.lags),
        "differ": matching.differ,
    }
    taken: dict[str, str] = {}
    for role, names in roles.items():
        for name in filter(None, names):
            first = taken.get(name)
            # One of a unit's several columns, such as its sex, may well be matched on.
            is_trait = first == "unit" and name != data.unit and role in ("covariates", "exact")
            if first and (first, role) != ("cohort", "treatment") and not is_trait:
                yield f"The column {show(name)} is given as {first} and as {role}. It cannot be both."
            elif role in ("unit", "time", "cohort", "treatment"):
                taken[name] = role
