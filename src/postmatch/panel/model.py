"""The cleaned panel: all that the statistics know of the data."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from postmatch._helpers.finding import Finding
from postmatch.data.prepare.record import JoinedFile, StepRecord
from postmatch.data.survey import Survey
from postmatch.data.time.periods import PeriodDtype

ON, OFF, UNKNOWN = 1, 0, -1


@dataclass(frozen=True)
class Column:
    """A covariate: floats of shape (units,), or (units, periods) if it varies over time.

    NaN is missing. A categorical column holds positions in its sorted `levels`.
    """

    values: np.ndarray
    levels: tuple[str, ...] | None = None


@dataclass(frozen=True)
class Drop:
    """Units of the file that are not in the panel, and why."""

    reason: str
    n_treated: int = 0
    n_controls: int = 0


@dataclass(frozen=True)
class SetAside:
    """Units outside the panel, with the same fields as in it. `cluster` goes on from its numbering."""

    start: np.ndarray
    outcomes: Mapping[str, np.ndarray]
    cluster: np.ndarray | None = None
    weights: Column | None = None


@dataclass(frozen=True)
class Source:
    """Where the panel came from. `reading` says, in sentences, how the file was read.

    The rows and units are those that the `steps` of `prepare` left, if there are any.
    """

    n_rows: int = 0
    n_units: int = 0
    name: str | None = None
    sha256: str | None = None
    reading: tuple[str, ...] = ()
    steps: tuple[StepRecord, ...] = ()
    joined: tuple[JoinedFile, ...] = ()


@dataclass(frozen=True)
class Panel:
    """Units by periods, with units sorted by id and periods by time.

    Attributes
    ----------
    units
        The ids: an integer, float or fixed-width string array.
    periods, period_dtype
        The user's own period values (dates as ISO text), and the type that tables give them.
    start
        The position of each unit's first treated period, at least 1. A start j periods after the
        last is `len(periods) - 1 + j`, which matters only for anticipation; no start is `NEVER`.
    outcomes
        Floats of shape (units, periods), NaN where missing, in the study's order.
    columns
        Every column named in `covariates`, `exact`, `lags`, `differ` or `bias_correction`. A column in
        `lags` always has shape (units, periods).
    cluster
        Each unit's cluster, numbered from 0. If it changes, this is a unit's first, and serves the pooled
        regressions alone; every comparison reads `cluster_by_period`.
    conditions
        For `eligible` and `pool_eligible`, 1 where the condition holds and 0 where it does not.
    experimental
        Whether each unit is a randomised control.
    weights
        Sampling or population weights, none negative.
    always_treated
        The units that are treated from their first row on. Only the regression on all units uses them.
    treatment
        Under `reversals`, whether each unit is `ON`, `OFF` or `UNKNOWN` in each period.
    history
        Under `reversals: episodes`, the periods of treatment history to match on. `start` is then only a
        unit's first switch from off to on: the planner knows its cohorts.
    cluster_names
        The user's own value for each cluster's number.
    subgroups
        For each column in `subgroups`, every unit's position among its groups, perhaps by period.
    variants
        For each named alternative that reads the data otherwise, its own panel, with only the outcomes
        that differ from this one's; or why it cannot be read.
    absent
        Of shape (units, periods): where the data has no row, as against a row with a blank. None if nowhere.
    sources
        For each column that the study names, the files' columns that its values come from, through all
        steps. A joined file's are written `laws.csv:year`. A step's keys and weights do not count.
    survey
        After a `collapse`, the sampling error of the outcomes' means.
    has_many_outcomes
        For a job that sees only some outcomes: whether the study has too many to fit weights to each unasked.
    drops
        With `units`, these account for every unit in the file.
    """

    units: np.ndarray
    periods: tuple[int | float | str, ...]
    start: np.ndarray
    outcomes: Mapping[str, np.ndarray]
    columns: Mapping[str, Column]
    cluster: np.ndarray | None = None
    experimental: np.ndarray | None = None
    period_dtype: PeriodDtype = "Int64"
    drops: tuple[Drop, ...] = ()
    findings: tuple[Finding, ...] = ()
    source: Source = Source()
    weights: Column | None = None
    always_treated: SetAside | None = None
    treatment: np.ndarray | None = None
    history: int | None = None
    cluster_names: np.ndarray | None = None
    subgroups: Mapping[str, Column] = field(default_factory=dict)
    variants: Mapping[str, "Panel | str"] = field(default_factory=dict)
    absent: np.ndarray | None = None
    cluster_by_period: Column | None = None
    conditions: Mapping[str, Column] = field(default_factory=dict)
    sources: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    survey: Survey | None = None
    has_many_outcomes: bool = False
