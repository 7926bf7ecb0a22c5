"""Other parameter values that give the very same model: by a change of signs, a swap, or a shift of a phase."""

from dataclasses import replace
from functools import lru_cache
from itertools import combinations
from typing import NamedTuple

import numpy as np

from amle._arrays import Flags, Floats, Integers
from amle._densities.request import AVERAGED
from amle._modelling.equation import Equation
from amle._modelling.events import may_have_events
from amle._modelling.formula import PERIODIC
from amle._modelling.linear_part import linear_part
from amle._modelling.nodes import Call, Node, Parameter, Power, parameters, walk
from amle._modelling.roles import degrees, roles
from amle._search import matrices
from amle._search.euler import euler_sums
from amle._search.probes import Probes
from amle._search.problem import Batch, Options, once_for_the_options
from amle._search.valleys import Valleys, matched

_SAME = 1e-5  # standard errors
_MOST_FLIPS, _MOST_FOR_DOUBLE_SWAPS = 3, 8


class _Change(NamedTuple):
    """θ becomes ``signs`` times θ in the ``order``, and then the linear part makes up for that if it can."""

    order: tuple[int, ...]
    signs: tuple[int, ...]


def mirrors_of(batch: Batch, theta: Floats, options: Options) -> list[Floats]:
    """For one series. Whole periods of a phase are left out."""
    probes, found = Probes.of(batch, np.zeros(1, dtype=np.int64)), [theta]
    for change in _symmetries(probes, theta[None], options):
        [image], [holds] = _settled(probes, theta[None], _changed(theta[None], change), options)
        holds = (
            holds and _sees_the_same_events(batch, np.zeros(1, dtype=np.int64), theta[None], image[None], options)[0]
        )
        if holds and not any(np.allclose(image, other, rtol=1e-6, atol=0) for other in found):
            found.append(image)
    return found[1:]


def make_natural(batch: Batch, series: Integers, theta: Floats, options: Options) -> Integers:
    """Put the most natural mirror image in each row of ``theta``, and tell which rows that changed."""
    if not _has_mirrors(options) or not len(rows := np.flatnonzero(matrices.finite(theta))):
        return np.zeros(0, dtype=np.int64)
    probes, best = Probes.of(batch, series[rows]), theta[rows]

    def consider(proposal: Floats) -> None:
        image, holds = _settled(probes, best, proposal, options)
        better = holds & (_oddness(probes, image, options) < _oddness(probes, best, options) - 1e-9)
        better[better] = _sees_the_same_events(batch, series[rows][better], best[better], image[better], options)
        best[better] = image[better]

    changes = _symmetries(probes, best, options)
    for _ in range(2):  # one change can open the way to another
        for change in changes:
            consider(_changed(best, change))
        for p, angle in _phases(options):
            for extra in (0, 1, -1):
                half, turns = _half_turns(probes, best, p, angle, options)
                consider(best + np.outer(half * (extra - np.rint(turns)), np.arange(best.shape[1]) == p))
    changed = (best != theta[rows]).any(axis=1)
    theta[rows] = best
    return rows[changed]


@once_for_the_options
def _has_mirrors(options: Options) -> bool:
    """A power of x in the diffusion has none, which spares most fits this work."""
    return bool(set(options.nonlinear) - roles(options.model._equation).exponents)


def _sees_the_same_events(batch: Batch, series: Integers, theta: Floats, image: Floats, options: Options) -> Flags:
    """The probes would miss a pulse, so that takes all the data."""
    if not len(series) or not may_have_events(options.model._equation):
        return np.ones(len(series), dtype=bool)
    averaged = replace(options, euler_form=AVERAGED)
    own, other = (euler_sums(batch.data, each, series, averaged).value for each in (theta, image))
    return np.abs(own - other) < _SAME


def _changed(theta: Floats, change: _Change) -> Floats:
    return theta[:, change.order] * change.signs


def _settled(probes: Probes, theta: Floats, proposal: Floats, options: Options) -> tuple[Floats, Flags]:
    """The proposal with the linear part that suits it, and whether it is then the same model."""
    equation = options.model._equation
    noise = equation.diffusion  # its linear part makes up for a change too
    noise = noise.base if isinstance(noise, Power) and not parameters(noise.exponent) else noise
    part = linear_part(noise, frozenset(options.free.tolist()) - set(parameters(equation.drift)))
    drift, level = probes.values(equation.drift, theta), probes.values(noise, theta)
    for _ in range(2):  # the second mends the rounding of the first
        proposal = matched(probes, noise, part, proposal, level, 1 / level)
        proposal = Valleys(probes, options).matched(proposal, drift)
    is_allowed = ((options.lower <= proposal) & (proposal <= options.upper)).all(axis=1)
    return proposal, is_allowed & (probes.separation(equation, theta, proposal) < _SAME)


def _symmetries(probes: Probes, theta: Floats, options: Options) -> list[_Change]:
    """The changes that keep the model. They follow from the formulas, so any one row shows them."""
    if not _has_mirrors(options):
        return []
    changes = _changes(theta.shape[1], tuple(options.nonlinear), options.linear.positions)
    copies = np.zeros(len(changes), dtype=np.int64)
    proposals = np.concatenate([_changed(theta[:1], change) for change in changes])
    # Bounds may rule out an image in this row and not in another.
    free = replace(options, lower=options.lower - np.inf, upper=options.upper + np.inf)
    images, holds = _settled(probes.take(copies), theta[copies], proposals, free)
    is_new = ~np.isclose(images, theta[:1], rtol=1e-9, atol=0).all(axis=1)
    return [change for change, kept in zip(changes, holds & is_new, strict=True) if kept]


@lru_cache(maxsize=256)
def _changes(size: int, nonlinear: tuple[int, ...], linear: tuple[int, ...]) -> list[_Change]:
    def change(flipped: tuple[int, ...] = (), swaps: tuple[tuple[int, int], ...] = ()) -> _Change:
        order = list(range(size))
        for left, right in swaps:
            order[left], order[right] = right, left
        return _Change(tuple(order), tuple(-1 if p in flipped else 1 for p in range(size)))

    pairs = [pair for pair in combinations(nonlinear + linear, 2) if pair[0] in nonlinear]
    result = [change(flipped) for count in range(1, _MOST_FLIPS + 1) for flipped in combinations(nonlinear, count)]
    result += [change(flipped, (pair,)) for pair in pairs for flipped in ((), pair)]
    if len(nonlinear) <= _MOST_FOR_DOUBLE_SWAPS:
        doubles = combinations(combinations(nonlinear, 2), 2)
        result += [change((), (one, other)) for one, other in doubles if not set(one) & set(other)]
    return result


def _phases(options: Options) -> list[tuple[int, Node]]:
    return [(p, angle) for p, angle in _phase_candidates(options.model._equation) if p in options.nonlinear]


@lru_cache(maxsize=256)
def _phase_candidates(equation: Equation) -> list[tuple[int, Node]]:
    """Parameters that shift the argument of a periodic function, with one such argument for each."""
    nodes = (*walk(equation.drift), *walk(equation.diffusion))
    angles = [node.argument for node in nodes if isinstance(node, Call) and node.function in PERIODIC]
    return list(
        {
            p: angle for angle in angles[::-1] for p in parameters(angle) if degrees(angle, Parameter(p)) == {0, 1}
        }.items()
    )


def _half_turns(probes: Probes, theta: Floats, p: int, angle: Node, options: Options) -> tuple[Floats, Floats]:
    """The change of a phase that adds π to its angle, and how many of those it is from home.

    Home is the middle of the data for a level, and zero for any other phase.
    """
    half = np.pi / np.abs(probes.changes(angle, theta, np.eye(theta.shape[1])[p : p + 1])[0])
    if p not in roles(options.model._equation).levels:
        return half, theta[:, p] / half
    middle = probes.at(slice(1))._replace(x=(probes.x[:1] + probes.x[1:2]) / 2)
    direction = np.sign(middle.changes(angle, theta, np.eye(theta.shape[1])[p : p + 1])[0])
    return half, direction * middle.values(angle, theta)[0] / np.pi


def _oddness(probes: Probes, theta: Floats, options: Options) -> Floats:
    """Least for the image that is nearest to ``start=``. Then come positive widths and periods, positive
    coefficients, a phase near home, and last, values that rise in the order of the parameters."""
    result, places = np.zeros(len(theta)), roles(options.model._equation).levels | dict(_phases(options)).keys()
    for p, value in options.start.items():
        result += 1000 * np.nan_to_num(np.abs(theta[:, p] - value) / (np.abs(theta[:, p]) + abs(value)))
    for p in set(options.free.tolist()) - places:
        result += (theta[:, p] < 0) * (10 if p in options.nonlinear else 1)
    for p, angle in _phases(options):
        result += 0.1 * np.abs(_half_turns(probes, theta, p, angle, options)[1])
    for left, right in combinations(options.free.tolist(), 2):
        is_level = left in places and right in places
        if is_level or {left, right} <= set(options.nonlinear):
            result += 1e-6 * (theta[:, left] > theta[:, right])
    return result
