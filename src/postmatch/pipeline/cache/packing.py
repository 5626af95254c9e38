"""Dataclasses as JSON, with their arrays stored apart. What is stored follows from the fields."""

import importlib
from collections.abc import Callable, Mapping
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np


def pack(value: Any, save: Callable[[np.ndarray], str]) -> Any:
    """`save` stores an array and returns its name. A value that could not come back whole is refused."""
    if isinstance(value, np.ndarray):
        return {"array": save(value)}
    if is_dataclass(value):
        kind = type(value)
        return {"class": [kind.__module__, kind.__name__], "fields": pack_fields(value, save)}
    if isinstance(value, Mapping) and all(isinstance(name, str) for name in value):
        return {"mapping": {name: pack(item, save) for name, item in value.items()}}
    if isinstance(value, tuple | list):
        return {"tuple" if isinstance(value, tuple) else "list": [pack(item, save) for item in value]}
    plain = value.item() if isinstance(value, np.generic) else value
    if plain is None or isinstance(plain, str | int | float):
        return plain
    raise TypeError(f"The cache cannot store a {type(value).__name__}.")


def pack_fields(value: Any, save: Callable[[np.ndarray], str]) -> dict[str, Any]:
    return {field.name: pack(getattr(value, field.name), save) for field in fields(value)}


def unpack(packed: Any, load: Callable[[str], np.ndarray]) -> Any:
    match packed:
        case {"array": name}:
            return load(name)
        case {"class": [module, name], "fields": packed_fields}:
            return _dataclass(module, name)(**unpack_fields(packed_fields, load))
        case {"mapping": items}:
            return unpack_fields(items, load)
        case {"tuple": items}:
            return tuple(unpack(item, load) for item in items)
        case {"list": items}:
            return [unpack(item, load) for item in items]
    return packed


def unpack_fields(packed: Mapping[str, Any], load: Callable[[str], np.ndarray]) -> dict[str, Any]:
    return {name: unpack(item, load) for name, item in packed.items()}


def _dataclass(module: str, name: str) -> Any:
    # Unlike a pickle, a stored value can name nothing to run but one of our own dataclasses.
    kind = getattr(importlib.import_module(module), name) if module.startswith("postmatch.") else None
    if not is_dataclass(kind):
        raise ValueError(f"{module}.{name} is no dataclass of postmatch")
    return kind
