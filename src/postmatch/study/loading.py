"""Making a Study from a file, a mapping or keywords."""

import datetime
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from postmatch._helpers.wording import Problems, naming
from postmatch.errors import StudyError
from postmatch.study.models import SECTIONS, Study
from postmatch.study.preparation import Join, Step
from postmatch.study.step_mistakes import unsound_steps
from postmatch.study.validation import validate, without_mistakes
from postmatch.study.yaml_file import Location, read_yaml


def load_study(path: Path) -> Study:
    """Read a study file. Its data paths become absolute, and its output gets the default."""
    path = Path(path)
    with naming(path):
        content, lines, repeats = read_yaml(path)
        return _located(content, path.parent, path.stem, Problems(repeats), lines)


def salvage_study(path: Path) -> Study | None:
    """As much of a faulty study as lets its data be checked too. Never estimate from it."""
    try:
        content = read_yaml(path)[0]
        study = without_mistakes(content) if isinstance(content, dict) else None
        if study and any(unsound_steps(study.prepare, {}, keywords=False)):
            return None
        if study and study.data.path and (study.data.cohort or study.data.treatment):
            return _with_paths(study, path.parent, path.stem)
    except StudyError:
        pass
    return None


def study_from_mapping(mapping: Mapping[str, Any], folder: Path, name: str) -> Study:
    """As `load_study`, for the content of a file called `name` in `folder`."""
    return _located(_plain(mapping), folder, name, Problems(), {})


def study_from_keywords(**keywords: Any) -> Study:
    """A study from its keys without their sections."""
    given = {key: _plain(value) for key, value in keywords.items()}
    problems = Problems(
        f"Pass the keys of {name} as keywords of their own, such as {next(iter(model.model_fields))}=..."
        for name, model in SECTIONS.items()
        if name in given
    )
    nested = {
        name: {key: given.pop(key) for key in model.model_fields if key in given}
        for name, model in SECTIONS.items()
    }
    study = validate(given | nested, problems, keywords=True)
    return study.model_copy(update={"prepare": tuple(_with_path(step, Path()) for step in study.prepare)})


def _located(content: Any, folder: Path, name: str, problems: Problems, lines: dict[Location, int]) -> Study:
    if not isinstance(content, dict) or not content:
        raise StudyError(
            "This is not a study: it has no keys such as `data:`. Draft one with `postmatch init DATA`."
        )
    if isinstance(data := content.get("data"), dict) and data.get("path") is None:
        problems.add("The key data.path is required. The data file, from the study file's folder.")
    return _with_paths(validate(content, problems, lines), folder, name)


def _with_paths(study: Study, folder: Path, name: str) -> Study:
    data = study.data.model_copy(update={"path": _absolute(str(study.data.path), folder)})
    steps = tuple(_with_path(step, folder) for step in study.prepare)
    output = _native_path(study.output, Path()) if study.output else f"results/{name}"
    return study.model_copy(update={"data": data, "prepare": steps, "output": output})


def _with_path(step: Step, folder: Path) -> Step:
    if not isinstance(step, Join) or step.join.path is None:
        return step
    return Join(join=step.join.model_copy(update={"path": _absolute(str(step.join.path), folder)}))


def _absolute(path: str, folder: Path) -> str:
    return str((folder / _native_path(path, folder)).absolute())


def _native_path(text: str, folder: Path) -> str:
    """A path as this system spells it, though it was written on Windows or starts with ~."""
    if "\0" in text:
        raise StudyError(f"The path {text!r} holds a character that no path can have.")
    # Unlike pathlib's, these functions do not raise for an unknown user or an overlong name.
    if not os.path.lexists(folder / text):
        text = os.path.expanduser(text.replace("\\", "/"))  # noqa: PTH111
    return text


def _plain(value: Any) -> Any:
    """What Python users pass (arrays, tuples, NumPy scalars, pandas periods) as built-in types."""
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if hasattr(value, "columns"):
        return value  # The frame of a join.
    if isinstance(value, Mapping):
        return {_plain(key): _plain(item) for key, item in value.items()}
    if isinstance(value, set | frozenset):
        return sorted(map(_plain, value), key=str)
    if type(value).__name__ in ("NaTType", "NAType"):
        return "nan"
    if type(value).__name__ in ("Period", "datetime64"):
        return str(value)
    if getattr(value, "ndim", None) == 0:
        return value.item()
    if isinstance(value, datetime.datetime):
        return value.replace(tzinfo=None)
    if isinstance(value, Iterable) and not isinstance(value, str | bytes):
        return [_plain(item) for item in value]
    return value
