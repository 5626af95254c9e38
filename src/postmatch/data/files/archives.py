"""Compressed files."""

import bz2
import gzip
import io
import lzma
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path, PurePosixPath
from typing import IO, Any, NamedTuple

import pyarrow as pa

from postmatch._helpers.wording import listing, show
from postmatch.data.limits import FREE_EXPANSION_BYTES, MAX_EXPANSION
from postmatch.errors import StudyError

_ZIP = b"PK\x03\x04"
_STREAMS: dict[bytes, tuple[str, Callable[[Path], Any]]] = {
    b"\x1f\x8b": ("gzip", gzip.open),
    b"BZh": ("bzip2", bz2.open),
    b"\xfd7zXZ\x00": ("xz", lzma.open),
    b"\x28\xb5\x2f\xfd": ("Zstandard", lambda path: pa.input_stream(str(path), compression="zstd")),
}
_DATA_SUFFIXES = ".csv .tsv .tab .dta .sav .sas7bdat .xpt .parquet .feather .xlsx .xls .ods .rds .rda .rdata"
_DAMAGE = (OSError, EOFError, ValueError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)


class Unpacked(NamedTuple):
    content: bytes
    name: str
    method: str


def is_workbook(path: Path, content: bytes | None = None) -> bool:
    source = path if content is None else io.BytesIO(content)
    try:
        with zipfile.ZipFile(source) as archive:
            return any(name.startswith("xl/") or name == "content.xml" for name in archive.namelist())
    except _DAMAGE:
        return False


def unpack(path: Path) -> Unpacked | None:
    """The one data file inside, or None if the file is not compressed."""
    with path.open("rb") as file:
        head = file.read(8)
    try:
        for signature, (method, open_stream) in _STREAMS.items():
            if head.startswith(signature):
                with open_stream(path) as stream:
                    return Unpacked(_read_within_limit(stream, path), path.stem, method)
        if head.startswith(_ZIP) and not is_workbook(path):
            with zipfile.ZipFile(path) as archive:
                name = _data_member(archive)
                with archive.open(name) as stream:
                    return Unpacked(_read_within_limit(stream, path), name, f"{show(name)} in a zip archive")
    except StudyError:
        raise
    except _DAMAGE as error:
        raise StudyError(
            f"The file cannot be unpacked ({error}). It may be cut short. Download or save it again."
        ) from None
    return None


def check_expansion(n_bytes: int, path: Path) -> None:
    if n_bytes > max(FREE_EXPANSION_BYTES, MAX_EXPANSION * path.stat().st_size):
        raise StudyError(
            f"The file unpacks to more than {MAX_EXPANSION} times its size, which real data seldom does. If "
            "it is sound, unpack it or save it as CSV first."
        )


def _read_within_limit(stream: IO[bytes], path: Path) -> bytes:
    content = io.BytesIO()
    while block := stream.read(1 << 24):
        content.write(block)
        check_expansion(content.tell(), path)
    return content.getvalue()


def _data_member(archive: zipfile.ZipFile) -> str:
    if "[Content_Types].xml" in archive.namelist():
        raise StudyError(
            "This is an Office file, but not laid out as Excel lays out a workbook. Open it in a spreadsheet "
            "and save it again, as .xlsx or CSV."
        )
    members = [PurePosixPath(member.filename) for member in archive.infolist() if not member.is_dir()]
    members = [member for member in members if not member.name.startswith(".")]
    names = [str(member) for member in members if member.suffix.lower() in _DATA_SUFFIXES.split()]
    names = names or [str(member) for member in members]
    if len(names) != 1:
        held = listing([*map(show, names)]) or "no file"
        raise StudyError(f"The archive holds {held}. Unpack it, and name one data file in data.path.")
    return next(name for name in archive.namelist() if str(PurePosixPath(name)) == names[0])
