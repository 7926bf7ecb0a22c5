"""The maximum of one density's likelihood that lies near the start, for each series of a batch."""

import numpy as np

from amle._arrays import Flags, Floats, Integers, rows_where
from amle._densities.request import EXPANSIONS
from amle._likelihood.density import ON_A_MESH, Density
from amle._likelihood.summarised import Summarised, negligible_step
from amle._likelihood.transitions import Moves, Streamed
from amle._search import guesses, matrices
from amle._search.coordinates import coordinates_of
from amle._search.euler import euler_sums
from amle._search.newton import Maximum, Newton, Objective, Status
from amle._search.probes import Probes
from amle._search.problem import Batch, Options
from amle._search.starts import Start
from amle._search.valleys import Valleys

_ITERATIONS, _NUMERICAL_ITERATIONS = 200, 60
_NUMERICAL_NOISE = 1e-8  # its cells and contours change with the parameters
_COMPOSED_ITERATIONS, _COMPOSED_NOISE = 20, 1e-5  # and so does its number of steps
_ROUGHLY, _BEFORE_A_NEW_HESSIAN = 0.1, 3e-4  # standard errors
# A point has run away once Euler's log-likelihood is this much lower per transition than at the start.
# That is a σ four times larger or half as large, or a drift that is off by 1.4 standard deviations of a move.
_RUNAWAY_LOSS = 1.0
# Where to look for a finite likelihood, in standard errors from the start.
_RESCUE_RADII = 2.0 ** np.arange(7)


def local_fit(
    batch: Batch, series: Integers, density: Density, theta: Floats, start: Start, options: Options
) -> Maximum:
    """``theta`` has a row for each of ``series``; ``start`` has one for each series of the batch."""
    if density.method == "composed":  # its rough form, at a tenth of the cost, goes most of the way
        rough = climb(batch, series, density.rough(), theta, start, options, _ROUGHLY)
        theta = np.where((rough.status < Status.RAN_AWAY)[:, None], rough.theta, theta)
    tolerance = _BEFORE_A_NEW_HESSIAN if ends_with_everything(density, batch) and not options.has_curved_valleys else 0
    best = climb(batch, series, density, theta, start, options, tolerance)
    # A rival is not worth a rescue. And in a curved valley, its straight steps lead to absurd points.
    may_rescue = (
        options.rescues
        and len(options.free)
        and start.goal is None
        and not (options.has_curved_valleys and density.method in ON_A_MESH)
    )
    if may_rescue and len(undefined := rows_where(best.status == Status.UNDEFINED)):
        rescued = _nearby_finite(batch, series[undefined], density, theta[undefined], start, options)
        for column, again in zip(best, climb(batch, series[undefined], density, rescued, start, options), strict=True):
            column[undefined] = again
    if len(lost := rows_where(best.status >= Status.RAN_AWAY)):
        # The start is a better estimate than any point on the way to infinity.
        best.theta[lost] = start.theta[series[lost]]
        sums = density.sums("curvature", batch.data, best.theta[lost], series[lost], options.threads)
        best.value[lost], best.hessian[lost] = sums.value, sums.matrix
    return best


def ends_with_everything(density: Density, batch: Batch) -> bool:
    """Whether the last pass, for the scores, brings the Hessian too. It does where that costs next to nothing."""
    return density.has_statistics and isinstance(batch.data, (Moves, Streamed, Summarised))


def has_strayed(
    batch: Batch, series: Integers, theta: Floats, start: Start, options: Options, home: Floats | None = None
) -> Flags:
    """``home`` is Euler's log-likelihood at the start, if that is known."""
    home = euler_sums(batch.data, start.theta[series], series, options).value if home is None else home
    here = euler_sums(batch.data, theta, series, options).value
    return ~(home - here < _RUNAWAY_LOSS * batch.data.sizes[series])


def climb(
    batch: Batch,
    series: Integers,
    density: Density,
    theta: Floats,
    start: Start,
    options: Options,
    tolerance: float = 0,
    iterations: int | None = None,
    shuns_chains: bool = False,
) -> Maximum:
    def objective(point: Floats, rows: Integers) -> tuple[Floats, Floats, Floats]:
        return density.sums("curvature", batch.data, point, series[rows], options.threads)[:3]

    def strayed(point: Floats, rows: Integers) -> Flags:
        if len(new := rows[np.isnan(home[rows])]):
            home[new] = euler_sums(batch.data, start.theta[series[new]], series[new], options).value
        return has_strayed(batch, series[rows], point, start, options, home[rows])

    sizes, home = batch.data.sizes[series], series * np.nan
    coordinates = coordinates_of(options)
    if density.method == "numerical":
        thrifty = _thrifty(density, batch, series, options, shuns_chains)
        newton = Newton(thrifty, coordinates, iterations or _NUMERICAL_ITERATIONS, noise=_NUMERICAL_NOISE)
    elif density.method == "composed":
        newton, tolerance = (
            Newton(
                objective,
                coordinates,
                iterations or _COMPOSED_ITERATIONS,
                noise=_COMPOSED_NOISE * (100 if density.order < 0 else 1),
            ),
            max(tolerance, 3e-3),
        )
    else:
        newton = Newton(
            objective, coordinates, iterations or _ITERATIONS, strayed=strayed if density.method in EXPANSIONS else None
        )
    if start.goal is not None:
        newton = newton._replace(goal=start.goal[series])
    if options.has_curved_valleys:
        newton = _through_valleys(newton, Valleys(Probes.of(batch, series), options))
    usual = negligible_step(sizes)  # one more Newton step follows, unchecked
    return newton.maximise(theta, start.information[series], sizes, np.maximum(usual, max(tolerance, 1e-6)))


def _through_valleys(newton: Newton, valleys: Valleys) -> Newton:
    def objective(point: Floats, rows: Integers) -> tuple[Floats, Floats, Floats]:
        value, score, hessian = newton.objective(point, rows)
        return value, score, hessian + valleys.take(rows).bend_of_the_hessian(point, score)

    return newton._replace(objective=objective, bend=valleys.bent)


def _thrifty(density: Density, batch: Batch, series: Integers, options: Options, shuns_chains: bool) -> Objective:
    """The numerical likelihood, but with no slow work on a point that its upper bound already rejects."""
    bound, best = density.rough(), np.full(len(series), -np.inf)

    def objective(point: Floats, rows: Integers) -> tuple[Floats, Floats, Floats]:
        sums = bound.sums("curvature", batch.data, point, series[rows], options.threads)
        if shuns_chains:
            sums.value[sums.unresolved > 0] = np.nan
        if len(open_ := rows_where((sums.unresolved > 0) & (sums.value > best[rows] - 1))):
            mended = density.sums("curvature", batch.data, point[open_], series[rows[open_]], options.threads)
            for column, again in zip(sums, mended, strict=True):
                column[open_] = again
        best[rows] = np.fmax(best[rows], sums.value)
        return sums[:3]

    return objective


def _nearby_finite(
    batch: Batch, series: Integers, density: Density, theta: Floats, start: Start, options: Options
) -> Floats:
    """One outlier can make a truncated sum negative at the start. Look around it, nearest points first."""
    free, theta = options.free, theta.copy()
    covariance = matrices.invert_regularised(matrices.restricted(start.information[series], free))
    directions = covariance / np.sqrt(matrices.diagonal(covariance))[:, :, None]
    directions = np.concatenate([directions, -directions], axis=1)
    waiting, width = np.arange(len(series)), directions.shape[1]
    for radius in _RESCUE_RADII:
        points = np.repeat(theta[waiting], width, axis=0)
        points[:, free] += radius * directions[waiting].reshape(-1, len(free))
        points, owners = guesses.admissible(points, options), np.repeat(series[waiting], width)
        values = density.values(batch.data, points, owners, options.threads)
        values = np.where(np.isfinite(values), values, -np.inf).reshape(-1, width)
        best = values.argmax(axis=1) + width * np.arange(len(waiting))
        found = np.isfinite(values.ravel()[best])
        found[found] = ~has_strayed(batch, owners[best[found]], points[best[found]], start, options)
        theta[waiting[found]] = points[best[found]]
        if not len(waiting := waiting[~found]):
            break
    return theta
