"""Means of the people in each group and period, with what their sampling error needs and no person's row."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from postmatch.errors import StudyError

_NEGLIGIBLE = 1e-10


@dataclass(frozen=True)
class Sampling:
    """One outcome's errors, in independent draws: the sampling units, or else as few as give the same sums.

    Attributes
    ----------
    n_people, df
        For each cell, the people behind its mean, and their effective number of draws less 1.
    draw, cell, error
        What each draw adds to the error of a cell's mean.
    slope_error, traits
        What each draw adds to the error of β, and each cell's x̄ − the overall mean. No columns without
        `adjust`.
    """

    n_people: np.ndarray
    df: np.ndarray
    draw: np.ndarray
    cell: np.ndarray
    error: np.ndarray
    slope_error: np.ndarray
    traits: np.ndarray


@dataclass(frozen=True)
class Survey:
    """`cell` is the group of `collapse` behind each row of a table, or each unit and period; or −1."""

    cell: np.ndarray
    outcomes: Mapping[str, Sampling]

    def take(self, rows: np.ndarray) -> "Survey":
        return replace(self, cell=self.cell[rows] if rows.dtype == bool else np.append(self.cell, -1)[rows])

    def laid_out(self, spread: Callable[[np.ndarray], np.ndarray]) -> "Survey":
        return replace(self, cell=np.nan_to_num(spread(self.cell.astype(float)), nan=-1).astype(np.intp))


def sampled_means(
    values: np.ndarray, cell: np.ndarray, weight: np.ndarray, traits: np.ndarray, unit: np.ndarray | None
) -> tuple[np.ndarray, Sampling]:
    """Each cell's weighted mean, less (x̄_cell − x̄)'β for the `traits` of people drawn by `unit`."""
    n_cells = int(cell.max()) + 1
    if not (used := ~np.isnan(values) & (weight > 0)).all():
        values, cell, weight, traits = values[used], cell[used], weight[used], traits[used]
        unit = None if unit is None else unit[used]
    totals = np.bincount(cell, weight, n_cells)
    share = weight / totals[cell]
    means, cell_traits = np.bincount(cell, share * values, n_cells), _sums(cell, traits, n_cells, share)
    residual, within = values - means[cell], traits - cell_traits[cell]
    cell_traits -= totals @ cell_traits / (totals.sum() or 1)
    pull = within * weight[:, None] @ _inverse(within, weight, cell_traits[totals > 0])
    slope = residual @ pull
    residual -= within @ slope
    means = np.where(totals > 0, means - cell_traits @ slope, np.nan)

    n_people, error, pull = np.bincount(cell, minlength=n_cells), share * residual, pull * residual[:, None]
    if unit is not None:
        piece, pairs = pd.factorize(unit * np.int64(n_cells) + cell)
        unit, cell = np.divmod(pairs, n_cells)
        share, error, pull = (
            np.bincount(piece, share),
            np.bincount(piece, error),
            _sums(piece, pull, len(pairs)),
        )
    squares = np.bincount(cell, np.square(share), n_cells)
    # A draw pulls its cell's mean towards itself, which shrinks its residual.
    factor = np.maximum(1 - 2 * share + squares[cell], _NEGLIGIBLE) ** -0.5
    error, pull = error * factor, pull * factor[:, None]
    df = 1 / np.where(squares > 0, squares, 1) - 1
    if unit is None:
        return means, Sampling(n_people, df, *_condensed(cell, error, pull, n_cells), cell_traits)
    by_unit = _sums(unit, pull, int(unit.max(initial=0)) + 1)
    return means, Sampling(n_people, df, unit, cell, error, by_unit, cell_traits)


def _sums(
    group: np.ndarray, columns: np.ndarray, n_groups: int, weight: np.ndarray | float = 1
) -> np.ndarray:
    sums = [np.bincount(group, weight * column, n_groups) for column in columns.T]
    return np.array(sums).reshape(-1, n_groups).T


def _inverse(within: np.ndarray, weight: np.ndarray, between: np.ndarray) -> np.ndarray:
    """(Σ w x̃x̃')⁻¹. A combination that varies within no cell does no harm if it varies nowhere."""
    moments = within.T @ (within * weight[:, None])
    scale = np.sqrt(np.diag(moments) / (weight.sum() or 1) + np.square(between).max(axis=0, initial=0))
    scale[scale == 0] = 1
    sizes, vectors = np.linalg.eigh(moments / np.outer(scale, scale))
    vectors, varies = vectors / scale[:, None], sizes > _NEGLIGIBLE * weight.sum()
    if np.abs(between @ vectors[:, ~varies]).max(initial=0) > 1e-6:
        raise StudyError(
            "A column of adjust, one of its categories or a combination such as age and year of birth "
            "differs between groups but within none, so its part cannot be told from the effect. List only "
            "traits in which the people of a group differ."
        )
    return np.asarray(vectors[:, varies] / sizes[varies] @ vectors[:, varies].T)


def _condensed(
    cell: np.ndarray, error: np.ndarray, pull: np.ndarray, n_cells: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """One draw for each cell and one for each trait, with the same sums of products as the people have."""
    of_cell = np.sqrt(np.bincount(cell, np.square(error), n_cells))
    shared = _sums(cell, pull, n_cells, error) / np.where(of_cell > 0, of_cell, 1)[:, None]
    scale = np.linalg.norm(pull, axis=0) + np.finfo(float).tiny ** 0.25
    sizes, vectors = np.linalg.eigh((pull.T @ pull - shared.T @ shared) / np.outer(scale, scale))
    rest = (vectors * np.sqrt(sizes.clip(0))).T * scale
    return np.arange(n_cells), np.arange(n_cells), of_cell, np.vstack([shared, rest])
