"""Taking the data's own words out of messages and out of the steps of `prepare`."""

import re
import shlex
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from postmatch._helpers.wording import show
from postmatch.study import Study
from postmatch.study.expressions import Node, parse
from postmatch.study.preparation import Derive, Join, Keep, Step

WITHHELD = "[withheld]"
_LITERAL = re.compile(r"""`[^`]*`|"[^"]*"?|'[^']*'?|(?<![\w.])(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?""")
_OPENING_QUOTE = re.compile(r"(?<!\w)'")
_FAILED_PART = re.compile(r"(^|(?<=[.:] ))((?![.:] ).)*?(?= does not exist in )")
# Messages that hold ids without quotes, or that read better when reworded.
_REWORDED = [
    (re.compile(pattern, re.DOTALL), words)
    for pattern, words in (
        (r"^Unit .* alone holds ", "One unit alone holds "),
        (r"( left out, starting with \w+ [\d,]+): .*", r"\1."),
        (r" (Near misses|Only in .*?): .*", " The keys are in preparation.csv."),
        (r"(cannot be read with these keys): .*", r"\1. The reason is in alternatives.csv."),
        (r"( that no control has) \(.*\)\.", r"\1."),
        (r"(rounds codes above [\d,]+), such as -?\d+", r"\1"),
        (r" has a unit called .*, which is", " has a unit that is named like a total, which is"),
    )
]
# These quote a code, a period or a part of the file, and never a unit.
_HARMLESS = re.compile(
    r"never treated is written |stood for a missing value|Read from the (sheet|data frame) |The periods of "
    r"| has [\d,]+ periods?, from |, while others have .* for never treated"
)


def identifying_columns(study: Study) -> set[str]:
    """The unit and the cluster, the keys of joins, and the columns that any of these is computed from."""
    columns = {*study.data.unit_columns, study.data.cluster or study.data.unit_name}
    for step in reversed(study.prepare):
        if isinstance(step, Join):
            columns |= set(step.join.by)
        elif isinstance(step, Derive):
            for name, expression in reversed(step.derive.items()):
                columns |= set(parse(expression).columns() if name in columns else ())
    # A part of an id, such as a county code's state, is one too.
    for step in study.prepare:
        for name, expression in step.derive.items() if isinstance(step, Derive) else ():
            tree = parse(expression)
            if set(tree.columns()) & columns and not any(map(_compares, tree.walk())):
                columns.add(name)
    return columns - {study.data.time}


def without_steps(command: str) -> str:
    words = shlex.split(command)
    return shlex.join(f"prepare={WITHHELD}" if word.startswith("prepare=") else word for word in words)


class Quotations:
    """What of a study's messages and steps may be shown."""

    def __init__(self, study: Study, public: Iterable[object] = ()) -> None:
        """`public` are further words that may stand in quotes: the outcomes and the periods."""
        self.study, self._identifying = study, identifying_columns(study)
        named = study.model_dump(include={"data", "matching", "estimation", "robustness"})
        self._public_words = sorted({show(word) for word in (*_words(named), *public)}, key=len, reverse=True)
        self._numbers = {
            node.word
            for step in study.prepare
            for expression in _expressions(step)
            for node in self._ids(parse(expression))
            if node.kind == "number"
        }

    def message(self, text: str) -> str:
        """Whatever is in quotes is taken for the data's, unless it is known not to be."""
        for pattern, words in _REWORDED:
            text = pattern.sub(words, text)
        if " does not exist in " in text:
            text = _FAILED_PART.sub(lambda part: _LITERAL.sub(self._literal, part[0]), text)
        if _HARMLESS.search(text):
            return text
        masked = text
        for word in self._public_words:
            masked = masked.replace(word, "_" * len(word))
        if not (opening := _OPENING_QUOTE.search(masked)):
            return text
        # A value may hold quotes itself, so only the last one surely ends it.
        return text[: opening.start()] + WITHHELD + text[masked.rindex("'") + 1 :]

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
        columns = set(node.columns())
        if _compares(node) and columns and columns <= {self.study.data.time, self.study.data.cohort}:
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
