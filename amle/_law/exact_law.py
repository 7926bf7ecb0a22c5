"""The transition law of the closed-form family, through the Lamperti transform y."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy import special

from amle import _core
from amle._arrays import Floats

Times = Floats | float

# From this mean of a noncentral χ² up, Sankaran's approximation gives normal scores to about 1e-5. It
# also serves past this normal score, where 1 - F is lost in rounding.
_SANKARAN_FROM, _FAR_TAIL = 5000, 5.5


@dataclass(frozen=True)
class ExactLaw(ABC):
    power: float
    scale: float
    pull: Any  # these two are numbers, or arrays with an entry for each step
    slope: Any

    def at(self, steps: Any) -> Self:
        return replace(self, pull=self.pull[steps], slope=self.slope[steps]) if np.ndim(self.pull) else self

    def to_y(self, x: Floats) -> Floats:
        return self.scale * (x**self.power if self.power else np.log(x))

    def to_x(self, y: Floats) -> Floats:
        return (y / self.scale) ** (1 / self.power) if self.power else np.exp(y / self.scale)

    def variance(self, dt: Times) -> Floats:
        return dt * special.exprel(2 * self.slope * dt)

    @abstractmethod
    def stationary_draws(self, random: np.random.Generator, count: int) -> Floats:
        """For a negative ``slope``."""

    @abstractmethod
    def extend(self, paths: Floats, dt: Times, random: np.random.Generator) -> None:
        """Fill each row of ``paths`` from its first entry."""

    @abstractmethod
    def draws(self, x0: Floats, dt: Times, random: np.random.Generator) -> Floats:
        """One step from each state."""

    @abstractmethod
    def normal_scores(self, x0: Floats, x1: Floats, dt: Times) -> Floats: ...

    @abstractmethod
    def quantiles(self, x0: float, dt: Floats, scores: Floats) -> Floats:
        """The inverse of ``normal_scores``."""

    @abstractmethod
    def means(self, x0: float, dt: Floats) -> Floats: ...

    @abstractmethod
    def nodes(self, x0: Floats, dt: float) -> tuple[Floats, Floats]:
        """A row of states for each ``x0``, and the weights that integrate a function of the state in y."""


class GaussianLaw(ExactLaw):
    def _mean(self, y0: Times, dt: Times) -> Floats:
        return y0 * np.exp(self.slope * dt) + self.pull * dt * special.exprel(self.slope * dt)

    def stationary_draws(self, random: np.random.Generator, count: int) -> Floats:
        return self.to_x(random.normal(-self.pull / self.slope, np.sqrt(-0.5 / self.slope), count))

    def extend(self, paths: Floats, dt: Times, random: np.random.Generator) -> None:
        y = np.empty(paths.shape)
        y[:, 0], length = self.to_y(paths[:, 0]), paths.shape[1] - 1
        terms = (np.exp(self.slope * dt), self._mean(0.0, dt), np.sqrt(self.variance(dt)))
        growth, shift, spread = (np.broadcast_to(term, length) for term in terms)
        _core.gaussian_paths(y, growth, shift, spread, random.standard_normal((len(paths), length)))
        paths[:, 1:] = self.to_x(y[:, 1:])

    def draws(self, x0: Floats, dt: Times, random: np.random.Generator) -> Floats:
        return self.quantiles(x0, dt, random.standard_normal(x0.shape))

    def normal_scores(self, x0: Floats, x1: Floats, dt: Times) -> Floats:
        return (self.to_y(x1) - self._mean(self.to_y(x0), dt)) / np.sqrt(self.variance(dt))

    def quantiles(self, x0: Times, dt: Times, scores: Floats) -> Floats:
        return self.to_x(self._mean(self.to_y(np.asarray(x0)), dt) + np.sqrt(self.variance(dt)) * scores)

    def means(self, x0: float, dt: Floats) -> Floats:
        median = self.quantiles(x0, dt, np.zeros(1))
        return median if self.power else median * np.exp(self.variance(dt) / (2 * self.scale**2))

    def ahead(self, x0: float, dt: Floats, scores: Floats) -> tuple[Floats, Floats]:
        """The means and the quantiles after each of these steps in a row."""
        moments, growth = np.zeros((2, len(dt) + 1)), np.exp(self.slope * dt)
        moments[0, 0], nothing = self.to_y(np.asarray(x0)), np.zeros((1, len(dt)))
        _core.gaussian_paths(moments[:1], growth, self._mean(0.0, dt), nothing[0], nothing)
        _core.gaussian_paths(moments[1:], growth**2, self.variance(dt), nothing[0], nothing)
        mean, variance = moments[:, 1:]
        expected = self.to_x(mean if self.power else mean + variance / (2 * self.scale))
        return expected, self.to_x(mean[:, None] + np.outer(np.sqrt(variance), scores))

    def nodes(self, x0: Floats, dt: float) -> tuple[Floats, Floats]:
        scores, width = np.linspace(-9, 9, 37, retstep=True)
        x = self.quantiles(x0[:, None], dt, scores)
        return x, np.full(x.shape, width * np.sqrt(self.variance(dt)))


class BesselLaw(ExactLaw):
    """y² is a multiple of a noncentral χ². A negative ``power`` makes y fall where x rises."""

    @property
    def freedom(self) -> float:
        return 2 * self.pull + 1

    def _from_square(self, square: Floats) -> Floats:
        # With few degrees of freedom a draw can underflow. It is rounded up, since zero is never reached.
        return (np.maximum(square, 1e-300) / self.scale**2) ** (0.5 / self.power)

    def _noncentrality(self, x0: Times, dt: Times) -> Floats:
        return self.to_y(np.asarray(x0)) ** 2 * np.exp(2 * self.slope * dt) / self.variance(dt)

    def stationary_draws(self, random: np.random.Generator, count: int) -> Floats:
        return self._from_square(random.chisquare(self.freedom, count) * (-0.5 / self.slope))

    def extend(self, paths: Floats, dt: Times, random: np.random.Generator) -> None:
        squares, shape = np.empty(paths.shape), (len(paths), paths.shape[1] - 1)
        squares[:, 0] = self.to_y(paths[:, 0]) ** 2
        growth, variance = (
            np.broadcast_to(term, shape[1]) for term in (np.exp(2 * self.slope * dt), self.variance(dt))
        )
        normals, arrivals, extra = random.standard_normal(shape), None, None
        central = random.chisquare(self.freedom - (np.min(self.freedom) > 1), shape)
        if np.min(self.freedom) <= 1:
            arrivals, extra = random.exponential(2, shape), random.standard_normal(shape) ** 2
        _core.squared_bessel_paths(squares, growth, variance, normals, central, arrivals, extra)
        paths[:, 1:] = self._from_square(squares[:, 1:])

    def draws(self, x0: Floats, dt: Times, random: np.random.Generator) -> Floats:
        return self._from_square(
            random.noncentral_chisquare(self.freedom, self._noncentrality(x0, dt)) * self.variance(dt)
        )

    def _sankaran(self, noncentrality: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """(χ²/mean)^exponent is nearly normal with this centre and spread."""
        mean, half_variance = self.freedom + noncentrality, self.freedom + 2 * noncentrality
        h = 1 - 2 * mean * (self.freedom + 3 * noncentrality) / (3 * half_variance**2)
        p, m = half_variance / mean**2, (h - 1) * (1 - 3 * h)
        return mean, h, 1 + h * p * (h - 1 - (2 - h) * m * p / 2), h * np.sqrt(2 * p) * (1 + m * p / 2)

    def normal_scores(self, x0: Floats, x1: Floats, dt: Times) -> Floats:
        noncentrality, value = self._noncentrality(x0, dt), self.to_y(x1) ** 2 / self.variance(dt)
        mean, exponent, centre, spread = self._sankaran(noncentrality)
        scores = ((value / mean) ** exponent - centre) / spread
        small = np.flatnonzero(mean < _SANKARAN_FROM)
        exact = special.ndtri(special.chndtr(value[small], self.at(small).freedom, noncentrality[small]))
        scores[small] = np.where((-np.inf < exact) & (exact < _FAR_TAIL), exact, scores[small])
        return scores * np.sign(self.power)

    def quantiles(self, x0: float, dt: Floats, scores: Floats) -> Floats:
        noncentrality, scores = np.broadcast_arrays(self._noncentrality(x0, dt), scores * np.sign(self.power))
        mean, exponent, centre, spread = self._sankaran(noncentrality)
        value = mean * np.abs(centre + spread * scores) ** (1 / exponent)
        small = (mean < _SANKARAN_FROM) & (scores < _FAR_TAIL)
        value[small] = special.chndtrix(special.ndtr(scores[small]), self.freedom, noncentrality[small])
        return self._from_square(value * self.variance(dt))

    def means(self, x0: float, dt: Floats) -> Floats:
        """x is a power of y², and a noncentral χ² has moments of any order above -d/2."""
        order, half, noncentrality = 0.5 / self.power, self.freedom / 2, self._noncentrality(x0, dt)
        if order + half <= 0:
            return np.full(len(dt), np.inf)
        moments = special.poch(half, order) * special.hyp1f1(-order, half, -noncentrality / 2)
        return moments * (2 * self.variance(dt) / self.scale**2) ** order

    def nodes(self, x0: Floats, dt: float) -> tuple[Floats, Floats]:
        # The trapezoid rule in t, where y is linear in t far from zero and doubly exponential near it.
        centre = np.sqrt(self._noncentrality(x0, dt) + self.freedom)
        t, width = np.linspace(np.maximum(centre - 10, -4.5), centre + 10, 80, retstep=True)
        inner, unit = t - np.exp(-t), np.sqrt(self.variance(dt))
        weights = width * unit * special.expit(inner) * (1 + np.exp(-t))
        return self.to_x(unit * np.logaddexp(0, inner)).T, weights.T
