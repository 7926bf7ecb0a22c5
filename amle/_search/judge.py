"""How far an estimate is from the full maximum-likelihood estimate, by the Newton step that higher orders take.

The judges are log-expansions: they are finite everywhere, and they converge faster than the truncated sum,
which also has the exponential's series to cut short.
"""

from dataclasses import dataclass

import numpy as np

from amle._arrays import Flags, Floats, Integers
from amle._densities.request import ORDERS_TO_JUDGE, Output
from amle._likelihood.density import ON_A_MESH, Density, Sums, true_method
from amle._likelihood.numerical import Effort
from amle._likelihood.transitions import Transitions
from amle._modelling.events import may_have_events
from amle._search import matrices
from amle._search.events import first_events
from amle._search.problem import FIRST_AUTOMATIC_ORDER, Options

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


@dataclass(frozen=True)
class Trial:
    """Estimates to be judged, a row each. Flags are for the free parameters."""

    data: Transitions
    series: Integers
    density: Density
    options: Options
    theta: Floats
    own: Sums
    pinned: Flags
    entangled: Flags

    def approximation_error(self, hessian: Floats, euler_information: Floats) -> Floats:
        """The longest component of the step, in standard errors."""
        everyone = np.arange(len(self.series))
        pull, judged = self._pull(ORDERS_TO_JUDGE, "gradient", everyone)
        information = -hessian
        last = self._step(information, pull, everyone)

        # One transition whose truncated sum is nearly zero walls the estimate in. The wall's curvature would
        # shrink the step to nothing, so there the judge must bring its own Hessian.
        rough = matrices.largest(self._step(euler_information, pull, everyone))
        if len(walled := np.flatnonzero(rough > np.maximum(_SUSPECT_RATIO * matrices.largest(last), TARGET_ERROR))):
            information[walled] = -self._pull(ORDERS_TO_JUDGE, "curvature", walled)[1].matrix
            last[walled] = self._step(information[walled], pull[walled], walled)

        error = matrices.largest(last)
        has_two_judges = judge_of(self.density, ORDERS_TO_JUDGE - 1) != judge_of(self.density)
        if has_two_judges and len(doubtful := np.flatnonzero(error > _PLAINLY_SETTLED)):
            # Judges that disagree show a series that has not settled, even if the last one moves little.
            before = self._step(
                information[doubtful], self._pull(ORDERS_TO_JUDGE - 1, "gradient", doubtful)[0], doubtful
            )
            error[doubtful] = np.maximum(error[doubtful], matrices.largest(before - last[doubtful]))
        if self.options.fixed and self.density.order:
            # Fixed values can lie where the expansion fails, with no free parameter to show it. An error of ε in
            # each log density moves an estimate by roughly ε·√(n/2) standard errors.
            error = np.maximum(error, np.abs(judged.value - self.own.value) / np.sqrt(2 * self.data.sizes[self.series]))
        if may_have_events(equation := self.density.equation) and judge_of(self.density).method == "log_expansion":
            error[np.isfinite(first_events(equation, self.data, self.theta, self.series))] = np.inf
        return np.where(np.isnan(error), np.inf, error)

    def _pull(self, ahead: int, output: Output, rows: Integers) -> tuple[Floats, Sums]:
        """A judge's score less the fit's own, and all its sums."""
        judge = judge_of(self.density, ahead)
        sums = judge.sums(output, self.data, self.theta[rows], self.series[rows], self.options.threads)
        pull = np.where(np.isfinite(sums.value)[:, None], sums.score - self.own.score[rows], np.nan)
        return pull[:, self.options.free], sums

    def _step(self, information: Floats, pull: Floats, rows: Integers) -> Floats:
        pinned, entangled = self.pinned[rows], self.entangled[rows]
        covariance = matrices.covariance(
            matrices.without(matrices.restricted(information, self.options.free), pinned), entangled
        )
        return np.where(
            pinned | entangled, 0, matrices.times(covariance, pull) / np.sqrt(matrices.diagonal(covariance))
        )
