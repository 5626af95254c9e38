"""The keys of a study, with their types and defaults."""

import datetime
import math
import re
from collections.abc import Mapping
from decimal import Decimal
from fnmatch import fnmatchcase
from itertools import pairwise
from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    WithJsonSchema,
    create_model,
    field_validator,
    model_validator,
)

from postmatch._helpers.wording import fold
from postmatch.study.method_names import FITTED_METHODS, METHODS
from postmatch.study.preparation import ColumnNames, Missing, Steps, known_encoding

_SWITCHES = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


def _text(value: Any) -> Any:
    """A column may be called 2020, and a title may be a date."""
    is_scalar = isinstance(value, int | float | datetime.date) and not isinstance(value, bool)
    return str(value) if is_scalar else value


def _listed(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


def _one_or_several(names: str | list[str]) -> str | list[str]:
    if not names:
        raise ValueError("no column")
    return names[0] if isinstance(names, list) and len(set(names)) == 1 else names


def _keyword(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


def _not_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("not a number")
    return value


def _period(value: Any) -> Any:
    """Keep to what JSON can hold: finite numbers, and text for the rest."""
    if isinstance(value, str) and re.fullmatch(r"-?(0|[1-9][0-9]{0,14})(\.[0-9]{0,14}[1-9])?", value):
        return float(value) if "." in value else int(value)
    if isinstance(value, datetime.date):
        return value.isoformat().removesuffix("T00:00:00")
    if isinstance(value, float | Decimal) and not math.isfinite(value):
        return str(value)
    return _not_boolean(value)


def _correction(value: Any) -> Any:
    if isinstance(value, str):
        return _SWITCHES.get(value.lower(), [value])
    return False if value == [] else value


def _as_json(value: Any) -> Any:
    """An alternative's keys are checked with the study that they make. Until then they are only stored."""
    if isinstance(value, Mapping):
        return {str(key): _as_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_as_json(item) for item in value]
    return value if value is None or isinstance(value, str | int | float) else str(_period(value))


_SCALAR = {"type": ["string", "number", "boolean"]}
_ONE_OR_MORE = WithJsonSchema({"anyOf": [{"type": "array", "items": _SCALAR}, _SCALAR]})

PeriodValue = Annotated[int | float | str, BeforeValidator(_period)]
Text = Annotated[str, BeforeValidator(_text), WithJsonSchema(_SCALAR)]
Name = Annotated[str, Field(min_length=1), BeforeValidator(_text), WithJsonSchema(_SCALAR)]
Names = Annotated[list[Name], BeforeValidator(_listed), _ONE_OR_MORE]
Count = Annotated[int, Field(ge=1, le=100_000), BeforeValidator(_not_boolean)]
Finite = Annotated[float, Field(allow_inf_nan=False), BeforeValidator(_not_boolean)]
if TYPE_CHECKING:
    Method = str
else:
    Method = Literal[METHODS]
_ANY_CASE = BeforeValidator(_keyword)

_COLUMN = "the name of one column"
_COLUMNS = "a list of column names, such as [age, income]"
_COUNT = "a whole number from 1 to 100,000"


def _key(default: Any, description: str, expects: str, **constraints: Any) -> Any:
    """A key. Editors and our own messages show `expects` when its value is wrong."""
    return Field(
        default,
        description=description,
        json_schema_extra={"errorMessage": f"must be {expects}"},
        **constraints,
    )


def is_among(outcome: str, entries: list[str]) -> bool:
    """As in `outcomes`, an entry may be a pattern, and its case does not matter."""
    return any(fold(outcome) == fold(entry) or fnmatchcase(fold(outcome), fold(entry)) for entry in entries)


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    @model_validator(mode="before")
    @classmethod
    def _blank_means_default(cls, given: Any) -> Any:
        if not isinstance(given, Mapping):
            return given
        return {
            key: value for key, value in given.items() if value is not None or key not in cls.model_fields
        }

    @field_validator("*")
    @classmethod
    def _without_repeats(cls, value: Any) -> Any:
        return list(dict.fromkeys(value)) if isinstance(value, list) else value


class Data(Section):
    """The panel, with one row for each unit and period."""

    path: Name | None = _key(None, "The data file, from the study file's folder.", "the path of a file")
    sheet: str | int | None = _key(
        None,
        "A workbook's sheet or an R file's data frame, by name or by position from 1.",
        "the name or position of a sheet",
    )
    unit: Annotated[Name | Names, AfterValidator(_one_or_several), _ONE_OR_MORE] = _key(
        ..., "The column that identifies units, or several.", "the name of one column, or a list of several"
    )
    time: Name = _key(..., "The column of periods: numbers, dates, or labels such as 2004Q1.", _COLUMN)
    cohort: Name | None = _key(None, "The column with each unit's first treated period.", _COLUMN)
    treatment: Name | None = _key(None, "In place of cohort: a column that is 1 from then on.", _COLUMN)
    never_treated: PeriodValue | None = _key(
        None, "The cohort value that means never, where the default is unclear.", "one value of the cohort"
    )
    outcomes: Names = _key(
        ..., 'Outcome columns, or patterns such as "spend_*".', "a list of one or more columns", min_length=1
    )
    cluster: Name | None = _key(None, "The column to cluster standard errors by.", _COLUMN)
    weights: Name | None = _key(None, "The column of sampling or population weights.", _COLUMN)
    reversals: Annotated[Literal["error", "first_start", "episodes"], _ANY_CASE] = _key(
        "error", "What to do if the treatment column goes back to 0.", "error, first_start or episodes"
    )
    history: Count = _key(3, "For episodes: the periods of treatment history to match on.", _COUNT)
    experimental_controls: Name | None = _key(
        None, "A 0/1 column marking randomised controls, used as a benchmark only.", _COLUMN
    )
    missing: Missing = _key(
        [],
        "Further values that mean missing, in all columns or by column.",
        'a list such as [-999, "(D)"], or columns with their lists, such as {wage: [999999]}',
    )
    encoding: Name | None = _key(None, "The file's text encoding.", "an encoding such as cp1252 or cp932")
    delimiter: str | None = _key(
        None,
        "What separates the cells of a text file.",
        'one character in quotes, such as ";", or the word tab',
        pattern=r"^(tab|[\t -!#-/:-@\[-`{-~])$",
    )
    decimal: Literal[".", ","] | None = _key(None, "The decimal mark of numbers.", '"." or ",", in quotes')
    day_first: bool | None = _key(None, "Whether 01/02/2004 is the first of February.", "true or false")
    header_row: Count | None = _key(None, "The row with the column names, counted from 1.", _COUNT)
    column_names: ColumnNames | None = _key(None, "The columns of a text file without a header.", _COLUMNS)

    _is_known = field_validator("encoding")(known_encoding)

    @property
    def unit_columns(self) -> list[str]:
        return [self.unit] if isinstance(self.unit, str) else self.unit

    @property
    def unit_name(self) -> str:
        return "/".join(self.unit_columns)


_CONDITION = "a condition, such as tenure >= 3 & age <= 50"


class Delay(Section):
    """How many periods after a cohort its controls start."""

    min: Count = _key(..., "At least this many.", _COUNT)
    max: Count | None = _key(None, "At most this many.", _COUNT)


class Quantiles(Section):
    """Bins that hold given shares of a cohort and its pool."""

    quantiles: Count | Annotated[list[Annotated[Finite, Field(gt=0, lt=1)]], Field(min_length=1)] = _key(
        ...,
        "The number of equal groups, or the shares below each edge.",
        "a count, or shares such as [0.1, 0.9]",
    )


class Matching(Section):
    """How controls are chosen for each treated unit."""

    covariates: Names = _key([], "The columns to match on.", _COLUMNS)
    categorical: Names = _key([], "Which numeric covariates are categories; text always is.", _COLUMNS)
    exact: Names = _key([], "Columns in which a control must equal its treated unit.", _COLUMNS)
    lags: dict[Name, Count | Annotated[list[Count], Field(min_length=1)]] = _key(
        {},
        "For a column, how many of its last pre-period values to match on, or which; 1 is the last.",
        "columns with a count of 1 or more, or a list, such as {earnings: 2, hours: [2, 3]}",
    )
    method: Annotated[Method, _ANY_CASE] = _key(
        "mahalanobis",
        "How nearness is measured.",
        f"one of {', '.join(METHODS[:-1])} or {METHODS[-1]}",
    )
    neighbors: Count = _key(1, "Controls for each treated unit; ties are added.", _COUNT)
    replace: bool = _key(True, "Whether a control may serve several treated units.", "true or false")
    caliper: Annotated[float, Field(gt=0, allow_inf_nan=False), BeforeValidator(_not_boolean)] | None = _key(
        None, "The largest distance that a match may have.", "a number above 0"
    )
    pairing: Annotated[Literal["greedy", "optimal"], _ANY_CASE] = _key(
        "greedy",
        "Without replacement: closest pairs first, or the least total distance.",
        "greedy or optimal",
    )
    max_gap: dict[Name, Annotated[Finite, Field(ge=0)]] = _key(
        {},
        "For a covariate, the largest gap that a match may have, in its own units.",
        "columns with a number of 0 or more, such as {age: 2}",
    )
    score_scale: Annotated[Literal["probability", "logit"], _ANY_CASE] = _key(
        "probability", "For propensity: the scale of distances and the caliper.", "probability or logit"
    )
    bins: dict[Name, Count | list[Finite] | Quantiles] = _key(
        {},
        "For cem: a covariate's number of bins, their edges, or quantiles.",
        "columns with a count, rising edges or quantiles, such as {age: 5, size: [0, 50], pay: {quantiles: "
        "10}}",
    )
    controls: Annotated[Literal["never", "not_yet", "clean", "at_risk", "later"], _ANY_CASE] = _key(
        "never",
        "Which units that are treated later may be controls.",
        "never, not_yet, clean, at_risk or later",
    )
    delay: Delay | None = _key(None, "For later: when the controls start.", "given as {min: 5, max: 5}")
    eligible: Text | None = _key(None, "Who takes part in a cohort, read in its last pre-period.", _CONDITION)
    pool_eligible: Text | None = _key(None, "A further condition for controls.", _CONDITION)
    differ: Names = _key([], "Columns in which a control must differ from its treated unit.", _COLUMNS)
    score_by: Names = _key(
        [], "For propensity: exact columns whose cells each have their own logit.", _COLUMNS
    )
    common_support: bool = _key(
        False, "For propensity: drop the treated whose score is outside the pool's range.", "true or false"
    )

    @property
    def conditions(self) -> dict[str, str]:
        return {key: text for key in ("eligible", "pool_eligible") if (text := getattr(self, key))}

    @property
    def fits_outcome(self) -> bool:
        return self.method in FITTED_METHODS

    def lags_of(self, column: str) -> list[int]:
        """A covariate that has lags is its own first lag."""
        asked = self.lags[column]
        chosen = range(1, asked + 1) if isinstance(asked, int) else asked
        return sorted({*chosen, *[1] * (column in self.covariates)})

    @field_validator("bins")
    @classmethod
    def _edges_rise(cls, bins: dict[str, Any]) -> dict[str, Any]:
        for edges in bins.values():
            if isinstance(edges, list) and (not edges or any(low >= high for low, high in pairwise(edges))):
                raise ValueError("edges must rise")
        return bins


class Window(Section):
    """The periods around each cohort's start that are used."""

    pre: Count | None = _key(None, "At most this many periods before the start.", _COUNT)
    post: Count | None = _key(None, "At most this many periods from the start on.", _COUNT)


EventTime = Annotated[int, Field(ge=-1_000, le=100_000), BeforeValidator(_not_boolean)]
_FROM: dict[str, Any] = {
    "from": (EventTime | None, _key(None, "The first event time; by default 0.", "a whole number"))
}
if TYPE_CHECKING:
    _WithFrom = Section
else:  # Python has no attribute of that name.
    _WithFrom = create_model("_WithFrom", __base__=Section, **_FROM)


class Summary(_WithFrom):
    """A weighted sum of the event study's rows."""

    to: EventTime | None = _key(None, "The last event time; by default the last there is.", "a whole number")
    sum: bool = _key(False, "Add the rows up, in place of taking their mean.", "true or false")
    discount: Annotated[Finite, Field(ge=0, lt=1)] = _key(0.0, "The rate for each period.", "from 0 to 1")
    weights: dict[EventTime, Finite] | None = _key(None, "In place of a range.", "such as {0: -1, 5: 1}")

    @property
    def first(self) -> int:
        return getattr(self, "from") or 0

    def coefficients(self, last: int) -> dict[int, float]:
        """a_e by event time, for an event study that ends at `last`."""
        times = range(self.first, 1 + (max(last, self.first) if self.to is None else self.to))
        weights = self.weights or {time: 1.0 if self.sum else 1 / len(times) for time in times}
        return {time: weight * (1 + self.discount) ** -time for time, weight in weights.items() if weight}


class Estimation(Section):
    """How effects and their intervals are computed."""

    baseline: (
        Annotated[Literal["mean", "last"], _ANY_CASE]
        | Annotated[list[Annotated[int, Field(lt=0), BeforeValidator(_not_boolean)]], Field(min_length=1)]
    ) = _key(
        "mean",
        "Measure changes from the mean of the pre-periods, from the last, as episodes do unasked, or from "
        "the mean over some event times.",
        "mean or last, or a list of event times below 0, such as [-4, -3]",
    )
    periods: Annotated[list[PeriodValue], Field(min_length=2)] | None = _key(
        None, "The periods to keep.", "a list of two or more periods, such as [2003, 2005, 2007]"
    )
    window: Window = _key(Window(), "Periods kept around each start.", "given as {pre: 3, post: 2}")
    anticipation: Annotated[int, Field(ge=0, le=100_000), BeforeValidator(_not_boolean)] = _key(
        0, "Periods before the start in which units may already react.", "a whole number from 0 to 100,000"
    )
    incomplete: Annotated[Literal["drop", "keep"], _ANY_CASE] = _key(
        "drop",
        "Whether a unit with gaps in the outcome is dropped, or used where it is seen.",
        "drop or keep",
    )
    same_cohorts: bool = _key(
        False, "Keep only the cohorts that the panel covers throughout the window.", "true or false"
    )
    bias_correction: Annotated[bool | list[Name], BeforeValidator(_correction)] = _key(
        True, "Adjust for differences that matching leaves.", "true, false or a list of columns"
    )
    subgroups: Names = _key([], "Columns by whose values the effect is also estimated.", _COLUMNS)
    subgroups_at: Annotated[Literal["first_period", "last_pre_period"], _ANY_CASE] | None = _key(
        None, "When a subgroup's column is read, if it varies over time.", "first_period or last_pre_period"
    )
    scaled: Names = _key([], "Outcomes to divide by each unit's own baseline.", _COLUMNS)
    proportional: Names = _key([], "Outcomes whose trends are parallel in ratios.", _COLUMNS)
    summaries: dict[Name, Summary] = _key(
        {},
        "Means, totals and present values of the event study's rows, by name.",
        "names, each with any of from, to, sum and discount (a rate such as 0.03), or with weights, as in "
        "{short run: {from: 0, to: 2}, fading: {weights: {0: -1, 5: 1}}}",
    )
    level: float = _key(0.95, "The confidence level.", "between 0 and 1, such as 0.95", gt=0, lt=1)
    seed: int = _key(
        0, "Seeds the draws behind bands and p_stepdown.", "a whole number, 0 or more", ge=0, lt=2**63
    )

    @property
    def reference(self) -> int:
        """The event time of the last period that counts as untreated in placebos and baselines."""
        return max(self.baseline) if isinstance(self.baseline, list) else -self.anticipation - 1

    def is_scaled(self, outcome: str) -> bool:
        return is_among(outcome, self.scaled)

    def is_proportional(self, outcome: str) -> bool:
        return is_among(outcome, self.proportional)


class Robustness(Section):
    """How the effect is put to the test."""

    alternatives: bool | dict[Name, Annotated[dict[str, Any], BeforeValidator(_as_json)]] = _key(
        True,
        "Estimate again with one choice changed at a time; more designs may be given by name.",
        "true, false, or names with the keys that differ, such as {stricter: {caliper: 0.1}}",
    )
    sensitivity: bool = _key(True, "Give intervals for trends that are not parallel.", "true or false")
    pre_changes: Count = _key(5, "The most changes before the start that those intervals use.", _COUNT)


class Report(Section):
    """What the report looks like."""

    formats: Annotated[
        list[Annotated[Literal["html", "pdf", "docx", "xlsx"], _ANY_CASE]], BeforeValidator(_listed)
    ] = _key(["html", "pdf"], "The reports to write.", "a list of any of html, pdf, docx and xlsx")
    labels: dict[Name, Text] = _key(
        {}, "The words to show for a column.", "columns with their words, such as {emp: Employment}"
    )
    percentages: dict[Name, Annotated[Literal["baseline", "log", "none"], _ANY_CASE]] = _key(
        {},
        "How an outcome's effect is put as a percentage.",
        "outcomes with baseline, log or none, such as {lemp: log}",
    )
    name_units: bool = _key(False, "Whether the report may name units and clusters.", "true or false")
    min_units: Count = _key(1, "The report hides what describes a smaller group of units.", _COUNT)
    figure_formats: Annotated[
        list[Annotated[Literal["svg", "pdf", "png"], _ANY_CASE]], BeforeValidator(_listed)
    ] = _key(["svg"], "The kinds of file to write for each figure.", "a list of any of svg, pdf and png")
    digits: Annotated[int, Field(ge=0, le=12), BeforeValidator(_not_boolean)] | None = _key(
        None, "Decimals in the paper's tables.", "a whole number from 0 to 12"
    )
    stars: bool = _key(False, "Whether the paper's tables mark significance with stars.", "true or false")
    stacked_data: Annotated[Literal["dta", "parquet", "csv"], _ANY_CASE] | None = _key(
        None, "The kind of file to write the stacked, matched data to.", "dta, parquet or csv"
    )


_SECTION = "a section, with its keys indented on the lines below it"


class Study(Section):
    """A postmatch study."""

    title: Text | None = _key(None, "The report's title.", "text; put it in quotes")
    output: Name | None = _key(None, "The results folder, from the working directory.", "a folder's path")
    prepare: Steps = _key([], "Steps that turn the data file into the panel.", "a list of steps")
    data: Data = _key(..., "The panel.", _SECTION)
    matching: Matching = _key(Matching(), "How controls are chosen.", _SECTION)
    estimation: Estimation = _key(Estimation(), "How effects are computed.", _SECTION)
    robustness: Robustness = _key(Robustness(), "How the effect is put to the test.", _SECTION)
    report: Report = _key(Report(), "What the report looks like.", _SECTION)

    @property
    def horizon(self) -> int | None:
        """The most post-periods. Later controls serve only until their own reference period."""
        delay, asked = self.matching.delay, self.estimation.window.post
        limits = [asked, delay.min + self.estimation.reference + 1 if delay else None]
        return min((limit for limit in limits if limit is not None), default=None)

    @model_validator(mode="after")
    def _episodes_start_from_the_last_period(self) -> "Study":
        """Earlier periods hold the effects of earlier episodes, which differ between the arms."""
        if self.data.reversals == "episodes" and "baseline" not in self.estimation.model_fields_set:
            object.__setattr__(self, "estimation", self.estimation.model_copy(update={"baseline": "last"}))
        return self


SECTIONS: dict[str, type[Section]] = {
    "data": Data,
    "matching": Matching,
    "estimation": Estimation,
    "robustness": Robustness,
    "report": Report,
}
