"""The diagnostic figure of a fit."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from amle._arrays import Floats
from amle._data.observations import Observations
from amle._law.process import Process
from amle._modelling.model import label

_MOST_BINS, _LEAST_IN_A_BIN, _MOST_POINTS = 20, 15, 4000
_DATA, _MODEL = "#1f5f8b", "#d1495b"


def plot(process: Process, sample: Observations, residuals: Floats) -> Any:
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError("Plots need Matplotlib: install it, or amle's extra 'plot'.") from error

    figure, ((series, qq), (drift, diffusion)) = pyplot.subplots(2, 2, figsize=(10, 7), layout="constrained")
    name = sample.name or "x"
    figure.suptitle(f"{label(process.model)} fitted to {name}", parse_math=False)
    _draw_series(series, sample)
    _draw_quantiles(qq, residuals)
    _draw_coefficients(drift, diffusion, process, sample)
    for set_label in (series.set_ylabel, drift.set_xlabel, diffusion.set_xlabel):
        set_label(name, parse_math=False)  # a column called $a$ is text
    return figure


def _draw_series(axes: Any, sample: Observations) -> None:
    index = sample.index
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if not isinstance(index, pd.DatetimeIndex):
        index = np.concatenate([[0], np.cumsum(np.broadcast_to(sample.steps, sample.nobs))])
        axes.set_xlabel("time")
    axes.plot(index, sample.values, color=_DATA, linewidth=0.8)
    if isinstance(index, pd.DatetimeIndex):
        from matplotlib import dates

        locator = dates.AutoDateLocator(minticks=3, maxticks=8)
        axes.xaxis.set(major_locator=locator, major_formatter=dates.ConciseDateFormatter(locator))
    axes.set_title("Series")


def _draw_quantiles(axes: Any, residuals: Floats) -> None:
    n = len(residuals)
    expected = special.ndtri((np.arange(n) + 0.5) / n)
    # Evenly spaced in the normal score, which thins only the crowded middle.
    shown = np.unique(np.searchsorted(expected, np.linspace(expected[0], expected[-1], _MOST_POINTS)).clip(max=n - 1))
    axes.plot(expected[shown], np.sort(residuals)[shown], ".", color=_DATA, markersize=4)
    axes.axline((0, 0), slope=1, color=_MODEL, linewidth=1)
    axes.set(title="Residuals against the normal law (QQ)", xlabel="normal quantile", ylabel="residual")


def _draw_coefficients(drift: Any, diffusion: Any, process: Process, sample: Observations) -> None:
    x0, moves, steps = sample.values[:-1], np.diff(sample.values), np.broadcast_to(sample.steps, sample.nobs)
    rows = []
    for members in np.array_split(np.argsort(x0), np.clip(sample.nobs // _LEAST_IN_A_BIN, 1, _MOST_BINS)):
        time = steps[members].sum()
        mean = moves[members].sum() / time
        squares = (moves[members] - mean * steps[members]) ** 2 / steps[members]
        spread = np.sqrt(squares.mean())
        spread_error = squares.std() / np.sqrt(len(members)) / (2 * spread) if spread else 0
        rows.append((x0[members].mean(), mean, spread / np.sqrt(time), spread, spread_error))
    centres, means, mean_errors, spreads, spread_errors = np.transpose(rows)
    grid = np.linspace(*sample.extremes, 300)
    for axes, title, fitted, binned, errors in (
        (drift, "Drift", process.drift(grid), means, mean_errors),
        (diffusion, "Diffusion", process.diffusion(grid), spreads, spread_errors),
    ):
        axes.errorbar(
            centres, binned, 2 * errors, fmt="o", color=_DATA, markersize=4, linewidth=1, label="binned, ±2 s.e."
        )
        axes.plot(grid, fitted, color=_MODEL, label="fitted")
        axes.set_title(title)
    drift.figure.legend(*drift.get_legend_handles_labels(), loc="outside lower center", ncols=2, frameon=False)
    drift.axhline(0, color="0.8", linewidth=0.8, zorder=0)
