"""A column of dates as a number of days, so that it can be matched on."""

from datetime import datetime

import numpy as np
import pandas as pd

from postmatch._helpers.wording import show
from postmatch.data.cells import as_text, distinct, is_number
from postmatch.data.numbers import NumberReader
from postmatch.data.time.dates import DateOrder, parse_date
from postmatch.errors import StudyError

_SAMPLE = 200


def read_days(numbers: NumberReader, name: str) -> np.ndarray | None:
    """Days since 1970 for each row, NaN where missing. None unless most of the column's values are dates."""
    table = numbers.table
    column, notation = table.columns[name].cells, numbers.notation(name)
    if is_number(column) or isinstance(column.dtype, pd.CategoricalDtype):
        return None
    spread = as_text(column.iloc[:: len(column) // 5_000 + 1]).drop_null().unique()[:_SAMPLE].to_pylist()
    sample = [text for text in spread if text.lower() not in notation.missing_words]
    if 2 * sum(map(_is_day, sample)) <= len(sample) and column.dtype.kind != "M":
        return None
    codes, values = distinct(column, name)
    texts = as_text(values).to_pylist()
    order = DateOrder(texts, name)
    day_first = order.settle(notation.day_first, order)
    days = np.full(len(texts) + 1, np.nan)
    for position, text in enumerate(texts):
        if text.lower() in notation.missing_words:
            continue
        if not (date := parse_date(text, day_first)) or date.grain != "date":
            raise StudyError(
                f"{show(name)} holds dates, but also {show(text)} ({table.places(codes == position)}). "
                f"Correct such cells, list what means missing in {notation.key('missing')}, or list the "
                "column in matching.categorical."
            )
        days[position] = (date.start - datetime(1970, 1, 1)).total_seconds() / 86_400
    table.note(f"{name} holds dates, and was read as days since 1970-01-01.")
    return days[codes]


def _is_day(text: str) -> bool:
    return any((date := parse_date(text, day_first)) and date.grain == "date" for day_first in (True, False))
