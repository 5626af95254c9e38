"""Which starts mean never treated. Nothing may do so by accident."""

import math
import re

import numpy as np

from postmatch._helpers.wording import count, fold, listing, show
from postmatch.data.categories import Coded
from postmatch.data.cells import FORMULA_ERRORS, MISSING, says_never, spell
from postmatch.data.missing_codes import MissingCode, code_positions
from postmatch.data.table import DataTable
from postmatch.data.time.dates import parse_date
from postmatch.data.time.period_column import PeriodColumn
from postmatch.errors import StudyError
from postmatch.study import Data

# A look-up that finds no start gives #N/A, but a broken formula says nothing about the unit.
_BLANKS = MISSING - FORMULA_ERRORS
# What a spreadsheet makes of 0 in a cell that is formatted as a date.
_ZERO_DATES = {"00:00:00", "1899-12-30", "1899-12-31", "1900-01-00", "1/0/1900", "00/01/1900", "00.01.1900"}
_NINES = re.compile("9{2,}")
_UNKNOWN = re.compile(r"unknown|not known|don.?t know|\bdk\b|refused|missing|no answer|not stated|always")


def means_never(data: Data, cohort: PeriodColumn, position: int) -> bool:
    """Whether a value says so, whatever the periods are."""
    value, text = cohort.values[position], cohort.texts[position]
    if fold(text) in _BLANKS or text in _ZERO_DATES or value == math.inf:
        return True
    if says_never(text) or (cohort.labels and says_never(cohort.labels[position])):
        return True
    if data.never_treated is None:
        return False
    named = spell(data.never_treated)
    if cohort.clock and isinstance(data.never_treated, int) and cohort.tell(data.never_treated) == text:
        return True
    if cohort.labels and named == cohort.stored[position]:
        return True
    return fold(named) == fold(text) or value in (data.never_treated, parse_date(named, data.day_first))


def unknown_starts(
    table: DataTable, data: Data, cohort: PeriodColumn, units: Coded, never: np.ndarray, listed: list[bool]
) -> np.ndarray:
    """The units whose start the study calls missing. `never` marks the values that would count as never,
    and `listed` those of them that `missing` lists.

    Raises if a code may or may not mean never, and warns of blanks that may not.
    """
    missing = cohort.variable.notation.missing
    is_blank = np.array([fold(text) in _BLANKS for text in cohort.texts] + [True])
    codes = [
        (MissingCode(cohort.stored[position], label), cohort.codes == position)
        for position, label in enumerate(cohort.labels)
        if never[position] and _UNKNOWN.search(fold(label)) and not says_never(label)
    ]
    blank = is_blank[cohort.codes] if is_blank[:-1].any() else cohort.codes < 0
    if (positions := code_positions(cohort.variable.cells)) is not None:
        declared = enumerate(cohort.variable.missing_codes)
        codes += [(code, rows) for position, code in declared if (rows := positions == position).any()]
        blank &= positions < 0
    doubted = {code.code for code, _ in codes}
    written = [
        text
        for position, text in enumerate(cohort.written)
        if never[position]
        and not (is_blank[position] or listed[position] or cohort.stored[position] in doubted)
    ]
    unknown = np.zeros(len(units.levels), dtype=bool)
    for (code, label), rows in codes:
        if says_never(label) or spell(data.never_treated) in (code, label):
            written.append(code)
        elif code in missing or label in missing:
            unknown[units.codes[rows]] = True
        elif written or blank.any() or len(codes) > 1 or _UNKNOWN.search(fold(label)):
            raise StudyError(
                f"{show(cohort.name)} has the code {code}{f', labelled {show(label)}' if label else ''} "
                f"({table.places(rows)}), which may not mean never treated. If it does, set "
                f"data.never_treated to {code}. If the start is unknown, add {code} to data.missing to leave "
                "those units out."
            )
    for position in np.flatnonzero(listed):
        # 9999 may be listed for another column, and be this one's only way to say never.
        if (
            written
            or blank.any()
            or isinstance(data.missing, dict)
            or not _NINES.fullmatch(cohort.texts[position])
        ):
            unknown[units.codes[cohort.codes == position]] = True
        else:
            table.note(f"In {cohort.name}, never treated is written {show(cohort.texts[position])}.")
    if written and blank.any() and data.never_treated != "blank":
        has_code = np.zeros(len(units.levels), dtype=bool)
        has_code[units.codes[~blank]] = True
        if not has_code.all():
            table.warn(
                "blank_start",
                f"{cohort.name} is blank for {count(int((~has_code).sum()), 'unit')} "
                f"({table.places(~has_code[units.codes])}), while others have "
                f"{listing([*map(show, sorted(set(written)))])} for never treated. The blanks were read as "
                "never treated too.",
                "If their start is unknown, leave those units out. If they were never treated, write it so.",
            )
    return unknown
