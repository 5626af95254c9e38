"""A job's files as one zip archive, which a single rename can put in place."""

import io
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from postmatch.pipeline.files import atomic

if TYPE_CHECKING:
    import pandas as pd

PUBLIC = "output/"
"""What an archive holds under this prefix is published in the output folder."""
NO_PDF = "no-pdf.txt"
"""Says how to get a PDF that could not be made, or not with every character."""


@contextmanager
def new_archive(path: Path) -> Iterator[zipfile.ZipFile]:
    with atomic(path) as file, zipfile.ZipFile(file, "w", strict_timestamps=False) as archive:
        yield archive


def add_folder(archive: zipfile.ZipFile, folder: Path) -> None:
    for path in sorted(folder.rglob("*")):
        if path.is_file():
            archive.write(path, path.relative_to(folder).as_posix())


def add_tables(archive: zipfile.ZipFile, tables: Mapping[str, "pd.DataFrame"]) -> None:
    for name, table in tables.items():
        archive.writestr(f"{name}.parquet", table.to_parquet(index=False))


class StoredTables(Mapping[str, "pd.DataFrame"]):
    """The tables of an archive, each read on first use."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._read: dict[str, pd.DataFrame] = {}
        with zipfile.ZipFile(path) as archive:
            members = archive.namelist()
        self._names = [name.removesuffix(".parquet") for name in members if name.endswith(".parquet")]

    def __getitem__(self, name: str) -> "pd.DataFrame":
        # ParquetFile spares every job the import of Arrow's data set machinery.
        from pyarrow.parquet import ParquetFile

        if name not in self._read:
            with zipfile.ZipFile(self._path) as archive:
                stored = io.BytesIO(archive.read(f"{name}.parquet"))
            self._read[name] = ParquetFile(stored).read().to_pandas()
        return self._read[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)
