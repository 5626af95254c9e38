"""What a finished analysis consists of."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

from postmatch.panel.model import Source
from postmatch.study import Study

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Results:
    """All that a report is made from. `tables` has every table of every stage; one may be empty."""

    study: Study
    source: Source
    outcomes: tuple[str, ...]
    periods: tuple[int | float | str, ...]
    tables: Mapping[str, "pd.DataFrame"]
