"""The report of an analysis in memory, as one file of the caller's choosing."""

import tempfile
import warnings
from pathlib import Path
from urllib.parse import quote

from postmatch.errors import StudyError
from postmatch.report.pages import OFFICE_FORMATS, Site, write_text
from postmatch.report.pdf import write_pdf
from postmatch.report.provenance import describe
from postmatch.results.schema import Results


def write_report(results: Results, path: Path) -> Path:
    """With many outcomes, an HTML report's outcome pages go into the folder `<stem>_outcomes` beside it."""
    path = path.expanduser()
    suffix = path.suffix.lower()
    if suffix[1:] not in ("html", "htm", "pdf", *OFFICE_FORMATS):
        raise StudyError(f"Cannot write a report to '{path}': end its name with .html, .pdf, .docx or .xlsx.")
    folder = path.with_name(f"{path.stem}_outcomes")
    site = Site(results, describe(results, [], None), quote(folder.name))
    path.parent.mkdir(parents=True, exist_ok=True)
    # An earlier report stays whole until the new one is complete.
    with tempfile.TemporaryDirectory(dir=path.parent, prefix=".postmatch-") as scratch:
        if suffix[1:] in OFFICE_FORMATS:
            return site.write_office_file(Path(scratch, f"report{suffix}")).replace(path)
        draft = write_text(Path(scratch, "page.html"), site.front_page(for_print=suffix == ".pdf"))
        if suffix == ".pdf":
            if warning := write_pdf(draft, draft.with_suffix(".pdf")):
                warnings.warn(warning, stacklevel=4)
            draft = draft.with_suffix(".pdf")
        elif site.report.has_outcome_pages:
            for outcome in site.report.outcomes:
                write_text(
                    folder / f"{outcome.key}.html", site.outcome_page(site.chapter(outcome), quote(path.name))
                )
        return draft.replace(path)
