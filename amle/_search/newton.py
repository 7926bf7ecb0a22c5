"""Damped Newton steps in a trust region, for a batch of independent problems at once.

The approximate likelihood can be unbounded far from the truth, so the search is local on purpose: it
climbs to the nearest maximum, in steps that are short in the metric of the Fisher information.
"""

from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from amle._arrays import Flags, Floats, Integers
from amle._search import matrices
from amle._search.coordinates import Coordinates
from amle._search.matrices import dot, times

# (thetas, rows of the batch) -> value, gradient, Hessian
Objective = Callable[[Floats, Integers], tuple[Floats, Floats, Floats]]

# The longest step, squared, in the metric of one transition: it shifts a move by a quarter of a standard deviation.
_TRUST = 1 / 16
# Gains this small can drown in the rounding of a long sum, so they are taken on trust.
_NEGLIGIBLE_GAIN = 1e-4
_NEAR = 1e-3  # standard errors
_LEAST_DAMPING, _MOST_DAMPING = 1e-2, 1e9
# A climb that gains less than this in so many steps is creeping along a ridge.
_LEAST_PROGRESS, _STEPS_TO_A_MILESTONE = 2e-3, 18


class Status(IntEnum):
    CONVERGED = 0
    STALLED = 1  # no step helps, or the iterations ran out
    RAN_AWAY = 2  # left the region in which the objective is a likelihood
    UNDEFINED = 3  # not finite at the start


class Maximum(NamedTuple):
    theta: Floats
    value: Floats
    hessian: Floats
    status: Integers


@dataclass
class _Climbers:
    """A row for each problem that is still at work."""

    rows: Integers
    origin: Floats
    theta: Floats
    position: Floats
    value: Floats
    score: Floats
    hessian: Floats
    metric: Floats
    trust: Floats
    first_trust: Floats
    milestone: Floats  # the value some steps ago
    tolerance: Floats
    negligible: Floats
    damping: Floats
    last_distance: Floats  # to the maximum, in standard errors, before the last accepted step


class _Model(NamedTuple):
    """The parabola at the current point, without the parameters that press on a bound."""

    gradient: Floats
    curvature: Floats
    pinned: Flags
    step: Floats  # to its top; NaN if it has none
    distance: Floats


@dataclass(frozen=True)
class Newton:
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

    @property
    def _is_local(self) -> bool:
        """Whether steps are measured by the curvature where they start. Along a valley, the start's soon misleads."""
        return self.strayed is None or self.bend is not None

    def maximise(self, theta: Floats, information: Floats | None, sizes: Integers, tolerance: Floats) -> Maximum:
        """Climb from each row of ``theta`` until the maximum is nearer than ``tolerance`` standard errors.

        ``information`` is for the ``sizes`` transitions at the start; only a search with ``strayed`` uses it.
        """
        rows, zeros = np.arange(len(theta)), np.zeros(len(theta))
        value, score, hessian = self.objective(theta, rows)
        result = Maximum(theta.copy(), value.copy(), hessian.copy(), np.empty(len(theta), dtype=np.int64))
        metric = (
            hessian if information is None else self.coordinates.derivatives(theta, theta, score, information, True)[1]
        )
        at = _Climbers(
            rows,
            theta,
            theta,
            np.zeros((len(theta), len(self.coordinates.free))),
            value,
            score,
            hessian,
            metric,
            _TRUST * sizes,
            _TRUST * sizes,
            value,
            tolerance,
            np.maximum(self.noise * sizes, _NEGLIGIBLE_GAIN),
            zeros,
            zeros + np.inf,
        )

        _retire(at, ~_is_finite(value, hessian), Status.UNDEFINED, result)
        for count in range(1, self.iterations + 1):
            if not len(at.rows):
                break
            model = self._model(at)
            if (model.distance < np.maximum(at.tolerance, _NEAR)).any():
                polished = self.coordinates.moved(at.theta, at.origin, model.step)
                done = self._has_converged(at, model.distance, polished)
                if self.bend is None:  # in a curved valley, even so short a step can leave it
                    at.theta = np.where(done[:, None], polished, at.theta)
                _retire(at, done, Status.CONVERGED, result)
                if not len(at.rows):
                    break
                model = _Model._make(part[~done] for part in model) if done.any() else model
            far = self._try_step(at, model)
            if self.strayed is not None and far.any():
                far[far] = self.strayed(at.theta[far], at.rows[far])
                _retire(at, far, Status.RAN_AWAY, result)
            _retire(at, at.damping > _MOST_DAMPING, Status.STALLED, result)
            if not count % (_STEPS_TO_A_MILESTONE if self.goal is None else _STEPS_TO_A_MILESTONE // 3):
                gap = 0 if self.goal is None else (self.goal[at.rows] - at.value) / 4
                _retire(at, at.value < at.milestone + np.maximum(gap, _LEAST_PROGRESS), Status.STALLED, result)
                at.milestone = at.value
        _retire(at, np.ones(len(at.rows), dtype=bool), Status.STALLED, result)
        return result

    def _model(self, at: _Climbers) -> _Model:
        gradient, hessian = self.coordinates.derivatives(at.theta, at.origin, at.score, at.hessian, self.scoring)
        if self._is_local:
            at.metric = -hessian
        pinned = self.coordinates.presses_on_bound(at.theta, gradient)
        gradient, curvature = (gradient * ~pinned, matrices.without(-hessian, pinned))
        step = times(matrices.invert_regularised(curvature), gradient)
        return _Model(gradient, curvature, pinned, step, np.sqrt(np.abs(dot(step, gradient))))

    def _has_converged(self, at: _Climbers, distance: Floats, polished: Floats) -> Flags:
        # A search that creeps to a supremum at infinity also has small gains, but neither of these signs.
        quadratic = distance < 0.1 * at.last_distance
        at_rest = matrices.largest((polished - at.theta) / (np.abs(at.theta) + 1e-300)) < 1e-4
        only_rounding_left = (distance < _NEAR) & at_rest & (distance > 0.5 * at.last_distance)
        return (distance < at.tolerance) & (quadratic | at_rest | self.scoring) | only_rounding_left

    def _safe_step(self, at: _Climbers, model: _Model) -> Floats:
        """Newton's step where that is safe; elsewhere damped, turned uphill, and cut to the trust region."""
        step, saddle = model.step, np.isnan(model.distance)
        outward = self.coordinates.presses_on_bound(at.theta, step)
        if (unsafe := saddle | (at.damping > 0) | (outward.any() and outward.any(axis=1))).any():
            curvature = model.curvature.copy()
            if saddle.any():
                curvature[saddle] = matrices.made_positive(curvature[saddle])
                if self._is_local:
                    at.metric[saddle] = curvature[saddle]
            curvature, held, gradient = curvature[unsafe], model.pinned[unsafe], model.gradient[unsafe]
            metric = matrices.plus_diagonal(at.metric[unsafe], 1e-8 * np.abs(matrices.diagonal(curvature)))
            curvature += at.damping[unsafe, None, None] * metric
            for _ in range(step.shape[1]):
                step[unsafe] = times(matrices.invert_regularised(matrices.without(curvature, held)), gradient * ~held)
                if not (outward := self.coordinates.presses_on_bound(at.theta[unsafe], step[unsafe])).any():
                    break
                held |= outward
        return step * np.sqrt(np.fmin(at.trust / np.abs(dot(step, times(at.metric, step))), 1))[:, None]

    def _try_step(self, at: _Climbers, model: _Model) -> Flags:
        """Take the steps that gain, adjust the damping, and tell which steps ended far from the start."""
        trial = self.coordinates.moved(at.theta, at.origin, self._safe_step(at, model))
        position = self.coordinates.position(trial, at.origin)
        step = position - at.position
        expected = dot(step, model.gradient - times(model.curvature, step) / 2)
        if self.bend is not None:
            trial = self.bend(at.theta, trial, at.rows)
        value, score, hessian = self.objective(trial, at.rows)
        gain = value - at.value
        negligible = np.maximum(np.abs(expected), np.abs(gain)) < at.negligible
        accepted = _is_finite(value, hessian) & ((gain > 0) | negligible)
        faithful = accepted & ((gain > 0.25 * expected) | negligible)
        at.damping = np.where(
            faithful, at.damping / 8 * (at.damping > 1e-9), np.maximum(at.damping * 5, _LEAST_DAMPING)
        )
        if self._is_local:
            trust = self._new_trust(at.trust, np.abs(dot(step, times(at.metric, step))), accepted, faithful)
            at.trust = trust if self.strayed is None else np.minimum(trust, at.first_trust)
        position = self.coordinates.position(trial, at.origin) if self.bend else position
        new = (trial, position, value, score, hessian, np.where(model.distance > 0, model.distance, np.inf))
        if not accepted.all():
            for after, before in zip(
                new, (at.theta, at.position, at.value, at.score, at.hessian, at.last_distance), strict=True
            ):
                after[~accepted] = before[~accepted]
        at.theta, at.position, at.value, at.score, at.hessian, at.last_distance = new
        return accepted & (np.abs(dot(position, times(at.metric, position))) > 4 * at.first_trust)

    def _new_trust(self, trust: Floats, length: Floats, accepted: Flags, faithful: Flags) -> Floats:
        if self.scoring:  # its passes are cheap, and its first guesses can be far off
            return np.where(faithful, 4 * trust, np.fmin(trust, length))
        return np.where(
            faithful, np.fmax(trust, 4 * np.fmin(trust, length)), np.fmin(trust, length) / np.where(accepted, 1, 4)
        )


def _is_finite(value: Floats, hessian: Floats) -> Flags:
    return np.isfinite(value) & matrices.finite(hessian)


def _retire(at: _Climbers, done: Flags, status: Status, result: Maximum) -> None:
    if done.any():
        rows, kept = at.rows[done], np.flatnonzero(~done)
        result.theta[rows], result.value[rows], result.hessian[rows] = (
            at.theta[done],
            at.value[done],
            at.hessian[done],
        )
        result.status[rows] = status
        vars(at).update({name: column.take(kept, axis=0) for name, column in vars(at).items()})
