"""A column's distinct values, and their text."""

import datetime
import re
import unicodedata
from contextlib import suppress
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from postmatch._helpers.groups import renumber
from postmatch._helpers.wording import fold, show
from postmatch.errors import StudyError

FORMULA_ERRORS = frozenset({"#div/0!", "#value!", "#ref!", "#num!", "#name?", "#null!", "#spill!", "#calc!"})
MISSING = frozenset(
    {"", "na", "n/a", "n.a.", "<na>", "nan", "nat", "null", "\\n", ".", "..", "...", ":", "._"}
    | {"#n/a", *FORMULA_ERRORS}
    | {f".{letter}" for letter in "abcdefghijklmnopqrstuvwxyz"}
)
"""What R, Stata, SAS, Excel, databases and statistical offices write for a missing value, in lower case."""
ANSWERS = {"true": 1.0, "t": 1.0, "yes": 1.0, "y": 1.0, "false": 0.0, "f": 0.0, "no": 0.0, "n": 0.0}
SINGLE = (np.dtype(np.float32), pd.Float32Dtype(), pd.ArrowDtype(pa.float32()))

_NEVER = re.compile(
    r"never( (?!known|answered|asked)\w+)?|not treated|untreated|none|control( group)?|0000 00 00"
)
_SPACES = " \t\r\n\xa0\u2007\u2009\u202f\u3000\u200b\ufeff"


def says_never(text: str) -> bool:
    """Whether a start, or its value label, says in words that the unit is never treated."""
    return bool(_NEVER.fullmatch(fold(text).replace("_", " ").replace("-", " ")))


def is_number(values: pd.Series | pd.Index) -> bool:
    """Whether the type is one of real numbers. Booleans count."""
    return values.dtype.kind in "biuf" and not isinstance(values.dtype, pd.CategoricalDtype)


def distinct(column: pd.Series, name: str) -> tuple[np.ndarray, pd.Index]:
    """Each row's position among the column's values (-1 for a null), and those values.

    Index an array of one more item than the values with these codes, and nulls get that last item.
    """
    if isinstance(column.dtype, np.dtype) and column.dtype.kind == "i" and len(column):
        numbers = column.to_numpy(np.int64)
        low = int(numbers.min())
        if int(numbers.max()) - low < 2 * len(numbers) + 10_000:
            # Years and most ids lie close together, where a look-up table beats hashing.
            offsets, codes = renumber(numbers - low)
            return codes, pd.Index(offsets + low)
    if column.dtype == np.float16:
        column = column.astype(np.float32)
    try:
        codes, values = pd.factorize(column)
    except OverflowError:
        codes, values = pd.factorize(column.map(spell, na_action="ignore"))
    except (TypeError, NotImplementedError):
        raise StudyError(
            f"{show(name)} holds lists or other nested values. Give each cell one value."
        ) from None
    if isinstance(values, pd.CategoricalIndex):
        values = values.categories.take(values.codes)
    return codes, values


def spell(value: object) -> str:
    """One value as the text that a CSV file would hold."""
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    if isinstance(value, float | np.floating):
        return str(value + 0).removesuffix(".0")
    if isinstance(value, Decimal) and value.is_finite():
        return str(int(value)) if value == int(value) else str(value)
    if isinstance(value, datetime.datetime):
        return value.replace(tzinfo=None).isoformat(" ").removesuffix(" 00:00:00")
    return str(value)


def as_text(values: pd.Series | pd.Index) -> pa.Array:
    """Values as Arrow strings without stray spaces. Nulls stay null."""
    text = None
    if pd.api.types.is_string_dtype(values):
        with suppress(pa.ArrowException, UnicodeError):
            text = pa.array(values, pa.large_string(), from_pandas=True)
    if text is None:
        spelt = (spell(value).encode(errors="replace") for value in values)
        text = pa.array(list(spelt), pa.large_string(), mask=np.asarray(values.isna()))
    if isinstance(text, pa.ChunkedArray):
        text = text.combine_chunks()
    return pc.utf8_trim(text, _SPACES)


def as_names(values: pd.Index) -> pa.Array:
    """As `as_text`, with accents in one Unicode form, plain spaces, and Excel's ="007" as 007."""
    text = as_text(values)
    if pc.any(pc.starts_with(text, '="')).as_py():
        text = pc.replace_substring_regex(text, '^="(.*)"$', r"\1")
    if pc.all(pc.string_is_ascii(text)).as_py() is False:
        text = pc.replace_substring_regex(text, r"\p{Zs}", " ")
        text = pa.array([unicodedata.normalize("NFC", name) for name in text.to_pylist()], pa.large_string())
    return text


def flags(mask: pa.Array) -> np.ndarray:
    return pc.fill_null(mask, False).to_numpy(zero_copy_only=False)


def fits(text: pa.Array, pattern: str) -> np.ndarray:
    return flags(pc.match_substring_regex(text, f"^(?:{pattern})$"))


def among(text: pa.Array, words: frozenset[str] | set[str] | list[str]) -> np.ndarray:
    """Which values are one of these lower-case words, in any case."""
    return flags(pc.is_in(pc.utf8_lower(text), pa.array(list(words), text.type)))


def first_of(text: pa.Array, marked: np.ndarray) -> str:
    return show(text[int(marked.argmax())].as_py())
