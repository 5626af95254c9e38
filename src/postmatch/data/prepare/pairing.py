"""Which row of the other file belongs to each row of the data, and which keys have no partner."""

from collections import Counter
from itertools import product

import numpy as np

from postmatch._helpers.wording import count, listing, nearest, show
from postmatch.data.categories import combined, first_rows
from postmatch.data.prepare.keys import are_renumbered, is_named_by_labels, loosely, numbered, readings
from postmatch.data.prepare.stored import Stored, Words
from postmatch.errors import StudyError

_SHOWN = 10
_SEARCHED = 200


class Pairing:
    """A row with a blank key has no partner.

    Attributes
    ----------
    rows
        For each row of the data, its partner's position in the other file, or -1.
    partners
        Marks the rows of the other file that are some row's partner.
    """

    def __init__(self, here: list[Stored], there: list[Stored], name: str, loose: bool | None) -> None:
        self.name, self.n_here = name, len(here[0].cells)
        self.spellings = [_best_spellings(one, other) for one, other in zip(here, there, strict=True)]
        self.remarks: list[str] = []
        compared = [[_loosened(side) if loose else side for side in pair] for pair in self.spellings]
        codes = [*map(numbered, compared)]
        keys = combined(codes)
        n_keys = int(keys.max()) + 1
        keys[np.logical_or.reduce([column < 0 for column in codes])] = -1
        ours, theirs = keys[: self.n_here], keys[self.n_here :]

        source = first_rows(theirs, n_keys)
        self._refuse_repeats(theirs, source, there)
        self.rows = np.append(source, -1)[ours]
        self.partners = np.zeros(len(theirs), dtype=bool)
        self.partners[self.rows[self.rows >= 0]] = True
        used = first_rows(ours, n_keys)
        self._lone = (used[(used >= 0) & (source < 0)], source[(source >= 0) & (used < 0)])
        self._n_blank = int((ours < 0).sum())
        self.near_misses = self._near_misses()
        if not self.partners.any():
            fix = "add loose: true to the join" if self.near_misses else "name the columns that hold the same"
            raise StudyError(f"No row has a partner. {self.unmatched()} Spell the keys alike, or {fix}.")
        if n_blank := int((theirs < 0).sum()):
            self.remarks.append(f"{count(n_blank, 'row')} of {name} without a key left out.")

    def _key(self, side: int, row: int) -> tuple[str, ...]:
        return tuple(pair[side].values[pair[side].codes[row]] for pair in self.spellings)

    def _refuse_repeats(self, theirs: np.ndarray, source: np.ndarray, there: list[Stored]) -> None:
        repeats = np.flatnonzero((theirs >= 0) & (source[theirs] != np.arange(len(theirs))))
        if len(repeats):
            row, table = int(repeats[0]), there[0].home
            raise StudyError(
                f"{self.name} has the key {_shown(self._key(1, row))} more than once "
                f"({table.place(source[theirs[row]])} and {table.place(row)}; "
                f"{count(len(repeats), 'repeat')} in all), which would multiply rows. Leave one row for each "
                "key there, or add the column that tells them apart to by."
            )

    def _near_misses(self) -> list[str]:
        ours, theirs = ([self._key(side, row) for row in self._lone[side][:100_000]] for side in (0, 1))
        alike = {tuple(map(loosely, key)): key for key in theirs}
        pairs = {key: alike[loose] for key in ours if (loose := tuple(map(loosely, key))) in alike}
        # Numbers that differ by a digit are no slip of the pen, but names that differ by a letter may be.
        names = {" ".join(key): key for key in theirs[:_SEARCHED] if not any(map(str.isdigit, "".join(key)))}
        for key in ours[:_SEARCHED]:
            if key not in pairs and (close := nearest(" ".join(key), names, 0.85)):
                pairs[key] = names[close]
        return [f"{_shown(one)} with {_shown(other)}" for one, other in pairs.items()]

    def unmatched(self) -> str:
        """Sentences on the keys without a partner. The counts come first, and then the keys themselves."""
        sentences, examples = [], []
        if n_keys := len(self._lone[0]):
            n_rows = int((self.rows < 0).sum()) - self._n_blank
            sentences.append(
                f"There is no partner in {self.name} for {count(n_keys, 'key')} of the data "
                f"({count(n_rows, 'row')})."
            )
        if self._n_blank:
            sentences.append(f"The key is blank in {count(self._n_blank, 'row')} of the data.")
        if n_keys := len(self._lone[1]):
            sentences.append(f"The data has no partner for {count(n_keys, 'key')} of {self.name}.")
        if self.near_misses:
            examples.append(f"Near misses: {listing(self.near_misses, _SHOWN)}.")
        for side, place in enumerate(("the data", self.name)):
            if keys := [_shown(self._key(side, row)) for row in self._lone[side][:_SHOWN]]:
                examples.append(f"Only in {place}: {listing(keys, _SHOWN, len(self._lone[side]))}.")
        return " ".join([*sentences, *examples])


def _shown(key: tuple[str, ...]) -> str:
    return show(key[0]) if len(key) == 1 else f"({', '.join(map(show, key))})"


def _loosened(spelt: Words) -> Words:
    return Words(spelt.codes, [*map(loosely, spelt.values)])


def _best_spellings(here: Stored, there: Stored) -> tuple[Words, Words]:
    """Labels come first if they tell all keys apart, since `encode` numbers each file's own values."""
    labelled = [column for column in (here, there) if column.labels]
    by_labels = are_renumbered(here.labels, there.labels) or all(map(is_named_by_labels, labelled))
    pairs = [*product(readings(here, by_labels), readings(there, by_labels))]
    meeting = (
        pair
        for pair in pairs
        if not set(map(loosely, pair[0].values)).isdisjoint(map(loosely, pair[1].values))
    )
    one, other = pairs[0] if len(labelled) == 2 else next(meeting, pairs[0])
    if here.labels and one is here.words:
        repeated = {label for label, n_codes in Counter(one.values).items() if n_codes > 1}
        if unclear := sorted(repeated.intersection(other.values)):
            raise StudyError(
                f"Several codes of {show(here.name)} are labelled {show(unclear[0])}, so the other file "
                "could mean any of them. Give it the codes."
            )
    return one, other
