"""`analyze`: the workflow's stages in memory, each run when a table of it is first wanted."""

import dataclasses
import weakref
from collections.abc import Mapping, Sequence
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from postmatch._helpers.threads import available_cores
from postmatch.diagnostics.stacked import stacked
from postmatch.estimation.context import Context
from postmatch.panel.loading import build_panel
from postmatch.panel.model import Panel
from postmatch.results.assembly import Assembly
from postmatch.results.running import run_in_memory
from postmatch.results.schema import Results
from postmatch.results.stage import Table
from postmatch.results.stages import STAGES, TABLES
from postmatch.study import Study
from postmatch.study.loading import study_from_keywords

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Columns = str | Sequence[str] | None


def analyze(
    frame: pd.DataFrame,
    *,
    unit: Columns = None,
    time: str | None = None,
    outcomes: Columns = None,
    cohort: str | None = None,
    treatment: str | None = None,
    never_treated: Any = None,
    cluster: str | None = None,
    weights: str | None = None,
    reversals: str | None = "error",
    history: int | None = 3,
    experimental_controls: str | None = None,
    prepare: Sequence[Mapping[str, Any]] | None = (),
    covariates: Columns = (),
    categorical: Columns = (),
    exact: Columns = (),
    lags: Mapping[str, int | Sequence[int]] | None = None,
    method: str | None = "mahalanobis",
    neighbors: int | None = 1,
    replace: bool | None = True,
    caliper: float | None = None,
    pairing: str | None = "greedy",
    max_gap: Mapping[str, float] | None = None,
    score_scale: str | None = "probability",
    bins: Mapping[str, int | Sequence[float] | Mapping[str, Any]] | None = None,
    controls: str | None = "never",
    delay: Mapping[str, int] | None = None,
    eligible: str | None = None,
    pool_eligible: str | None = None,
    differ: Columns = (),
    score_by: Columns = (),
    common_support: bool | None = False,
    baseline: str | Sequence[int] | None = None,
    scaled: Columns = (),
    proportional: Columns = (),
    periods: Sequence[Any] | None = None,
    window: Mapping[str, int] | None = None,
    anticipation: int | None = 0,
    incomplete: str | None = "drop",
    same_cohorts: bool | None = False,
    bias_correction: bool | Columns = True,
    subgroups: Columns = (),
    subgroups_at: str | None = None,
    summaries: Mapping[str, Mapping[str, Any]] | None = None,
    level: float | None = 0.95,
    seed: int | None = 0,
    alternatives: bool | Mapping[str, Mapping[str, Any]] | None = True,
    sensitivity: bool | None = True,
    pre_changes: int | None = 5,
    title: str | None = None,
    labels: Mapping[str, str] | None = None,
    percentages: Mapping[str, str] | None = None,
    name_units: bool | None = False,
    min_units: int | None = 1,
    digits: int | None = None,
    stars: bool | None = False,
    missing: Sequence[Any] | Mapping[str, Any] | None = (),
    decimal: str | None = None,
    day_first: bool | None = None,
    path: str | PathLike[str] | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    header_row: int | None = None,
    column_names: Sequence[str] | None = None,
    output: str | PathLike[str] | None = None,
    formats: Columns = ("html", "pdf"),
    figure_formats: Columns = ("svg",),
    stacked_data: str | None = None,
    **unknown: Any,
) -> "Result":
    """Match and estimate cohort by cohort on a long panel.

    The keywords are the keys of a study file, without their sections. None always means the default.

    Parameters
    ----------
    frame
        One row for each unit and period. It is not changed.
    unit, time
        The columns that identify units and periods. Both are required. A unit may have several.
    outcomes
        Columns, or patterns such as "spend_*". Required.
    cohort, treatment
        One of these is required: the column with each unit's first treated period, or a column that
        is 1 from then on.
    never_treated
        A further value of `cohort` that means never. Blank, 0 and infinity always do.
    cluster
        The column to cluster standard errors by.
    weights
        The column of sampling or population weights. It is read in each cohort's last pre-period.
    reversals
        If `treatment` goes back to 0: "error"; "first_start", for the effect of having begun; or "episodes",
        for the effect of each switch from 0 to 1.
    history
        For "episodes", the periods before a switch in which a control's treatment must have been the same.
    experimental_controls
        A 0/1 column marking randomised controls, which serve as a benchmark only.
    prepare
        Steps that turn `frame` into the panel, such as [{"keep": "year >= 2005"}].
    covariates
        The columns to match on. One that varies over time is read in the cohort's last pre-period.
    categorical
        Which numeric covariates are categories. Text always is.
    exact
        Columns in which a control must equal its treated unit.
    lags
        For a column, how many of its last pre-period values to match on, as in {"earnings": 2}, or which, as
        in {"earnings": [2, 3]}.
    method
        "mahalanobis", "standardized", "euclidean", "propensity", "exact" or "cem"; or "entropy",
        "doubly_robust" or "synthetic", which weight the whole pool.
    neighbors
        Controls for each treated unit. Those tied with the last are added.
    replace
        Whether a control may serve several treated units.
    caliper
        The largest distance that a match may have.
    pairing
        Without replacement, "greedy" takes the closest pairs first, and "optimal" the least total distance.
    max_gap
        For a covariate, the largest gap that a match may have, in its own units, as in {"age": 2}.
    score_scale
        For "propensity", whether distances and the caliper are in the "probability" or its "logit".
    bins
        For "cem", a covariate's number of bins or their edges, as in {"age": 5}, or {"pay": {"quantiles":
        10}}.
    controls
        "never" for the never-treated, or "not_yet" to add units that are treated later; "clean" for those
        that are untreated throughout the window, "at_risk" for all that are untreated at the start, or
        "later" for only those that start after a `delay`.
    delay
        For "later", how many periods after a cohort its controls start, as in {"min": 5, "max": 5}.
    eligible, pool_eligible
        Conditions, as in `prepare`, read in each cohort's last pre-period: for all units, and for controls.
    differ
        Columns in which a control must differ from its treated unit.
    score_by, common_support
        For "propensity": exact columns whose cells each have their own logit, and whether to drop the treated
        whose score lies outside the range of the pool's.
    baseline
        Measure changes from the "mean" of the pre-periods, or from the "last". The default is "last" for
        episodes, and otherwise "mean". Or a list of event times, such as [-4, -3].
    scaled
        Outcomes to divide by each unit's own baseline.
    proportional
        Outcomes whose trends are parallel in ratios, as in a Poisson regression. They may be zero.
    periods
        The periods to keep.
    window
        The most periods to use around each start, as in {"pre": 3, "post": 2}.
    anticipation
        Periods before the start in which units may already react.
    incomplete
        Whether to "drop" a unit with gaps in the outcome, or "keep" it in the periods in which it is seen.
    same_cohorts
        Keep only the cohorts that the panel covers throughout `window`, which must be set.
    bias_correction
        Whether to adjust for the differences that matching leaves, or the columns to adjust for.
    subgroups
        Columns by whose values the effect is also estimated. A number with over 10 values is cut in three.
    subgroups_at
        Where such a column varies over time, read it in the "first_period" or each cohort's
        "last_pre_period".
    summaries
        Sums of the event study's rows by name, as in {"short run": {"from": 0, "to": 2}}. Each may also have
        "sum" and "discount", or "weights" by event time.
    level
        The confidence level.
    seed
        Seeds the draws behind the uniform bands and `p_stepdown`.
    alternatives
        Whether to estimate again with one choice changed at a time. Or more designs by name, with the
        keys that differ, as in {"stricter": {"caliper": 0.1}}.
    sensitivity
        Whether to give intervals for trends that are not parallel.
    pre_changes
        The most changes before the start that those intervals use.
    title, labels
        The report's title, and the words that it shows for a column.
    percentages
        How the report puts an outcome's effect as a percentage: of the "baseline" mean, from a "log", or
        "none". By default it judges from the outcome's values and name.
    name_units
        Whether the report may name units and clusters, and quote the data. The tables always do.
    min_units
        The report hides what describes a group of fewer units. The tables stay whole.
    digits, stars
        The decimals in the paper's tables, and whether those mark significance with stars.
    missing
        Further values that mean missing, such as [-999, "(D)"], or by column, as in {"wage": [999999]}.
    decimal, day_first
        How to read numbers and dates that are held as text, where that is unclear.
    path, sheet, encoding, delimiter, header_row, column_names, output, formats, figure_formats, stacked_data
        Accepted so that a study file's keys can be passed as they are. No file is read or written.
    **unknown
        Any other keyword is refused, with the nearest right one.

    Returns
    -------
    Result
        The study's tables. Look at its `findings`: lesser trouble raises nothing.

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
    keywords = {name: value for name, value in locals().items() if name not in ("frame", "unknown")}
    study = study_from_keywords(**keywords, **unknown)
    return Result(build_panel(frame, study), study)


class _Table:
    """A table of the result, copied on first use. Callers share that copy, and the report never reads it."""

    def __init__(self, table: Table) -> None:
        self.name, self.__doc__ = table.name, table.description

    def __get__(self, result: "Result | None", owner: type) -> "pd.DataFrame | _Table":
        if result is None:
            return self
        frame = vars(result)[self.name] = result._table(self.name).copy()
        return frame


class Result:
    """A study's tables, as DataFrames. The effects are estimated at once, and the others on first use."""

    if TYPE_CHECKING:

        def __getattr__(self, table: str) -> pd.DataFrame: ...

    def __init__(self, panel: Panel, study: Study) -> None:
        self.study = study
        self._open(panel)
        self._outcomes = tuple(panel.outcomes)
        self._context.planner.require_estimable(self._outcomes)
        self._assembly = Assembly(panel, study, self._outcomes)
        self._waiting = [name for name, stage in STAGES.items() if stage.needs != "panel"]
        self._table("effects")

    def _open(self, panel: Panel) -> None:
        self._context = Context(panel, self.study, available_cores())
        weakref.finalize(self, self._context.release)

    def __getstate__(self) -> dict[str, Any]:
        """A pickle or a copy has the tables so far, and matches again if it is asked for another."""
        return {name: value for name, value in vars(self).items() if name != "_context"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._open(self._assembly.panel)

    @cached_property
    def results(self) -> Results:
        """Every table at once, with the study and the source of the data."""
        originals = self._results()
        copies = {name: table.copy() for name, table in originals.tables.items()}
        return dataclasses.replace(originals, tables=copies)

    def report(self, path: str | PathLike[str]) -> Path:
        """Write the report to a file whose name ends in .html, .pdf, .docx or .xlsx, and return its path."""
        from postmatch.report import save

        save(self._results(), Path(path))
        return Path(path)

    def stacked(self) -> pd.DataFrame:
        """The matched data, with a row for each comparison, unit and period."""
        return stacked(self._context, self._outcomes).frame

    def plot(self, kind: str = "event-study", outcome: str | None = None) -> "Figure":
        """One of the report's figures, as a new Matplotlib figure.

        Parameters
        ----------
        kind
            The figure's name in the folder `figures`, such as "love-plot", "paths" or "heat-map".
        outcome
            The outcome's column. By default it is the first that has an estimate.

        Raises
        ------
        StudyError
            If the study has no such figure. The message says why, or lists those that it has.
        """
        from postmatch.report.plotting import plot

        return plot(self._results(), kind, outcome)

    def __repr__(self) -> str:
        from postmatch.report.summary import as_text

        return as_text(self._table("effects"), self._table("findings"), self.study.estimation.level)

    def _repr_html_(self) -> str:
        from postmatch.report.summary import as_html

        return as_html(self._table("effects"), self._table("findings"), self.study.estimation.level)

    def _results(self) -> Results:
        for name in TABLES:
            self._table(name)
        return self._assembly.results()

    def _table(self, name: str) -> pd.DataFrame:
        for stage in [stage for stage in self._waiting if name in STAGES[stage].gives]:
            self._assembly.add(run_in_memory(STAGES[stage], self._context, self._outcomes))
            self._waiting.remove(stage)
        return self._assembly.table(name)


for _declared in TABLES.values():
    setattr(Result, _declared.name, _Table(_declared))
