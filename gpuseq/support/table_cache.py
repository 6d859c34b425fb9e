"""A cache of tables that is bounded by their bytes, since points take turns and each needs its own tables again."""

import threading
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar, cast

import cachetools

F = TypeVar("F", bound=Callable[..., Any])
LEAST_BYTES = 2**21  # An entry counts for at least this much, so that thousands of tiny points do not pile up.


def cached_by_point(build: F, most_bytes: int, size_of: Callable[[Any], int]) -> F:
    """Remember what `build` returns, by its first argument. Threads that want one entry build it only once."""
    # An entry that is larger than the whole cache counts as just filling it, so that it is kept too.
    cache: Any = cachetools.LRUCache(most_bytes, lambda tables: min(max(size_of(tables), LEAST_BYTES), most_bytes))
    return cast(F, cachetools.cached(cache, lambda point, *_: point, condition=threading.Condition())(build))


def array_bytes(value: Any) -> int:
    """Count the bytes of the arrays inside tuples, dictionaries and partly applied functions."""
    parts = value.args if isinstance(value, partial) else value.values() if isinstance(value, dict) else value
    if isinstance(value, tuple | dict | partial):
        return sum(map(array_bytes, parts))
    return int(getattr(value, "nbytes", 0))
