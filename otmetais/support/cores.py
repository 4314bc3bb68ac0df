"""How the package uses the processor's cores.

BLAS threads slow our small matrices down, so they are switched off while the package computes, and given
back for each call of the model. A large prediction is shared out by blocks instead, which leaves every
digit as it is on one core.
"""

import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

from . import pulse

_Item = TypeVar("_Item")
_Value = TypeVar("_Value")
_MOST_WORKERS = 8  # beyond this, they wait for each other at the interpreter's lock


class _State:
    lock = threading.Lock()
    holders: set[int] = set()  # the threads that are inside ``one_blas_thread``
    counts: list[int] = []  # each library's threads before the first of them came


@cache
def _libraries() -> list[Any]:
    return ThreadpoolController().select(user_api="blas").lib_controllers


def _hold(is_held: bool) -> bool:
    """Join or leave the holders. Returns whether this thread was one."""
    with _State.lock:
        thread, holders = threading.get_ident(), _State.holders
        was_held, was_limited = thread in holders, bool(holders)
        (holders.add if is_held else holders.discard)(thread)
        if holders and not was_limited:
            _State.counts = [library.num_threads or 1 for library in _libraries()]
        if bool(holders) != was_limited:
            for library, count in zip(_libraries(), _State.counts):
                if count > 1:
                    library.set_num_threads(1 if holders else count)
        return was_held


@contextmanager
def one_blas_thread(is_held: bool = True) -> Iterator[None]:
    """With False, the user's own setting holds inside the block."""
    was_held = _hold(is_held)
    try:
        yield
    finally:
        _hold(was_held)


def each(function: Callable[[_Item], _Value], items: Sequence[_Item], is_heavy: bool) -> list[_Value]:
    """The function of each item. Heavy work gets as many threads as the user allows BLAS."""
    is_shared = is_heavy and len(items) > 1 and threading.get_ident() in _State.holders
    workers = min(max(_State.counts, default=1), _MOST_WORKERS) if is_shared else 1
    values = [function(item) for item in items[:1]]  # alone, since it may fill the caches that all use
    pool = ThreadPoolExecutor(workers) if workers > 1 else None
    try:
        for value in (map if pool is None else pool.map)(function, items[1:]):
            values.append(value)
            pulse.beat()
    finally:
        if pool is not None:
            pool.shutdown(cancel_futures=True)
    return values
