"""Small helpers for writing sentences."""

from collections.abc import Iterable, Sequence

from postmatch._helpers import wording

plural = wording.count


def listing(items: Sequence[str], most: int | None = None) -> str:
    """As in prose: a, b and c. Past `most` items: a, b and 5 more."""
    return wording.listing(items, most - 1) if most and len(items) > most else wording.in_prose(items)


def capitalized(text: str) -> str:
    return text[:1].upper() + text[1:]


def sentences(parts: Iterable[str | None]) -> str:
    """The distinct parts that say something, each as a sentence."""
    return " ".join(f"{capitalized(part.rstrip('.'))}." for part in dict.fromkeys(parts) if part)


def printable(text: str) -> str:
    """Text on one line, without the control codes that would act on a terminal or break XML."""
    joiners = "\u200c\u200d"  # Persian and Indic scripts are spelt with these.
    return "".join(c if c.isprintable() or c in joiners else " " for c in text)
