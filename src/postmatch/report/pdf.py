"""The PDF, from the print page that the HTML templates make."""

import contextlib
import io
import logging
import re
import sys
import unicodedata
from collections.abc import Iterator
from pathlib import Path

from postmatch.report.words import listing, plural

_MAIN = '<main id="main">'


class PdfUnavailable(RuntimeError):
    """This machine lacks the system library that WeasyPrint needs. The message says how to get it."""


def write_pdf(print_page: Path, path: Path) -> str | None:
    """Returns a warning if this machine has no font for some characters. The PDF then opens with it."""
    try:
        # WeasyPrint prints several lines of its own when Pango is missing.
        with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
            from weasyprint import HTML
            from weasyprint.urls import URLFetcher
    except OSError as error:
        raise PdfUnavailable(
            f"No PDF, as Pango is missing: run `{_install_command()}` and try again."
        ) from error

    def write(text: str) -> None:
        HTML(string=text, url_fetcher=URLFetcher(allowed_protocols={"data"})).write_pdf(path)

    page = print_page.read_text(encoding="utf-8")
    with _missing_characters() as missing:
        write(page)
    if not missing:
        return None
    scripts = sorted({unicodedata.name(character, "unnamed").split()[0].title() for character in missing})
    warning = (
        f"The PDF lacks {plural(len(missing), 'character')} ({listing(scripts, 5)}), for which this machine "
        "has no font. The HTML report has them. Install a font such as Noto, and run again."
    )
    write(page.replace(_MAIN, f'{_MAIN}<p class="absent">{warning}</p>', 1))
    return warning


@contextlib.contextmanager
def _missing_characters() -> Iterator[set[str]]:
    """WeasyPrint only logs a character that no font has, and to nobody."""
    missing: set[str] = set()

    def collect(record: logging.LogRecord) -> bool:
        if found := re.search(r"\.notdef glyph.*U\+([0-9A-F]+)", record.getMessage()):
            missing.add(chr(int(found[1], 16)))
        return not found

    logger = logging.getLogger("weasyprint")
    logger.addFilter(collect)
    try:
        yield missing
    finally:
        logger.removeFilter(collect)


def _install_command() -> str:
    if sys.platform == "darwin":
        return "brew install pango"
    if Path("/etc/debian_version").exists():
        return "sudo apt-get install libpango-1.0-0 libpangoft2-1.0-0 libharfbuzz-subset0"
    return "conda install -c conda-forge pango"
