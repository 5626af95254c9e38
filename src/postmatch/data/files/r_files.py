"""R's .rds, .rda and .RData files: a data frame, with its factors, dates and haven's labels."""

from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from rdata.parser import RObject, RObjectType

from postmatch._helpers.wording import fold, listing, show
from postmatch.data.files.date_formats import stata_clock
from postmatch.data.files.r_objects import Strings, attribute, numbers, pairs, parse_r
from postmatch.data.missing_codes import MissingCode, coded_nan, mark_user_missing
from postmatch.data.sampling import add_sample, sampled_rows
from postmatch.data.selection import Selection
from postmatch.data.table import DataTable
from postmatch.data.variable import Variable
from postmatch.errors import StudyError

_NUMERIC = (RObjectType.LGL, RObjectType.INT, RObjectType.REAL)
_PERIODS_A_YEAR = {"yearmon": (12, "{}-{:02}"), "yearqtr": (4, "{}Q{}")}
_HOUR, _DAY = 3_600, 86_400
_FIRST_SECOND, _LAST_SECOND = -62_135_510_400, 253_402_214_400
"""The years 1 and 9999, counted from 1970."""


def read_r(content: bytes, selection: Selection) -> DataTable:
    parsed = parse_r(content)
    strings = Strings(selection.data.encoding, parsed.extra.encoding)
    frames = _data_frames(parsed.object, strings)
    frame_name = _choose_frame(frames, strings, selection)
    frame = frames[frame_name]
    positions = selection.choose(strings.attribute(frame, "names"))
    table = DataTable({}, pd.RangeIndex(1, _n_rows(frame) + 1))
    table.note(
        f"Read from the data frame {show(frame_name)} of an R file." if frame_name else "Read as an R file."
    )
    for name, position in positions.items():
        vector = frame.value[position]
        values = _values(table, name, vector, strings)
        if values is not None and len(values) == table.n_rows:
            table.columns[name] = _variable(values, vector, strings)
        elif selection.names:
            raise StudyError(
                f"{show(name)} holds a list, a matrix or other nested values. Give each cell one value; for "
                "a date, use as.Date()."
            )
    if strings.assumed:
        table.note(
            f"Its text is not UTF-8, and was read as {strings.assumed}; data.encoding would change that."
        )
    add_sample(table, selection, partial(_sample, frame, strings))
    return table


def _sample(frame: RObject, strings: Strings, selection: Selection) -> DataTable:
    n_rows = _n_rows(frame)
    rows = sampled_rows(n_rows, len(frame.value))
    table = DataTable({}, pd.RangeIndex(len(rows)))
    for name, position in selection.choose(strings.attribute(frame, "names")).items():
        vector = frame.value[position]
        if vector.info.type in (*_NUMERIC, RObjectType.STR) and len(vector.value) == n_rows:
            is_text = vector.info.type == RObjectType.STR
            vector = replace(
                vector, value=[vector.value[row] for row in rows] if is_text else vector.value[rows]
            )
            table.columns[name] = _variable(_values(table, name, vector, strings), vector, strings)
    return table


def _data_frames(content: RObject, strings: Strings) -> dict[str, RObject]:
    """The data frames that were saved, or that are the items of a saved list, by name."""
    saved = [(strings.decode(name), value) for name, value in pairs(content)] or [("", content)]
    frames = {}
    for name, value in saved:
        if "data.frame" in strings.attribute(value, "class"):
            frames[name] = value
        elif value.info.type == RObjectType.VEC and not value.info.object:
            keys = strings.attribute(value, "names") or [""] * len(value.value)
            for number, (key, item) in enumerate(zip(keys, value.value, strict=True), 1):
                if "data.frame" in strings.attribute(item, "class"):
                    frames[f"{name}${key or number}".removeprefix("$")] = item
    if not frames:
        names = listing([show(name) for name, _ in saved if name])
        raise StudyError(
            f"This R file holds no data frame{f', only {names}' if names else ''}. Save one with "
            'saveRDS(as.data.frame(data), "panel.rds").'
        )
    return frames


def _choose_frame(frames: dict[str, RObject], strings: Strings, selection: Selection) -> str:
    if (given := selection.data.sheet) is not None:
        # R tells df from DF, so the very name comes first.
        found = [name for name in frames if name == given]
        found += [name for name in frames if fold(name) == fold(str(given))]
        found += [name for number, name in enumerate(frames, 1) if str(number) == str(given)]
        if not found:
            fix = f"Set data.sheet to one of {listing([*map(show, frames)], 15)}."
            raise StudyError(
                f"There is no data frame {show(given)}. {fix if any(frames) else 'Remove data.sheet.'}"
            )
        return found[0]
    if not selection.names:
        return max(frames, key=lambda name: _n_rows(frames[name]) * len(frames[name].value))
    wanted = set(map(fold, selection.names))
    n_found = {
        name: len(wanted.intersection(map(fold, strings.attribute(frame, "names"))))
        for name, frame in frames.items()
    }
    best = [name for name in frames if n_found[name] == max(n_found.values())]
    if len(best) > 1:
        raise StudyError(
            f"The data frames {listing([*map(show, best)])} fit the study's columns equally well. Name one "
            "in data.sheet."
        )
    return best[0]


def _n_rows(frame: RObject) -> int:
    names = attribute(frame, "row.names")
    if names is None:
        return len(frame.value[0].value) if frame.value else 0
    # R stores the row names 1 to n as NA and ±n.
    if names.info.type == RObjectType.INT and len(names.value) == 2 and np.isnan(numbers(names)[0]):
        return abs(int(names.value[1]))
    return len(names.value)


def _values(table: DataTable, name: str, vector: RObject, strings: Strings) -> pd.Series | None:
    """A column as R would print it. None if its cells are not single values."""
    classes = set(strings.attribute(vector, "class"))
    if vector.info.type == RObjectType.STR:
        texts = pd.Series(strings.of(vector), dtype="string[pyarrow]")
        return texts.mask(texts.isin(strings.attribute(vector, "na_values")))
    if vector.info.type not in _NUMERIC:
        return None
    values = numbers(vector)
    if "factor" in classes:
        ranks, levels = pd.factorize(np.array(strings.of(attribute(vector, "levels")), dtype=object))
        codes = np.append(-1, ranks)[np.nan_to_num(values).astype(np.intp)]
        return pd.Series(pd.Categorical.from_codes(codes, levels, ordered="ordered" in classes))
    if "integer64" in classes:  # bit64 keeps a long integer in the bits of a double.
        integers = values.view(np.int64)
        return pd.Series(pd.arrays.IntegerArray(integers, integers == np.iinfo(np.int64).min))
    values = np.where(np.isnan(values), np.nan, values)  # R's NA is a signalling NaN, on which NumPy warns.
    for kind in classes & _PERIODS_A_YEAR.keys():
        n_periods, form = _PERIODS_A_YEAR[kind]
        counts = pd.Series(np.round(values * n_periods))
        known = counts[np.isfinite(counts)].unique().astype(int)
        spelt = {count: form.format(count // n_periods, count % n_periods + 1) for count in known}
        return counts.map(spelt | {np.inf: "inf"})
    if classes & {"Date", "yearmonth", "yearquarter"}:
        dates = _dates(np.floor(values) * _DAY)
        # tsibble stores a month or a quarter as its first day.
        unit = "M" if "yearmonth" in classes else "Q" if "yearquarter" in classes else None
        return dates.dt.to_period(unit) if unit else dates
    if "POSIXct" in classes:
        return _local_times(table, name, np.round(values), "".join(strings.attribute(vector, "tzone")[:1]))
    if vector.info.type != RObjectType.REAL and not np.isnan(values).any():
        return pd.Series(values.astype(np.int64))
    return pd.Series(values)


def _dates(seconds: np.ndarray) -> pd.Series:
    """From seconds since 1970. An infinite date, as min() gives where there is none, is missing."""
    known = np.isfinite(seconds)
    counts = np.where(known, seconds, 0).clip(_FIRST_SECOND, _LAST_SECOND).astype(np.int64)
    return pd.Series(counts.astype("datetime64[s]")).where(known)


def _local_times(table: DataTable, name: str, seconds: np.ndarray, zone: str) -> pd.Series:
    """Times as the clock showed them in their zone."""
    if zone:
        with suppress(KeyError, ValueError):
            return _dates(seconds).dt.tz_localize("UTC").dt.tz_convert(zone).dt.tz_localize(None)
    # R used the zone of the writing computer, which the file does not name. Zones run from -11 to +13.
    known = seconds[np.isfinite(seconds)]
    offsets = (known + 13 * _HOUR) % _DAY - 13 * _HOUR
    if offsets.any():
        are_midnights = np.ptp(offsets) <= _HOUR and not (offsets % (_HOUR / 4)).any()
        if are_midnights:
            seconds = (seconds + 13 * _HOUR) // _DAY * _DAY
        table.warn(
            "time_zone_assumed",
            f"The file does not say which time zone {name} is in. Its times were read as "
            f"{'midnights, each of the nearest day' if are_midnights else 'UTC'}.",
            "If the dates look wrong, convert the column with as.Date() in R.",
        )
    return _dates(seconds)


def _variable(cells: pd.Series, vector: RObject, strings: Strings) -> Variable:
    """What haven keeps of a Stata or SPSS variable: its labels, missing codes and date format."""
    if cells.dtype.kind not in "if" or "integer64" in strings.attribute(vector, "class"):
        return Variable(cells)
    values, labels, codes = numbers(vector), {}, tuple[MissingCode, ...]()
    if (labelled := attribute(vector, "labels")) and labelled.info.type in _NUMERIC:
        for value, label in zip(numbers(labelled), strings.attribute(labelled, "names"), strict=False):
            if not np.isnan(value):
                labels[float(value)] = label
            elif letter := _tags(value):
                values = np.where(np.isnan(values) & (_tags(values) == letter), coded_nan(len(codes)), values)
                codes += (MissingCode(f".{chr(letter)}", label),)
    ranges = []
    if (listed := attribute(vector, "na_values")) and listed.info.type in _NUMERIC:
        ranges += [(value, value) for value in numbers(listed)]
    if (span := attribute(vector, "na_range")) and span.info.type in _NUMERIC:
        ranges.append((numbers(span)[0], numbers(span)[-1]))
    if ranges:
        values, codes = mark_user_missing(values, ranges, labels)
    display = "".join(strings.attribute(vector, "format.stata")[:1])
    return Variable(
        pd.Series(values) if codes else cells, labels, stata_clock(display), display == "%ty", codes
    )


def _tags(missing: np.ndarray) -> np.ndarray:
    """The letter of Stata's .a to .z, which haven keeps in a spare byte of NA."""
    return missing.view(np.int64) >> 32 & 0xFF
