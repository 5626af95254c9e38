"""The names of a report's files, which must be known before any of them is made."""

import re
from collections.abc import Collection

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
PAPER_TABLES = ("main", "summaries", "event-study", "designs", "subgroups", "balance")
STACKED = "data/stacked"
ASKED_FOR = {
    "report.html": "Report",
    "report.pdf": "PDF",
    "report.docx": "Word",
    "report.xlsx": "Workbook",
    **{f"{STACKED}.{kind}": "Stacked data" for kind in ("dta", "parquet", "csv")},
}
"""The files that a study has only if it asks for them, each with the words that a finished run shows."""
FOLDERS = ("figures", "latex", "outcomes")

_OUTCOME = r"outcome-\d{3,}"
_EXHIBIT = re.compile(
    rf"figures/(({_OUTCOME}-)?({'|'.join(FIGURES)})|forest-\d+)\.(?P<kind>\w+)"
    rf"|latex/(({_OUTCOME}-)?({'|'.join(LATEX_TABLES)})|methods)\.tex"
    rf"|latex/paper-({'|'.join(PAPER_TABLES)})(-\d+)?\.tex"
    rf"|outcomes/{_OUTCOME}\.html"
)


def is_exhibit(name: str, figure_formats: Collection[str] = ("svg",)) -> bool:
    """Whether some study with these formats would write a file of this name into one of `FOLDERS`."""
    found = _EXHIBIT.fullmatch(name)
    return found is not None and found["kind"] in (None, *figure_formats)
