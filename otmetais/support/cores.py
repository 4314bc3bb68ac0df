"""How the package uses the processor's cores.

BLAS threads slow our small matrices down. So they are switched off while the package computes, and switched
on again for each call of the model. A large prediction is split into blocks that run in threads instead,
which gives the same digits as one core.
"""

import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

from . import periodic_callback

_Item = TypeVar("_Item")
_Value = TypeVar("_Value")
_MAX_WORKERS = 8  # more threads only wait for each other at the interpreter's lock


class _State:
    lock = threading.Lock()
    holders: set[int] = set()  # the threads that are inside ``one_blas_thread``
    counts: list[int] = []  # the number of threads that each BLAS library had before the limit


@cache
def _libraries() -> list[Any]:
    return ThreadpoolController().select(user_api="blas").lib_controllers


def _hold(is_held: bool) -> bool:
    """Add this thread to the holders of the limit, or remove it. Return whether it was one before.

    BLAS is limited to one thread for as long as there is any holder.
    """
    with _State.lock:
        thread = threading.get_ident()
        was_held = thread in _State.holders
        was_limited = bool(_State.holders)
        if is_held:
            _State.holders.add(thread)
        else:
            _State.holders.discard(thread)
        is_limited = bool(_State.holders)
        if is_limited and not was_limited:
            _State.counts = [library.num_threads or 1 for library in _libraries()]
        if is_limited != was_limited:
            for library, count in zip(_libraries(), _State.counts):
                if count > 1:
                    library.set_num_threads(1 if is_limited else count)
        return was_held


@contextmanager
def one_blas_thread(is_held: bool = True) -> Iterator[None]:
    """Limit BLAS to one thread inside the block. With False, restore the user's own setting inside it."""
    was_held = _hold(is_held)
    try:
        yield
    finally:
        _hold(was_held)


def each(function: Callable[[_Item], _Value], items: Sequence[_Item], is_heavy: bool) -> list[_Value]:
    """Return ``function(item)`` for each item, in order.

    Inside ``one_blas_thread``, work that ``is_heavy`` gets as many threads as the user allows BLAS.
    """
    workers = 1
    if is_heavy and len(items) > 1 and threading.get_ident() in _State.holders:
        workers = min(max(_State.counts, default=1), _MAX_WORKERS)
    # The first item runs alone, since it may fill caches that all the others use.
    values = [function(item) for item in items[:1]]
    pool = ThreadPoolExecutor(workers) if workers > 1 else None
    try:
        results = map(function, items[1:]) if pool is None else pool.map(function, items[1:])
        for value in results:
            values.append(value)
            periodic_callback.call_if_due()
    finally:
        if pool is not None:
            pool.shutdown(cancel_futures=True)
    return values
