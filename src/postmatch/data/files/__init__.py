"""Reading the columns that a study needs from a data file, whatever its format."""

import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from postmatch._helpers.wording import nearest, printable, show
from postmatch.data.files.archives import is_workbook, unpack
from postmatch.data.selection import Selection
from postmatch.data.table import DataTable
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
# What save() writes, or saveRDS() in its binary, native and text forms.
_R_FILE = re.compile(rb"RD[XBA][23]\r?\n|X\n\0\0\0[\2\3]|B\n[\2\3]\0\0\0|A\r?\n[23]\r?\n\d{6}\r?\n")


def read_table(path: Path, selection: Selection) -> DataTable:
    """The format is told from the content, as a file's name often misleads."""
    try:
        if not path.is_file():
            raise StudyError(_not_a_file(path))
        if not (unpacked := unpack(path)):
            return _read_unpacked(path, None, selection)
        table = _read_unpacked(Path(unpacked.name), unpacked.content, selection)
    except OSError as error:
        raise StudyError(f"The data file cannot be read: {error.strerror or error}.") from None
    if not _R_FILE.match(unpacked.content):  # R compresses its files unasked.
        table.reading.insert(0, f"Unpacked from {unpacked.method}.")
    return table


def _read_unpacked(path: Path, content: bytes | None, selection: Selection) -> DataTable:
    if content is None:
        with path.open("rb") as file:
            head = file.read(64)
    else:
        head = content[:64]
    if not head:
        raise StudyError("The file is empty. Export or download it again.")
    kind = next((kind for signature, kind in _SIGNATURES.items() if head.startswith(signature)), None)
    kind = kind or ("Excel" if is_workbook(path, content) else _SUFFIXES.get(path.suffix.lower()))
    if selection.data.column_names and (kind or _R_FILE.match(head)):
        raise StudyError("data.column_names is set, but this is not a text file. Remove the key.")
    if _R_FILE.match(head):
        from postmatch.data.files.r_files import read_r

        with _damage_explained("an R file"):
            return read_r(path.read_bytes() if content is None else content, selection)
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


def _read_binary(path: Path, kind: str, selection: Selection) -> DataTable:
    if kind == "Excel":
        from postmatch.data.files.workbook import read_workbook as read
    elif kind in ("Parquet", "Feather"):
        from postmatch.data.files.columnar import read_columnar as read
    else:
        from postmatch.data.files.statistical import read_statistical as read
    with _damage_explained(f"{'an' if kind.startswith(('Excel', 'SPSS')) else 'a'} {kind} file"):
        return read(path, kind, selection)


@contextmanager
def _damage_explained(what: str) -> Iterator[None]:
    try:
        yield
    except (StudyError, MemoryError, KeyboardInterrupt, SystemExit):
        raise
    # Each library has its own ways to fail on a damaged file, and a panic in Rust is not even an Exception.
    except BaseException as error:
        cause = printable(str(error) or type(error).__name__, 150)
        raise StudyError(
            f"This looks like {what}, but cannot be read as one ({cause}). It may be cut short or protected "
            "by a password. Save it again, or export it as CSV."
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
