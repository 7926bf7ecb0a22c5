"""Run batches here, or on a user's executor."""

from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, TypeVar

from amle._errors import ModelError
from amle._kernels.threads import share
from amle._progress import Progress
from amle._search.problem import Options

T = TypeVar("T")

# A batch is large enough to hide Python's overhead, and small enough to keep its arrays in the cache.
BATCH_SERIES, BATCH_TRANSITIONS = 4096, 1 << 21


def run_batches(
    function: Callable[[Any, Options], T], batches: Sequence[Any], options: Options, executor: Any, what: str
) -> list[T]:
    """``function(batch, options)`` for each batch, in order. ``len(batch)`` counts its series."""
    if executor is not None and not callable(getattr(executor, "submit", None)):
        raise ModelError(f"executor must be a concurrent.futures.Executor or a Dask Client, not {executor!r}.")
    futures, results = [], []
    try:
        if executor is not None:
            # Dask would otherwise hash each batch, and take equal ones for the same task.
            keywords = {"pure": False} if hasattr(executor, "get_executor") else {}
            futures = [executor.submit(function, batch, replace(options, threads=1), **keywords) for batch in batches]
        with Progress(what, sum(map(len, batches))) as progress:
            for number, batch in enumerate(batches):
                results.append(futures[number].result() if futures else function(batch, options))
                progress.advance(len(batch))
    finally:
        for future in futures[len(results) :]:
            future.cancel()
    return results


def run_side_by_side(
    function: Callable[[Any, Options], T], batches: Sequence[Any], options: Options, what: str
) -> list[T]:
    """The same here, two at a time, so that one's Python runs during the other's kernels. For quick batches only:
    Ctrl-C does not reach the second."""
    waiting, results, each = deque(range(len(batches))), {}, replace(options, threads=(options.threads + 1) // 2)

    def work(_: bool) -> None:
        while (number := _next(waiting)) is not None:
            results[number] = function(batches[number], each)
            progress.advance(len(batches[number]))

    with Progress(what, sum(map(len, batches))) as progress:
        share(work, waiting.clear, 2)
    return [results[number] for number in range(len(batches))]


def _next(waiting: deque[int]) -> int | None:
    try:
        return waiting.popleft()
    except IndexError:
        return None
