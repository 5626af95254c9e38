"""How a stage and its tables are declared. The declarations are in `postmatch.results.stages`."""

import pkgutil
from collections.abc import Callable, Mapping
from dataclasses import dataclass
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
    """`layout` lists the columns. One that is neither shared nor a number gives its kind: `reason:text`."""

    name: str
    description: str
    layout: str
    shown: Shown | None = None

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
    """

    name: str
    description: str
    needs: Literal["outcomes", "matches", "panel"]
    run: Callable[..., Mapping[str, Any]]
    tables: tuple[Table, ...]
    reads: tuple[str, ...] = ("data", "matching", "estimation")
    has_findings: bool = True
    by_plan: bool = False

    @property
    def gives(self) -> tuple[str, ...]:
        return (*(table.name for table in self.tables), *[FINDINGS.name] * self.has_findings)


FINDINGS = Table(
    "findings",
    "What a reader should know, worst first.",
    "outcome cohort severity:text code:text message:text advice:text match subgroup:text",
)
