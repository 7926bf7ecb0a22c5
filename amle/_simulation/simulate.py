"""Sample paths."""

from typing import Any

import numpy as np

from amle._arrays import Flags, Floats
from amle._data.numbers import as_count, as_floats, steps_for
from amle._errors import DataError, ModelError
from amle._kernels.threads import thread_count
from amle._law.process import Process
from amle._law.stationary import StationaryLaw
from amle._likelihood.diagnosis import check_inside, undefined_coefficient
from amle._modelling import parameters
from amle._modelling.catalogue import resolve
from amle._modelling.model import Model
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
        The first value, or one for each path. By default it is drawn from the stationary law.
    paths : int, optional
    seed : int, SeedSequence or Generator, optional
        As for ``numpy.random.default_rng``. A Generator is advanced.
    threads : int, optional
        By default one for each core. The paths do not depend on it.

    Returns
    -------
    ndarray
        ``n + 1`` values, or shape ``(paths, n + 1)``.

    Raises
    ------
    ModelError
        If ``x0`` is missing and there is no stationary law, or if a path explodes or is absorbed.
    """
    model = resolve(model)
    process, n = Process(model, parameters.vector(model, params)), as_count(n, "n", 0)
    count, steps = 1 if paths is None else as_count(paths, "paths", 1), steps_for(dt, n)
    result = draw_paths(process, count, n, steps, x0, generator(seed), thread_count(threads))
    if (lost := spoiled(process, result)).any():
        raise ModelError(spoiled_text(process, result[lost.argmax()]))
    return result[0] if paths is None else result


def generator(seed: Any) -> np.random.Generator:
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise DataError(f"seed must be None, a non-negative integer or a NumPy Generator, not {seed!r}.") from None


@np.errstate(all="ignore")
def draw_paths(
    process: Process, count: int, n: int, steps: Floats | float, x0: Any, random: np.random.Generator, threads: int
) -> Floats:
    """Some may be ``spoiled``."""
    paths = np.empty((count, n + 1))
    paths[:, 0] = _stationary_draws(process, count, random) if x0 is None else _given_starts(process, x0, count)
    law = process.exact_law
    if law is not None:
        height = max(_TILE // (n + 1), 1)
        for row in range(0, count, height):
            for t in range(0, n, _TILE):
                tile_steps = steps[t : t + _TILE] if isinstance(steps, np.ndarray) else steps
                law.extend(paths[row : row + height, t : t + _TILE + 1], tile_steps, random)
    elif n:
        substeps.extend(process, paths, steps, random, threads)
    return paths


def spoiled(process: Process, paths: Floats) -> Flags:
    lower, upper = process.domain
    return ~((lower < paths.min(axis=1)) & (paths.max(axis=1) < upper))


def spoiled_text(process: Process, path: Floats) -> str:
    lower, upper = process.domain
    step = int(np.argmin((lower < path) & (path < upper)))
    if np.isfinite(path[step]):
        fate = f"is absorbed at {path[step]:g}" if path[step] in (lower, upper) else "leaves the domain"
    else:
        fate = "explodes, overflows or reaches a state where the diffusion is not positive"
    return f"A path of {process} {fate} in step {step}. Check the parameters, dt and the model's domain."


def _given_starts(process: Process, x0: Any, count: int) -> Floats:
    starts = as_floats(x0, "x0")
    if starts.shape not in ((), (count,)):
        raise DataError(
            f"x0 has the wrong shape {starts.shape}: give one number, or one for each of the {count} paths."
        )
    check_inside(process.model, starts, "x0")
    if cause := undefined_coefficient(process.model, process.theta, starts.ravel()):
        raise ModelError(f"{cause}, for {process}. Check the parameters and x0.")
    return starts


def _stationary_draws(process: Process, count: int, random: np.random.Generator) -> Floats:
    law = process.exact_law
    if law is not None and law.slope < 0:
        return law.stationary_draws(random, count)
    try:
        return StationaryLaw(process).draws(random, count)
    except ModelError as error:
        raise ModelError(f"{error} Check the parameters, or give a first value with x0.") from None
