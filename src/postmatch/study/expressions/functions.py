"""The functions that an expression may call."""

from postmatch._helpers.wording import count, in_prose, nearest, show
from postmatch.errors import StudyError

_OF_ONE_VALUE = ("log", "ln", "log1p", "asinh", "exp", "sqrt", "abs", "floor")
_OF_DATES_AND_TEXT = ("year", "quarter", "month", "lower")
_OF_GROUPS = ("group_mean", "group_sum", "group_min", "group_max", "group_sd", "group_count")
# The fewest and the most arguments, and how to write the call.
FUNCTIONS: dict[str, tuple[int, int | None, str]] = {
    **{name: (1, 1, f"{name}(x)") for name in (*_OF_ONE_VALUE, *_OF_DATES_AND_TEXT)},
    # Stata's second argument is a unit, and R's a number of digits.
    "round": (1, 1, "round(x), or round(x * 100) / 100 for two decimals"),
    "min": (2, None, "min(a, b), which compares within a row"),
    "max": (2, None, "max(a, b), which compares within a row"),
    "ifelse": (3, 3, "ifelse(condition, if_true, if_false)"),
    "missing": (1, None, "missing(x)"),
    "at": (2, 2, "at(x, period)"),
    "first": (1, 1, "first(condition)"),
    "lag": (1, 2, "lag(x, n)"),
    "substr": (3, 3, "substr(x, from, length)"),
    "row": (0, 0, "row()"),
    **{name: (1, None, f"{name}(x, by, ...)") for name in _OF_GROUPS},
    "group_quantile": (2, None, "group_quantile(x, p, by, ...)"),
}
WITHIN_UNITS = ("at", "first", "lag")
# What users of Stata, R and Excel will try.
_OUR_WAY = {
    ("cond", "if", "if_else", "fifelse", "iif", "case_when"): "ifelse(condition, if_true, if_false)",
    ("is.na", "mi", "isna", "isnull", "isblank"): "missing(x)",
    ("inlist", "c"): "x in [a, b]",
    ("inrange", "between"): "x >= a & x <= b",
    ("pmin",): "min(a, b)",
    ("pmax",): "max(a, b)",
    ("log10",): "log(x) / log(10)",
    ("log2",): "log(x) / log(2)",
    ("ceil", "ceiling"): "-floor(-x)",
    ("mod",): "a - b * floor(a / b)",
    ("lead",): "lag(x, -1)",
    ("diff",): "x - lag(x, 1)",
    ("tq", "yq", "tm", "ym", "td", "mdy", "as.date"): 'a period in quotes, such as "2011Q3" or "2011-07-01"',
    ("mean", "ave"): "group_mean(x, by), or a collapse step for one row of each group",
    ("sum", "total"): "group_sum(x, by), or a collapse step for one row of each group",
    ("sd",): "group_sd(x, by)",
    ("count", "n"): "group_count(x, by)",
    ("median", "quantile", "pctile"): "group_quantile(x, 0.5, by)",
    ("row_number",): "row()",
    ("tolower", "strlower"): "lower(x)",
}


def check_call(name: str, n_arguments: int) -> None:
    if name not in FUNCTIONS:
        raise StudyError(f"There is no function {show(name)}. {_suggestion(name)}")
    fewest, most, usage = FUNCTIONS[name]
    if not fewest <= n_arguments <= (n_arguments if most is None else most):
        raise StudyError(f"{name} is given {count(n_arguments, 'argument')}. Write {usage}.")


def _suggestion(name: str) -> str:
    if ours := next((way for names, way in _OUR_WAY.items() if name.lower() in names), None):
        return f"Write {ours}."
    if close := nearest(name, FUNCTIONS):
        return f"Did you mean {close}?"
    return f"The functions are {in_prose([*FUNCTIONS])}."
