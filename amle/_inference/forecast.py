"""The conditional mean and quantiles of future values."""

import numpy as np
import pandas as pd
from scipy import special

from amle._arrays import Floats
from amle._errors import ModelError
from amle._law.process import Process
from amle._simulation.simulate import draw_paths

_PATHS = 20_000


def forecast(
    process: Process, x0: float, steps: int, dt: float, levels: list[float], random: np.random.Generator, threads: int
) -> pd.DataFrame:
    ahead, law = np.arange(1, steps + 1), process.exact_law
    if law is not None:
        mean = law.means(x0, dt * ahead)
        quantiles = law.quantiles(x0, dt * ahead[:, None], special.ndtri(levels))
    else:
        states: Floats = np.full(_PATHS, x0)
        mean, quantiles = np.empty(steps), np.empty((steps, len(levels)))
        for step in range(steps):
            alive = ~np.isin(states, process.domain)  # the others are absorbed, and stay so
            if alive.any():
                states[alive] = draw_paths(process, int(alive.sum()), 1, dt, states[alive], random, threads)[:, 1]
            if not np.isfinite(states).all():
                raise ModelError(f"Some paths of {process} explode in step {step + 1}, so there is no forecast.")
            mean[step], quantiles[step] = states.mean(), np.quantile(states, levels)
    columns = ["mean", *(f"{100 * level:g}%" for level in levels)]
    return pd.DataFrame(np.column_stack([mean, quantiles]), index=pd.Index(ahead, name="step"), columns=columns)
