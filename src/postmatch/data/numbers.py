"""Numbers as people and spreadsheets write them: 1,234.5, 1.234,5, $12, 3%, (7)."""

from contextlib import suppress
from decimal import Decimal
from numbers import Real

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from postmatch._helpers.wording import listing, show
from postmatch.data.cells import ANSWERS, among, as_text, first_of, fits, flags, is_number
from postmatch.data.table import DataTable
from postmatch.data.variable import Notation
from postmatch.errors import StudyError
from postmatch.study import Data

_SIGN = r"(?:US|[ACR]|AU|CA|NZ|HK)?\p{Sc}|USD|EUR|GBP|CHF|%"
_GAP = r"[ \x{a0}\x{2009}\x{202f}]"
_TWO_WAYS = r"[+-]?[1-9]\d{0,2}[.,]\d{3}"
_INFINITE = r"(?i)[+-]?inf(?:inity)?"
_OTHER_MARK = {".": ",", ",": "."}
_DECIMAL_COMMA = "The decimal mark is a comma"
_SAMPLE = 2_000
_REAL = ("floating", "integer", "mixed-integer-float", "boolean")


def _grammar(decimal: str) -> str:
    group = f"[{_OTHER_MARK[decimal]} ']"
    # The last form is India's 12,34,567.
    whole = rf"\d+|[1-9]\d{{0,2}}(?:{group}\d{{3}})+|[1-9]\d?(?:{group}\d\d)+{group}\d{{3}}"
    return rf"[+-]?(?:(?:{whole})(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][+-]?\d+)?"


def _undecorated(text: pa.Array) -> pa.Array:
    """Without currency or per cent signs, and with a plain minus in front of a negative number."""
    if pc.all(pc.match_substring_regex(text, r"^-?[\d.,]*$")).as_py():
        return text
    for pattern, plain in (
        (_GAP, " "),
        ("’", "'"),
        ("[−–]", "-"),
        (rf"^([(+-]?) ?(?:{_SIGN}) ?", r"\1"),
        (rf" ?(?:{_SIGN})(\)?)$", r"\1"),
        (r"^\((.+)\)$", r"-\1"),
        (r"^(.*\d)-$", r"-\1"),
    ):
        text = pc.replace_substring_regex(text, pattern, plain)
    return text


def looks_numeric(text: pa.Array) -> np.ndarray:
    """Which values are numbers under one decimal mark or the other."""
    return fits(_undecorated(text), f"{_grammar('.')}|{_grammar(',')}|{_INFINITE}")


def marks_shown(text: pa.Array) -> set[str]:
    """The decimal marks of values that can be read in only one way."""
    bare = _undecorated(text)
    point, comma = (fits(bare, _grammar(mark)) for mark in ".,")
    return {mark for mark, shown in ((".", point & ~comma), (",", comma & ~point)) if shown.any()}


class NumberReader:
    """Reads a table's columns as floats, each by its own notation."""

    def __init__(self, table: DataTable, data: Data) -> None:
        self.table, self.data = table, data
        self._remarks: dict[str, list[str]] = {}

    def notation(self, name: str) -> Notation:
        return self.table.columns[name].notation

    def column(self, name: str, fix: str = "") -> np.ndarray:
        """One float for each row, NaN where missing. It may be a view of the table's column."""
        values, unread = self.read(name)
        notation = self.notation(name)
        if unread.any():
            values = self._as_answers(name, values, unread, fix)
        if notation.missing_numbers and (coded := np.isin(values, notation.missing_numbers)).any():
            self._remark(f"Values listed in {notation.key('missing')} were read as missing", name)
            values = np.where(coded, np.nan, values)
        return values

    def read(self, name: str) -> tuple[np.ndarray, np.ndarray]:
        """As `parse`, for a column of any type."""
        column = self.table.columns[name].cells
        if isinstance(column.dtype, pd.CategoricalDtype):
            column = column.astype(object)
        if column.dtype != object and not is_number(column):
            return self.parse(as_text(column), name)
        if is_number(column) or pd.api.types.infer_dtype(column) in _REAL:
            with suppress(OverflowError):
                return _floats(column), np.zeros(len(column), dtype=bool)
        # A true number must not pass through text, where 1.234 could be taken for a thousand.
        is_real = np.array(
            [isinstance(cell, Real | Decimal) and not _too_large(cell) for cell in column], bool
        )
        values, unread = self.parse(as_text(column.mask(is_real)), name)
        return np.where(is_real, _floats(column.where(is_real)), values), unread

    def _as_answers(self, name: str, values: np.ndarray, unread: np.ndarray, fix: str) -> np.ndarray:
        """Words are a mistake, unless all of them say yes or no."""
        text = as_text(self.table.columns[name].cells)
        cells = self.table.columns[name].cells[~np.isnan(values)]
        if not any(isinstance(cell, str) for cell in cells) and not (unread & ~among(text, [*ANSWERS])).any():
            self._remark("Yes or true was read as 1, and no or false as 0", name)
            return np.where(unread, among(text, [word for word, one in ANSWERS.items() if one]), values)
        examples = [show(value) for value in pc.unique(text.filter(unread))[:3].to_pylist()]
        raise StudyError(
            f"{show(name)} must hold numbers, but has {listing(examples)} ({self.table.places(unread)}). "
            f"Correct such cells, or list what means missing in {self.notation(name).key('missing')}{fix}."
        )

    def parse(self, text: pa.Array, name: str) -> tuple[np.ndarray, np.ndarray]:
        """The values, and which of them are neither numbers nor missing."""
        values = self._plain(text, name)
        if values is None:
            coded = among(text, self.notation(name).missing_words | {"none"})
            if words := [word for word in pc.unique(text.filter(coded)).to_pylist() if word]:
                self._remark(f"{listing([*map(show, sorted(words))])} stood for a missing value", name)
            text = pc.if_else(coded, None, text)
            values = self._plain(text, name)
        if values is not None:
            return values, np.zeros(len(text), dtype=bool)

        bare = _undecorated(text)
        decimal = self.notation(name).decimal or self._decimal_mark(bare, name)
        numeric = fits(bare, f"{_grammar(decimal)}|{_INFINITE}")
        bare = pc.if_else(numeric, bare, None)
        digits = pc.replace_substring_regex(bare, f"[{_OTHER_MARK[decimal]} ']", "")
        if not digits.equals(bare):
            self._remark("Thousands separators were removed", name)
        if decimal == "," and _any(digits, ","):
            self._remark(_DECIMAL_COMMA, name)
        self._check_signs(pc.if_else(numeric, text, None), name)
        floats = pc.cast(pc.replace_substring(digits, ",", "."), pa.float64())
        return floats.to_numpy(zero_copy_only=False), ~numeric & flags(text.is_valid())

    def _plain(self, text: pa.Array, name: str) -> np.ndarray | None:
        """The quick way, for a column that a program wrote."""
        given = self.notation(name).decimal
        shown = {given} if given else marks_shown(text[:_SAMPLE])
        has_commas = shown == {","}
        if has_commas:
            if _any(text, "."):
                return None
            text = pc.replace_substring(text, ",", ".")
        try:
            pc.cast(text[:_SAMPLE], pa.float64())  # A cast goes on to the end even when it has failed.
            values = pc.cast(text, pa.float64()).to_numpy(zero_copy_only=False)
        except pa.ArrowInvalid:
            return None
        if has_commas and _any(text, "."):
            self._remark(_DECIMAL_COMMA, name)
        if shown or not _any(text, ".") or self._decimal_mark(text, name) == ".":
            return values
        return None

    def _decimal_mark(self, bare: pa.Array, name: str) -> str:
        point, comma = (fits(bare, _grammar(mark)) for mark in ".,")
        only = {".": point & ~comma, ",": comma & ~point}
        if only["."].any() and only[","].any():
            raise StudyError(
                f"{show(name)} has both decimal points ({first_of(bare, only['.'])}) and decimal commas "
                f"({first_of(bare, only[','])}). Write them all one way."
            )
        unclear, notation = fits(bare, _TWO_WAYS), self.notation(name)
        usual = "." if notation.delimiter == "," else None
        for mark, shown in only.items():
            # One mistyped 5,9 must not turn a column of values such as 5.897 into thousands.
            thousands = unclear & flags(pc.match_substring(bare, _OTHER_MARK[mark]))
            if shown.any() and (mark == usual or 20 * shown.sum() >= thousands.sum()):
                return mark
        if not unclear.any():
            return "."
        if len(notation.marks) == 1 and not (only["."] | only[","]).any():
            return next(iter(notation.marks))
        has_points, has_commas = (_any(bare.filter(unclear), mark) for mark in ".,")
        if "," not in notation.marks and not only[","].any():
            if has_commas and not has_points and usual:
                return "."
            if has_points and not has_commas and notation.delimiter != ";":
                return "."
        raise StudyError(
            f"In {show(name)}, {first_of(bare, unclear)} could have a decimal mark or a thousands separator. "
            f"""Set {notation.key("decimal")} to the file's decimal mark, "." or ","."""
        )

    def _check_signs(self, text: pa.Array, name: str) -> None:
        found = pc.struct_field(pc.extract_regex(text, f"(?P<sign>{_SIGN})"), "sign")
        signs = pc.unique(found.drop_null()).to_pylist()
        # 12% beside 0.12 may or may not be the same; $12 beside 12 is.
        unsigned = flags(found.is_null()) & flags(pc.match_substring_regex(text, "[1-9]"))
        if len(signs) > 1 or (signs == ["%"] and unsigned.any()):
            other = flags(pc.equal(found, signs[1])) if len(signs) > 1 else unsigned
            raise StudyError(
                f"{show(name)} mixes units of measure, as in {first_of(text, flags(found.is_valid()))} and "
                f"{first_of(text, other)}. Give every value in the same one."
            )
        if signs == ["%"]:
            self._remark("Per cent signs were removed, so that 12% is 12", name)
        elif signs:
            self._remark(f"The currency sign {signs[0]} was removed", name)

    def _remark(self, what: str, name: str) -> None:
        self._remarks.setdefault(what, []).append(name)

    def note_remarks(self) -> None:
        """One sentence for each thing done, however many columns it was done in."""
        for what, names in self._remarks.items():
            self.table.note(f"{what} (in {listing(list(dict.fromkeys(names)))}).")


def _floats(column: pd.Series) -> np.ndarray:
    if isinstance(column.dtype, np.dtype) and column.dtype != object:
        return column.to_numpy(np.float64)
    return column.to_numpy(np.float64, na_value=np.nan)


def _too_large(cell: object) -> bool:
    return isinstance(cell, int) and cell.bit_length() > 1000


def _any(text: pa.Array, part: str) -> bool:
    return bool(pc.any(pc.match_substring(text, part)).as_py())
