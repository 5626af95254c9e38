"""Reading the study file's YAML, strictly and with line numbers.

Scalars stay text, and the models give them their types. So `no`, `on`, `2020` and `010` can name
columns, where a YAML loader would have made them into booleans and numbers.
"""

import re
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import Any

import yaml

from postmatch._helpers.wording import printable, show
from postmatch.errors import StudyError
from postmatch.study.decoding import WINDOWS, to_utf8

MAX_BYTES = 1_000_000
MAX_VALUES = 100_000
MAX_DEPTH = 20

Location = tuple[str | int, ...]

_OPENING = (
    yaml.BlockMappingStartToken,
    yaml.BlockSequenceStartToken,
    yaml.FlowMappingStartToken,
    yaml.FlowSequenceStartToken,
)
_CLOSING = (yaml.BlockEndToken, yaml.FlowMappingEndToken, yaml.FlowSequenceEndToken)
_NEEDS_QUOTES = re.compile(r"""([^:]+: +)([!`].*|(?:"[^"]*"|'[^']*') *[=!<>~i].*)""")


def read_yaml(path: Path) -> tuple[Any, dict[Location, int], list[str]]:
    """The file's content, the line of each key, and a message for each key that is given twice."""
    text = _read_text(path)
    walk = _Walk()
    try:
        refuse_unquoted_expressions(text)
        _refuse_vast_content(text)
        root = yaml.compose(text, yaml.SafeLoader)
    except yaml.YAMLError as error:
        raise StudyError(_syntax_message(error, text)) from None
    return None if root is None else walk.value(root, ()), walk.lines, walk.repeats


def _read_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_BYTES + 1)
    except FileNotFoundError:
        raise StudyError(
            "There is no such study file. Check the path, or draft one with `postmatch init DATA`."
        ) from None
    except OSError as error:
        raise StudyError(f"The study file cannot be read: {error.strerror}.") from None
    if len(raw) > MAX_BYTES:
        raise StudyError(
            f"A study file may have up to {MAX_BYTES:,} bytes. If this is the data, draft a study for it "
            "with `postmatch init DATA`."
        )
    utf8, encoding = to_utf8(raw)
    text = utf8.decode()
    # Western languages have an accent here and there. Runs of them are another script, misread.
    if encoding == WINDOWS and (run := re.search(r"[^\x00-\x7f]{3}|([^\x00-\x7f][!-~]?){4}", text)):
        line = text.count("\n", 0, run.start()) + 1
        raise StudyError(f"Line {line} is in an encoding that cannot be told. Save the file as UTF-8.")
    # Text copied from a web page is indented and spaced with no-break spaces.
    return text.replace("\xa0", " ")


def refuse_unquoted_expressions(text: str) -> None:
    """YAML takes a leading ! for a tag, so that `keep: ! missing(y)` would load as `missing(y)`."""
    section, depth, previous = None, 0, None
    # Any other fault of the YAML is for the parser to report.
    with suppress(yaml.YAMLError):
        for token in islice(yaml.scan(text, yaml.SafeLoader), 5 * MAX_VALUES):
            depth += isinstance(token, _OPENING) - isinstance(token, _CLOSING)
            if depth > MAX_DEPTH:
                return
            if depth == 1 and isinstance(previous, yaml.KeyToken):
                section = getattr(token, "value", None)
            if section == "prepare" and isinstance(token, yaml.TagToken):
                raise StudyError(f"Line {token.start_mark.line + 1}: {_quoting(text, token.start_mark.line)}")
            previous = token


def _quoting(text: str, number: int) -> str:
    found = _NEEDS_QUOTES.fullmatch(text.splitlines()[number].strip())
    key, value = found.groups() if found and "{" not in found[1] else ("keep: ", "!missing(y)")
    quoted = printable(value, 200).replace("'", "''")
    return (
        "YAML misreads an expression that starts with !, a backtick or a quotation mark. Put all of it in "
        f"single quotes:\n    {printable(key)}'{quoted}'"
    )


def _refuse_vast_content(text: str) -> None:
    depth = 0
    for n_events, event in enumerate(yaml.parse(text, yaml.SafeLoader)):
        if n_events > MAX_VALUES:
            raise StudyError(f"A study may hold up to {MAX_VALUES:,} values. Name outcomes with a pattern.")
        depth += isinstance(event, yaml.CollectionStartEvent) - isinstance(event, yaml.CollectionEndEvent)
        if depth > MAX_DEPTH:
            raise StudyError(f"Lists or sections are nested more than {MAX_DEPTH} deep. Check the brackets.")


def _syntax_message(error: yaml.YAMLError, text: str) -> str:
    if not isinstance(error, yaml.MarkedYAMLError) or error.problem_mark is None:
        return "This is not a YAML text file. To draft a study for a data file, run `postmatch init DATA`."
    problem = " ".join(filter(None, [error.context, error.problem]))
    unclosed = re.search("flow|quoted|simple key", problem) and error.context_mark
    number = (unclosed or error.problem_mark).line
    line = [*text.splitlines(), ""][min(number, len(text.splitlines()))]
    in_steps = re.findall(r"(?m)^(\w+) *:", "\n".join(text.splitlines()[: number + 1]))[-1:] == ["prepare"]
    if in_steps and _NEEDS_QUOTES.fullmatch(line.strip()) and not re.search(r"\b(path|sheet):", line):
        fix = _quoting(text, number)
    elif in_steps and "{" in line and "[" in line and "flow" in problem:
        fix = "Check the brackets. An expression with a list needs a line of its own, without braces."
    elif "\t" in line:
        fix = "Use spaces, not tabs."
    elif line.startswith("```"):
        fix = "Remove the lines of backticks."
    elif "escape" in problem:
        fix = "Write a path with forward slashes, or in single quotes."
    elif "alias" in problem:
        fix = 'Put a pattern that starts with * in quotes, as in "*_rate".'
    else:
        fix = "Check the indentation, brackets and quotes there, and put text that holds a colon in quotes."
    return f"Line {number + 1}, {show(line.strip())}, is not valid YAML ({error.problem}). {fix}"


class _Walk:
    """Turns YAML nodes into lists, dicts and text."""

    def __init__(self) -> None:
        self.lines: dict[Location, int] = {}
        self.repeats: list[str] = []
        self.n_values = 0

    def value(self, node: yaml.Node, location: Location, in_list: bool = False) -> Any:
        self.n_values += 1
        if self.n_values > MAX_VALUES or len(location) > MAX_DEPTH:
            raise StudyError(
                f"The study holds more than {MAX_VALUES:,} values once its aliases (*name) are filled in. "
                "Look for aliases that repeat one another."
            )
        if isinstance(node, yaml.SequenceNode):
            return [self.value(item, (*location, index), True) for index, item in enumerate(node.value)]
        if isinstance(node, yaml.MappingNode):
            return self._mapping(node, location)
        is_blank = node.tag.endswith(":null") and not (in_list and node.value)
        # An escape such as "\ud83d" gives half a character, which nothing downstream could write.
        return None if is_blank else node.value.encode("utf-16", "surrogatepass").decode("utf-16", "replace")

    def _mapping(self, node: yaml.MappingNode, location: Location) -> dict[str, Any]:
        merged: dict[str, Any] = {}
        written: dict[str, Any] = {}
        for key_node, value_node in node.value:
            line = key_node.start_mark.line + 1
            if not isinstance(key_node, yaml.ScalarNode):
                raise StudyError(f"Line {line}: a key must be a plain name. Put text with braces in quotes.")
            key = self.value(key_node, location, True) or ""
            value = self.value(value_node, (*location, key))
            if key_node.tag.endswith(":merge") and isinstance(value, dict):
                merged |= value
                continue
            if key in written:
                self.repeats.append(
                    f"The key {show(key)} is given twice, on lines {self.lines[*location, key]} and {line}. "
                    "Keep one."
                )
            written[key] = value
            self.lines[*location, key] = line
        return merged | written
