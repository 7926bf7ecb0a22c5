"""A test of mean reversion against a random walk."""

from typing import NamedTuple

import numpy as np

from amle._arrays import Floats
from amle._data.observations import Observations
from amle._errors import DataError, ModelError
from amle._kernels.rules import gauss_legendre
from amle._law.process import Process

_LONGEST_SIMULATED = 5000  # the null law has long settled by then
_VALUES_AT_A_TIME = 1 << 18
_CELLS = 4000


class ReversionTest(NamedTuple):
    """The t ratio of the drift's slope, which reversion makes negative, and the chance of one as low without it."""

    statistic: float
    pvalue: float


@np.errstate(all="ignore")
def reversion_test(process: Process, sample: Observations, reps: int, random: np.random.Generator) -> ReversionTest:
    if process.model._equation.inputs or not sample.is_chained:
        raise ModelError(
            "The test of reversion is for one path of a model without time or outside series. Use bootstrap()."
        )
    if sample.nobs < 4:
        raise DataError(f"Too few observations for a test of reversion: {sample.nobs} transitions, and it takes 4.")
    moves, steps = np.diff(_lamperti(process, sample)), np.broadcast_to(sample.steps, sample.nobs)
    if np.isnan(statistic := _t_ratios(moves[None], steps)[0]):
        raise ModelError(f"The diffusion of {process} is not positive on all the data, or the series has no noise.")
    # The series' own moves with random signs are a random walk with its own tails and bursts of volatility.
    firsts = np.arange(0, len(moves), -(-len(moves) // _LONGEST_SIMULATED))
    moves = moves - steps * (moves.sum() / steps.sum())
    moves, steps = np.sqrt(np.add.reduceat(moves**2, firsts)), np.add.reduceat(steps, firsts)
    as_low, at_a_time = 0, _VALUES_AT_A_TIME // len(moves)
    for first in range(0, reps, at_a_time):
        signs = 2.0 * random.integers(2, size=(min(at_a_time, reps - first), len(moves)), dtype=np.int8) - 1
        as_low += int((_t_ratios(signs * moves, steps) <= statistic).sum())
    return ReversionTest(float(statistic), (1 + as_low) / (1 + reps))


def _t_ratios(moves: Floats, steps: Floats) -> Floats:
    """Of b in the weighted regression move = (a + b·level)·dt + noise, for each row."""
    levels = np.cumsum(moves, axis=1) - moves
    levels -= (levels @ steps / steps.sum())[:, None]
    spread, product = levels**2 @ steps, np.einsum("rt,rt->r", levels, moves)
    squares = moves**2 @ (1 / steps) - moves.sum(axis=1) ** 2 / steps.sum() - product**2 / spread
    return product / np.sqrt(spread * squares / (len(steps) - 2))


def _lamperti(process: Process, sample: Observations) -> Floats:
    """∫dx/σ at each value, through a table over the quantiles of the series."""
    values = sample.values
    table = np.unique(np.concatenate([values[:: -(-len(values) // _CELLS)], np.linspace(*sample.extremes, _CELLS)]))
    abscissas, weights = gauss_legendre(4)

    def integral(start: Floats, stop: Floats) -> Floats:
        return (stop - start) * sum(
            w / process.diffusion(start + s * (stop - start)) for s, w in zip(abscissas, weights, strict=True)
        )

    cell = np.searchsorted(table, values, "right") - 1
    return np.append(0, np.cumsum(integral(table[:-1], table[1:])))[cell] + integral(table[cell], values)
