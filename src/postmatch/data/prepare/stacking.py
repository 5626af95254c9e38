"""One column below another, with all that is known of them: waves, or the branches of an ifelse."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from postmatch._helpers.wording import fold
from postmatch.data.cells import is_number
from postmatch.data.missing_codes import code_positions, coded_nan
from postmatch.data.prepare.keys import are_renumbered
from postmatch.data.prepare.stored import Stored
from postmatch.data.prepare.values import cells
from postmatch.data.variable import Notation, Variable


def stacked(columns: Sequence[Stored]) -> Variable:
    parts = [column.variable for column in columns]
    labels = _joint_labels(columns)
    # Two clocks are alike if they show a number as the same date.
    n_clocks = len({part.clock and part.clock(1) for part in parts})
    n_files = len({replace(part.notation, missing=()) for part in parts if part.notation.section})
    if labels is None or n_clocks > 1 or n_files > 1:
        by_codes = all(
            is_number(one.cells) and not (one.clock or one.holds_labelled_categories) for one in columns
        )
        parts = [Variable(pd.Series(column.numbers if by_codes else cells(column))) for column in columns]
        labels = {}
    elif len({part.notation for part in parts}) > 1:
        parts = [column.without_listed() for column in columns]
    codes = tuple(dict.fromkeys(code for part in parts for code in part.missing_codes))
    series = [_renumbered(part, [*map(codes.index, part.missing_codes)]) for part in parts]
    if len({part.dtype for part in series}) > 1 and not all(map(is_number, series)):
        series = [part.astype(object) for part in series]
    elif any(part.dtype.kind == "b" for part in series):
        series = [part.astype(float) for part in series]
    return replace(
        parts[0],
        cells=pd.concat(series, ignore_index=True),
        labels=labels,
        is_year=all(part.is_year for part in parts),
        missing_codes=codes,
        is_single=any(column.variable.is_single for column in columns),
        notation=next((part.notation for part in parts if part.notation.section), Notation()),
        sources=frozenset(source for column in columns for source in column.variable.sources),
    )


def _joint_labels(columns: Sequence[Stored]) -> dict[float, str] | None:
    """A later wave may add labels. None if codes change their meaning, as when each was encoded alone."""
    joint: dict[float, str] = {}
    for column in columns:
        if are_renumbered(joint, column.labels) or any(
            fold(joint.get(code, label)) != fold(label) for code, label in column.labels.items()
        ):
            return None
        joint = {**column.labels, **joint}
    return joint


def _renumbered(part: Variable, positions: list[int]) -> pd.Series:
    """Its cells, with each missing code at its position in the joint list."""
    own = code_positions(part.cells) if positions else None
    if own is None:
        return part.cells
    return pd.Series(np.where(own < 0, part.cells, np.array([*map(coded_nan, positions)])[own]))
