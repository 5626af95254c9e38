"""Taking the data's own words out of messages and out of the steps of `prepare`."""

import re
import shlex
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from postmatch._helpers.wording import fold, show
from postmatch.study import Study
from postmatch.study.alternatives import changed, named
from postmatch.study.expressions import Node, parse
from postmatch.study.preparation import Derive, Join, Keep, Reshape, Step

WITHHELD = "[withheld]"
_LITERAL = re.compile(r"""`[^`]*`|"[^"]*"?|'[^']*'?|(?<![\w.])(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?""")
_CONDITIONS = ("keep", "eligible", "pool_eligible")
_OPENING_QUOTE = re.compile(r"(?<!\w)'")
_FAILED_PART = re.compile(r"(^|(?<=[.:] ))((?![.:] ).)*?(?= does not exist in )")
# The error that follows is meant for a terminal, and may name units without quotes.
_UNREADABLE = "cannot be read with these keys:"
# These quote a code, a period or a part of the file, and never a unit.
_HARMLESS = re.compile(
    r"never treated is written |stood for a missing value|Read from the (sheet|data frame) |The periods of "
    r"| has [\d,]+ periods?, from |, while others have .* for never treated"
)


def identifying_columns(study: Study) -> set[str]:
    """The unit and the clusters, the keys of joins, and the columns that any of these is computed from.

    The names are folded, since a study may spell one column in several ways.
    """
    designs = (study, *(changed(study, keys) for keys in named(study).values()))
    columns = {
        fold(name)
        for one in designs
        for name in (*one.data.unit_columns, one.data.unit_name, one.data.cluster)
        if name
    }
    for step in reversed(study.prepare):
        if isinstance(step, Join):
            columns |= set(map(fold, step.join.by))
        elif isinstance(step, Reshape):
            columns |= set(map(fold, step.reshape.unit))
        elif isinstance(step, Derive):
            for name, expression in reversed(step.derive.items()):
                columns |= _columns(parse(expression)) if fold(name) in columns else set()
    # A part of an id, such as a county code's state, is one too.
    for step in study.prepare:
        for name, expression in step.derive.items() if isinstance(step, Derive) else ():
            if _passed_on(parse(expression)) & columns:
                columns.add(fold(name))
    return columns - {fold(study.data.time)}


def _columns(node: Node) -> set[str]:
    return set(map(fold, node.columns()))


def _passed_on(node: Node) -> set[str]:
    """The columns whose values can reach the result. A comparison passes on only true or false."""
    if node.kind == "column":
        return _columns(node)
    return set() if _compares(node) else {name for part in node.parts for name in _passed_on(part)}


def without_steps(command: str) -> str:
    words = shlex.split(command)
    named = ((word, word.partition("=")[0]) for word in words)
    may_hold_ids = (r"^prepare=", *(rf"{key}\W*[:=]" for key in _CONDITIONS))
    return shlex.join(
        f"{key}={WITHHELD}" if re.search("|".join(may_hold_ids), word) else word for word, key in named
    )


class Quotations:
    """What of a study's messages and steps may be shown."""

    def __init__(self, study: Study, public: Iterable[object] = (), phrases: Iterable[str] = ()) -> None:
        """`public` are further words that may stand in quotes: the outcomes and the periods.

        `phrases` may stand as they are, with the quotes that they hold.
        """
        self.study, self._identifying = study, identifying_columns(study)
        settings = study.model_dump(include={"data", "matching", "estimation", "robustness"})
        self._public_words = sorted(
            {*map(show, (*_words(settings), *public)), *phrases}, key=len, reverse=True
        )
        expressions = [text for step in study.prepare for text in _expressions(step)]
        self._numbers = {
            node.word
            for expression in (*expressions, *study.matching.conditions.values())
            for node in self._ids(parse(expression))
            if node.kind == "number"
        }

    def message(self, text: str) -> str:
        """Whatever is in quotes is taken for the data's, unless it is known not to be."""
        if _UNREADABLE in text:
            text = f"{text.partition(_UNREADABLE)[0]}{_UNREADABLE} the alternatives table has the reason."
        if " does not exist in " in text:
            text = _FAILED_PART.sub(lambda part: _LITERAL.sub(self._literal, part[0]), text)
        masked = text
        for word in self._public_words:
            masked = masked.replace(word, "_" * len(word))
        if not (opening := _OPENING_QUOTE.search(masked)):
            return text
        # A value may hold quotes itself, so only the last one surely ends it.
        without = text[: opening.start()] + WITHHELD + text[masked.rindex("'") + 1 :]
        return text if _HARMLESS.search(without) else without

    def expression(self, text: str) -> str:
        for node in sorted(set(self._ids(parse(text))), key=lambda node: -node.start):
            text = text[: node.start] + WITHHELD + text[node.end :]
        return text

    def description(self, step: Step, text: str) -> str:
        described = text
        for expression in sorted(_expressions(step), key=len, reverse=True):
            typed, shown = (" ".join(one.split()) for one in (expression, self.expression(expression)))
            if typed not in described:  # The description spells out control codes.
                return _LITERAL.sub(self._literal, text)
            text = text.replace(typed, shown)
        return text

    def settings(self, study: Mapping[str, Any]) -> dict[str, Any]:
        """The study as it is written out, without the ids in any of its expressions."""
        shown = {
            **study,
            "prepare": [*map(self.step, study["prepare"])],
            "matching": self.keys(study["matching"]),
        }
        if isinstance(asked := study["robustness"]["alternatives"], dict):
            shown["robustness"] = study["robustness"] | {
                "alternatives": {n: self.keys(k) for n, k in asked.items()}
            }
        return shown

    def keys(self, written: Mapping[str, Any]) -> dict[str, Any]:
        return {k: self.expression(str(v)) if k in _CONDITIONS and v else v for k, v in written.items()}

    def step(self, written: Mapping[str, Any]) -> Mapping[str, Any]:
        if "keep" in written:
            return {"keep": self.expression(written["keep"])}
        if "derive" in written:
            return {"derive": {name: self.expression(text) for name, text in written["derive"].items()}}
        return written

    def _literal(self, found: re.Match[str]) -> str:
        return WITHHELD if found[0][0] in "\"'" or found[0] in self._numbers else found[0]

    def _ids(self, node: Node) -> Iterator[Node]:
        """Any text may be a name, unless it is a period. A number is one if an id is compared with it."""
        columns, data = _columns(node), self.study.data
        if _compares(node) and columns and columns <= {fold(data.time), fold(data.cohort or data.time)}:
            return
        if _compares(node) and columns & self._identifying:
            yield from (part for part in node.walk() if part.kind in ("number", "text"))
        elif node.kind == "text":
            yield node
        else:
            for part in node.parts:
                yield from self._ids(part)


def _compares(node: Node) -> bool:
    return node.kind in ("comparison", "in")


def _expressions(step: Step) -> list[str]:
    return (
        [step.keep] if isinstance(step, Keep) else [*step.derive.values()] if isinstance(step, Derive) else []
    )


def _words(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict | list):
        for item in (*value, *value.values()) if isinstance(value, dict) else value:
            yield from _words(item)
