"""One run of the native numerical density over jobs, well by well."""

from dataclasses import dataclass, replace

import numpy as np

from amle import _core
from amle._arrays import Flags, Floats, Integers
from amle._kernels import rules, tiers
from amle._kernels.panel import Jobs, Panel
from amle._kernels.threads import share
from amle._law.line import forms_of, kernels_for
from amle._law.walls import find_walls
from amle._modelling.equation import Equation


@dataclass(frozen=True)
class Inversion:
    """A jet is a log density, and to the order ``depth`` its gradient and the upper triangle of its Hessian."""

    equation: Equation
    depth: int = 0
    fineness: int = 0  # 1 halves the contours' spacing and tightens the sweeps, for a second opinion
    wants_tail: bool = False  # in place of the density, the probability of one side of the move's end
    wants_outer: bool = False  # sums of the scores' outer product too

    @property
    def jet(self) -> int:
        size = self.equation.size
        return 1 + size * (self.depth > 0) + size * (size + 1) // 2 * (self.depth > 1)

    def rows(self, panel: Panel, theta: Floats, threads: int) -> Floats:
        """For each move of one series: its jet, the logarithm of its absolute error, and the side of a tail."""
        rows, jobs = np.full((self.jet + 2, panel.length), np.nan), panel.jobs_of(np.arange(len(panel.sizes)))
        replace(self, wants_outer=False).sums(panel, jobs, np.tile(theta, (len(jobs.first), 1)), threads, rows)
        return rows

    def sums(self, panel: Panel, jobs: Jobs, thetas: Floats, threads: int, rows: Floats | None = None) -> Floats:
        """For each job under its row of ``thetas``: the sums, then the number of unresolved moves."""
        size = self.equation.size
        totals = np.zeros((len(thetas), self.jet + size * (size + 1) // 2 * self.wants_outer + 1))
        lowest = _lowest_starts(panel, jobs)
        totals[np.isnan(lowest + thetas.sum(axis=1)), :-1] = np.nan
        waiting = np.flatnonzero(~np.isnan(totals[:, 0]))
        while len(waiting):
            walls = find_walls(self.equation, thetas[waiting], lowest[waiting])
            forms = forms_of(walls)
            alike = (forms == forms[0]).all(axis=1)
            chosen = waiting[alike]
            sums = self._sweep(panel, jobs.take(chosen), thetas[chosen], walls.places[alike], forms[0], threads, rows)
            with np.errstate(invalid="ignore"):
                totals[chosen] += np.delete(sums, -2, axis=1)
            lowest[chosen] = sums[:, -2]
            waiting = waiting[lowest[waiting] < np.inf]
        return totals

    def _sweep(
        self,
        panel: Panel,
        jobs: Jobs,
        thetas: Floats,
        walls: Floats,
        forms: Integers,
        threads: int,
        rows: Floats | None,
    ) -> Floats:
        size, kernels = self.equation.size, kernels_for(self.equation, forms, self.depth)
        sums = np.empty((len(thetas), self.jet + size * (size + 1) // 2 * self.wants_outer + 2))
        sweep = _core.Sweep(None, None, jobs.first, jobs.count, np.arange(len(thetas)), thetas, sums, rows)
        x0, x1, dt = (panel.columns[name] for name in ("x0", "x1", "dt"))
        options = (rules.collocation(), tiers.setting().variant, self.fineness, self.wants_tail, self.wants_outer)

        def work(is_caller: bool) -> None:
            sweep.work(_core.Inverter(sweep, _core.Line(*kernels), walls, x0, x1, dt, *options), is_caller)

        share(work, sweep.stop, min(threads, len(thetas)))
        return sums


@np.errstate(invalid="ignore")
def unresolved(rows: Floats) -> Flags:
    return rows[-2] - rows[0] > np.log(_core.RESOLVED_ERROR * np.maximum(-rows[0] / 100, 1))


def _lowest_starts(panel: Panel, jobs: Jobs) -> Floats:
    x0, first = np.asarray(panel.columns["x0"]), jobs.first
    last = first + jobs.count - 1
    return np.minimum(np.minimum.reduceat(x0, np.column_stack([first, last]).ravel())[::2], x0[last])
