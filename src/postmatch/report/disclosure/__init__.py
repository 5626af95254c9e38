"""What a report may disclose. Pages, figures and LaTeX files are made only from what comes through here."""

from postmatch.report.disclosure.names import without_names
from postmatch.report.disclosure.small_groups import Hidden, without_small_groups
from postmatch.results.schema import Results

__all__ = ["Hidden", "publishable"]


def publishable(results: Results) -> tuple[Results, Hidden]:
    """The results as `report.name_units` and `report.min_units` allow them to be shown."""
    if not results.study.report.name_units:
        results = without_names(results)
    return without_small_groups(results)
