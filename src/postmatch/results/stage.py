"""How a stage and its tables are declared. The declarations are in `postmatch.results.stages`."""

import pkgutil
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal

INFERENCE = "estimate std_error df p_value conf_low conf_high"

Kind = Literal["number", "count", "offset", "text", "flag", "period", "unit"]
_SHARED_COLUMNS: dict[str, Kind] = {
    **dict.fromkeys(("outcome", "match", "note"), "text"),
    **dict.fromkeys(("cohort", "period"), "period"),
    **dict.fromkeys(("n_treated", "n_controls"), "count"),
    "event_time": "offset",
}


@dataclass(frozen=True)
class Shown:
    """Puts a table, as it stands, at the end of a section of the report.

    `headings` names the columns to show, with the words above each.
    """

    section: Literal["robustness", "practice", "data", "quality", "effects", "tests", "efficiency"]
    title: str
    headings: Mapping[str, str]
    note: str = ""


@dataclass(frozen=True)
class Table:
    """A result table, and what a report may show of it.

    Attributes
    ----------
    layout
        The columns. One that is neither shared nor a number gives its kind: `reason:text`.
    describes
        The groups of units behind a row's figures. Under `report.min_units`, a row is hidden if one of
        them is small, and every row is hidden if none is named. They are:

        - `counts`: none, as the row only counts units;
        - `overall`, `cohort`, `cell`, `event`: the units of that row of `effects`, for this row's outcome,
          cohort, period or event time. A blank cohort means `overall`. `cohort:against` reads another column;
        - `match`: the units of the row's match;
        - a column of counts, such as `n_treated`: that many units;
        - another table's name: all that this table describes, for the row's outcome;
        - `unit:largest_share`: that column describes a single unit, and is always blank;
        - `first_period`, `pre_periods`, `remainder`, `every_subgroup`: see `disclosure/small_groups.py`.
    keeps
        If set, a hidden row stays with its words, its counts and these numbers.
    ids
        The text columns that may name a unit or a cluster. Each goes with the column that says what its
        value is a value of, or with None if it always is a name.
    """

    name: str
    description: str
    layout: str
    shown: Shown | None = None
    describes: str = ""
    keeps: str | None = None
    ids: Mapping[str, str | None] = field(default_factory=dict)

    @cached_property
    def columns(self) -> dict[str, str]:
        """The kind of each column."""
        declared = (column.partition(":") for column in self.layout.split())
        return {name: kind or _SHARED_COLUMNS.get(name, "number") for name, _, kind in declared}


def deferred(name: str) -> Callable[..., Any]:
    """The function `module:function`, imported when it is called. Every job reads all declarations."""
    return lambda *arguments: pkgutil.resolve_name(name)(*arguments)


@dataclass(frozen=True)
class Stage:
    """One step of a study after the matching. `run` returns rows, or a DataFrame, by table.

    Attributes
    ----------
    needs
        `outcomes`: `run(outcome)`, in a rule with a job for each batch of outcomes.
        `matches`: `run(panel, study, matches)`, in a rule with one job.
        `panel`: `run(panel, study)`, within the rule `tables`. It has no covariates there.
    reads
        The sections of the study that it uses. They name its results in the cache, and in the workflow
        it cannot see any other.
    has_findings
        Whether it may add rows to `findings`, or the rules behind that table read its own.
    by_plan
        For `outcomes`: `run(design, names)` takes all the outcomes of a plan, and returns rows by outcome.
    hands_on
        Further rows, which only the assembly reads. They are in no table.
    """

    name: str
    description: str
    needs: Literal["outcomes", "matches", "panel"]
    run: Callable[..., Mapping[str, Any]]
    tables: tuple[Table, ...]
    reads: tuple[str, ...] = ("data", "matching", "estimation")
    has_findings: bool = True
    by_plan: bool = False
    hands_on: tuple[str, ...] = ()

    @property
    def gives(self) -> tuple[str, ...]:
        return (*(table.name for table in self.tables), *[FINDINGS.name] * self.has_findings)


FINDINGS = Table(
    "findings",
    "What a reader should know, worst first.",
    "outcome cohort severity:text code:text message:text advice:text match ids:text describes:text "
    "subgroup:text",
)
