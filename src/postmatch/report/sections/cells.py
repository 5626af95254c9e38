"""The columns that every table of estimates shares."""

from collections.abc import Callable, Iterable, Sequence

from postmatch.inference.estimates import BORROWED
from postmatch.report.disclosure.small_groups import HIDDEN
from postmatch.report.numbers import BLANK, Digits, count, p_value
from postmatch.report.view import OutcomeView, Record
from postmatch.report.words import listing, sentences

_MARK = "†"


def is_hidden(row: Record) -> bool:
    return getattr(row, "note", None) == HIDDEN


def shown(rows: Iterable[Record]) -> list[Record]:
    return [row for row in rows if not is_hidden(row)]


def inference(row: Record, outcome: OutcomeView) -> dict[str, str]:
    """A hidden row has no figures, so it gets dashes."""
    digits = outcome.digits
    return {
        "Estimate": "hidden" if is_hidden(row) else digits(row.estimate),
        "Std. error": _error(row, digits),
        f"{outcome.report.level} interval": digits.interval(row.conf_low, row.conf_high),
        "p": p_value(row.p_value),
    }


def treated(row: Record, outcome: OutcomeView) -> dict[str, str]:
    return {outcome.report.treated_heading: count(row.n_treated)}


def with_error(row: Record | None, digits: Digits) -> str:
    return BLANK if row is None or row.estimate is None else f"{digits(row.estimate)} ({_error(row, digits)})"


def _is_borrowed(row: Record) -> bool:
    return getattr(row, "note", None) == BORROWED


def _error(row: Record, digits: Digits) -> str:
    return digits(row.std_error) + _MARK * _is_borrowed(row)


def why_marked(rows: Iterable[Record | None]) -> str:
    return f"{_MARK} {BORROWED} " * any(map(_is_borrowed, rows))


def borrowed(rows: Sequence[Record], noun: str, name: Callable[[Record], str]) -> str:
    """For a figure, which cannot mark its intervals: which of them are borrowed."""
    names = [name(row) for row in rows if _is_borrowed(row)]
    if len(names) == sum(row.std_error is not None for row in rows):
        return f" {BORROWED}" * bool(names)
    return f" For {noun} {listing(names, most=6)} there is {BORROWED[0].lower()}{BORROWED[1:]}" * bool(names)


def why_no_error(rows: Iterable[Record]) -> str:
    rows = shown(rows)
    blank = any(row.std_error is None and getattr(row, "phase", None) != "reference" for row in rows)
    dash = "A dash: no standard error, for a single treated or control unit or cluster, or no variation."
    return (why_marked(rows) + dash * blank).strip()


def notes(rows: Iterable[Record]) -> str:
    """Why cells of these rows are blank, as their own notes say."""
    return sentences(row.note for row in rows)
