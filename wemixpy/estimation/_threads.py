"""Running blocks of groups on threads, with BLAS held to one thread meanwhile.

The log-likelihood is a sum over top-level groups, so blocks of them can be computed apart.
"""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import cache, partial
from typing import TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Result = TypeVar("Result")

_MOST_THREADS = 8  # more only contend for the interpreter lock


class _Blas:
    """Whether some thread has limited BLAS, which all share, and how many threads it had before."""

    lock = threading.Lock()
    is_limited = False
    threads = 1


@cache
def _controller() -> ThreadpoolController:
    """The handle on the loaded BLAS libraries, kept because finding them is slow."""
    return ThreadpoolController().select(user_api="blas")


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """BLAS held to one thread, unless it is held already.

    Our matrices are too thin to gain from BLAS threads, and without them the results do not depend
    on the number of cores. The number that BLAS was allowed becomes ours, so OMP_NUM_THREADS,
    threadpoolctl and joblib's workers all limit it. The thread that set the limit also lifts it,
    since threadpoolctl heeds no other.
    """
    limit = ExitStack()
    with _Blas.lock:
        is_holder = not _Blas.is_limited
        if is_holder:
            allowed = [library.num_threads for library in _controller().lib_controllers]
            _Blas.threads = min([*allowed, os.cpu_count() or 1, _MOST_THREADS])
            limit.enter_context(_controller().limit(limits=1))
            _Blas.is_limited = True
    try:
        yield
    finally:
        if is_holder:
            with _Blas.lock:
                limit.close()
                _Blas.is_limited = False


@contextmanager
def numerics() -> Iterator[None]:
    """The setting for estimation. Overflow at a trial point is caught by checking the result."""
    with one_blas_thread(), np.errstate(all="ignore"):
        yield


def in_threads(work: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """`work` on each item, in order, so that sums over the results do not depend on timing.

    It uses as many threads as BLAS was allowed; with one thread or one item, a pool gains nothing.
    """
    if len(items) < 2 or _Blas.threads < 2:
        return [work(item) for item in items]
    # numpy's error state belongs to a thread, so each repeats the setting of `numerics`.
    ignore_overflow = partial(np.seterr, all="ignore")
    with ThreadPoolExecutor(min(_Blas.threads, len(items)), initializer=ignore_overflow) as pool:
        return list(pool.map(work, items))
