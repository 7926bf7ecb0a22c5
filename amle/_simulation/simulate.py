"""Sample paths."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np

from amle._arrays import NO_INPUTS, Flags, Floats, Inputs
from amle._data.inputs import inputs_ahead
from amle._data.numbers import as_count, as_floats, generator, steps_for
from amle._errors import DataError, ModelError
from amle._kernels.structure import structure
from amle._kernels.threads import thread_count
from amle._law.boundaries import layer
from amle._law.exact_law import BesselLaw, ExactLaw
from amle._law.process import Process
from amle._law.stationary import stationary_law
from amle._law.walls import NO_FUNCTION, Walls
from amle._likelihood.diagnosis import check_inside, undefined_coefficient
from amle._modelling import nodes, parameters
from amle._modelling.catalogue import resolve
from amle._modelling.model import Model
from amle._modelling.model import ends as model_ends
from amle._modelling.singularities import wall_functions
from amle._simulation import substeps

_TILE = 1 << 15  # values drawn at a time, to stay in the cache


def simulate(
    model: Model | str,
    params: Any,
    n: int,
    dt: Any,
    *,
    x0: Any = None,
    paths: int | None = None,
    seed: Any = None,
    threads: int | None = None,
    boundary: Literal["raise", "absorb"] = "raise",
    t0: float = 0.0,
    exog: Any = None,
) -> Floats:
    """Simulate paths: exactly where the law is known, else by an adaptive scheme of weak order 2.

    Parameters
    ----------
    model : Model or str
    params : mapping, Series or sequence
    n : int
        The number of transitions.
    dt : float or array
        The length of each.
    x0 : float or array, optional
        The first value, or one for each path. By default it is drawn from the stationary law. It may lie on a
        boundary that paths leave.
    paths : int, optional
    seed : int, SeedSequence or Generator, optional
        As for ``numpy.random.default_rng``. A Generator is advanced.
    threads : int, optional
        By default one for each core. The paths do not depend on it.
    boundary : {"raise", "absorb"}
        For a path that reaches a boundary that it cannot leave: an error, or it stays there.
    t0 : float
        The time of the first value, for a model with ``t``.
    exog : DataFrame or mapping, optional
        For a model with outside series: one number for each, or its value at the start of each step.

    Returns
    -------
    ndarray
        ``n + 1`` values, or shape ``(paths, n + 1)``.

    Raises
    ------
    ModelError
        If ``x0`` is missing and there is no stationary law, or if a path explodes, or is absorbed
        without ``boundary="absorb"``.
    """
    model = resolve(model, params)
    process = Process(model, parameters.vector(model, params))
    return paths_of(process, n, dt, x0=x0, paths=paths, seed=seed, threads=threads, boundary=boundary, t0=t0, exog=exog)


def paths_of(
    process: Process,
    n: int,
    dt: Any,
    pace: float = 1.0,
    /,
    *,
    x0: Any,
    t0: Any,
    paths: int | None = None,
    seed: Any = None,
    threads: int | None = None,
    boundary: str = "raise",
    exog: Any = None,
) -> Floats:
    """``t`` moves on by ``pace`` times each step."""
    n = as_count(n, "n", 0)
    count, steps = 1 if paths is None else as_count(paths, "paths", 1), steps_for(dt, n)
    if boundary not in ("raise", "absorb"):
        raise ModelError(f'boundary must be "raise" or "absorb", not {boundary!r}.')
    inputs = inputs_ahead(process.model, max(n, 1), steps, t0, exog, pace=pace)
    drawn = draw_paths(process, count, n, steps, x0, generator(seed), thread_count(threads), inputs)
    if (lost := drawn.is_spoiled & ~(drawn.is_absorbed & (boundary == "absorb"))).any():
        raise ModelError(drawn.fate(int(lost.argmax())))
    return drawn.values[0] if paths is None else drawn.values


@dataclass(frozen=True)
class Paths:
    process: Process
    values: Floats
    ends: Floats  # of the interval that each must keep to
    is_exact: bool

    @cached_property
    def is_spoiled(self) -> Flags:
        later = self.values[:, 1:]
        return ~(
            (self.ends[:, 0] < later.min(axis=1, initial=np.inf))
            & (later.max(axis=1, initial=-np.inf) < self.ends[:, 1])
        )

    @cached_property
    def is_absorbed(self) -> Flags:
        last = self.values[:, -1:]
        return ((last == self.ends) & np.isfinite(last)).any(axis=1) & (not self.is_exact)

    def fate(self, row: int) -> str:
        """Of a spoiled path, in words."""
        path, (lower, upper) = self.values[row], self.ends[row]
        step, remedy = 1 + int(np.argmin((lower < path[1:]) & (path[1:] < upper))), ""
        if self.is_absorbed[row]:
            fate, remedy = f"is absorbed at {path[step]:g}", ' To keep such paths, use boundary="absorb".'
        elif np.isfinite(path[step]):
            fate = "leaves the domain"
        else:
            fate = "explodes, overflows or reaches a state where the diffusion is not positive"
        return (
            f"A path of {self.process} {fate} in step {step}. Check the parameters, dt and the model's domain.{remedy}"
        )


@np.errstate(all="ignore")
def draw_paths(
    process: Process,
    count: int,
    n: int,
    steps: Floats | float,
    x0: Any,
    random: np.random.Generator,
    threads: int,
    inputs: Inputs = NO_INPUTS,
) -> Paths:
    """``steps`` and the inputs have an entry for each step, or a row of them for each path."""
    values, equation, first = np.empty((count, n + 1)), process.model._equation, process.held(inputs)
    values[:, 0] = _stationary_draws(process, count, random) if x0 is None else given_starts(first, x0, count)
    law, times = process.exact_law, steps
    if n and (equation.inputs or np.ndim(steps) > 1):
        law, times = process.exact_steps(steps, inputs) or (None, steps)
    if law is not None:
        _extend_exactly(law, values, times, random)
        return Paths(process, values, np.broadcast_to([structure(equation).lower, equation.upper], (count, 2)), True)
    ends = np.full((count, 2), np.nan)
    while (waiting := np.isnan(ends[:, 0])).any():  # the starts may lie between different walls
        walls = _fixed_walls(process, first.walls(_inside(first, values[waiting.argmax(), 0])))
        lower, upper = walls.places[0]
        rows = waiting & (lower <= values[:, 0]) & (values[:, 0] <= upper)
        rows[waiting.argmax()] = True
        part, ends[rows] = values if rows.all() else values[rows], (lower, upper)
        if n:
            own = {
                name: np.asarray(each)[rows] if np.ndim(each) > 1 else each
                for name, each in {"dt": steps, **inputs}.items()
            }
            substeps.extend(process, walls, part, own["dt"], own, random, threads)
        if part is not values:
            values[rows] = part
    return Paths(process, values, ends, False)


def _extend_exactly(law: ExactLaw, values: Floats, times: Floats | float, random: np.random.Generator) -> None:
    n = values.shape[1] - 1
    if isinstance(times, np.ndarray) and times.ndim > 1:
        for t in range(n):
            values[:, t + 1] = law.at(np.s_[:, t]).draws(values[:, t], times[:, t], random)
        return
    height = max(_TILE // (n + 1), 1)
    for row in range(0, len(values), height):
        for t in range(0, n, _TILE):
            tile = slice(t, t + _TILE)
            tile_times = times[tile] if isinstance(times, np.ndarray) else times
            law.at(tile).extend(values[row : row + height, t : t + _TILE + 1], tile_times, random)


def _fixed_walls(process: Process, walls: Walls) -> Walls:
    """A wall that the inputs move gives way to the edge of the domain. A path that reaches it is then spoiled."""
    if not any(nodes.inputs(each.tree) for each in wall_functions(process.model._equation)):
        return walls
    return Walls(
        np.array([model_ends(process.model.domain)]), np.full((1, 2), NO_FUNCTION), np.zeros((1, 2), dtype=bool)
    )


def _inside(process: Process, start: float) -> float:
    """The start, or if it lies on a boundary, a state next to it at which the model is defined."""
    nearby = start + np.array([0, 1e-9, -1e-9]) * (abs(start) or 1)
    return float(nearby[process.is_defined(nearby).argmax()])


def given_starts(process: Process, x0: Any, count: int) -> Floats:
    starts = as_floats(x0, "x0")
    if starts.shape not in ((), (count,)):
        raise DataError(
            f"x0 has the wrong shape {starts.shape}: give one number, or one for each of the {count} paths."
        )
    inside = starts.copy()
    for start in np.unique(starts[np.isfinite(starts) & ~process.is_defined(starts)])[:2].tolist():
        nearby = _inside(process, start)
        if process.is_defined(np.array(nearby)) and _can_start_at(process, start, nearby):
            inside[starts == start] = nearby
    check_inside(process.model, inside, "x0")
    if cause := undefined_coefficient(process.model, process.theta, inside.ravel()):
        raise ModelError(f"{cause}, for {process}. Check the parameters and x0.")
    return starts


def _can_start_at(process: Process, start: float, nearby: float) -> bool:
    """Whether the start is a boundary that paths leave or that absorbs them, and not one that they never come near."""
    if process.exact_law is not None:
        return isinstance(process.exact_law, BesselLaw) and process.exact_law.power > 0 and start == 0
    walls, side = process.walls(nearby), int(nearby < start)
    line = process.line(walls, substeps.middle(walls, np.array([start])))
    return line.ends[side] == start and layer(line, side, 1.0) is not None


def _stationary_draws(process: Process, count: int, random: np.random.Generator) -> Floats:
    law = process.exact_law
    if process.model._equation.inputs:
        raise ModelError(
            f"{process} has no stationary law, since it has time or outside series. Give a first value with x0."
        )
    if law is not None and law.slope < 0:
        return law.stationary_draws(random, count)
    try:
        return stationary_law(process).draws(random, count)
    except ModelError as error:
        raise ModelError(f"{error} Check the parameters, or give a first value with x0.") from None
