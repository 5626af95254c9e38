"""A parsed expression, and mistakes that point at a place in its text."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Literal

from postmatch.errors import StudyError

Kind = Literal["number", "text", "missing", "column", "call", "negative", "not", "chain", "comparison", "in"]
_SHOWN_AROUND = 45


@dataclass(frozen=True)
class Node:
    """A part of an expression, which lies from `start` to `end` in its text.

    Attributes
    ----------
    word
        A number as typed, a text without its quotes, or the name of a column or function.
    operators
        Those between the `parts` of a chain such as `a + b - c`, or of a comparison.
    """

    kind: Kind
    start: int
    end: int
    word: str = ""
    parts: tuple["Node", ...] = ()
    operators: tuple[str, ...] = ()

    def walk(self) -> Iterator["Node"]:
        yield self
        for part in self.parts:
            yield from part.walk()

    def columns(self) -> list[str]:
        return list(dict.fromkeys(node.word for node in self.walk() if node.kind == "column"))


class PlacedError(StudyError):
    """A mistake at a place in an expression."""

    def __init__(self, message: str, start: int, end: int) -> None:
        super().__init__(message)
        self.start, self.end = start, end


@contextmanager
def placed_at(node: Node) -> Iterator[None]:
    """Lay any mistake that has no place yet at this node's door."""
    try:
        yield
    except PlacedError:
        raise
    except StudyError as error:
        raise PlacedError(str(error), node.start, node.end) from None


@contextmanager
def pointing(text: str) -> Iterator[None]:
    """Follow the message of a mistake in `text` with that text, and mark the place."""
    try:
        yield
    except PlacedError as error:
        line = "".join(letter if letter.isprintable() else " " for letter in text)
        low = max(error.start - _SHOWN_AROUND, 0)
        high = low + 2 * _SHOWN_AROUND
        lead = "..." * (low > 0)
        marks = " " * (len(lead) + error.start - low) + "^" * max(min(error.end, high) - error.start, 1)
        shown = f"{lead}{line[low:high]}{'...' * (high < len(line))}"
        raise StudyError(f"{error}\n    {shown}\n    {marks}") from None
