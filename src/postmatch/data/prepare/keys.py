"""The columns of `by`, which say which rows belong together."""

import re
import unicodedata
from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from postmatch._helpers.wording import fold
from postmatch.data.categories import combined
from postmatch.data.prepare.periods import dates_of, holds_dates, read_dates
from postmatch.data.prepare.stored import Stored, Words


def readings(column: Stored, by_labels: bool = False) -> list[Words]:
    """The ways to spell a key, the most telling first: as periods, then by its codes or by its labels."""
    if holds_dates(column):
        spelt, dates = dates_of(column)
        standard = [str(date or text) for date, text in zip(dates, spelt.values, strict=True)]
        return [Words(spelt.codes, standard), column.words]
    found = [column.words, column.unlabelled_words] if by_labels else [column.unlabelled_words, column.words]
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


def groups_of(columns: Sequence[Stored]) -> np.ndarray:
    """A number from 0 for each row's group. Two counties of one name stay apart."""
    return combined([numbered(readings(column)[:1]) for column in columns])


def is_named_by_labels(column: Stored) -> bool:
    """Whether each of its values has a label, and no other code has that label."""
    codes = _codes_by_label(column.labels)
    return len(codes) == len(column.labels) and all(fold(word) in codes for word in column.words.values)


def are_renumbered(one: Mapping[float, str], other: Mapping[float, str]) -> bool:
    """Whether a label has another code in each, as when `encode` numbers each file's own values."""
    ours, theirs = _codes_by_label(one), _codes_by_label(other)
    return any(ours.get(label, code) != code for label, code in theirs.items())


def _codes_by_label(labels: Mapping[float, str]) -> dict[str, float]:
    """Of the labels that stand for one code only."""
    n_codes = Counter(map(fold, labels.values()))
    return {fold(label): code for code, label in labels.items() if n_codes[fold(label)] == 1}
