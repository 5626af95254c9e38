"""How periods and starts are held once they have been read."""

from typing import Literal

NEVER = 2**30
"""The `start` of a unit that is never treated."""

PeriodDtype = Literal["Int64", "float64", "string", "datetime64[s]"]
