"""What paths do at each end of the stretch between two walls, by Feller's tests.

An end sends paths back if the speed measure near it is finite, and they can reach it if the scale measure is.
The numerical density goes by the same rule (``_native/approach.h``).
"""

from typing import NamedTuple

import numpy as np

from amle._arrays import Floats
from amle._law.line import Line, Survey

LEAST_DECAY = 1e-6
_SPACING, _SURVEYED = 0.05, 2000  # in u, and points
_STEEPEST = 1e7  # a slope of the log speed density beyond which nothing comes back
# The time that a path needs to cross a layer, in steps between observations. A layer that paths reach and leave can
# be thick, since only the mean of many short stays matters. One that a drift sweeps them through must be thin.
_REFLECTING_LAYER, _ABSORBING_LAYER, _THINNEST_LAYER = 4e-2, 2e-3, 1e-6
_ENTRY_SHARE = 1 / 5  # of that time, for the depth at which a path counts as having entered


def is_stationary(line: Line) -> bool:
    """Whether both ends send paths back. Several far points are asked, since a drift may oscillate."""
    pulls = (_from_the_end(line, side, 80).pull for side in (0, 1))
    return all((pull[: len(pull) // 4 + 1] > LEAST_DECAY).any() for pull in pulls)


def _from_the_end(line: Line, side: int, count: int) -> Survey:
    """Evenly spaced from the farthest usable point to the centre, with ``pull`` for that direction."""
    at = line.at(np.linspace(0, line.limits[side], count))
    usable = np.logical_and.accumulate(is_usable(at))
    return Survey(*(column[usable][::-1] for column in at._replace(pull=at.pull * (-1 if side else 1))))


def far_end(line: Line, side: int) -> tuple[float, float, float]:
    """How far out to start, and the rates at which the speed and the scale density decay from there on."""
    u = np.linspace(0, line.limits[side], _SURVEYED)
    at = line.at(u)
    is_near = is_usable(at) & (np.abs(at.pull) < _STEEPEST * (1 + abs(at.pull[0])))
    last = max(int(np.logical_and.accumulate(is_near).sum()) - 1, 1)
    pull = float(at.pull[last]) * (-1 if side else 1)
    slowness_decay = float(np.log(at.slowness[last - 1] / at.slowness[last]) / abs(u[1]))
    return abs(float(u[last])), pull, slowness_decay - pull


def is_usable(at: Survey) -> np.ndarray:
    return (np.abs(at.pull) < 1e60) & (at.slowness > 1e-280) & (at.slowness < 1e60)


class Layer(NamedTuple):
    """The last stretch before an end, which a simulation crosses in one jump instead of ever shorter steps.

    A path that passes ``entry`` is caught with some chance, and otherwise put at ``x[-1]`` at once. If the end
    absorbs, that is the chance of reaching it. If not, the path is held for an exponential time of mean ``stay``,
    and the chance makes its mean time in the layer exact. While it is held, it is seen at a state drawn from the
    time that a real path would spend there, the Green function.
    """

    entry: float
    stay: float  # infinite if the end absorbs
    decay: float  # of the speed density in u, beyond the tables
    # Tables from the end inwards.
    x: Floats
    deeper: Floats  # the chance of being caught, to be seen deeper than the place of entry
    shallower: Floats  # the same, to be seen less deep
    log_mass: Floats  # of the speed measure up to there


@np.errstate(all="ignore")
def layer(line: Line, side: int, dt: float) -> Layer | None:
    """None if the end is so far away, in time, that steps need not shrink on the way to it."""
    span = line.limits[1] - line.limits[0]
    u = np.linspace(line.limits[side], line.limits[not side], int(span / _SPACING) + 3)
    at, spacing = line.at(u), abs(u[1] - u[0])
    centre, unusable = int(np.argmin(np.abs(u))), np.flatnonzero(~is_usable(at))
    part = slice(unusable[unusable <= centre].max(initial=-1) + 1, unusable[unusable > centre].min(initial=len(u)))
    x, pull, slowness = at.x[part], at.pull[part] * (-1 if side else 1), at.slowness[part]
    if len(x) < 3:
        return None
    scale_fall = pull - np.gradient(np.log(slowness), spacing)
    crossing = np.cumsum(2 * slowness / np.maximum(np.abs(pull), np.abs(scale_fall))) * spacing / dt
    reflects = pull[0] > LEAST_DECAY
    thick = int(np.searchsorted(crossing, _REFLECTING_LAYER if reflects else _ABSORBING_LAYER))
    unswept = int(np.flatnonzero(scale_fall[:thick] < 0.5).max(initial=0))
    count = min(max(unswept, int(np.searchsorted(crossing, _THINNEST_LAYER))), len(x) - 1)
    entry = np.searchsorted(crossing, crossing[count - 1] * _ENTRY_SHARE)
    if not 0 < entry < count - 1 or crossing[0] > 1e-3 * crossing[entry]:
        return None

    # The sums run from the inner edge, and stop before they lose their precision.
    log_speed = -np.append(np.cumsum(((pull[1:count] + pull[: count - 1]) * spacing / 2)[::-1])[::-1], 0)
    first = min(int(np.argmax(np.abs(log_speed) < 1e9)), count - 2)
    log_speed, slowness = log_speed[first:], slowness[first:count]
    log_scale = np.append(
        np.logaddexp.accumulate(_log_cells(np.log(slowness) - log_speed, spacing)[::-1])[::-1], -np.inf
    )
    inside = np.clip(x[first:count], *np.nextafter(line.ends, line.ends[::-1]))
    if not reflects:
        return Layer(x[entry], np.inf, 1, inside, np.exp(log_scale - log_scale[0]), 0 * log_speed, log_speed)
    log_mass = np.logaddexp.accumulate([log_speed[0] - np.log(abs(pull[first])), *_log_cells(log_speed, spacing)])
    log_green = log_speed + log_scale
    unit = max(log_green.max(), log_mass[0] + log_scale[0])
    green, deeper = np.exp(log_green - unit), np.exp(log_mass + log_scale - unit)
    shallower = np.append(np.cumsum((green[1:] + green[:-1])[::-1])[::-1] * spacing / 2, 0)
    total = deeper[0] + shallower[0]
    return Layer(
        x[entry],
        min(2 * total * np.exp(unit), 1e300),
        abs(pull[first]),
        inside,
        deeper / total,
        shallower / total,
        log_mass,
    )


def _log_cells(logs: Floats, spacing: float) -> Floats:
    """The logarithm of the integral over each cell, of a function whose logarithm is linear there."""
    change = np.maximum(np.abs(np.diff(logs)), 1e-10)
    return np.maximum(logs[1:], logs[:-1]) + np.log(-np.expm1(-change) / change * spacing)
