"""Simulated series in batches, as the bootstrap and Monte Carlo studies use them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from amle._arrays import Floats, Integers
from amle._data.numbers import generator
from amle._data.packed import Packed
from amle._law.process import Process
from amle._search.problem import Batch, Options
from amle._search.table import as_frame, fit_columns
from amle._search.tasks import BATCH_TRANSITIONS
from amle._simulation.simulate import draw_paths

# Fixed, so that a seed gives the same series on any executor.
_MOST_IN_A_BATCH = 250


@dataclass(frozen=True)
class Replications:
    """A recipe: the series are simulated where they are fitted."""

    process: Process
    count: int
    n: int
    steps: Floats | float
    x0: float | None
    seed: Integers

    def __len__(self) -> int:
        return self.count

    def simulate(self, threads: int) -> "Simulated":
        random = np.random.default_rng(self.seed)
        drawn = draw_paths(self.process, self.count, self.n, self.steps, self.x0, random, threads)
        lost, paths = {row: drawn.fate(row) for row in np.flatnonzero(drawn.is_spoiled).tolist()}, drawn.values
        paths[list(lost)] = np.nan
        return Simulated(Batch.of_many(Packed.of_rows(paths, self.steps)), lost)


@dataclass(frozen=True)
class Simulated:
    batch: Batch
    lost: dict[Any, str]  # why a path was spoiled; its fit fails

    def fit(self, options: Options) -> pd.DataFrame:
        columns = fit_columns(self.batch, options)
        columns["message"][list(self.lost)] = list(self.lost.values())
        return as_frame(columns)


def plan(process: Process, reps: int, n: int, steps: Floats | float, x0: float | None, seed: Any) -> list[Replications]:
    size, random = min(max(BATCH_TRANSITIONS // n, 1), _MOST_IN_A_BATCH), generator(seed)
    return [
        Replications(process, min(size, reps - first), n, steps, x0, random.integers(2**63, size=2))
        for first in range(0, reps, size)
    ]
