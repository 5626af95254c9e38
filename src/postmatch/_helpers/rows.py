"""A table's rows, before they become a DataFrame."""

from typing import Any

Row = dict[str, Any]
"""Periods and units are positions in the panel, and absent columns are blank."""
Rows = dict[str, list[Row]]
"""By the name of the table."""
