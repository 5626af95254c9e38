"""The steps of `prepare`, with their keys."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Discriminator,
    Field,
    PlainSerializer,
    Tag,
    WithJsonSchema,
    field_validator,
)
from pydantic.json_schema import SkipJsonSchema

MAX_STEPS = 200
FILE_KEYS = (
    "sheet",
    "missing",
    "encoding",
    "delimiter",
    "decimal",
    "day_first",
    "header_row",
    "column_names",
)
"""The keys of `data` that a join has for its own file."""


def _text(value: Any) -> Any:
    return str(value) if isinstance(value, int | float) else value


def _listed(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


def _paired(value: Any) -> Any:
    """A name that stands alone is paired with itself."""
    if isinstance(value, Mapping):
        return value
    names = [*map(_text, _listed(value))]
    return {name: name for name in names} if all(isinstance(name, str) for name in names) else value


def _stubs(value: Any) -> Any:
    """As in Stata, r@inc makes the column rinc."""
    pairs = _paired(value)
    if isinstance(value, Mapping) or not isinstance(pairs, Mapping):
        return pairs
    return {stub.replace("@", ""): stub for stub in pairs}


def _listed_or_by_column(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {name: _listed(values) for name, values in value.items()}
    return _listed(value)


_SCALAR = {"type": ["string", "number", "boolean"]}
_LISTS = [_SCALAR, {"type": "array", "items": _SCALAR}]
_PAIRS = WithJsonSchema({"anyOf": [*_LISTS, {"type": "object", "additionalProperties": _SCALAR}]})

Text = Annotated[str, BeforeValidator(_text), WithJsonSchema(_SCALAR)]
Name = Annotated[str, Field(min_length=1), BeforeValidator(_text), WithJsonSchema(_SCALAR)]
Names = Annotated[
    list[Name], Field(min_length=1), BeforeValidator(_listed), WithJsonSchema({"anyOf": _LISTS})
]
Pairs = Annotated[dict[Name, Name], Field(min_length=1), BeforeValidator(_paired), _PAIRS]
Stubs = Annotated[dict[Name, Text], Field(min_length=1), BeforeValidator(_stubs), _PAIRS]
Missing = Annotated[
    list[Text] | dict[Name, list[Text]],
    BeforeValidator(_listed_or_by_column),
    WithJsonSchema({"anyOf": [*_LISTS, {"type": "object", "additionalProperties": {"anyOf": _LISTS}}]}),
]
# A tuple, because a study's lists lose their repeats, and these names go by position.
ColumnNames = Annotated[tuple[Name, ...], Field(min_length=2)]


def known_encoding(encoding: str | None) -> str | None:
    try:
        "a".encode(encoding or "utf-8")
    except LookupError:
        raise ValueError("unknown encoding") from None
    return encoding


def _key(default: Any, description: str, expects: str, **constraints: Any) -> Any:
    extra: dict[str, Any] = {"errorMessage": f"must be {expects}"}
    return Field(default, description=description, json_schema_extra=extra, **constraints)


class Keys(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)


class JoinKeys(Keys):
    """Another file, with one row for each value of `by`."""

    path: Name | None = _key(None, "The other file, from the study file's folder.", "the path of a file")
    frame: SkipJsonSchema[Annotated[Any, PlainSerializer(lambda _: "a data frame")]] = None
    by: Pairs = _key(
        ...,
        "The columns that say which rows belong together.",
        "a list such as [state, year], or names here with names there, such as {state: STATE_NAME}",
    )
    columns: Pairs | None = _key(
        None,
        "The columns to add; by default, all that the study uses.",
        "a list of columns, or new names with names there, such as {start: year}",
    )
    loose: bool | None = _key(
        None, "Whether keys match in spite of case, accents, punctuation and leading zeros.", "true or false"
    )
    sheet: str | int | None = _key(None, "A workbook's sheet.", "the name or position of a sheet")
    missing: Missing | None = _key(
        None,
        "Further values that mean missing in this file.",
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
    header_row: int | None = _key(
        None, "The row with the column names.", "a whole number from 1 to 100,000", ge=1, le=100_000
    )
    column_names: ColumnNames | None = _key(
        None, "The columns of a text file without a header.", "a list of names, such as [state, year]"
    )

    _is_known = field_validator("encoding")(known_encoding)


class ReshapeKeys(Keys):
    """Columns such as sales2004 and sales2005 become rows."""

    unit: Names = _key(..., "The column that tells the rows apart.", "the name of a column")
    time: Name = _key(..., "A name for the new column of periods.", "a name, such as year")
    stubs: Stubs = _key(
        ...,
        "What the columns' names start with, or their pattern with @ for the period.",
        "a list such as [sales, staff], or new names with their stubs, such as {gdp: X}",
    )


class CollapseKeys(Keys):
    """One row of means or sums for each group."""

    by: Names = _key(..., "The columns that make a group.", "a list of columns, such as [state, year]")
    weights: Name | None = _key(None, "A column of weights for the means.", "the name of one column")
    sum: Names | None = _key(None, "The columns to add up, in place of their means.", "a list of columns")
    adjust: Names | None = _key(
        None, "People's traits to take out of the outcomes' means.", "a list of columns"
    )
    sampling_unit: Name | None = _key(
        None, "What people were drawn in, such as villages.", "the name of one column"
    )

    @property
    def of_people(self) -> list[str]:
        return [*(self.adjust or ()), *filter(None, [self.sampling_unit])]


class FillKeys(Keys):
    """A row for each period in which a unit has none, from its first row on."""

    zero: Names | None = _key(None, "The columns that are 0 in the added rows.", "a list of columns")
    carry: Names | None = _key(None, "The columns that keep the last value seen.", "a list of columns")
    until: Name | None = _key(None, "A column with each unit's last period.", "the name of one column")

    @property
    def columns(self) -> list[str]:
        return [*(self.zero or ()), *(self.carry or ()), *filter(None, [self.until])]


class Keep(Keys):
    keep: Name = _key(..., "Keep the rows in which this is true.", "one condition, such as year >= 2005")


class Derive(Keys):
    derive: dict[Name, Name] = _key(
        ...,
        "New columns, each with its expression.",
        "names with their expressions, such as log_sales: log(sales)",
        min_length=1,
    )


class Join(Keys):
    join: JoinKeys = _key(..., "Add another file's columns.", "given as {path: laws.csv, by: [state]}")


class Reshape(Keys):
    reshape: ReshapeKeys = _key(
        ..., "Turn a column for each period into rows.", "given as {unit: firm, time: year, stubs: [sales]}"
    )


class Collapse(Keys):
    collapse: CollapseKeys = _key(..., "Average the rows of each group.", "given as {by: [state, year]}")


class Fill(Keys):
    fill: FillKeys = _key(..., "Add each unit's absent rows.", "given as {zero: [earnings], carry: [female]}")


Step = Keep | Derive | Join | Reshape | Collapse | Fill
STEPS: dict[str, type[Step]] = {
    "keep": Keep,
    "derive": Derive,
    "join": Join,
    "reshape": Reshape,
    "collapse": Collapse,
    "fill": Fill,
}


def kind_of(step: Any) -> str | None:
    """The one key of a step, whether it is still a mapping or already a model."""
    keys = type(step).model_fields if isinstance(step, Keys) else step
    return str(next(iter(keys))) if isinstance(keys, Mapping) and len(keys) == 1 else None


def joined_paths(steps: Sequence[Step]) -> list[str]:
    return [step.join.path for step in steps if isinstance(step, Join) and step.join.path]


def _as_written(steps: Sequence[Step]) -> list[dict[str, Any]]:
    return [step.model_dump(exclude_none=True) for step in steps]


_AnyStep = Annotated[
    Annotated[Keep, Tag("keep")]
    | Annotated[Derive, Tag("derive")]
    | Annotated[Join, Tag("join")]
    | Annotated[Reshape, Tag("reshape")]
    | Annotated[Collapse, Tag("collapse")]
    | Annotated[Fill, Tag("fill")],
    Discriminator(kind_of),
]
# A tuple, because a study's lists lose their repeats, and a step may well be repeated.
Steps = Annotated[tuple[_AnyStep, ...], Field(max_length=MAX_STEPS), PlainSerializer(_as_written)]
