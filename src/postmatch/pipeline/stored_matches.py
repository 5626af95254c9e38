"""Matches in one NumPy archive, each under the key of its request."""

import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from postmatch.matching import Match
from postmatch.pipeline.files import atomic
from postmatch.pipeline.packing import pack, unpack


def pack_matches(matches: Iterable[Match]) -> dict[str, Any]:
    arrays: dict[str, np.ndarray] = {}

    def save(array: np.ndarray) -> str:
        name = str(len(arrays))
        arrays[name] = array
        return name

    for match in matches:
        arrays[match.request.key] = np.array(json.dumps(pack(match, save)))
    return arrays


def save_matches(arrays: dict[str, Any], path: Path) -> None:
    with atomic(path) as file:
        np.savez(file, **arrays)


def load_match(path: str, request_key: str) -> Match:
    with np.load(path, allow_pickle=False) as stored:
        match: Match = unpack(json.loads(stored[request_key].item()), stored.__getitem__)
    return match
