"""Python threads over calls that release the GIL. Unlike OpenMP's, they survive a fork."""

import contextlib
import math
import os
import threading
from collections.abc import Callable
from concurrent.futures import Future
from functools import cache
from numbers import Integral
from pathlib import Path
from queue import SimpleQueue

from amle._errors import ModelError
from amle._kernels.system import after_fork


def thread_count(threads: int | None) -> int:
    if threads is None:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
        return max(math.ceil(min(cores, cpu_quota())), 1)
    if isinstance(threads, bool) or not isinstance(threads, Integral) or threads < 1:
        raise ModelError(f"threads must be a positive integer or None, not {threads!r}.")
    return int(threads)


@cache
def cpu_quota(root: Path = Path("/")) -> float:
    """The cores' worth of time that Linux's control groups allow this process, as in a container."""
    quota, groups = math.inf, ["0::/"]
    with contextlib.suppress(OSError):
        groups = (root / "proc/self/cgroup").read_text().splitlines()
    for line in groups:
        _, controllers, name = line.split(":", 2)
        if controllers and "cpu" not in controllers.split(","):
            continue
        # Version 2 has no controllers. A group's ancestors bind too, and a container may see its own as the top.
        mounts, files = (
            ((controllers, "cpu"), ("cpu.cfs_quota_us", "cpu.cfs_period_us")) if controllers else (("",), ("cpu.max",))
        )
        group = Path(name.lstrip("/"))
        for folder in (root / "sys/fs/cgroup" / mount / each for mount in mounts for each in (group, *group.parents)):
            with contextlib.suppress(OSError, ValueError):  # no limit is written as max or -1
                allowed, period = map(int, " ".join((folder / file).read_text() for file in files).split())
                quota = min(quota, allowed / period) if allowed > 0 else quota
    return quota


class _Pool:
    """Daemon threads. A ThreadPoolExecutor refuses work once the main script has ended."""

    def __init__(self) -> None:
        self.tasks: SimpleQueue[tuple[Future[None], Callable[[bool], None]]] = SimpleQueue()
        self.size, self.most, self.lock = 0, max(os.cpu_count() or 1, 8), threading.Lock()

    def submit(self, work: Callable[[bool], None], count: int) -> list[Future[None]]:
        with self.lock, contextlib.suppress(RuntimeError):  # if no thread can start, the caller does all the jobs
            while self.size < min(count, self.most):
                threading.Thread(target=self._serve, name=f"amle-{self.size}", daemon=True).start()
                self.size += 1
        futures: list[Future[None]] = [Future() for _ in range(min(count, self.size))]
        for future in futures:
            self.tasks.put((future, work))
        return futures

    def _serve(self) -> None:
        while True:
            self._run(*self.tasks.get())

    @staticmethod
    def _run(future: Future[None], work: Callable[[bool], None]) -> None:
        if future.set_running_or_notify_cancel():
            try:
                work(False)
                future.set_result(None)
            except BaseException as error:
                future.set_exception(error)


_pool = cache(_Pool)
after_fork(_pool.cache_clear)


def share(work: Callable[[bool], None], stop: Callable[[], None], threads: int) -> None:
    """Run ``work(True)`` here and ``work(False)`` on other threads; each takes jobs until none is left."""
    helpers = _pool().submit(work, threads - 1) if threads > 1 else []
    try:
        work(True)
        for helper in helpers:
            if not helper.cancel():
                helper.result()
    except BaseException:
        stop()
        raise
