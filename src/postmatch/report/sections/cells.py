"""The columns that every table of estimates shares."""

from collections.abc import Callable, Iterable, Sequence

from postmatch.inference.estimates import BORROWED, BY_CONSTRUCTION, SAMPLED
from postmatch.report.disclosure.small_groups import HIDDEN
from postmatch.report.numbers import BLANK, Digits, count, p_value
from postmatch.report.view import OutcomeView, Record
from postmatch.report.words import listing, sentences

_MARK, _FORCED, _SAMPLED = "†", "‡", "§"


def is_hidden(row: Record) -> bool:
    return getattr(row, "note", None) == HIDDEN


def is_forced(row: Record | None) -> bool:
    """Whether the design makes it zero, whatever the data."""
    return getattr(row, "note", None) == BY_CONSTRUCTION


def shown(rows: Iterable[Record]) -> list[Record]:
    return [row for row in rows if not is_hidden(row)]


def inference(row: Record, outcome: OutcomeView) -> dict[str, str]:
    """A hidden row has no figures, so it gets dashes."""
    digits = outcome.digits
    return {
        "Estimate": estimate(row, digits),
        "Std. error": error(row, digits),
        f"{outcome.report.level} interval": digits.interval(row.conf_low, row.conf_high),
        "p": p_value(row.p_value),
    }


def treated(row: Record, outcome: OutcomeView) -> dict[str, str]:
    return {outcome.report.treated_heading: count(row.n_treated)}


def with_error(row: Record | None, digits: Digits) -> str:
    if is_forced(row):
        return f"0{_FORCED}"
    return BLANK if row is None or row.estimate is None else f"{digits(row.estimate)} ({error(row, digits)})"


def _is_borrowed(row: Record) -> bool:
    return getattr(row, "note", None) == BORROWED


def estimate(row: Record, digits: Callable[[float | None], str]) -> str:
    return "hidden" if is_hidden(row) else f"0{_FORCED}" if is_forced(row) else digits(row.estimate)


def error(row: Record, digits: Callable[[float | None], str]) -> str:
    is_sampled = getattr(row, "note", None) == SAMPLED
    return digits(row.std_error) + _MARK * _is_borrowed(row) + _SAMPLED * is_sampled


def why_marked(rows: Iterable[Record | None]) -> str:
    notes = {getattr(row, "note", None) for row in rows}
    marks = {BORROWED: _MARK, BY_CONSTRUCTION: _FORCED, SAMPLED: _SAMPLED}
    return "".join(f"{mark} {note} " for note, mark in marks.items() if note in notes)


def borrowed(rows: Sequence[Record], noun: str, name: Callable[[Record], str]) -> str:
    """For a figure, which cannot mark its intervals: which of them are borrowed."""
    names = [name(row) for row in rows if _is_borrowed(row)]
    if len(names) == sum(row.std_error is not None for row in rows):
        return f" {BORROWED}" * bool(names)
    return f" For {noun} {listing(names, most=6)} there is {BORROWED[0].lower()}{BORROWED[1:]}" * bool(names)


def why_no_error(rows: Iterable[Record]) -> str:
    rows = shown(rows)
    estimated = [row for row in rows if getattr(row, "phase", None) != "reference" and not is_forced(row)]
    blank = any(row.std_error is None for row in estimated)
    dash = "A dash: no standard error, for a single treated or control unit or cluster, or no variation."
    return (why_marked(rows) + dash * blank).strip()


def notes(rows: Iterable[Record]) -> str:
    """Why cells of these rows are blank, as their own notes say."""
    return sentences(row.note for row in rows)
