"""Sizes past which the input is almost surely a mistake, checked before memory is allocated."""

MAX_PERIODS = 5_000
MAX_COHORTS = 1_000
MAX_PERIOD_VALUES = 100_000
"""Distinct values of the time or cohort column, before `periods` chooses among them."""
MAX_LEVELS = 1_000
"""Levels of a categorical covariate. An exact column has no limit."""
MAX_CELLS = 500_000_000
"""Units times periods, and units times the levels of a categorical covariate."""
SPARSE_CELLS, MIN_FILL = 20_000_000, 0.02
"""A unit-by-period array of more than SPARSE_CELLS must have a row for MIN_FILL of them."""
MAX_ID_LENGTH = 200
MAX_SHEET_CELLS, SPARSE_SHEET_CELLS = 100_000_000, 2_000_000
"""A sheet that spans more than SPARSE_SHEET_CELLS must have MIN_FILL of them filled."""
MAX_EXPANSION, FREE_EXPANSION_BYTES = 200, 200_000_000
"""A compressed file may unpack to MAX_EXPANSION times its size, or to FREE_EXPANSION_BYTES if more."""
