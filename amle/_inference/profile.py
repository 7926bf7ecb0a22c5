"""The profile likelihood of one parameter, and the interval in which it stays near its maximum."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from amle._arrays import Floats
from amle._densities.request import EXPANSIONS
from amle._inference.fitted import Fitted
from amle._likelihood.density import Density, true_method
from amle._modelling.roles import roles
from amle._search import matrices
from amle._search.estimator import HIGHEST_BEFORE_THE_TRUE_DENSITY
from amle._search.judge import judge_of
from amle._search.local_fit import climb
from amle._search.newton import Status
from amle._search.probes import Probes
from amle._search.starts import Start
from amle._search.valleys import Valleys

_ROUNDS, _INNER_STEPS = 60, 30
_INNER_TOLERANCE, _OUTER_TOLERANCE = 0.02, 0.01  # standard errors; a last unchecked step squares each
_FARTHEST = 1e5  # standard errors; a profile that is still high there never comes down
_TRUSTED_CHANGE = 0.03  # in log-likelihood, from an expansion to its judge


class Points(NamedTuple):
    """A row each."""

    theta: Floats
    llf: Floats  # NaN where no maximum over the other parameters was found
    tangent: Floats  # how they move with the profiled one


class Profile:
    def __init__(self, fitted: Fitted, position: int, density: Density | None = None) -> None:
        self.fitted, self.position, self.batch = fitted, position, fitted.batch
        self.density, self.theta = density or fitted.density, fitted.process.theta
        self.options = replace(fitted.options, fixed=fitted.options.fixed | {position: self.theta[position]})
        self.valleys = Valleys(Probes.of(self.batch, np.zeros(1, dtype=np.int64)), self.options)
        covariance, free = fitted.covariance("hessian"), fitted.options.free
        self.error = float(np.sqrt(covariance[position, position]))
        # The likelihood of a wrong model is too sharp or too flat by this factor, which cov_type measures.
        self.scale = float(fitted.errors()[position]) / self.error
        information = np.zeros((1, len(self.theta), len(self.theta)))
        information[0, free[:, None], free] = fitted.estimates.information[0]
        self.start, tangent = Start(self.theta[None], information), np.nan_to_num(covariance[position]) / self.error**2
        self.top = Points(self.theta[None], fitted.estimates.llf, tangent[None])
        if density is not None:  # its own maximum is a little different
            again = climb(self.batch, np.zeros(1, np.int64), density, self.theta[None], self.start, fitted.options)
            self.top, self.theta = self.top._replace(theta=again.theta, llf=again.value), again.theta[0]

    @property
    def bounds(self) -> tuple[float, float]:
        """The user's. A long-run level, as the α of κ(α - x), also keeps to the domain of the state."""
        p, equation = self.position, self.density.equation
        role, lower, upper = roles(equation), self.options.lower[p], self.options.upper[p]
        if role.pair and p == role.pair[1] and p in role.levels and equation.lower < self.theta[p] < equation.upper:
            return max(lower, equation.lower), min(upper, equation.upper)
        return lower, upper

    def predicted(self, near: Points, values: Floats) -> Floats:
        """Where the maxima at these values should be, from points near them."""
        p, rows = self.position, np.zeros(len(values), dtype=np.int64)
        shift = near.tangent * (values - near.theta[:, p])[:, None]
        theta: Floats = near.theta + shift
        for q in roles(self.density.equation).amplitudes:  # these keep their signs
            theta[:, q] = near.theta[:, q] * np.exp(np.clip(shift[:, q] / near.theta[:, q], -2, 2))
        theta[:, p], valleys = values, self.valleys.take(rows)
        theta = valleys.matched(theta, valleys.probes.values(self.density.equation.drift, near.theta))
        return np.clip(theta, self.options.lower, self.options.upper)

    @np.errstate(all="ignore")
    def at(self, near: Points, values: Floats) -> Points:
        p, free, rows = self.position, self.options.free, np.zeros(len(values), dtype=np.int64)
        theta = self.predicted(near, values)
        top = climb(self.batch, rows, self.density, theta, self.start, self.options, _INNER_TOLERANCE, _INNER_STEPS)
        tangent = np.zeros(theta.shape)
        inner = matrices.invert_regularised(-matrices.restricted(top.hessian, free))
        tangent[:, free], tangent[:, p] = np.nan_to_num(matrices.times(inner, top.hessian[:, free, p])), 1
        return Points(top.theta, np.where(top.status < Status.RAN_AWAY, top.value, np.nan), tangent)

    def depth(self, points: Points) -> Floats:
        """The root of twice the fall from the maximum: a distance in standard errors, if all is normal."""
        return np.sqrt(2 * np.maximum(self.top.llf - points.llf, 0)) / self.scale

    @np.errstate(all="ignore")
    def interval(self, critical: float) -> Floats:
        """The two values at that depth: infinite if there is none, and NaN if the profile cannot be followed."""
        ends = [_End(self, side, critical) for side in (-1, 1)]
        for _ in range(_ROUNDS):
            if not (open_ := [end for end in ends if end.result is None]):
                break
            near = Points._make(map(np.concatenate, zip(*(end.inner for end in open_), strict=True)))
            found = self.at(near, np.array([end.value(end.trial) for end in open_]))
            for row, end in enumerate(open_):
                end.learn(Points._make(column[row : row + 1] for column in found))
        result = np.array([np.nan if end.result is None else end.result for end in ends])
        reached = np.concatenate([end.last.theta for end in ends])
        if (better := self.better_density(reached, np.isnan(result).any())) is not None:
            return Profile(self.fitted, self.position, better).interval(critical)
        return result

    def better_density(self, theta: Floats, has_failed: bool) -> Density | None:
        """The next that a fit would try, if its expansion does not hold as far out as these points."""
        if self.density.method not in EXPANSIONS or not self.options.chooses_method:
            return None
        points = np.concatenate([self.top.theta, theta])
        arguments = self.batch.data, points, np.zeros(len(points), dtype=np.int64), self.options.threads
        if (
            not has_failed
            and np.ptp(judge_of(self.density).values(*arguments) - self.density.values(*arguments))
            < _TRUSTED_CHANGE * self.scale**2
        ):
            return None
        if self.density.order < HIGHEST_BEFORE_THE_TRUE_DENSITY and not has_failed:
            return replace(self.density, order=self.density.order + 1)
        return Density(self.density.equation, true_method(self.density.equation))

    def curve(self, values: Floats) -> Points:
        """At rising values. Each side is followed outwards from the maximum."""
        centre, found = self.theta[self.position], {}
        for side in (values[values < centre][::-1], values[values >= centre]):
            near = self.top
            for value in side.tolist():
                found[value] = self._reached(near, value)
                near = found[value] if np.isfinite(found[value].llf[0]) else near
        points = Points._make(map(np.concatenate, zip(*(found[value] for value in values.tolist()), strict=True)))
        is_high = self.depth(points) < 3
        if (better := self.better_density(points.theta[is_high], bool(np.isnan(points.llf).any()))) is not None:
            return Profile(self.fitted, self.position, better).curve(values)
        return points

    def _reached(self, near: Points, value: float, halvings: int = 3) -> Points:
        point = self.at(near, np.array([value]))
        if np.isnan(point.llf[0]) and halvings:
            middle = self._reached(near, (near.theta[0, self.position] + value) / 2, halvings - 1)
            return point if np.isnan(middle.llf[0]) else self._reached(middle, value, halvings - 1)
        return point


class _End:
    """The search for one end, by the distance from the estimate in standard errors."""

    def __init__(self, profile: Profile, side: int, critical: float) -> None:
        self.profile, self.side, self.critical = profile, side, critical
        p, self.bound = profile.position, profile.bounds[side > 0]
        self.room = abs(self.bound - profile.theta[p]) / (profile.error * profile.scale)
        self.inner = self.last = profile.top
        self.known = [(0.0, 0.0)]  # distances with their depths
        self.inside, self.outside, self.failed = 0.0, np.inf, np.inf
        self.trial = min(critical, self.room)
        self.result: float | None = None if self.room else self.bound

    def value(self, distance: float) -> float:
        profile = self.profile
        return (
            self.bound
            if distance == self.room
            else profile.theta[profile.position] + self.side * distance * profile.error * profile.scale
        )

    def learn(self, point: Points) -> None:
        [depth], distance = self.profile.depth(point), self.trial
        if np.isnan(depth):
            self.failed, self.trial = distance, (self.inside + distance) / 2
            if distance - self.inside < 1e-4 * distance:  # the model ends here, or the climb cannot follow it
                self.result = self.value(self.inside) if np.isinf(self.outside) and self.inside else np.nan
            return
        self.known.append((distance, depth))
        self.last = point
        if depth < self.critical:
            self.inside, self.inner = distance, point
            self.failed = (
                np.inf if self.failed - distance < 0.1 * distance and len(self.known) % 4 == 0 else self.failed
            )
        else:
            self.outside = distance
        self.trial = self._next()
        if abs(depth - self.critical) < _OUTER_TOLERANCE and abs(self.trial - distance) < _OUTER_TOLERANCE * distance:
            self.result = self.value(self.trial)
        elif self.inside == self.room:
            self.result = self.bound
        elif self.inside > _FARTHEST:
            self.result = self.side * np.inf
        elif self.outside - self.inside < 1e-6 * self.inside:  # the profile jumps
            self.result = self.value(self.inside)

    def _next(self) -> float:
        """Through the last three points goes a curve (a + b·d)/(1 + c·d), which can level off as a profile does."""
        (d1, r1), (d2, r2) = self.known[-2:]
        guess = d2 + (self.critical - r2) * (d2 - d1) / (r2 - r1)
        if len(self.known) > 2:
            d0, r0 = self.known[-3]
            ratio = (self.critical - r2) * (r1 - r0) / ((self.critical - r0) * (r1 - r2)) * (d1 - d2) / (d1 - d0)
            guess = (d2 - ratio * d0) / (1 - ratio)
        limit = min(self.outside, self.failed)
        if np.isfinite(limit):
            return (
                guess
                if self.inside <= guess <= limit != self.failed or self.inside < guess < limit
                else (self.inside + limit) / 2
            )
        farthest = self.inside * (3 if len(self.known) < 4 else 30)
        return min(guess if self.inside <= guess < farthest else farthest, self.room)
