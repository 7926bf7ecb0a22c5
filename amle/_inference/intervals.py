"""Profile intervals and curves, by the parameters' names."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from amle._arrays import Floats
from amle._data.numbers import as_floats
from amle._errors import ConvergenceWarning, DataError, ModelError, warn
from amle._inference.fitted import Fitted
from amle._inference.plot import ProfilePanel
from amle._inference.profile import Profile
from amle._modelling import parameters

_CURVE_DEPTH, _POINTS_A_SIDE = 3.0, 20
_OPEN_REACH = 12  # standard errors that a curve shows of a side on which it never gets that deep


def profile_intervals(fitted: Fitted, critical: float) -> pd.DataFrame:
    names, ends = fitted.params, np.full((len(fitted.params), 2), np.nan)
    for p in fitted.free.tolist():
        ends[p] = _profile(fitted, names[p]).interval(critical)
    if lost := [names[p] for p in fitted.free if np.isnan(ends[p]).any()]:
        warn(f"The profile of {', '.join(lost)} could not be followed to an end, which is NaN.", ConvergenceWarning)
    return pd.DataFrame(ends, names, ["lower", "upper"])


def profile_table(fitted: Fitted, name: str, values: Any) -> pd.DataFrame:
    profile = _profile(fitted, name)
    names = profile.fitted.options.model.params
    if "llf" in names:
        raise ModelError("A parameter has the name of another column of the table (llf). Rename it.")
    grid = _grid(profile) if values is None else np.unique(as_floats(values, "values"))
    low, high = fitted.options.lower[profile.position], fitted.options.upper[profile.position]
    if not len(grid) or not (np.isfinite(grid) & (low <= grid) & (grid <= high)).all():
        raise DataError(f"values must be finite numbers within the bounds of {name}.")
    points = profile.curve(grid)
    table = pd.DataFrame(np.where(np.isnan(points.llf)[:, None], np.nan, points.theta), columns=names)
    hidden = [each for p, each in enumerate(names) if p == profile.position or each not in profile.fitted.params]
    return pd.concat([pd.DataFrame({name: grid, "llf": points.llf}), table.drop(columns=hidden)], axis=1)


def profile_panels(fitted: Fitted, names: Iterable[str], critical: float) -> list[ProfilePanel]:
    panels = []
    for name in names:
        profile = _profile(fitted, name)
        llf = profile.curve(grid := _grid(profile)).llf
        threshold = -((critical * profile.scale) ** 2) / 2
        panels.append(
            ProfilePanel(name, grid, llf - np.nanmax(llf), profile.theta[profile.position], profile.error, threshold)
        )
    return panels


def _profile(fitted: Fitted, name: str) -> Profile:
    fitted, name = fitted.owner(name)
    [position] = parameters.by_position(fitted.options.model, {name: 0}, "The profile")
    if position in fitted.options.fixed:
        raise ModelError(f"{name} was fixed in the fit, so it has no profile.")
    if not fitted.is_a_maximum or not 0 < fitted.errors("hessian")[position] < np.inf:
        raise ModelError("The fit found no single maximum, so it has no profile. See its warnings.")
    return Profile(fitted, position)


def _grid(profile: Profile) -> Floats:
    """Closer near the estimate on a side that reaches far."""
    centre, error, sides = profile.theta[profile.position], profile.error * profile.scale, []
    for side, end in zip((-1, 1), profile.interval(_CURVE_DEPTH), strict=True):
        reach = np.fmin(abs(end - centre), _OPEN_REACH * error)
        sides.append(centre + side * error * np.sinh(np.linspace(0, np.arcsinh(reach / error), _POINTS_A_SIDE + 1)))
    return np.unique(np.clip(sides, *profile.bounds))
