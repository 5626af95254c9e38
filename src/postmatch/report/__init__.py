"""From result tables to what people read: CSV files, summaries, pages, figures and a PDF."""

from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from postmatch.results.schema import Results


def save(results: "Results", path: str | Path) -> Path:
    """Write the report of an analysis in memory to an .html, .pdf, .docx or .xlsx file."""
    # Late, because the light modules of this package must load no Matplotlib.
    from postmatch.report.standalone import write_report

    return write_report(results, Path(path))
