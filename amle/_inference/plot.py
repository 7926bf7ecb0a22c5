"""The figures of a fit."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from amle._arrays import Floats
from amle._data.observations import Observations
from amle._data.pooled import Pooled
from amle._errors import ModelError
from amle._law.distribution import StationaryDistribution
from amle._law.process import Process
from amle._law.stationary import stationary_law
from amle._modelling.model import label

_MOST_BINS, _LEAST_IN_A_BIN, _MOST_POINTS, _MOST_PATHS = 20, 15, 4000, 30
_DATA, _MODEL = "#1f5f8b", "#d1495b"
_HISTORY = 3  # the past that a forecast shows, in its own length
FAN = (0.025, 0.1, 0.25, 0.75, 0.9, 0.975)


class ProfilePanel(NamedTuple):
    name: str
    values: Floats
    falls: Floats  # from the maximum
    estimate: float
    error: float  # the Hessian's
    threshold: float


def _pyplot() -> Any:
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError("Plots need Matplotlib: install it, or amle's extra 'plot'.") from error
    return pyplot


def plot(process: Process, sample: Observations, residuals: Floats) -> Any:
    figure, name = _pyplot().figure(figsize=(11, 7), layout="constrained"), sample.name or "x"
    grid = figure.add_gridspec(2, 3)
    series, qq, drift, diffusion = map(figure.add_subplot, (grid[0, :2], grid[1, 2], grid[1, 0], grid[1, 1]))
    figure.suptitle(f"{label(process.model)} fitted to {name}", parse_math=False)
    paths = (
        [sample.path(k) for k in range(min(len(sample.paths), _MOST_PATHS))] if isinstance(sample, Pooled) else [sample]
    )
    for path in paths:
        _draw_series(series, _times(path), path.values, 1 if len(paths) == 1 else 0.5)
    _draw_quantiles(qq, residuals)
    _draw_coefficients(drift, diffusion, process, sample)
    _draw_long_run(histogram := figure.add_subplot(grid[0, 2]), process, sample)
    series.set_title(f"Paths ({len(paths)} of {len(sample.paths)})" if isinstance(sample, Pooled) else "Series")
    for set_label in (series.set_ylabel, drift.set_xlabel, diffusion.set_xlabel, histogram.set_xlabel):
        set_label(name, parse_math=False)  # a column called $a$ is text
    return figure


def plot_forecast(process: Process, sample: Observations, forecast: pd.DataFrame, dt: float, x0: float) -> Any:
    """``forecast`` has the mean and then the quantiles ``FAN``."""
    figure, axes = _pyplot().subplots(figsize=(9, 4.5), layout="constrained")
    shown = max(_HISTORY * len(forecast), 50)
    past, values = _times(sample)[-shown:], sample.values[-shown:]
    pace = (past[-1] - past[0]) / np.broadcast_to(sample.steps, sample.nobs)[-(len(past) - 1) :].sum() * dt
    ahead, table = (
        [past[-1] + pace * step for step in range(len(forecast) + 1)],
        np.insert(forecast.to_numpy(), 0, x0, 0),
    )
    _draw_series(axes, past, values)
    for band in range(len(FAN) // 2):
        shade, text = 0.15 + 0.15 * band, f"{1 - 2 * FAN[band]:.0%}"
        axes.fill_between(ahead, table[:, 1 + band], table[:, -1 - band], color=_mixed(shade), linewidth=0, label=text)
    axes.plot(ahead, table[:, 0], color=_MODEL, label="mean")
    axes.legend(frameon=False, loc="best")
    axes.set_title(f"Forecast by {label(process.model)}", parse_math=False)
    axes.set_ylabel(sample.name or "x", parse_math=False)
    return figure


def plot_profiles(panels: list[ProfilePanel]) -> Any:
    columns = min(len(panels), 3)
    rows = -(-len(panels) // columns)
    figure = _pyplot().figure(figsize=(max(3.8 * columns, 5.5), 3.2 * rows + 0.4), layout="constrained")
    for number, (name, values, falls, estimate, error, threshold) in enumerate(panels, 1):
        axes, fine = figure.add_subplot(rows, columns, number), np.linspace(values[0], values[-1], 600)
        axes.plot(values, falls, color=_MODEL, label="profile")
        axes.plot(fine, -(((fine - estimate) / error) ** 2) / 2, color=_DATA, linewidth=1, label="normal")
        axes.axhline(threshold, color="0.5", linewidth=0.8, linestyle="--", label="ends of the interval")
        axes.set_ylim(2.5 * threshold, -0.15 * threshold)
        axes.set_xlabel(name, parse_math=False)
        axes.locator_params(axis="x", nbins=5)
    figure.supylabel("log-likelihood less its maximum", fontsize="medium")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)
    return figure


def _mixed(share: float) -> Floats:
    from matplotlib.colors import to_rgb

    return 1 - share * (1 - np.array(to_rgb(_MODEL)))


def _times(sample: Observations) -> Any:
    index = sample.index.to_timestamp() if isinstance(sample.index, pd.PeriodIndex) else sample.index
    if isinstance(index, pd.DatetimeIndex):
        return index
    if "t" in sample.inputs:
        return sample.inputs["t"]
    return np.concatenate([[0], np.cumsum(np.broadcast_to(sample.steps, sample.nobs))])


def _draw_series(axes: Any, times: Any, values: Floats, opacity: float = 1) -> None:
    axes.plot(times, values, color=_DATA, linewidth=0.8, alpha=opacity)
    if isinstance(times, pd.DatetimeIndex):
        from matplotlib import dates

        locator = dates.AutoDateLocator(minticks=3, maxticks=8)
        axes.xaxis.set(major_locator=locator, major_formatter=dates.ConciseDateFormatter(locator))
    else:
        axes.set_xlabel("time")


def _draw_long_run(axes: Any, process: Process, sample: Observations) -> None:
    """Each value weighs as much as the time until the next."""
    bins, weights = int(np.clip(np.sqrt(sample.nobs), 5, 60)), np.broadcast_to(sample.columns["dt"], sample.nobs)
    heights, _, _ = axes.hist(sample.columns["x0"], bins, weights=weights, density=True, color=_DATA, alpha=0.5)
    try:
        law = StationaryDistribution(stationary_law(process, float(sample.values[0]), within_domain=False))
    except ModelError:
        axes.set_title("Histogram (no stationary law)")
        return
    low, high = sample.extremes
    x = np.linspace(low - (high - low) / 10, high + (high - low) / 10, 400)
    x = x[(law.support()[0] < x) & (x < law.support()[1])]
    axes.plot(x, density := law.pdf(x), color=_MODEL)
    axes.set(
        title="Histogram and stationary density",
        ylim=(0, 1.05 * np.clip(density.max(), heights.max(), 2 * heights.max())),
    )


def _draw_quantiles(axes: Any, residuals: Floats) -> None:
    n = len(residuals)
    expected = special.ndtri((np.arange(n) + 0.5) / n)
    # Evenly spaced in the normal score, which thins only the crowded middle.
    shown = np.unique(np.searchsorted(expected, np.linspace(expected[0], expected[-1], _MOST_POINTS)).clip(max=n - 1))
    axes.plot(expected[shown], np.sort(residuals)[shown], ".", color=_DATA, markersize=4)
    axes.axline((0, 0), slope=1, color=_MODEL, linewidth=1)
    axes.set(title="Residuals against the normal law (QQ)", xlabel="normal quantile", ylabel="residual")


def _draw_coefficients(drift: Any, diffusion: Any, process: Process, sample: Observations) -> None:
    columns, rows = sample.columns, []
    x0, moves, steps = columns["x0"], columns["x1"] - columns["x0"], np.broadcast_to(columns["dt"], sample.nobs)
    drifts, variances = process.drift(x0, columns) * steps, process.diffusion(x0, columns) ** 2
    for members in np.array_split(np.argsort(x0), np.clip(sample.nobs // _LEAST_IN_A_BIN, 1, _MOST_BINS)):
        time = steps[members].sum()
        mean = moves[members].sum() / time
        squares = (moves[members] - mean * steps[members]) ** 2 / steps[members]
        spread = np.sqrt(squares.mean())
        spread_error = squares.std() / np.sqrt(len(members)) / (2 * spread) if spread else 0
        fitted = drifts[members].sum() / time, np.sqrt(variances[members].mean())
        rows.append((x0[members].mean(), mean, spread / np.sqrt(time), spread, spread_error, *fitted))
    centres, means, mean_errors, spreads, spread_errors, *curves = np.transpose(rows)
    grid, legend = centres, "fitted, mean in each bin"  # with inputs, no one curve holds for all moves
    if not process.model._equation.inputs:
        grid, legend = np.linspace(*sample.extremes, 300), "fitted"
        curves = [process.drift(grid), process.diffusion(grid)]
    for axes, title, curve, binned, errors in (
        (drift, "Drift", curves[0], means, mean_errors),
        (diffusion, "Diffusion", curves[1], spreads, spread_errors),
    ):
        axes.errorbar(
            centres, binned, 2 * errors, fmt="o", color=_DATA, markersize=4, linewidth=1, label="binned, ±2 s.e."
        )
        axes.plot(grid, curve, color=_MODEL, label=legend)
        axes.set_title(title)
    drift.figure.legend(*drift.get_legend_handles_labels(), loc="outside lower center", ncols=2, frameon=False)
    drift.axhline(0, color="0.8", linewidth=0.8, zorder=0)
