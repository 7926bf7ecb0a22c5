"""Damped Newton steps in a trust region, for a batch of independent problems at once.

The approximate likelihood can be unbounded far from the truth, so the search is local on purpose: it
climbs to the nearest maximum, in steps that are short in the metric of the Fisher information.
The arithmetic of a step is in ``_native/newton.pxi``.
"""

from collections.abc import Callable
from typing import Final, NamedTuple

import numpy as np

from amle import _core
from amle._arrays import Flags, Floats, Integers
from amle._search.coordinates import Coordinates

# (thetas, rows of the batch) -> value, gradient, Hessian
Objective = Callable[[Floats, Integers], tuple[Floats, Floats, Floats]]

# A climb that gains less than this in so many steps is creeping along a ridge.
_LEAST_PROGRESS, _STEPS_TO_A_MILESTONE = 2e-3, 18


class Status:
    """Plain numbers, since NumPy is slow to compare an array with a member of an enumeration."""

    CONVERGED: Final = 0
    STALLED: Final = 1  # no step helps, or the iterations ran out
    RAN_AWAY: Final = 2  # left the region in which the objective is a likelihood
    UNDEFINED: Final = 3  # not finite at the start


class Maximum(NamedTuple):
    theta: Floats
    value: Floats
    hessian: Floats
    status: Integers


class Newton(NamedTuple):
    objective: Objective
    coordinates: Coordinates
    iterations: int
    # With ``scoring``, the objective gives the negated expected information in place of the Hessian.
    scoring: bool = False
    noise: float = 0.0  # in the objective, for each transition
    # For an objective that can run away: asked about points far from the start. The trust region then keeps
    # its size and the start's metric. Otherwise it grows with success, in the metric of the local curvature.
    strayed: Callable[[Floats, Integers], Flags] | None = None
    # (start of a step, its end, rows) -> a better end. It lets long steps follow a curved valley.
    bend: Callable[[Floats, Floats, Integers], Floats] | None = None
    goal: Floats | None = None  # for each row, a value below which its maximum is of no interest

    def maximise(self, theta: Floats, information: Floats | None, sizes: Integers, tolerance: Floats) -> Maximum:
        """Climb from each row of ``theta`` until the maximum is nearer than ``tolerance`` standard errors.

        ``information`` is for the ``sizes`` transitions at the start; only a search with ``strayed`` uses it.
        """
        at = _core.Ascents(self, theta, self.objective(theta, np.arange(len(theta))), information, sizes, tolerance)
        milestone = at.value.copy()
        for count in range(1, self.iterations + 1):
            if not len(trial := at.propose()):
                break
            if self.bend is not None:
                trial = np.ascontiguousarray(self.bend(at.theta[at.rows], trial, at.rows))
            if (far := at.consider(trial, *self.objective(trial, at.rows))) and self.strayed is not None:
                rows = np.array(far)
                at.status[rows[self.strayed(at.theta[rows], rows)]] = Status.RAN_AWAY
            if not count % (_STEPS_TO_A_MILESTONE if self.goal is None else _STEPS_TO_A_MILESTONE // 3):
                gap = 0 if self.goal is None else (self.goal - at.value) / 4
                at.status[(at.status < 0) & (at.value < milestone + np.maximum(gap, _LEAST_PROGRESS))] = Status.STALLED
                milestone = at.value.copy()
        else:
            at.status[at.status < 0] = Status.STALLED
        return Maximum(at.theta, at.value, at.hessian, at.status)
