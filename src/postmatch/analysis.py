"""`analyze`: the workflow's stages in memory, each run when a table of it is first wanted."""

from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any, overload

import pandas as pd

from postmatch._helpers.threads import available_cores
from postmatch.estimation.context import Context
from postmatch.panel.loading import build_panel
from postmatch.panel.model import Panel
from postmatch.results.assembly import Assembly
from postmatch.results.schema import COLUMNS, MATCH_STAGES, OUTCOME_STAGES, Results
from postmatch.results.stages import run_match_stage, run_outcome_stage
from postmatch.study import Study
from postmatch.study.loading import study_from_keywords


def analyze(frame: pd.DataFrame, **keywords: Any) -> "Result":
    """Match and estimate cohort by cohort on a long panel.

    Parameters
    ----------
    frame
        One row for each unit and period. It is not changed.
    **keywords
        The keys of a study file, without their sections. `unit`, `time`, `outcomes`, and `cohort` or
        `treatment` are required.

    Raises
    ------
    StudyError
        For a mistake in the keywords or the data, or if nothing can be estimated.

    Examples
    --------
    >>> result = analyze(frame, unit="county", time="year", cohort="first_treated",
    ...                  outcomes=["log_employment"], covariates=["log_population"])
    >>> result.effects
    >>> result.report("report.html")
    """
    study = study_from_keywords(**keywords)
    return Result(build_panel(frame, study), study)


class _Table:
    """A table of the result. Each caller gets a copy, so that editing it cannot change the report."""

    def __init__(self, description: str) -> None:
        self.__doc__ = description

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    @overload
    def __get__(self, result: None, owner: type) -> "_Table": ...
    @overload
    def __get__(self, result: "Result", owner: type) -> pd.DataFrame: ...
    def __get__(self, result: "Result | None", owner: type) -> "pd.DataFrame | _Table":
        if result is None:
            return self
        frame = vars(result)[self.name] = result._table(self.name).copy()
        return frame


class Result:
    """A study's tables, as DataFrames. The effects are estimated at once, and the others on first use."""

    effects = _Table("Effects overall, by cohort, event time and calendar period, and for each cell.")
    specifications = _Table("Each cohort's effect and placebo under each way of estimating them.")
    pooled = _Table("The usual single regression, with three weightings.")
    decomposition = _Table("The five parts of the matched pooled coefficient.")
    comparisons = _Table("The two-group comparisons that make up the pooled coefficients.")
    variance = _Table("Naive against adjusted standard errors, and the parts of the gap.")
    pretrends = _Table("Placebo contrasts and joint tests of the pre-periods.")
    efficiency = _Table("The trade-off over the number of neighbours, and the efficiency bound.")
    paths = _Table("Mean outcomes of the treated, their matches and all controls.")
    sample = _Table("What became of every unit.")
    adoption = _Table("The number of units in each cohort.")
    balance = _Table("Covariate balance before and after matching.")
    overlap = _Table("Histograms of the covariates before and after matching.")
    match_quality = _Table("Each match's controls, concentration of weight, ties and distance.")
    weights = _Table("Each matched unit's weight.")
    matches = _Table("Each matched pair.")
    findings = _Table("What a reader should know, worst first.")

    def __init__(self, panel: Panel, study: Study) -> None:
        self.study = study
        self._context = Context(panel, study, available_cores())
        self._outcomes = tuple(panel.outcomes)
        self._context.planner.require_estimable(self._outcomes)
        self._assembly = Assembly(panel, study, self._outcomes)
        self._done: set[str] = set()
        self._table("effects")

    @cached_property
    def results(self) -> Results:
        """Every table at once, with the study and the source of the data."""
        for name in COLUMNS:
            self._table(name)
        return self._assembly.results()

    def report(self, path: str | PathLike[str]) -> Path:
        """Write the report to a file whose name ends in .html or .pdf, and return its path."""
        from postmatch.report import save

        save(self.results, Path(path))
        return Path(path)

    def __repr__(self) -> str:
        from postmatch.report.summary import as_text

        return as_text(self._table("effects"), self._table("findings"), self.study.estimation.level)

    def _repr_html_(self) -> str:
        from postmatch.report.summary import as_html

        return as_html(self._table("effects"), self._table("findings"), self.study.estimation.level)

    def _table(self, name: str) -> pd.DataFrame:
        for stage, gives in (OUTCOME_STAGES | MATCH_STAGES).items():
            if name in gives and stage not in self._done:
                self._assembly.add(self._run(stage))
                self._done.add(stage)
        return self._assembly.table(name)

    def _run(self, stage: str) -> dict[str, pd.DataFrame]:
        context = self._context
        if stage in OUTCOME_STAGES:
            return run_outcome_stage(stage, context, self._outcomes)
        comparisons = (c for outcome in self._outcomes for c in context.planner.plan(outcome).comparisons)
        requests = {c.request.key: c.request for c in comparisons if c.request}
        return run_match_stage(stage, context.panel, self.study, map(context.match, requests.values()))
