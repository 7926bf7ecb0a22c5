"""The conditional mean and quantiles of future values."""

import numpy as np
import pandas as pd
from scipy import special

from amle._arrays import Floats, Inputs
from amle._errors import ModelError
from amle._law.exact_law import GaussianLaw
from amle._law.process import Process
from amle._simulation.simulate import draw_paths

_PATHS, _STEPS_AT_A_TIME = 20_000, 64


def forecast(
    process: Process,
    x0: float,
    steps: int,
    dt: float,
    levels: list[float],
    random: np.random.Generator,
    threads: int,
    inputs: Inputs,
) -> pd.DataFrame:
    ahead, law = np.arange(1, steps + 1), process.exact_law
    if law is not None:
        mean = law.means(x0, dt * ahead)
        quantiles = law.quantiles(x0, dt * ahead[:, None], special.ndtri(levels))
    elif inputs and (exact := process.exact_steps(dt, inputs)) is not None and isinstance(exact[0], GaussianLaw):
        mean, quantiles = exact[0].ahead(x0, exact[1], special.ndtri(levels))
    else:
        states: Floats = np.full(_PATHS, x0)
        mean, quantiles = np.empty(steps), np.empty((steps, len(levels)))
        alive = np.ones(_PATHS, dtype=bool)  # the others are absorbed, and stay so
        for first in range(0, steps, _STEPS_AT_A_TIME):
            count = min(_STEPS_AT_A_TIME, steps - first)
            ahead_of_now = np.repeat(states[:, None], count, axis=1)
            if alive.any():
                known = {name: each[first : first + count] for name, each in inputs.items()}
                drawn = draw_paths(process, int(alive.sum()), count, dt, states[alive], random, threads, known)
                ahead_of_now[alive] = drawn.values[:, 1:]
                alive[alive] = ~drawn.is_absorbed
            if (explodes := ~np.isfinite(ahead_of_now).all(axis=0)).any():
                step = first + explodes.argmax() + 1
                raise ModelError(f"Some paths of {process} explode in step {step}, so there is no forecast.")
            states, part = ahead_of_now[:, -1], slice(first, first + count)
            mean[part], quantiles[part] = ahead_of_now.mean(axis=0), np.quantile(ahead_of_now, levels, axis=0).T
    columns = ["mean", *(f"{100 * level:g}%" for level in levels)]
    return pd.DataFrame(np.column_stack([mean, quantiles]), index=pd.Index(ahead, name="step"), columns=columns)
