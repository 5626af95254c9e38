"""Large values that can be made again, of which a process holds only so many bytes.

A study may have thousands of matches, each with arrays the size of its pool. Those used longest ago are
let go, which costs time and changes no result.
"""

import threading
import weakref
from collections import OrderedDict
from collections.abc import Callable
from typing import Any, Generic, TypeVar

import numpy as np

T = TypeVar("T")

ROOM = 120_000_000
SMALL = 4_000
"""A value of fewer bytes stays for as long as its owner."""

_lock = threading.RLock()
_held: OrderedDict[tuple[int, str], tuple[weakref.ref[Any], int]] = OrderedDict()
_more_room: weakref.WeakKeyDictionary[Any, int] = weakref.WeakKeyDictionary()
_total = 0


def make_room(owner: object, n_bytes: int) -> None:
    """Raise the limit to `n_bytes` for as long as `owner` lives."""
    if n_bytes > ROOM:
        _more_room[owner] = n_bytes


def recall(owner: object, name: str) -> Any:
    """What `hold` was given, or None."""
    with _lock:
        if (key := (id(owner), name)) in _held:
            _held.move_to_end(key)
        return vars(owner).get(name)


def hold(owner: object, name: str, value: object, n_bytes: int) -> None:
    """The value lives in its owner, and so never outlives it."""
    global _total
    key = id(owner), name
    with _lock:
        _forget(key)
        vars(owner)[name] = value
        if n_bytes < SMALL:
            return
        _held[key] = weakref.ref(owner, lambda _: _forget(key)), n_bytes
        _total += n_bytes
        while _total > ROOM and len(_held) > 1 and _total > max(_more_room.values(), default=0):
            (_, oldest), (its_owner, size) = _held.popitem(last=False)
            _total -= size
            if (alive := its_owner()) is not None:
                del vars(alive)[oldest]


def _forget(key: tuple[int, str]) -> None:
    global _total
    with _lock:
        size = _held.pop(key, (None, 0))[1]
        _total -= size


def bytes_in(value: object) -> int:
    if isinstance(value, tuple | list):
        return sum(map(bytes_in, value))
    if hasattr(value, "indptr"):
        return sum(getattr(value, name).nbytes for name in ("data", "indices", "indptr"))
    if isinstance(value, np.ndarray) and not any(value.strides):
        return 0
    return int(getattr(value, "nbytes", 0))


class held(Generic[T]):
    """Like `cached_property`, but the value may be let go. It needs `nbytes`, or parts that have it."""

    def __init__(self, make: Callable[[Any], T]) -> None:
        self._make, self._name, self.__doc__ = make, f"_held_{make.__name__}", make.__doc__

    def __get__(self, owner: object, kind: type | None = None) -> T:
        if owner is None:
            return self  # type: ignore[return-value]
        value: T | None = recall(owner, self._name)
        if value is None:
            value = self._make(owner)
            if (size := bytes_in(value)) < SMALL:
                vars(owner)[self._make.__name__] = value
            else:
                hold(owner, self._name, value, size)
        return value


_shared: weakref.WeakValueDictionary[tuple[str, int], np.ndarray] = weakref.WeakValueDictionary()


def _one_copy(kind: str, size: int, make: Callable[[int], np.ndarray]) -> np.ndarray:
    array = _shared.get((kind, size))
    if array is None:
        # Sizes of one magnitude are views of one array.
        whole = 1 << max(size - 1, 0).bit_length()
        array = _shared[kind, size] = make(size) if size == whole else _one_copy(kind, whole, make)[:size]
        array.flags.writeable = False
    return array


def ones(size: int) -> np.ndarray:
    """Read-only, and one copy for all who ask. So are `one_label` and `counting`."""
    return _one_copy("ones", size, np.ones)


def one_label(size: int) -> np.ndarray:
    return _one_copy("zeros", size, lambda size: np.zeros(size, np.intp))


def counting(size: int) -> np.ndarray:
    return _one_copy("counting", size, np.arange)


def is_counting(labels: np.ndarray) -> bool:
    """Whether this is the array from `counting`, which takes no time to tell."""
    return labels is _shared.get(("counting", len(labels)))
