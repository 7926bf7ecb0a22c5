"""Paths of a model with no exact law: the scheme of ``_densities/scheme.py``, and a layer at each end in reach."""

import math
import threading
from itertools import pairwise

import numpy as np

from amle import _core
from amle._arrays import Floats, Inputs
from amle._densities.request import Request
from amle._kernels import loader
from amle._kernels.threads import share
from amle._law.boundaries import far_end, layer
from amle._law.line import Line
from amle._law.process import Process
from amle._law.walls import Walls
from amle._modelling.events import has_event, may_have_events
from amle._modelling.nodes import GLANCES

# Each group of paths has its own generator, so the number of threads does not matter.
_GROUP = 256
_DRAWS = 1 << 15
_MOST_SUBSTEPS = 5_000_000
_MOMENTS = 12  # at which the kinds of the walls are checked


def extend(
    process: Process,
    walls: Walls,
    paths: Floats,
    dt: Floats | float,
    inputs: Inputs,
    random: np.random.Generator,
    threads: int,
) -> None:
    """Fill each row of ``paths`` from its first entry, which lies between the walls or on one. ``dt`` and the inputs
    broadcast to a row for each path and a column for each step."""
    shape, names = (len(paths), paths.shape[1] - 1), process.model._equation.inputs
    steps, known = np.broadcast_to(dt, shape), np.empty((0, *shape))
    if names:
        known = np.broadcast_to(
            np.stack(np.broadcast_arrays(*(np.atleast_2d(inputs[name]) for name in names))), (len(names), *shape)
        )
    centre, stride = middle(walls, paths[:, 0]), shape[1]
    # What happens on a wall that paths reach depends on the inputs of the moment.
    for moment in np.linspace(0, 1, _MOMENTS if names else 0):
        line = process.held(inputs, moment).line(walls, centre)
        if any(math.isfinite(line.ends[side]) and far_end(line, side)[2] > 0 for side in (0, 1)):
            stride = 1
    eventful = _steps_with_events(process, paths[:, :1], dt, inputs, shape[1])
    for first, stop in pairwise(sorted({*range(0, shape[1], stride), *eventful, *(k + 1 for k in eventful), shape[1]})):
        line = process.held(dict(zip(names, known[:, :1, first], strict=True))).line(walls, centre)
        own_steps, own_inputs = steps[:, first:stop], known[:, :, first:stop]
        if first not in eventful:
            _walk(process, line, paths[:, first : stop + 1], own_steps, own_inputs, random, threads)
            continue
        # A sub-step takes its length from the coefficients at its start, so it could leap over the event.
        fine, own_inputs = np.repeat(paths[:, first:stop], GLANCES + 1, axis=1), np.repeat(own_inputs, GLANCES, axis=2)
        own_inputs[names.index("t")] += own_steps * np.arange(GLANCES) / GLANCES
        _walk(process, line, fine, np.repeat(own_steps / GLANCES, GLANCES, axis=1), own_inputs, random, threads)
        paths[:, stop] = fine[:, -1]


def _steps_with_events(process: Process, starts: Floats, dt: Floats | float, inputs: Inputs, count: int) -> set[int]:
    if not may_have_events(equation := process.model._equation):
        return set()
    moves = {**inputs, "dt": dt, "x0": np.full((1, count), np.median(starts))}
    return set(np.flatnonzero(has_event(equation, process.theta, moves).any(axis=0)).tolist())


def _walk(
    process: Process, line: Line, paths: Floats, steps: Floats, known: Floats, random: np.random.Generator, threads: int
) -> None:
    equation, theta, places = process.model._equation, np.ascontiguousarray(process.theta), line.ends
    shortest = float(steps[: 1 if steps.strides[0] == 0 else None].min())
    lower, upper = (_core.End(sign, places[side], layer(line, side, shortest)) for side, sign in enumerate((1, -1)))
    request = Request(equation, "substep", form=math.isfinite(places[0]) + 2 * math.isfinite(places[1]))
    firsts = range(0, len(paths), _GROUP)
    # Seeds are drawn, not spawned, so that equal states of the generator give equal paths.
    groups = iter(list(zip(firsts, random.integers(2**63, size=(len(firsts), 2)), strict=True)))
    stopped = threading.Event()

    def work(_: bool) -> None:
        for first, seed in groups:
            rows, own = slice(first, first + _GROUP), np.random.default_rng(seed)
            course = steps[rows], known[:, rows], equation.has_time
            walk = _core.Walk(theta, paths[rows], *course, lower, upper, own.bit_generator, _MOST_SUBSTEPS)
            while walk.active and not stopped.is_set():
                walk.advance(loader.kernel(request), own.standard_normal(min(_DRAWS, 16 * paths[rows].size)))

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
