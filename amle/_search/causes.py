"""Why a fit found no maximum or no single one, as far as the series and the last point show it."""

import numpy as np

from amle._arrays import Flags, Floats
from amle._densities.request import TRUE_METHODS
from amle._kernels.structure import structure
from amle._likelihood.composed import MOST_STEPS
from amle._modelling.evaluation import by_parameter, constant
from amle._modelling.nodes import has_state
from amle._modelling.roles import roles
from amle._search import matrices
from amle._search.estimates import Estimates
from amle._search.events import first_events
from amle._search.probes import Probes
from amle._search.problem import Batch, Options

_MOST_MOVES = 100_000
_LEAST_MEMORY = 0.01  # an autocorrelation
_ON_A_RIDGE = 1e3  # the factor by which the other parameters inflate one's variance
_FAR_FROM_ZERO = 10  # spans of the data
_ROUNDING_THAT_SHOWS = 0.01  # in log-likelihood
_NO_EFFECT = 1e-3  # standard errors


@np.errstate(all="ignore")
def lack_of_memory(batch: Batch, row: int, options: Options) -> str | None:
    if not has_state(options.model._equation.drift):
        return None
    count = min(batch.data.sizes[row], _MOST_MOVES)
    moves = batch.data.picked(np.array([row]), (np.arange(count) + 0.5) / count)
    correlation = np.corrcoef(moves["x0"][:, 0], moves["x1"][:, 0])[0, 1]
    if not correlation < _LEAST_MEMORY:
        return None
    rate = roles(options.model._equation).rate
    named = "" if rate is None else f", {options.model.params[rate]},"
    return (
        f"The autocorrelation of successive values is {correlation:.2g}, and that of a diffusion is always positive. "
        f"So the speed of reversion{named} has no finite estimate, and only the long-run law is measured. The "
        "series may be too short, sampled too seldom, or mostly measurement error."
    )


@np.errstate(all="ignore")
def stall(estimates: Estimates, batch: Batch, row: int, options: Options) -> str:
    theta, outer = estimates.theta[row : row + 1], estimates.outer[row : row + 1]
    if Probes.of(batch, np.array([row])).silences_the_noise(options.model._equation, theta)[0]:
        return (
            "a zero of the diffusion is closing in on the lowest or the highest observation, where the likelihood is "
            "unbounded. Hold the parameter that places that zero with fixed=, or bound it."
        )
    own, [information] = theta[0, options.free], matrices.diagonal(outer)
    [inflation] = matrices.diagonal(matrices.invert_regularised(outer)) * information
    is_faded = np.isin(options.free, options.nonlinear) & (np.abs(own) * np.sqrt(information) < _NO_EFFECT)
    remedy = "Hold a parameter with fixed=, use a simpler model, or try other start values."
    for flags, fate in (
        (is_faded, "as {} runs off to zero or infinity, where it no longer matters"),
        (inflation > _ON_A_RIDGE, "along a ridge on which {} make up for each other"),
    ):
        if flags.any():
            names = np.array(options.model.params)[options.free][flags]
            listed = ", ".join(f"{name}={value:.3g}" for name, value in zip(names, own[flags], strict=True))
            return f"the likelihood has no maximum within reach. It keeps rising {fate.format(listed)}. {remedy}"
    return (
        f"the likelihood has no maximum within reach, so some parameter may be heading for zero or infinity. {remedy}"
    )


def sharp_event(estimates: Estimates, batch: Batch, row: int, options: Options) -> str | None:
    equation = options.model._equation
    parts = MOST_STEPS if (method := estimates.density(equation, row).method) in TRUE_METHODS else 1
    if method == "exact" and not estimates.unresolved[row]:
        return None
    [time] = first_events(equation, batch.data, estimates.theta[row : row + 1], np.array([row]), parts)
    if np.isnan(time):
        return None
    return (
        f"The model has an event in the step from t = {time:.8g} that is too sharp for this density. Widen it, or give "
        "its effect on each step as an outside series."
    )


def far_origin(batch: Batch, row: int, options: Options) -> str:
    """Powers of a time that is far from zero are all but collinear."""
    if not options.model._equation.has_time:
        return ""
    times = batch.data.picked(np.array([row]), np.linspace(0, 0.999, 50))["t"]
    if not abs(middle := float(times.mean())) > _FAR_FROM_ZERO * np.ptp(times):
        return ""
    return f" If they belong to a trend, count t from an origin among the data, as in (t - {middle:.6g})."


def is_lost_in_rounding(theta: Floats, batch: Batch, options: Options) -> Flags:
    """The log density of a Bessel process is a difference of terms as large as its dimension."""
    equation = options.model._equation
    if (family := structure(equation).family) is None or not family.radial or equation.inputs:
        return np.zeros(len(theta), dtype=bool)
    return constant(family.pull, by_parameter(theta)) ** 2 * batch.data.sizes > (_ROUNDING_THAT_SHOWS / 1e-16) ** 2
