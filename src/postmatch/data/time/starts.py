"""When each unit's treatment starts, from a cohort column or a treatment column."""

import math
import re
from dataclasses import dataclass, field
from datetime import date

import numpy as np

from postmatch._helpers.groups import blocks
from postmatch._helpers.wording import count, fold, listing, show
from postmatch.data.categories import Coded
from postmatch.data.cells import ANSWERS, as_text, distinct
from postmatch.data.numbers import NumberReader
from postmatch.data.table import DataTable
from postmatch.data.time.calendar_scale import Calendar, serial_date
from postmatch.data.time.dates import Date
from postmatch.data.time.never import means_never, unknown_starts
from postmatch.data.time.period_column import PeriodColumn
from postmatch.data.time.periods import NEVER
from postmatch.data.time.scales import Fiscal, Numbers, YearSpans
from postmatch.data.time.timeline import Timeline
from postmatch.errors import StudyError
from postmatch.study import Data

_STATES = ANSWERS | {"treated": 1.0, "untreated": 0.0, "not treated": 0.0, "control": 0.0}
_LABELS = _STATES | {"treatment": 1.0, "on": 1.0, "off": 0.0, "comparison": 0.0, "no treatment": 0.0}
_LABELS |= {
    "never treated": 0.0,
    "not yet treated": 0.0,
    "pre": 0.0,
    "post": 1.0,
    "before": 0.0,
    "after": 1.0,
}
_NEGATION = re.compile(r"(no|not|non|never|without)\b|un(?!i|der)")
_SPANS = ((12, "year"), (3, "quarter"), (1, "month"))
EXAMPLES = 3
ON_ENTRY = "already treated on entry"


@dataclass
class Starts:
    """Each unit's `Panel.start`, before any unit is dropped.

    `unusable` marks the units that each reason rules out, and `unknown_rows` the rows that say nothing
    of whether their unit is treated yet. `per_row` is the treatment column.
    """

    start: np.ndarray
    unusable: dict[str, np.ndarray] = field(default_factory=dict)
    unknown_rows: np.ndarray | None = None
    per_row: np.ndarray | None = None


def from_cohort(
    table: DataTable, data: Data, cohort: PeriodColumn, units: Coded, timeline: Timeline
) -> Starts:
    listed = [_is_listed(data, cohort, position, timeline) for position in range(len(cohort.texts))]
    keys = [
        math.inf if is_listed else _start_key(table, data, cohort, position, timeline)
        for position, is_listed in enumerate(listed)
    ]
    starts, rank = np.unique([*keys, math.inf], return_inverse=True)
    per_unit, parts = np.empty(len(units.levels), dtype=np.intp), blocks(len(cohort.codes), 1)
    for rows in parts:
        per_unit[units.codes[rows]] = rank.take(cohort.codes[rows])
    if any((per_unit.take(units.codes[rows]) != rank.take(cohort.codes[rows])).any() for rows in parts):
        raise _cohort_changes(cohort, units, per_unit[units.codes] != rank[cohort.codes])

    sizes = np.bincount(per_unit, minlength=len(starts))
    position = timeline.position(starts)
    last = len(timeline.kept) - 1
    if not sizes[position <= last].any() and sizes[:-1].any():
        example = cohort.texts[int(np.argmin(keys))]
        raise StudyError(
            f"No unit is treated: the earliest start in {show(cohort.name)}, {show(example)}, comes after "
            f"the last period, {show(timeline.periods[-1])}. Give starts as periods of {show(data.time)}, "
            "and keep some periods after them."
        )
    are_codes = [
        key == math.inf or re.fullmatch("9{2,}", text) for key, text in zip(keys, cohort.texts, strict=True)
    ]
    are_late = timeline.position(np.array(keys, dtype=float)) > len(timeline.keys) - 1
    unknown = unknown_starts(table, data, cohort, units, np.array(are_codes, dtype=bool) & are_late, listed)
    values = zip(cohort.written, keys, listed, strict=True)
    if never := sorted({show(text) for text, key, is_listed in values if key == math.inf and not is_listed}):
        table.note(f"In {cohort.name}, never treated is written {listing(never)}.")
    if cohort.codes.min() < 0 and not unknown[units.codes[cohort.codes < 0]].all():
        table.note(f"A blank {cohort.name} means never treated.")
    between = (position > 0) & (position <= last) & ~np.isin(starts, timeline.keys[timeline.kept])
    if moved := int(sizes[between].sum()):
        table.note(f"For {count(moved, 'unit')}, the start is not itself a period, and moved to the next.")
        _warn_of_starts_within_periods(table, data, timeline, starts[between], sizes[between])
    if late := int(sizes[:-1][position[:-1] > last].sum()):
        table.note(f"For {count(late, 'unit')}, a start after the last period counts as never treated.")
    _warn_of_starts_moved_back(table, data, cohort, keys, units, timeline)
    position[np.isin(starts, np.array(keys)[np.array(are_codes, dtype=bool) & are_late])] = NEVER
    return Starts(np.minimum(position, NEVER).astype(np.int64)[per_unit], {"start unknown": unknown})


def _warn_of_starts_moved_back(
    table: DataTable, data: Data, cohort: PeriodColumn, keys: list[float], units: Coded, timeline: Timeline
) -> None:
    scale = timeline.scale
    if not isinstance(scale, Calendar):
        return
    periods = dict(zip(timeline.keys[timeline.kept].tolist(), timeline.periods, strict=True))
    moved = [at for at, key in enumerate(keys) if key in periods and scale.moves_back(cohort.values[at])]
    if not moved:
        return
    noun = "week" if scale.grain == "date" else scale.grain
    n_units = len(np.unique(units.codes[cohort.rows_with(moved)]))
    table.warn(
        "start_moved_back",
        f"Each value of {data.time} was taken to open a {noun}. For {count(n_units, 'unit')}, {cohort.name} "
        f"falls within such a {noun}, which counts as the first treated one: {cohort.texts[moved[0]]} is in "
        f"{periods[keys[moved[0]]]}.",
        f"That {noun} is only partly treated. If a row is a reading at one moment, or covers the {noun} that "
        "ends then, give each start as the first period that it affects.",
    )


def _warn_of_starts_within_periods(
    table: DataTable, data: Data, timeline: Timeline, starts: np.ndarray, sizes: np.ndarray
) -> None:
    """First days may stand for whole months, quarters or years. A start within one then leaks into it."""
    if not isinstance(timeline.scale, Calendar) or timeline.scale.grain != "date":
        return
    dates = [date.fromordinal(int(key)) for key in timeline.keys]
    if any(day.day != 1 for day in dates) or len(set(dates)) < len(dates):
        return
    length, noun = next(span for span in _SPANS if all((day.month - 1) % span[0] == 0 for day in dates))

    def span_of(key: float) -> tuple[int, int]:
        day = date.fromordinal(int(key))
        return day.year, (day.month - 1) // length

    kept = set(map(span_of, timeline.keys[timeline.kept]))
    if within := sum(int(size) for start, size in zip(starts, sizes, strict=True) if span_of(start) in kept):
        table.warn(
            "start_within_period",
            f"Every date in {data.time} is the first day of a {noun}, and for {count(within, 'unit')} "
            f"{data.cohort} falls later in such a {noun}. That {noun} counts as untreated.",
            f"If a row covers the whole {noun}, it is partly treated and biases the baseline. Move those "
            f"starts to the first day of their {noun}, or set estimation.anticipation to 1 to leave it out.",
        )


def _is_listed(data: Data, cohort: PeriodColumn, position: int, timeline: Timeline) -> bool:
    """Whether `missing` lists this start. A list for all columns means neither a period nor 0 for never."""
    value, stored, notation = cohort.values[position], cohort.stored[position], cohort.variable.notation
    if stored not in notation.missing and value not in notation.missing_numbers:
        return False
    if value == 0 or means_never(data, cohort, position):
        return False
    stretch = timeline.scale.locate(value, cohort.texts[position])
    return stretch is None or stretch[0] > timeline.keys[-1] or stretch[0] < min(timeline.keys[0], 0)


def _start_key(
    table: DataTable, data: Data, cohort: PeriodColumn, position: int, timeline: Timeline
) -> float:
    """Where one value of the cohort column lies on the timeline; infinity for never."""
    value, text = cohort.values[position], cohort.texts[position]
    if means_never(data, cohort, position):
        return math.inf
    low, high = timeline.keys[[0, -1]]
    stretch = timeline.scale.locate(value, text)
    if value == 0 or (cohort.clock and text == cohort.tell(0)):
        if stretch is None or not low <= stretch[0] <= high:
            return math.inf
        if data.never_treated is None:
            raise StudyError(
                f"{show(cohort.name)} has 0, which could mean never treated or a start in period 0, since "
                f"{show(data.time)} runs from {timeline.describe()}. Set data.never_treated to 0 for the "
                "first, or for the second to the value that means never (write blank for empty cells)."
            )
    looks_like_code = isinstance(timeline.scale, Numbers) and stretch and stretch[0] < 0 <= low
    if stretch is None or (looks_like_code and data.never_treated is None):
        fix = "Correct it or, if it means never treated, give it as data.never_treated."
        if not isinstance(value, str) and (why := _why_unplaced(timeline, value)):
            fix = f"{why} Write each start as a period, such as {show(timeline.labels[-1])}."
        if {fold(text) for text in cohort.texts} <= {"0", "1", *ANSWERS}:
            fix = "If it says whether a unit is treated in each period, give it as treatment, not cohort."
        raise StudyError(
            f"{show(cohort.name)} has {show(text)} ({table.places(cohort.rows_with([position]))}), which "
            f"cannot be placed among the periods of {show(data.time)}, {timeline.describe()}. {fix}"
        )
    if (
        isinstance(timeline.scale, Calendar)
        and isinstance(value, Date)
        and value.grain != timeline.scale.grain
    ):
        table.note(f"A {value.grain} in {cohort.name} starts treatment in the period in which it begins.")
    return stretch[0]


def _why_unplaced(timeline: Timeline, value: float | Date) -> str | None:
    scale = timeline.scale
    if isinstance(value, float) and not 1000 < value < math.inf:
        return None
    if isinstance(value, float) and (day := serial_date(value)):
        return f"It may be a spreadsheet's number for {day}."
    if isinstance(scale, Calendar) and scale.maybe_fiscal:
        return f"The data does not say whether they are fiscal years, or one {scale.grain} of each year."
    if isinstance(scale, Fiscal | YearSpans):
        return "The data does not say in which month its years begin."
    if isinstance(scale, Calendar) and isinstance(value, float) and not value.is_integer():
        return "Its decimals could be a fraction of the year, or the number of a period in it."
    if isinstance(scale, Calendar) and isinstance(value, Date) and "week" in (scale.grain, value.grain):
        return "Software disagrees on where such weeks begin."
    return None


def _cohort_changes(cohort: PeriodColumn, units: Coded, differs: np.ndarray) -> StudyError:
    culprits = np.unique(units.codes[differs])
    texts = [*(show(text) if text else "a blank" for text in cohort.texts), "a blank"]
    examples = [
        f"{show(units.levels[unit])} has "
        + listing([texts[code] for code in dict.fromkeys(cohort.codes[units.codes == unit].tolist())])
        for unit in culprits[:EXAMPLES]
    ]
    return StudyError(
        f"The cohort {show(cohort.name)} changes within {count(len(culprits), 'unit')}: "
        f"{'; '.join(examples)}. Give a unit's first treated period in all of its rows or, for a 0/1 "
        "column, use treatment instead."
    )


def read_switch(numbers: NumberReader, name: str, key: str) -> np.ndarray:
    """A column of 0/1, true/false or yes/no: 0, 1, or -1 where it is missing."""
    table = numbers.table
    codes, found = distinct(table.columns[name].cells, name)
    text = as_text(found)
    words = [word.lower() for word in text.to_pylist()]
    values, unread = numbers.parse(text, name)
    states = np.array([_STATES.get(word, value) for word, value in zip(words, values, strict=True)])
    missing = (np.isnan(states) & ~unread) | np.isin(values, numbers.notation(name).missing_numbers)
    if labels := table.columns[name].labels:
        present = [fold(labels.get(value, "")) for value in found[~missing]]
        states[~missing] = _by_labels(table, name, states[~missing], present)
    if (wrong := ~missing & (states != 0) & (states != 1)).any():
        examples = [show(value) for value in text.filter(wrong)[:EXAMPLES].to_pylist()]
        hint = " If it holds each unit's first treated period, give it as cohort." * (key == "treatment")
        raise StudyError(
            f"The {key} column {show(name)} must be 0/1, true/false or yes/no, but has {listing(examples)} "
            f"({table.places(np.append(wrong, False)[codes])}). Recode it.{hint}"
        )
    return np.append(np.where(missing, -1, states), -1).astype(np.int8)[codes]


def _by_labels(table: DataTable, name: str, codes: np.ndarray, labels: list[str]) -> np.ndarray:
    """The states that value labels give, or else the codes, which the labels must not contradict."""
    told = np.array([_LABELS.get(label, np.nan) for label in labels])
    if not np.isnan(told).any():
        table.note(f"{name} was read by its value labels.")
        return told
    for code, state, label in zip(codes, told, labels, strict=True):
        if code == 1 - state:
            raise StudyError(
                f"In {show(name)}, {show(code)} is labelled {show(label)}, which says the opposite. Label "
                "every value as yes or no, or recode it so that 1 means yes."
            )
    if [code for code, label in zip(codes, labels, strict=True) if _NEGATION.match(label)] == [1]:
        table.warn(
            "label_disagrees",
            f"In {name}, 1 was read as yes, though it is labelled {show(labels[codes.tolist().index(1)])}.",
            "If 0 means yes, recode the column.",
        )
    return codes


def from_treatment(numbers: NumberReader, name: str, units: Coded, timeline: Timeline) -> Starts:
    table, period = numbers.table, timeline.row_period
    state = read_switch(numbers, name, "treatment")
    on, off = state == 1, state == 0
    if not off.any():
        raise StudyError(
            f"The treatment {show(name)} is never 0. Write 0 wherever a unit is untreated: a blank means "
            "unknown."
        )
    n_periods = len(timeline.keys)
    first_on = np.full(len(units.levels), n_periods)
    np.minimum.at(first_on, units.codes[on], period[on])
    keys = np.append(timeline.keys, math.inf)
    start = np.minimum(timeline.position(keys), NEVER).astype(np.int64)[first_on]
    if numbers.data.reversals == "episodes":
        return Starts(start, per_row=state)
    if numbers.data.reversals == "first_start":
        again = off & (period > first_on[units.codes])
        off &= ~again
        if n_ending := len(np.unique(units.codes[again & (period <= timeline.kept[-1])])):
            table.note(
                f"{name} goes back to 0 in {count(n_ending, 'unit')}. A unit counts as treated from its "
                "first "
                "recorded 1 on."
            )
    last_off = np.full(len(units.levels), -1)
    np.maximum.at(last_off, units.codes, np.where(off, period, -1))
    if (last_off > first_on).any():
        # What happens after the last period of the study does not matter to it.
        late = off & (period > first_on[units.codes]) & (period <= timeline.kept[-1])
        if late.any():
            raise _switches_off(name, units, timeline, first_on, late)

    treated = first_on < n_periods
    if later := int((treated & (start >= len(timeline.kept))).sum()):
        table.note(f"For {count(later, 'unit')}, a start after the last period counts as never treated.")
    # The first kept period in which the unit is not known to be untreated.
    known_until = np.searchsorted(timeline.kept, last_off, side="right")
    in_gap = treated & (known_until < np.minimum(start, len(timeline.kept)))
    unusable = {
        "treatment missing": ~treated & (last_off < 0),
        ON_ENTRY: in_gap & (last_off < 0),
        "start falls in a gap of the unit's rows": in_gap,
    }
    unknown = state < 0
    if unknown.any():
        # A blank before a 0 is a 0, and after a 1 is a 1. After a control's last 0 it could be either.
        unknown &= ~treated[units.codes] & (period > last_off[units.codes]) & (last_off[units.codes] >= 0)
    if unknown.any():
        table.warn(
            "treatment_unknown",
            f"{name} is missing in the last rows of "
            f"{count(len(np.unique(units.codes[unknown])), 'untreated unit')} ({table.places(unknown)}). "
            "Those rows were left out, as treatment may have begun in them.",
            "Write 0 in them if the units were still untreated.",
        )
    return Starts(start, unusable, unknown if unknown.any() else None, state)


def _switches_off(
    name: str, units: Coded, timeline: Timeline, first_on: np.ndarray, late: np.ndarray
) -> StudyError:
    culprits = np.unique(units.codes[late])
    examples = [
        f"{show(units.levels[unit])} is treated in {show(timeline.labels[first_on[unit]])} but not in "
        f"{show(timeline.labels[timeline.row_period[late & (units.codes == unit)].min()])}"
        for unit in culprits[:EXAMPLES]
    ]
    return StudyError(
        f"The treatment {show(name)} switches off in {count(len(culprits), 'unit')}: {'; '.join(examples)}. "
        "If that is a mistake, keep it at 1 from the first start on. If treatment does end, set "
        "data.reversals to first_start, for the effect of having begun, whether or not treatment lasts; or "
        "to episodes, for the effect of each switch from 0 to 1, against units with the same recent "
        "history that do not switch then."
    )
