"""Columns that name things: unit ids, clusters and categories."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from postmatch._helpers.wording import show
from postmatch.data.cells import (
    MISSING,
    SINGLE,
    among,
    as_names,
    distinct,
    first_of,
    fits,
    flags,
    is_number,
    spell,
)
from postmatch.data.limits import MAX_ID_LENGTH
from postmatch.data.numbers import NumberReader
from postmatch.data.table import DataTable
from postmatch.errors import StudyError

_WHOLE = r"-?(?:0|[1-9]\d{0,17})"
_DRESSED_WHOLE = r"-?(?:0|[1-9]\d{0,17}|[1-9]\d{0,2}(?:[, \x{a0}\x{202f}]\d{3}){1,5})(?:\.0+|,00?)?"
_POINTED_WHOLE = r"0|[1-9]\d{0,2}(?:\.\d{3}){0,5}"
_FLOAT = r"-?(?:0|[1-9]\d{0,14})(?:\.\d+)?(?:[eE][+-]\d\d)?"
_ROUNDED = r"\d[.,]\d{1,9}[eE]\+(?:1[1-9]|[2-9]\d)"
_TOTALS = r"(?i)(?:grand |sub-?)?totals?|all|average|overall"


@dataclass(frozen=True)
class Coded:
    """Each row's position among the sorted `levels`, or -1 where missing."""

    codes: np.ndarray
    levels: np.ndarray

    def floats(self) -> np.ndarray:
        return np.where(self.codes < 0, np.nan, self.codes)


def read_units(numbers: NumberReader, names: Sequence[str]) -> Coded:
    """The id of a unit of several columns is their values joined by a slash."""
    parts = [_read_ids(numbers, name) for name in names]
    if len(parts) == 1:
        return parts[0]
    codes = combined([part.codes for part in parts])
    rows = first_rows(codes, int(codes.max()) + 1)
    spelt = (np.array(level_names(part.levels), dtype=object)[part.codes[rows]] for part in parts)
    ids = pd.Index(map("/".join, zip(*spelt, strict=True)), dtype=object)
    if not ids.is_unique:
        raise StudyError(
            f"Two units would have the id {show(ids[ids.duplicated()][0])}, as their values hold a slash. "
            "Write those values without it."
        )
    return _sorted(codes, ids, np.zeros(len(ids), dtype=bool), "/".join(names))


def combined(keys: Sequence[np.ndarray]) -> np.ndarray:
    """A number from 0 for each combination, in order of appearance. Missing is a value like any other."""
    groups = np.zeros(len(keys[0]), dtype=np.int64)
    for codes in keys:
        groups = pd.factorize(groups * (int(codes.max()) + 2) + codes + 1)[0]
    return groups


def first_rows(codes: np.ndarray, n_values: int) -> np.ndarray:
    """The first row with each code from 0 on, or -1 if there is none."""
    rows = np.full(n_values + 1, -1)
    rows[codes[::-1]] = np.arange(len(codes))[::-1]
    return rows[:-1]


def _read_ids(numbers: NumberReader, name: str) -> Coded:
    table = numbers.table
    codes, values = distinct(table.columns[name].cells, name)
    _warn_if_single_precision(table, name, values)
    values = _labelled(table, name, values)
    if is_number(values):
        units = _sorted(codes, values, np.zeros(len(values), dtype=bool), name)
    else:
        text = as_names(values)
        if (long := flags(pc.greater(pc.utf8_length(text), MAX_ID_LENGTH))).any():
            raise StudyError(
                f"The unit id {first_of(text, long)} has over {MAX_ID_LENGTH} characters. Check that "
                f"{show(name)} is the right column, and that no quotation mark in it is left open."
            )
        missing = among(text, MISSING)
        if missing.any():
            # Among words, NA is Namibia. Among numbers it is R's missing value, unless it has a unit's rows.
            n_rows = np.bincount(codes[codes >= 0], minlength=len(text))
            among_words = not fits(text.filter(~missing), r"[\d.,eE+-]+").all()
            missing &= ~(fits(text, "(?i)[a-z]+") & (among_words | (n_rows == np.median(n_rows))))
        units = _coded_text(numbers, name, codes, text, missing)
        if (totals := fits(text, _TOTALS) & ~fits(text, "ALL")).any():
            table.warn(
                "total_as_unit",
                f"{name} has a unit called {first_of(text, totals)}, which is used like any other.",
                "If its rows sum up the other units, remove them from the data.",
            )
    if units.codes.min() < 0:
        raise StudyError(
            f"The unit column {show(name)} has no value in {table.places(units.codes < 0)}. Give every row "
            "its unit, or remove such rows."
        )
    return units


def read_categories(numbers: NumberReader, name: str) -> Coded:
    table, notation = numbers.table, numbers.notation(name)
    codes, values = distinct(table.columns[name].cells, name)
    _warn_if_single_precision(table, name, values)
    missing = np.zeros(len(values), dtype=bool)
    if is_number(values) and notation.missing_numbers:
        missing = np.isin(values.to_numpy(np.float64), notation.missing_numbers)
    values = _labelled(table, name, values)
    if is_number(values):
        return _sorted(codes, values, missing, name)

    text = as_names(values)
    missing |= among(text, notation.missing_words)
    code_na = flags(pc.equal(text, "NA"))
    if code_na.any() and "NA" not in notation.missing and _are_letter_codes(text.filter(~missing)):
        missing &= ~code_na
        table.warn(
            "na_as_category",
            f"NA in {name} was read as a category, since the other values are codes like it.",
            f"If it means missing, add NA to {notation.key('missing')}.",
        )
    return _coded_text(numbers, name, codes, text, missing)


def _warn_if_single_precision(table: DataTable, name: str, values: pd.Index) -> None:
    is_single = values.dtype.kind == "f" and table.columns[name].cells.dtype in SINGLE
    if is_single and (long := np.abs(values.to_numpy(np.float64)) > 2**24).any():
        table.warn(
            "rounded_codes",
            f"{name} is stored as a 32-bit float, which rounds codes above 16,777,216, such as "
            f"'{values[long][0]:.0f}'. Different codes may have become one.",
            "Make the column again from its source, as text or as Stata's long or double.",
        )


def _are_letter_codes(text: pa.Array) -> bool:
    return bool(fits(text, "[A-Z]{2,5}").all() and fits(text, "[A-Z]{2}").any())


def _labelled(table: DataTable, name: str, values: pd.Index) -> pd.Index:
    """Value labels in place of the numbers, if each number has a label of its own."""
    labels = table.columns[name].labels
    if not labels:
        return values
    words = {labels.get(value, "").strip() for value in values}
    if len(words) < len(values) or any(word.lower() in MISSING - {"na"} for word in words):
        return values
    return pd.Index([labels[value] for value in values])


def _coded_text(
    numbers: NumberReader, name: str, codes: np.ndarray, text: pa.Array, missing: np.ndarray
) -> Coded:
    text = pc.if_else(missing, "0", text)
    # Numbers sort as numbers, and 12.0 is 12. One leading zero anywhere makes them all codes.
    if fits(text, _WHOLE).all():
        values = pc.cast(text, pa.int64())
    elif (rounded := fits(text, _ROUNDED)).any():
        raise _digits_lost(name, first_of(text, rounded))
    elif fits(text, _POINTED_WHOLE).all() and numbers.notation(name).has_decimal_commas:
        values = pc.cast(pc.replace_substring(text, ".", ""), pa.int64())
    elif fits(text, _DRESSED_WHOLE).all():
        values = pc.cast(pc.replace_substring_regex(text, r"\.0+$|,00?$|[^\d-]", ""), pa.int64())
    elif fits(text, _FLOAT).all() and _spelt_one_way(text):
        values = pc.cast(text, pa.float64())
    else:
        _warn_of_near_twins(numbers.table, name, text.filter(~missing))
        values = text
    return _sorted(codes, pd.Index(values.to_pandas()), missing, name)


def _spelt_one_way(text: pa.Array) -> bool:
    """As ids, 1.1 and 1.10 are two things, and 1.100 must keep its zeros."""
    return not fits(text, r".*\.\d+0").any()


def _sorted(codes: np.ndarray, values: pd.Index, missing: np.ndarray, name: str) -> Coded:
    """Put the levels in order, joining those that have turned out to be the same."""
    if missing.any() or not (values.is_monotonic_increasing and values.is_unique):
        rank = np.full(len(values) + 1, -1)
        rank[:-1][~missing], values = pd.factorize(values[~missing], sort=True)
        codes = rank[codes]
    if not is_number(values):
        return Coded(codes, values.to_numpy(object))
    if values.dtype.kind != "f":
        return Coded(codes, values.to_numpy(np.uint64 if values.dtype.kind == "u" else np.int64))
    levels = values.to_numpy(np.float64)
    huge = np.abs(levels) >= 1e15
    # A float holds every whole number below 2**53, but a spreadsheet turns the sixteenth digit into 0.
    if huge.any() and (np.abs(levels).max() >= 2**53 or not (levels[huge] % 10).any()):
        raise _digits_lost(name, show(levels[huge][0]))
    return Coded(codes, levels.astype(np.int64) if (levels == np.round(levels)).all() else levels)


def _digits_lost(name: str, example: str) -> StudyError:
    return StudyError(
        f"{show(name)} has {example}, a code that was stored as a rounded number and has lost its last "
        "digits. Export the column again from its source, as text."
    )


def _warn_of_near_twins(table: DataTable, name: str, text: pa.Array) -> None:
    names = pc.unique(text)
    cores = pc.utf8_ltrim(pc.replace_substring_regex(pc.utf8_lower(names), r"[\s\x{200b}]", ""), "0")
    if len(pc.unique(cores)) == len(names):
        return
    spellings = pd.Series(names.to_pandas().to_numpy(), index=cores.to_pandas())
    one, other = sorted(spellings[spellings.index[spellings.index.duplicated()].min()])[:2]
    table.warn(
        "similar_values",
        f"{name} has values that differ only in letter case, spacing or leading zeros, such as "
        f"{show(one)} and {show(other)}. They were kept apart.",
        "If they mean the same, spell them one way in the data.",
    )


def level_names(levels: np.ndarray) -> tuple[str, ...]:
    return tuple(map(spell, levels.tolist()))
