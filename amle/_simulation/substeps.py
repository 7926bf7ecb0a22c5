"""Paths of a model with no exact law: the scheme of ``_densities/scheme.py``, and a layer at each end in reach."""

import math
import threading

import numpy as np

from amle import _core
from amle._arrays import Floats
from amle._densities.request import Request
from amle._kernels import loader
from amle._kernels.threads import share
from amle._law.boundaries import layer
from amle._law.process import Process
from amle._law.walls import Walls

# Each group of paths has its own generator, so the number of threads does not matter.
_GROUP = 256
_DRAWS = 1 << 15
_MOST_SUBSTEPS = 5_000_000


def extend(
    process: Process, walls: Walls, paths: Floats, dt: Floats | float, random: np.random.Generator, threads: int
) -> None:
    """Fill each row of ``paths`` from its first entry, which lies between the walls or on one."""
    places, theta = walls.places[0].tolist(), np.ascontiguousarray(process.theta)
    line = process.line(walls, middle(walls, paths[:, 0]))
    lower, upper = (
        _core.End(sign, places[side], layer(line, side, float(np.min(dt)))) for side, sign in enumerate((1, -1))
    )
    request = Request(process.model._equation, "substep", form=math.isfinite(places[0]) + 2 * math.isfinite(places[1]))
    steps, firsts = np.broadcast_to(dt, paths.shape[1] - 1), range(0, len(paths), _GROUP)
    # Seeds are drawn, not spawned, so that equal states of the generator give equal paths.
    groups = iter(list(zip(firsts, random.integers(2**63, size=(len(firsts), 2)), strict=True)))
    stopped = threading.Event()

    def work(_: bool) -> None:
        for first, seed in groups:
            group, own = paths[first : first + _GROUP], np.random.default_rng(seed)
            walk = _core.Walk(theta, group, steps, lower, upper, own.bit_generator, _MOST_SUBSTEPS)
            while walk.active and not stopped.is_set():
                walk.advance(loader.kernel(request), own.standard_normal(min(_DRAWS, 16 * group.size)))

    share(work, stopped.set, min(threads, len(firsts)))


def middle(walls: Walls, starts: Floats) -> float:
    """A state from which the line's reach covers both the starts and the walls."""
    lower, upper = walls.places[0].tolist()
    if math.isfinite(lower) and math.isfinite(upper):
        return lower / 2 + upper / 2
    if math.isinf(lower) and math.isinf(upper):
        return float(np.median(starts))
    wall, inward = (lower, 1) if math.isfinite(lower) else (upper, -1)
    distance = float(np.abs(starts - wall).max())
    return wall + inward * (distance if distance > 1e-20 + 1e-6 * abs(wall) else max(abs(wall), 1))
