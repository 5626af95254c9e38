"""A panel as a JSON description, with each array in a file named by its contents."""

import hashlib
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from postmatch.panel.model import Panel
from postmatch.pipeline.cache import Cache, discard_damaged
from postmatch.pipeline.cache.fingerprints import digest
from postmatch.pipeline.cache.packing import pack_fields, unpack_fields
from postmatch.pipeline.files import atomic

Description = dict[str, Any]


class Arrays:
    """The cache's arrays. `saved` lists the files of those that went through `save`."""

    def __init__(self, cache: Cache) -> None:
        self.cache = cache
        self.saved: set[str] = set()

    def save(self, array: np.ndarray) -> str:
        key = _key_of(array)
        name = f"arrays/{key}.npy"
        if name not in self.saved and not self.cache.holds(name):
            with atomic(self.cache.folder / name) as file:
                np.save(_Stream(file), array, allow_pickle=False)
        self.saved.add(name)
        return key

    def load(self, key: str) -> np.ndarray:
        path = self.cache.folder / f"arrays/{key}.npy"
        with suppress(ValueError, EOFError, FileNotFoundError):
            array: np.ndarray = np.load(path, allow_pickle=False)
            if _key_of(array) == key:
                return array
        discard_damaged(path)


def _key_of(array: np.ndarray) -> str:
    # The layout is kept, and so is part of the key, because it sets the order of sums.
    by_column = bool(np.isfortran(array))
    contents = hashlib.sha256(np.ascontiguousarray(array.T if by_column else array).view(np.uint8).data)
    return digest([array.dtype.str, array.shape, by_column, contents.hexdigest()])


class _Stream:
    """Hides that a file is a real one: NumPy's own writes to those lose the cause of a failure."""

    def __init__(self, file: Any) -> None:
        self.write = file.write


class _LazyOutcomes(Mapping[str, np.ndarray]):
    """Holds only the outcome last asked for, so that memory does not grow with the batch."""

    def __init__(self, arrays: Arrays, keys: Mapping[str, str]) -> None:
        self._arrays, self._keys = arrays, keys
        self._last: dict[str, np.ndarray] = {}

    def __getitem__(self, name: str) -> np.ndarray:
        if name not in self._last:
            self._last = {name: self._arrays.load(self._keys[name])}
        return self._last[name]

    def __contains__(self, name: object) -> bool:
        return name in self._keys

    def __iter__(self) -> Iterator[str]:
        return iter(self._keys)

    def __len__(self) -> int:
        return len(self._keys)


def save_panel(panel: Panel, arrays: Arrays) -> Description:
    """Every field by its name. Outcomes and columns are plain mappings, so that a job can take a few."""
    stored = pack_fields(panel, arrays.save)
    outcomes = {name: packed["array"] for name, packed in stored["outcomes"]["mapping"].items()}
    return stored | {"outcomes": outcomes, "columns": stored["columns"]["mapping"]}


def restore_panel(description: Description, arrays: Arrays) -> Panel:
    """The panel of a description, which may leave out what its job has no use for."""
    others = {name: packed for name, packed in description.items() if name not in ("outcomes", "columns")}
    return Panel(
        outcomes=_LazyOutcomes(arrays, description.get("outcomes", {})),
        columns=unpack_fields(description.get("columns", {}), arrays.load),
        **unpack_fields(others, arrays.load),
    )
