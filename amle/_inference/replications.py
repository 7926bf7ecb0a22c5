"""Simulated series in batches, as the bootstrap and Monte Carlo studies use them."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from amle._arrays import NO_INPUTS, Floats, Inputs, Integers
from amle._data.numbers import generator
from amle._data.packed import Packed
from amle._data.pooled import Pooled
from amle._law.process import Process
from amle._likelihood.transitions import Moves
from amle._search.guesses import needs_a_search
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
    inputs: Inputs  # an entry for each value

    def __len__(self) -> int:
        return self.count

    def simulate(self, threads: int) -> "Simulated":
        random = np.random.default_rng(self.seed)
        drawn = draw_paths(
            self.process,
            self.count,
            self.n,
            self.steps,
            self.x0,
            random,
            threads,
            {name: each[:-1] for name, each in self.inputs.items()},
        )
        lost, paths = {row: drawn.fate(row) for row in np.flatnonzero(drawn.is_spoiled).tolist()}, drawn.values
        paths[list(lost)] = np.nan
        inputs = {name: np.tile(each, self.count) for name, each in self.inputs.items()}
        return Simulated(Batch.of_many(replace(Packed.of_rows(paths, self.steps), inputs=inputs)), lost)


@dataclass(frozen=True)
class Simulated:
    batch: Batch
    lost: dict[Any, str]  # why a path was spoiled; its fit fails

    def fit(self, options: Options) -> pd.DataFrame:
        columns = fit_columns(self.batch, options)
        columns["message"][list(self.lost)] = list(self.lost.values())
        return as_frame(columns)


@dataclass(frozen=True)
class PooledReplications:
    """Each path starts where the observed one does, and has its steps and its inputs."""

    process: Process
    sample: Pooled
    count: int
    seed: Integers

    def __len__(self) -> int:
        return self.count

    def draw(self, threads: int) -> tuple[Floats, dict[int, str]]:
        """A row of values for each replication, and why any was spoiled."""
        sample, random, lost = self.sample, np.random.default_rng(self.seed), dict[int, str]()
        values = np.empty((self.count, len(sample.values)))
        for n in np.unique(sample.count).tolist():
            places = sample.first[sample.count == n, None] + np.arange(n + 1)
            starts = np.tile(places[:, :-1], (self.count, 1))
            steps = sample.steps[starts] if isinstance(sample.steps, np.ndarray) else sample.steps
            inputs = {name: each[starts] for name, each in sample.inputs.items()}
            drawn = draw_paths(
                self.process, len(starts), n, steps, sample.values[starts[:, 0]], random, threads, inputs
            )
            values[:, places] = drawn.values.reshape(self.count, len(places), n + 1)
            lost |= {row // len(places): drawn.fate(row) for row in np.flatnonzero(drawn.is_spoiled).tolist()}
        values[list(lost)] = np.nan
        return values, lost

    def simulate(self, threads: int) -> Simulated:
        (values, lost), sample = self.draw(threads), self.sample
        columns = {name: np.tile(each, self.count) if np.ndim(each) else each for name, each in sample.columns.items()}
        columns |= {"x0": values[:, sample.starts].ravel(), "x1": values[:, sample.starts + 1].ravel()}
        moves = Moves.of_columns(columns, np.arange(self.count) * sample.nobs, np.full(self.count, sample.nobs))
        durations = np.full(self.count, sample.duration)
        return Simulated(Batch(moves, values.min(axis=1), values.max(axis=1), durations, paths=sample.count), lost)


def plan(
    process: Process, reps: int, n: int, steps: Floats | float, x0: float | None, seed: Any, inputs: Inputs = NO_INPUTS
) -> list[Replications]:
    return [Replications(process, count, n, steps, x0, own, inputs) for count, own in batches(reps, n, seed)]


def from_the_estimate(options: Options, theta: Floats) -> Options:
    """So that each replication finds the same maximum, and not its mirror or a rival."""
    afresh = replace(options, start={})
    return (
        replace(options, start={p: float(theta[p]) for p in options.free.tolist()})
        if needs_a_search(afresh)
        else afresh
    )


def batches(reps: int, n: int, seed: Any, most: int = _MOST_IN_A_BATCH) -> list[tuple[int, Integers]]:
    """The size and the seed of each."""
    size, random = min(max(BATCH_TRANSITIONS // n, 1), most), generator(seed)
    return [(min(size, reps - first), random.integers(2**63, size=2)) for first in range(0, reps, size)]
