"""Python threads over calls that release the GIL. Unlike OpenMP's, they survive a fork."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from numbers import Integral

from amle._errors import ModelError


def thread_count(threads: int | None) -> int:
    if threads is None:
        return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    if isinstance(threads, bool) or not isinstance(threads, Integral) or threads < 1:
        raise ModelError(f"threads must be a positive integer or None, not {threads!r}.")
    return int(threads)


@cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(max(os.cpu_count() or 1, 8), thread_name_prefix="amle")


os.register_at_fork(after_in_child=_pool.cache_clear)


def share(work: Callable[[bool], None], stop: Callable[[], None], threads: int) -> None:
    """Run ``work(True)`` here and ``work(False)`` on other threads; each takes jobs until none is left."""
    helpers = [_pool().submit(work, False) for _ in range(threads - 1)]
    try:
        work(True)
        for helper in helpers:
            if not helper.cancel():
                helper.result()
    except BaseException:
        stop()
        raise
