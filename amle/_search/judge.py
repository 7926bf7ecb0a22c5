"""How far an estimate is from the full maximum-likelihood estimate, by the Newton step that higher orders take.

The judges are log-expansions: they are finite everywhere, and they converge faster than the truncated sum,
which also has the exponential's series to cut short.
"""

from typing import NamedTuple

import numpy as np

from amle._arrays import Flags, Floats, Integers, rows_where
from amle._densities.request import ORDERS_TO_JUDGE, Output
from amle._likelihood.density import FIRST_AUTOMATIC_ORDER, ON_A_MESH, Density, Sums, true_method
from amle._likelihood.numerical import Effort
from amle._likelihood.transitions import Transitions
from amle._modelling.events import may_have_events
from amle._search import matrices
from amle._search.events import first_events
from amle._search.problem import Options

TARGET_ERROR = 0.02
# If the highest judge moves the estimate less than this, the one below it cannot change the verdict.
_PLAINLY_SETTLED = 0.005
# A fit's own Hessian is suspect if Euler's information gives a step this many times longer.
_SUSPECT_RATIO = 2


def judge_of(density: Density, ahead: int = ORDERS_TO_JUDGE) -> Density:
    if density.method in ON_A_MESH:
        return Density(density.equation, density.method, Effort.SECOND_OPINION)
    # No expansion sees an event that falls between two observations.
    if density.equation.has_time and true_method(density.equation) == "exact":
        return Density(density.equation, "exact")
    return Density(density.equation, "log_expansion", (density.order or FIRST_AUTOMATIC_ORDER) + ahead)


class Trial(NamedTuple):
    """Estimates to be judged, a row each. Flags are for the free parameters."""

    data: Transitions
    series: Integers
    density: Density
    options: Options
    theta: Floats
    own: Sums
    pinned: Flags
    entangled: Flags

    def take(self, rows: Integers) -> "Trial":
        own, flags = Sums._make(column[rows] for column in self.own), (self.pinned[rows], self.entangled[rows])
        return Trial(self.data, self.series[rows], self.density, self.options, self.theta[rows], own, *flags)

    def approximation_error(self, hessian: Floats, euler_information: Floats) -> Floats:
        """The longest component of the step, in standard errors."""
        pull, judged = self._pull(ORDERS_TO_JUDGE, "gradient")
        information = -hessian
        last = self._step(information, pull)
        error = matrices.largest(last)

        # One transition whose truncated sum is nearly zero walls the estimate in. The wall's curvature would
        # shrink the step to nothing, so there the judge must bring its own Hessian.
        rough = matrices.largest(self._step(euler_information, pull))
        if len(rows := rows_where(rough > np.maximum(_SUSPECT_RATIO * error, TARGET_ERROR))):
            walled = self.take(rows)
            information[rows] = -walled._pull(ORDERS_TO_JUDGE, "curvature")[1].matrix
            last[rows] = walled._step(information[rows], pull[rows])
            error = matrices.largest(last)

        # Judges that disagree show a series that has not settled, even if the last one moves little.
        rows = rows_where(error > _PLAINLY_SETTLED)
        if len(rows) and judge_of(self.density, ORDERS_TO_JUDGE - 1) != judge_of(self.density):
            doubtful = self if len(rows) == len(error) else self.take(rows)
            before = doubtful._step(information[rows], doubtful._pull(ORDERS_TO_JUDGE - 1, "gradient")[0])
            error[rows] = np.maximum(error[rows], matrices.largest(before - last[rows]))
        if self.options.fixed and self.density.order:
            # Fixed values can lie where the expansion fails, with no free parameter to show it. An error of ε in
            # each log density moves an estimate by roughly ε·√(n/2) standard errors.
            error = np.maximum(error, np.abs(judged.value - self.own.value) / np.sqrt(2 * self.data.sizes[self.series]))
        if may_have_events(equation := self.density.equation) and judge_of(self.density).method == "log_expansion":
            error[np.isfinite(first_events(equation, self.data, self.theta, self.series))] = np.inf
        return np.fmin(error, np.inf)  # in place of NaN

    def _pull(self, ahead: int, output: Output) -> tuple[Floats, Sums]:
        """A judge's score less the fit's own, NaN where the judge is not finite; and all its sums."""
        sums = judge_of(self.density, ahead).sums(output, self.data, self.theta, self.series, self.options.threads)
        return (sums.score - self.own.score + 0 * sums.value[:, None]).take(self.options.free, axis=1), sums

    def _step(self, information: Floats, pull: Floats) -> Floats:
        information = matrices.without(matrices.restricted(information, self.options.free), self.pinned)
        step = matrices.in_standard_errors(matrices.covariance(information, self.entangled), pull)
        step[self.pinned | self.entangled] = 0
        return step
