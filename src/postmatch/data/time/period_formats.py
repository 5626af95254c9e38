"""What date formats and value labels say that the numbers in the time and cohort columns mean."""

import re
from collections.abc import Sequence

from postmatch._helpers.wording import fold, listing, show
from postmatch.data.cells import says_never
from postmatch.data.table import DataTable
from postmatch.data.time.dates import number_as_date, parse_date
from postmatch.data.time.period_column import PeriodColumn
from postmatch.data.time.scales import Fiscal, Listed, Numbers
from postmatch.errors import StudyError


def apply_formats(
    table: DataTable, time: PeriodColumn, cohort: PeriodColumn | None, listed: Sequence[str]
) -> None:
    """Give numbers the meaning that they have in Stata, SPSS or SAS. `listed` is the study's periods."""
    if cohort:
        for column, other in ((time, cohort), (cohort, time)):
            if column.variable.is_year and other.clock:  # It must not be taken to count as the other does.
                column.clock = float
        _share_clock(table, time, cohort)
    # pandas reads the month 03.2004 as a fraction, which would sort after 01.2005.
    are_months = all(re.fullmatch(r"([1-9]|1[0-2])\.(19\d\d?|2|20\d\d?)", text) for text in time.texts)
    are_months &= any(len(text.partition(".")[2]) == 4 for text in time.texts)
    for column in filter(None, (time, cohort)):
        if column.numbers is not None and column.clock:
            column.use_texts([column.tell(number) for number in column.numbers])
        elif column.numbers is not None and are_months:
            column.use_texts([f"{number:.4f}" if number else "0" for number in column.numbers])
    _apply_labels(table, time, cohort, listed)


def _starts(cohort: PeriodColumn | None) -> list[tuple[float, str]]:
    """Its numbers with their labels, but for those that mean never."""
    pairs = zip(cohort.numbers, cohort.labels, strict=True) if cohort and cohort.numbers else ()
    return [(number, label) for number, label in pairs if number and not says_never(label)]


def _share_clock(table: DataTable, time: PeriodColumn, cohort: PeriodColumn) -> None:
    """`generate` gives a new Stata variable no format, so one column often lacks that of the other."""
    if cohort.numbers is None or time.numbers is None or bool(time.clock) == bool(cohort.clock):
        return
    starts = [number for number, _ in _starts(cohort)]
    low, high = min(time.numbers), max(time.numbers)
    inside = [low <= number <= high for number in starts]

    def year(column: PeriodColumn, number: float) -> float:
        date = parse_date(column.tell(number))
        return date.start.year if date else 0

    if time.clock:
        if starts and all(map(number_as_date, starts)) and not any(inside):
            return
        cohort.clock = time.clock
        could_be_years = all(year(time, low) <= number <= year(time, high) for number in starts)
    elif any(inside):
        could_be_years = high < 2050 and all(low <= year(cohort, number) <= high for number in starts)
        if could_be_years and not all(inside):
            return
        cohort.clock = None
    else:
        return
    if starts and could_be_years:
        bare, other = (cohort, time) if time.clock else (time, cohort)
        table.warn(
            "date_format_assumed",
            f"{bare.name} has no date format, and was taken to count as {other.name} does. Its numbers "
            "could also be years.",
            "If they are, give it the format %ty.",
        )


def _apply_labels(
    table: DataTable, time: PeriodColumn, cohort: PeriodColumn | None, listed: Sequence[str]
) -> None:
    starts = _starts(cohort)
    start_labels = [label for _, label in starts]
    in_codes = bool(starts) and not all(number_as_date(number) for number, _ in starts)
    labels = time.labels if time.numbers else []
    codes = dict(zip(map(fold, labels), time.numbers or (), strict=True))
    ranks = _ranks(labels, listed)
    numbered = Numbers.of_labels(start_labels) if start_labels else None
    # `encode` numbers each variable on its own, so the same code may be another period in the cohort.
    has_own = bool(starts) and (
        _are_periods(start_labels)
        or (all(start_labels) and any(codes.get(fold(label), number) != number for number, label in starts))
        or bool(cohort and numbered and _is_encoded(cohort) and not _agree(numbered, starts))
        or bool(numbered and time.numbers is None and not time.clock)
    )
    if _are_periods(labels):
        by_labels = has_own or not in_codes or _dates_disagree(time)
    else:
        is_in_order = ranks is not None and _rises(time.numbers or (), ranks)
        is_listed = bool(listed) and set(map(fold, listed)) <= set(codes)
        by_labels = ranks is not None and (has_own or not is_in_order or (is_listed and not starts))
    if cohort and cohort.numbers and by_labels and in_codes and not has_own:
        _borrow_labels(time, cohort)
        has_own = True
    if cohort and has_own and not by_labels and all(fold(label) in codes for label in start_labels):
        table.note(f"{cohort.name} was read by its value labels.")
        pairs = zip(cohort.labels, cohort.texts, strict=True)
        cohort.use_texts([f"{codes[fold(a)]:.15g}" if fold(a) in codes else a or b for a, b in pairs])
        has_own = False
    if ranks is None and not by_labels and all(labels) and not _are_periods(labels):
        warn_if_alphabetical(table, time.name, sorted(labels, key=lambda label: codes[fold(label)]))
    for column, wanted in ((time, by_labels), (cohort, has_own)):
        if column and wanted:
            table.note(f"{column.name} was read by its value labels.")
            column.use_texts([label or text for label, text in zip(column.labels, column.texts, strict=True)])


def _borrow_labels(time: PeriodColumn, cohort: PeriodColumn) -> None:
    """The cohort is in the codes of a time that is read by its labels."""
    labels, starts = time.variable.labels, _starts(cohort)
    numbered = Numbers.of_labels(time.labels)
    told = [(number, labels.get(number, "").strip()) for number, _ in starts]
    if numbered and not _are_periods(time.labels) and not all(label for _, label in starts):
        for number, label in told:
            if label and not _agree(numbered, [(number, label)]):
                raise StudyError(
                    f"{show(cohort.name)} has {show(number)}, which could be period {show(number)} or the "
                    f"code that {show(time.name)} labels {show(label)}. Give {show(cohort.name)} value "
                    "labels too, or write both columns as plain numbers."
                )
    pairs = zip(cohort.numbers or (), cohort.labels, strict=True)
    cohort.labels = [own if says_never(own) else labels.get(number, own).strip() for number, own in pairs]


def _is_encoded(column: PeriodColumn) -> bool:
    codes = sorted(column.variable.labels)
    return codes == [*range(1, len(codes) + 1)]


def _agree(scale: Numbers, labelled: Sequence[tuple[float, str]]) -> bool:
    return all((scale.locate(label, label) or (None,))[0] == number for number, label in labelled)


def _rises(codes: Sequence[float], ranks: Sequence[float]) -> bool:
    in_order = [rank for _, rank in sorted(zip(codes, ranks, strict=True))]
    return in_order == sorted(in_order)


def _ranks(labels: Sequence[str], listed: Sequence[str]) -> list[float] | None:
    """The place in time of each label that is no date, if all have one."""
    if not labels or not all(labels):
        return None
    scale = Fiscal.of_labels(labels) or Numbers.of_labels(labels) or Listed.covering(labels, listed)
    return [(scale.locate(label, label) or (0, 0))[0] for label in labels] if scale else None


def _dates_disagree(time: PeriodColumn) -> bool:
    """Whether the codes are out of order, wherever the day comes in their labels."""
    for day_first in (True, False):
        dates = [parse_date(label, day_first) for label in time.labels]
        if all(dates):
            ranks = [date.start.toordinal() for date in dates if date]
        elif all(label[:4].isdecimal() for label in time.labels):
            ranks = [int(label[:4]) for label in time.labels]
        else:
            continue
        if _rises(time.numbers or (), ranks):
            return False
    return all(time.labels)


def _are_periods(labels: Sequence[str]) -> bool:
    """Whether value labels spell periods, but for one that may say never."""
    spelt = sum(
        bool(parse_date(label) or parse_date(label, True) or re.fullmatch(r"\d{4}([-/]\d+)?", label))
        for label in labels
    )
    return spelt >= max(len(labels) - 1, 1)


def is_alphabetical(words: Sequence[str]) -> bool:
    return [*words] in (sorted(words), sorted(words, key=fold))


def warn_if_alphabetical(table: DataTable, name: str, words: Sequence[str]) -> None:
    if len(words) > 2 and is_alphabetical(words):
        table.warn(
            "period_order_assumed",
            f"The periods of {name} were taken in the order of their codes, which is that of the alphabet: "
            f"{listing([*map(show, words)])}.",
            "If that is not the order of time, list them all in order in estimation.periods.",
        )
