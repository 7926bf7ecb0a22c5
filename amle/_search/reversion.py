"""Whether a fitted model reverts to a long-run level, where its drift promises one and the user left that free."""

import numpy as np

from amle._arrays import Flags, Floats, any_of, rows_where
from amle._kernels.structure import structure
from amle._law.boundaries import is_stationary
from amle._law.process import Process
from amle._modelling.equation import Equation
from amle._modelling.evaluation import by_parameter, constant, evaluate, value_and_slope
from amle._modelling.nodes import parameters
from amle._modelling.roles import roles
from amle._search import matrices
from amle._search.probes import Probes, mean
from amle._search.problem import Batch, Options, once_for_the_options


@once_for_the_options
def _promise(options: Options) -> tuple[int | None, bool, bool]:
    """The drift's rate if that is free; whether it is linear with a free slope; and whether it is a mere decay, as
    -k*x is, which may well end at a boundary."""
    role, used = roles(options.model._equation), set(parameters(options.model._equation.drift))
    slopes = used - role.levels
    has_a_free_slope = role.affine and bool(slopes) and slopes.isdisjoint(options.fixed)
    return None if role.rate in options.fixed else role.rate, has_a_free_slope, len(used) == 1


def _all_have_a_settled_law(equation: Equation, theta: Floats, duration: Floats) -> bool:
    """In the closed-form family, two coefficients show a long-run law, and that the series outlasts the way to it."""
    if (family := structure(equation).family) is None:
        return False
    is_settled = constant(family.slope, theta) * duration < -1
    return not any_of(~(is_settled & (constant(family.pull, theta) > 0.5) if family.radial else is_settled))


class Reversion:
    """For each series. The sign of a rate does not decide: noise alone can hold a process in, or drive it out."""

    def __init__(self, theta: Floats, batch: Batch, options: Options) -> None:
        equation = options.model._equation
        rate, has_a_free_slope, is_decay = _promise(options)
        self.is_trend = np.zeros(len(theta), dtype=bool)
        self.is_absent: Flags = self.is_trend.copy()
        if equation.inputs:  # there is no long-run law to ask
            if has_a_free_slope:
                self.speed = -mean(Probes.of(batch, np.arange(len(theta))).slopes(equation.drift, theta))
                self.is_absent = self.speed <= 0
            return
        if not has_a_free_slope and rate is None:
            return
        each = by_parameter(theta)
        if _all_have_a_settled_law(equation, each, batch.duration):
            return
        extremes = np.array([batch.low, batch.high])
        low, high = drift = evaluate(equation.drift, each, extremes)
        self.speed = (low - high) / (batch.high - batch.low) if has_a_free_slope else theta[:, rate]
        is_pulled = self.speed > 0
        if has_a_free_slope and any_of(is_one_way := low * high > 0):
            # A trend looks like a slow approach to a mean that the series never reaches.
            self.is_trend = is_pulled & is_one_way & (self.speed * batch.duration < 1)
            self.is_absent = self.is_trend.copy()
        # Most series are plainly pushed back from both their extremes, which spares asking the law.
        sigma, sigma_slope = value_and_slope(equation.diffusion, each, extremes)
        push = drift - sigma * sigma_slope / 2
        is_plain = is_pulled if is_decay else is_pulled & (push[0] > 0) & (push[1] < 0)
        rows = rows_where(~(is_plain | self.is_trend))
        for row in rows[matrices.finite(theta[rows])].tolist() if len(rows) else ():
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
