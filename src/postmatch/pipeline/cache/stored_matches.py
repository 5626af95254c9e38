"""Matches in one NumPy archive, each under the key of its request.

Reading a member has a fixed cost, and a small match has dozens of arrays. So its small ones share a member.
"""

import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from postmatch.design.match import Match
from postmatch.pipeline.cache.packing import pack, unpack
from postmatch.pipeline.files import atomic

_SMALL_BYTES = 200_000
_ALIGNMENT = 16


def pack_matches(matches: Iterable[Match]) -> dict[str, Any]:
    return {name: array for match in matches for name, array in _members(match).items()}


def _members(match: Match) -> dict[str, np.ndarray]:
    key, small = match.request.key, bytearray()
    members: dict[str, np.ndarray] = {}
    places: dict[str, tuple[tuple[int, ...], str, int]] = {}

    def save(array: np.ndarray) -> str:
        name = f"{key}-{len(members) + len(places)}"
        if array.nbytes > _SMALL_BYTES or array.dtype.hasobject:
            members[name] = array
        else:
            places[name] = array.shape, array.dtype.str, len(small)
            small.extend(array.tobytes() + bytes(-array.nbytes % _ALIGNMENT))
        return name

    text = json.dumps([pack(match, save), places]).encode()
    return members | {key: np.frombuffer(text, np.uint8), f"{key}-small": np.frombuffer(small, np.uint8)}


def save_matches(arrays: dict[str, Any], path: Path) -> None:
    with atomic(path) as file:
        np.savez(file, **arrays)


def load_match(path: str, request_key: str) -> Match:
    with np.load(path, allow_pickle=False) as stored:
        packed, places = json.loads(stored[request_key].tobytes())
        small = stored[f"{request_key}-small"]

        def load(name: str) -> np.ndarray:
            if name not in places:
                return np.asarray(stored[name])
            shape, dtype, offset = places[name]
            return np.ndarray(shape, dtype, small, offset)

        match: Match = unpack(packed, load)
    return match
