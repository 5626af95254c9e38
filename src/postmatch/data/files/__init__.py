"""Reading the columns that a study needs from a data file, whatever its format."""

import tempfile
from pathlib import Path

from postmatch._helpers.wording import nearest, printable, show
from postmatch.data.files.archives import is_workbook, unpack
from postmatch.data.selection import Selection
from postmatch.data.table import Table
from postmatch.errors import StudyError

_SIGNATURES = {
    b"PAR1": "Parquet",
    b"ARROW1": "Feather",
    b"FEA1": "Feather",
    b"<stata_dta>": "Stata",
    b"$FL2": "SPSS",
    b"$FL3": "SPSS",
    bytes(12) + b"\xc2\xea\x81\x60": "SAS",
    b"HEADER RECORD*******": "SAS transport",
    b"\xd0\xcf\x11\xe0": "Excel",
}
# Older Stata files and portable SPSS files have no signature.
_SUFFIXES = {".dta": "Stata", ".por": "SPSS portable"}
_R_FILES = (".rds", ".rda", ".rdata")


def read_table(path: Path, selection: Selection) -> Table:
    """The format is told from the content, as a file's name often misleads."""
    try:
        if not path.is_file():
            raise StudyError(_not_a_file(path))
        if path.suffix.lower() in _R_FILES:
            raise StudyError(
                "R's own files cannot be read. Save the data with arrow::write_parquet or write.csv."
            )
        if not (unpacked := unpack(path)):
            return _read_unpacked(path, None, selection)
        table = _read_unpacked(Path(unpacked.name), unpacked.content, selection)
    except OSError as error:
        raise StudyError(f"The data file cannot be read: {error.strerror or error}.") from None
    table.reading.insert(0, f"Unpacked from {unpacked.method}.")
    return table


def _read_unpacked(path: Path, content: bytes | None, selection: Selection) -> Table:
    if content is None:
        with path.open("rb") as file:
            head = file.read(64)
    else:
        head = content[:64]
    if not head:
        raise StudyError("The file is empty. Export or download it again.")
    kind = next((kind for signature, kind in _SIGNATURES.items() if head.startswith(signature)), None)
    kind = kind or ("Excel" if is_workbook(path, content) else _SUFFIXES.get(path.suffix.lower()))
    if kind != "Excel" and selection.data.sheet is not None:
        raise StudyError("data.sheet is set, but this file is not a workbook. Remove the key.")
    if kind is None:
        from postmatch.data.files.text import read_text

        return read_text(path.read_bytes() if content is None else content, selection)
    if content is None:
        return _read_binary(path, kind, selection)
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "data")
        copy.write_bytes(content)
        return _read_binary(copy, kind, selection)


def _read_binary(path: Path, kind: str, selection: Selection) -> Table:
    if kind == "Excel":
        from postmatch.data.files.workbook import read_workbook as read
    elif kind in ("Parquet", "Feather"):
        from postmatch.data.files.columnar import read_columnar as read
    else:
        from postmatch.data.files.statistical import read_statistical as read
    try:
        return read(path, kind, selection)
    except (StudyError, MemoryError, KeyboardInterrupt, SystemExit):
        raise
    # Each library has its own ways to fail on a damaged file, and a panic in Rust is not even an Exception.
    except BaseException as error:
        raise StudyError(
            f"This looks like a {kind} file, but cannot be read as one ({printable(str(error), 150)}). It "
            "may be cut short or protected by a password. Save it again, or export it as CSV."
        ) from error


def _not_a_file(path: Path) -> str:
    if path.is_dir():
        return "data.path names a folder. Name one data file in it."
    if path.exists():
        return "data.path must name an ordinary file, not a pipe or a device."
    others = [other.name for other in path.parent.iterdir()] if path.parent.is_dir() else []
    close = nearest(path.name, others, 0.75)
    return "There is no such data file. Check data.path, which is read from the study file's folder." + (
        f" Did you mean {show(close)}?" if close else ""
    )
