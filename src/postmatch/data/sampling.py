"""Some rows of every column, from which a column that the study should have named can be found cheaply."""

from collections.abc import Callable

import numpy as np

from postmatch.data.selection import Selection
from postmatch.data.table import DataTable

N_BLOCKS = 500
_CELLS, _FEWEST_ROWS, _MOST_ROWS = 1_000_000, 2_000, 20_000


def sampled_blocks(n_rows: int, n_columns: int, n_blocks: int = N_BLOCKS) -> list[range]:
    """Runs of rows spread evenly over a table, or one run if it is small. Neighbours often share a unit."""
    size = min(max(_CELLS // max(n_columns, 1), _FEWEST_ROWS), _MOST_ROWS)
    if n_rows <= 2 * size:
        return [range(n_rows)]
    length = size // n_blocks
    firsts = np.linspace(0, n_rows - length, n_blocks).astype(int).tolist()
    return [range(first, first + length) for first in firsts]


def sampled_rows(n_rows: int, n_columns: int) -> np.ndarray:
    return np.concatenate([np.arange(run.start, run.stop) for run in sampled_blocks(n_rows, n_columns)])


def add_sample(table: DataTable, selection: Selection, read: Callable[[Selection], DataTable]) -> None:
    """Give the table its `sample`, if the study has no cluster. `read` is told to take every column."""
    if selection.names and selection.data.cluster is None:
        try:
            table.sample = read(Selection(selection.data))
        except MemoryError:
            raise
        except Exception:
            return  # A column that the study does not name may hold anything, and must never stop it.
