"""The names of a report's files, which must be known before any of them is made."""

import re

RECORD = ".postmatch-files.json"
SET_ASIDE = "replaced-"
FIGURES = (
    "event-study",
    "sensitivity",
    "power",
    "covariance",
    "decomposition",
    "naive-intervals",
    "adoption",
    "histories",
    "love-plot",
    "overlap",
    "control-weights",
    "period-weights",
    "paths",
    "event-paths",
    "cohort-effects",
    "calendar-time",
    "heat-map",
    "trade-off",
    "specification-curve",
    "leave-one-out",
    "subgroups",
)
LATEX_TABLES = (
    "effects",
    "event-effects",
    "pooled",
    "specifications",
    "balance",
    "overall-effects",
    "alternatives",
    "subgroup-effects",
)
FOLDERS = ("figures", "latex", "outcomes")

_OUTCOME = r"outcome-\d{3,}"
_EXHIBIT = re.compile(
    rf"figures/(({_OUTCOME}-)?({'|'.join(FIGURES)})|forest-\d+)\.svg"
    rf"|latex/(({_OUTCOME}-)?({'|'.join(LATEX_TABLES)})|methods)\.tex"
    rf"|outcomes/{_OUTCOME}\.html"
)


def is_exhibit(name: str) -> bool:
    """Whether some study would write a file of this name into one of `FOLDERS`."""
    return bool(_EXHIBIT.fullmatch(name))
