"""Pieces of the messages about a study and its data."""

import difflib
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager

from postmatch.errors import StudyError

MAX_PROBLEMS = 20


def fold(name: str) -> str:
    """A name without the differences that nobody means: case, stray spaces and Unicode forms."""
    return " ".join(unicodedata.normalize("NFKC", name).replace("\ufeff", "").casefold().split())


def printable(text: str, limit: int = 60) -> str:
    """Users' text, cut short and with nothing that would steer a terminal."""
    short = text if len(text) <= limit else text[: limit - 3] + "..."
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in short)


def show(value: object) -> str:
    """A value for a message: text in quotes, and 2004.0 as 2004."""
    if isinstance(value, str):
        return f"'{printable(value)}'"
    return printable(str(value).removesuffix(".0").removesuffix(" 00:00:00"))


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def listing(items: Sequence[str], limit: int = 5, total: int | None = None) -> str:
    """Such as "a, b and c", or "a, b and 12 more" where `items` are the first of `total`."""
    shown = list(items[:limit])
    if rest := (total or len(items)) - len(shown):
        shown.append(f"{rest:,} more")
    return " and ".join(filter(None, [", ".join(shown[:-1]), *shown[-1:]]))


def in_prose(items: Sequence[str]) -> str:
    return listing(items, len(items))


def nearest(name: str, known: Iterable[str], cutoff: float = 0.6) -> str | None:
    folded = {fold(candidate): candidate for candidate in known}
    close = difflib.get_close_matches(fold(name), folded, n=1, cutoff=cutoff)
    return folded[close[0]] if close else None


class Problems:
    """Gathers mistakes, so that the user hears of all of them at once."""

    def __init__(self, messages: Iterable[str] = ()) -> None:
        self.messages = list(messages)

    def add(self, message: str) -> None:
        self.messages.append(message)

    @contextmanager
    def gathering(self) -> Iterator[None]:
        try:
            yield
        except StudyError as error:
            self.add(str(error))

    def raise_any(self, file: str | None = None) -> None:
        messages = list(dict.fromkeys(self.messages))
        if not messages:
            return
        text = messages[0]
        if len(messages) > 1:
            lines = [f"- {message}" for message in messages[:MAX_PROBLEMS]]
            if len(messages) > MAX_PROBLEMS:
                lines.append(f"- and {len(messages) - MAX_PROBLEMS:,} more.")
            text = "\n".join([f"{len(messages):,} problems.", *lines])
        raise StudyError(f"{file}: {text}" if file else text)


@contextmanager
def naming(file: object) -> Iterator[None]:
    """Put a file's name in front of any mistake found in it."""
    try:
        yield
    except StudyError as error:
        raise StudyError(f"{file}: {error}") from None
