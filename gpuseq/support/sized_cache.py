"""A cache of tables that is bounded by their bytes, since points take turns and each needs its own again."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from functools import partial
from typing import Any, Generic, TypeVar

T = TypeVar("T")
LEAST_BYTES = 2**21  # that an entry counts for, so that thousands of tiny points do not pile up


class SizedCache(Generic[T]):
    def __init__(self, most_bytes: int, size_of: Callable[[T], int]) -> None:
        self._most_bytes, self._size_of, self._bytes = most_bytes, size_of, 0
        self._entries: OrderedDict[Hashable, tuple[T, int]] = OrderedDict()
        self._lock = threading.RLock()

    def get(self, key: Hashable, build: Callable[[], T]) -> T:
        with self._lock:
            if key not in self._entries:
                value = build()
                self._entries[key] = value, max(self._size_of(value), LEAST_BYTES)
                self._bytes += self._entries[key][1]
            self._entries.move_to_end(key)
            while self._bytes > self._most_bytes and len(self._entries) > 1:
                self._bytes -= self._entries.popitem(last=False)[1][1]
            return self._entries[key][0]


def array_bytes(value: Any) -> int:
    """Of the arrays inside tuples, dictionaries and partly applied functions."""
    parts = value.args if isinstance(value, partial) else value.values() if isinstance(value, dict) else value
    if isinstance(value, tuple | dict | partial):
        return sum(map(array_bytes, parts))
    return int(getattr(value, "nbytes", 0))
