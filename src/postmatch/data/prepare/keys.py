"""The columns of `by`, which say which rows belong together."""

import re
import unicodedata
from collections.abc import Sequence

import numpy as np
import pandas as pd

from postmatch._helpers.wording import fold
from postmatch.data.prepare.periods import dates_of, holds_dates, read_dates
from postmatch.data.prepare.stored import Stored, Words


def readings(column: Stored) -> list[Words]:
    """The ways to spell a key, the most telling first: as periods, by its labels, and by its codes."""
    if holds_dates(column):
        spelt, dates = dates_of(column)
        standard = [str(date or text) for date, text in zip(dates, spelt.values, strict=True)]
        return [Words(spelt.codes, standard), column.words]
    found = [column.words, column.unlabelled_words]
    texts = column.words.values
    # 201103 is the month 2011-03, if the other file says so.
    if all(re.fullmatch(r"\d{5,8}", text) for text in texts) and all(coded := read_dates(texts, "", None)):
        found.append(Words(column.words.codes, [*map(str, coded)]))
    return found


def loosely(text: str) -> str:
    """A key without what near misses differ in: case, accents, spaces, punctuation and leading zeros."""
    if re.fullmatch(r"-?[\d.]+", text):
        return re.sub(r"^0+(?=\d)", "", text)
    letters = re.sub(r"[\W_]", "", unicodedata.normalize("NFKD", fold(text)))
    return re.sub(r"(?<!\d)0+(?=\d)", "", letters) or text


def numbered(spellings: Sequence[Words]) -> np.ndarray:
    """For the rows of each in turn, a number from 0 that is the same for the same text; -1 if missing."""
    numbers = pd.factorize(np.array([text for each in spellings for text in each.values], dtype=object))[0]
    ends = np.cumsum([len(each.values) for each in spellings])
    own = np.split(numbers, ends[:-1])
    return np.concatenate([each.by_row(codes, -1) for each, codes in zip(spellings, own, strict=True)])


def combined(keys: Sequence[np.ndarray]) -> np.ndarray:
    """A number from 0 for each combination, in order of appearance. Missing is a value like any other."""
    groups = np.zeros(len(keys[0]), dtype=np.int64)
    for codes in keys:
        groups = pd.factorize(groups * (int(codes.max()) + 2) + codes + 1)[0]
    return groups
