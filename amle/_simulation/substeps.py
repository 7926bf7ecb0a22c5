"""Paths of a model with no exact law, by the compiled scheme of ``amle._densities.scheme``."""

import threading

import numpy as np

from amle import _core
from amle._arrays import Floats
from amle._densities.request import Request
from amle._kernels import loader
from amle._kernels.threads import share
from amle._law.process import Process

# Each group of paths has its own generator, so the number of threads does not matter.
_GROUP = 256
_DRAWS = 1 << 15
# A path has reached a boundary once the coefficients change this many times faster than it is observed.
_BOUNDARY_RATE = 1e5
_MOST_SUBSTEPS = 5_000_000


def extend(process: Process, paths: Floats, dt: Floats | float, random: np.random.Generator, threads: int) -> int:
    """Fill each row of ``paths`` from its first entry, and tell roughly how many sub-steps that took."""
    kernel = loader.kernel(Request(process.model._equation, "substep"), paths.size)
    theta, boundary_rate = np.ascontiguousarray(process.theta), float(_BOUNDARY_RATE / np.median(dt))
    steps, firsts = np.broadcast_to(dt, paths.shape[1] - 1), range(0, len(paths), _GROUP)
    # Seeds are drawn, not spawned, so that equal states of the generator give equal paths.
    groups = iter(list(zip(firsts, random.integers(2**63, size=(len(firsts), 2)), strict=True)))
    drawn, stopped = [], threading.Event()

    def work(_: bool) -> None:
        for first, seed in groups:
            group, own = paths[first : first + _GROUP], np.random.default_rng(seed)
            walk = _core.Walk(kernel, theta, group, steps, *process.domain, boundary_rate, _MOST_SUBSTEPS)
            while walk.active and not stopped.is_set():
                drawn.append(count := min(_DRAWS, 16 * group.size))
                walk.advance(own.standard_normal(count))

    share(work, stopped.set, min(threads, len(firsts)))
    return sum(drawn)
