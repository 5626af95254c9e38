"""A sentence for each mistake in `prepare` that shows without the data."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from postmatch._helpers.wording import fold, in_prose, listing, nearest, printable, show
from postmatch.errors import StudyError
from postmatch.study.expressions import parse, pointing
from postmatch.study.preparation import (
    MAX_STEPS,
    STEPS,
    Collapse,
    Derive,
    Fill,
    Join,
    Keep,
    Reshape,
    Step,
    kind_of,
)
from postmatch.study.yaml_file import Location

_OTHER_STEP_NAMES = {
    "keep": ("filter", "subset", "where", "if", "keep_if", "keep if", "query", "drop", "drop_if", "drop if"),
    "derive": ("generate", "gen", "egen", "mutate", "replace", "transform"),
    "join": ("merge", "left_join"),
    "reshape": ("pivot_longer", "melt"),
    "collapse": ("summarise", "summarize", "aggregate"),
    "fill": ("tsfill", "fillin", "complete"),
}
_OTHER_KEY_NAMES = {"on": "by", "true": "by", "using": "path", "file": "path", "i": "unit", "j": "time"}
_EXAMPLES = {
    "keep": "year >= 2005",
    "derive": "{log_sales: log(sales)}",
    "join": "{path: laws.csv, by: [state]}",
    "reshape": "{unit: firm, time: year, stubs: [sales]}",
    "collapse": "{by: [state, year]}",
    "fill": "{zero: [earnings]}",
}


def step_name(position: int, kind: str | None, lines: Mapping[Location, int] | None = None) -> str:
    line = (lines or {}).get(("prepare", position, str(kind)))
    details = ", ".join(filter(None, [kind if kind in STEPS else None, f"line {line}" if line else None]))
    return f"prepare step {position + 1}{f' ({details})' if details else ''}"


def how_to_write(kind: str, content: str, keywords: bool = False) -> str:
    """A step as it is typed, to end a message with."""
    if keywords:
        return f' prepare=[{{"{kind}": {content}}}]'
    return f"\n    prepare:\n      - {kind}: {content}"


def in_yaml(expression: str) -> str:
    """An expression as it must be typed after a key."""
    is_plain = expression[:1].isalnum() and ": " not in expression and " #" not in expression
    return expression if is_plain else "'" + expression.replace("'", "''") + "'"


def step_for_key(key: str, value: Any, keywords: bool) -> str | None:
    """For an unknown key of the study that a step would serve, how to write that step."""
    if not (kind := _step_meant(key)):
        return None
    content = "..." if keywords else _EXAMPLES[kind]
    if kind == "keep" and isinstance(value, str):
        condition = printable(f"not ({value})" if fold(key).startswith("drop") else value, 200)
        content = repr(condition) if keywords else in_yaml(condition)
    return f"That is a step of prepare. Write:{how_to_write(kind, content, keywords)}"


def _step_meant(key: str) -> str | None:
    return next((kind for kind, others in _OTHER_STEP_NAMES.items() if fold(key) in (kind, *others)), None)


def faulty_step(error: str, location: Location, steps: Any, lines: Mapping[Location, int]) -> str:
    """The message for one of pydantic's errors under `prepare`."""
    if len(location) == 1:
        if error == "too_long":
            return f"prepare may have up to {MAX_STEPS} steps. One derive can make many columns."
        example = how_to_write("keep", _EXAMPLES["keep"])
        return f"prepare must be a list of steps, each starting with a dash:{example}"
    step = steps[int(location[1])]
    kind = kind_of(step)
    name = step_name(int(location[1]), kind, lines)
    if kind is None:
        keys = f", but has {listing([*map(show, step)])}" if isinstance(step, dict) and step else ""
        return (
            f"{name} must have one key, such as keep: or derive:{keys}. Start each step with a dash, and "
            "indent what belongs to it further than its key."
        )
    if kind not in STEPS:
        close = _step_meant(kind) or nearest(kind, STEPS)
        fix = f"Did you mean {close}?" if close else f"The steps are {listing([*STEPS])}."
        reverse = " Turn the condition round." if "drop" in kind else ""
        return f"{name}: There is no step {show(kind)}. {fix}{reverse}"
    if len(location) > 4 and kind == "derive":
        return (
            f"{name}: {show(location[4])} must be a name with one expression. Between braces a comma starts "
            "the next entry, so give each column a line of its own, without braces."
        )
    key, fields = kind, STEPS[kind].model_fields
    if len(location) > 4:
        keys_model: Any = fields[kind].annotation
        key, fields = str(location[4]), keys_model.model_fields
    field = fields.get(key)
    if field is None:
        known = [known for known in fields if known != "frame"]
        close = _OTHER_KEY_NAMES.get(fold(key)) or nearest(key, known)
        fix = f"Did you mean {close}?" if close in known else f"Its keys are {in_prose(known)}."
        return f"{name}: Unknown key {show(key)}. {fix}"
    if error == "missing":
        return f"{name}: The key {key} is required. {field.description}"
    assert isinstance(field.json_schema_extra, dict)
    return f"{name}: {key} {field.json_schema_extra['errorMessage']}."


def unsound_steps(steps: Sequence[Step], lines: Mapping[Location, int], keywords: bool) -> Iterator[str]:
    """Mistakes in steps whose keys are all of the right type."""
    for position, step in enumerate(steps):
        name = step_name(position, kind_of(step), lines)
        yield from (f"{name}: {message}" for message in _mistakes(step, keywords))


def _mistakes(step: Step, keywords: bool) -> Iterator[str]:
    match step:
        case Keep():
            yield from _syntax(step.keep, "")
        case Derive():
            for column, expression in step.derive.items():
                yield from _syntax(expression, f"In {show(column)}: ")
        case Join(join=keys):
            has_frame = keys.frame is not None
            if has_frame and not keywords:
                yield "frame works only in Python. Name the other file with path."
            elif has_frame == (keys.path is not None):
                yield "Give either frame or path." if keywords else "The key path is required."
            elif has_frame:
                for key in ("sheet", "encoding", "delimiter", "header_row", "column_names"):
                    if getattr(keys, key) is not None:
                        yield f"{key} describes a file, and this step has a frame. Remove it."
        case Reshape(reshape=shape):
            names = [*shape.unit, shape.time, *shape.stubs]
            if len(set(map(fold, names))) < len(names):
                yield "unit, time and each stub need names of their own."
            if any(stub.count("@") > 1 for stub in shape.stubs.values()):
                yield "A stub may have one @, where the period stands."
        case Collapse(collapse=groups):
            if clash := {"n", "total_weight"} & set(groups.by):
                yield f"collapse makes a column {min(clash)}. Derive that of by under another name first."
            yield from _in_both("by", groups.by, "sum", groups.sum)
            yield from _in_both("by", groups.by, "adjust", groups.adjust)
            yield from _in_both("by", groups.by, "sampling_unit", [groups.sampling_unit or ""])
        case Fill(fill=filled):
            yield from _in_both("zero", filled.zero, "carry", filled.carry)


def _in_both(one: str, first: list[str] | None, other: str, second: list[str] | None) -> Iterator[str]:
    for name in first or ():
        if fold(name) in map(fold, second or ()):
            yield f"{show(name)} is in both {one} and {other}. Keep one."


def _syntax(expression: str, where: str) -> Iterator[str]:
    try:
        with pointing(expression):
            parse(expression)
    except StudyError as error:
        yield f"{where}{error}"
