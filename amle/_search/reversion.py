"""Whether a fitted model reverts to a long-run level, where its drift promises one and the user left that free."""

import numpy as np

from amle._arrays import Flags, Floats
from amle._law.boundaries import is_stationary
from amle._law.process import Process
from amle._modelling.evaluation import evaluate, slope
from amle._modelling.nodes import parameters
from amle._modelling.roles import roles
from amle._search import matrices
from amle._search.probes import Probes, mean
from amle._search.problem import Batch, Options


class Reversion:
    """For each series. The sign of a rate does not decide: noise alone can hold a process in, or drive it out."""

    @np.errstate(all="ignore")
    def __init__(self, theta: Floats, batch: Batch, options: Options) -> None:
        equation, extremes = options.model._equation, np.stack([batch.low, batch.high])
        role, self.is_trend = roles(equation), np.zeros(len(theta), dtype=bool)
        self.is_absent: Flags = self.is_trend.copy()
        slopes = set(parameters(equation.drift)) - role.levels
        if equation.inputs:  # there is no long-run law to ask
            if role.affine and slopes and not slopes & set(options.fixed):
                self.speed = -mean(Probes.of(batch, np.arange(len(theta))).slopes(equation.drift, theta))
                self.is_absent = self.speed <= 0
            return
        drift = evaluate(equation.drift, theta.T, extremes)
        if role.affine and slopes and not slopes & set(options.fixed):
            self.speed = (drift[0] - drift[1]) / (batch.high - batch.low)
            # A trend looks like a slow approach to a mean that the series never reaches.
            self.is_trend = (self.speed > 0) & (self.speed * batch.duration < 1) & (drift[0] * drift[1] > 0)
        elif role.rate is not None and role.rate not in options.fixed:
            self.speed = theta[:, role.rate]
        else:
            return
        # Most series are plainly pushed back from both their extremes, which spares asking the law.
        sigma, sigma_slope = (function(equation.diffusion, theta.T, extremes) for function in (evaluate, slope))
        push = drift - sigma * sigma_slope / 2
        is_decay = len(set(parameters(equation.drift))) == 1  # as in -k*x, which may well end at a boundary
        is_plain = (self.speed > 0) & ((push[0] > 0) & (push[1] < 0) | is_decay)
        self.is_absent |= self.is_trend
        for row in np.flatnonzero(~is_plain & ~self.is_trend & matrices.finite(theta)).tolist():
            process, (low, high) = Process(options.model, theta[row]), extremes[:, row].tolist()
            line = process.line(process.walls(low, within_domain=False), low / 2 + high / 2, high - low)
            self.is_absent[row] = not is_stationary(line)

    def text(self, row: int) -> str:
        speed = f"the estimated speed, {self.speed[row]:.3g}, is"
        if self.is_trend[row]:
            cause = f"{speed} too slow to see in a series of this length"
        elif self.speed[row] > 0:
            cause = "the fitted paths end at a boundary or drift off for good"
        else:
            cause = f"{speed} not positive and the fitted paths drift off for good"
        return (
            f"The series shows no mean reversion: {cause}, so the long-run mean is not identified. "
            "Try a model without one, such as brownian or gbm."
        )
