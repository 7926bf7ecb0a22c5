"""How much time passes between the times of a series, on each clock."""

import numpy as np
import pandas as pd

from amle._arrays import Flags, Floats
from amle._data.spacing import Dates, Spacing, date_spacing, elapsed_spacing, trading_spacing
from amle._errors import DataError

_SECONDS_PER_YEAR = 365.25 * 86_400
_DIFFERENT = 1.8  # a clock is a rival if it makes some step this many times longer or shorter


def spacing_of(times: pd.Index, within: Flags | None, clock: str) -> Spacing:
    """Of the steps that ``within`` marks; by default all."""
    if isinstance(times, pd.DatetimeIndex | pd.PeriodIndex):
        if clock == "auto":
            return date_spacing(times, within)
        return (elapsed_spacing if clock == "calendar" else trading_spacing)(Dates.of(times, within))
    if clock == "trading":
        raise DataError('clock="trading" needs dates, and the data have plain times. Try clock="rows" with dt.')
    if isinstance(times, pd.TimedeltaIndex):
        return _of_numbers(times.total_seconds().to_numpy() / _SECONDS_PER_YEAR, within, "elapsed time")
    return _of_numbers(times.to_numpy(), within, "the time index")


def rival_clocks(times: pd.Index, within: Flags | None, own: Spacing) -> dict[str, Spacing]:
    """The other ways to time these dates that differ from ``own`` and from each other, by how to ask for each."""
    if not isinstance(times, pd.DatetimeIndex | pd.PeriodIndex) or (
        (own.periods == 1).all() and own.description != "trading days"
    ):
        return {}
    known: list[Floats] = [own.periods / np.median(own.periods)]
    dates, result = Dates.of(times, within), {}
    rivals = {
        'clock="trading" (--clock trading)': trading_spacing(dates).periods,
        'clock="calendar" (--clock calendar)': elapsed_spacing(dates).periods,
        'clock="rows" with dt (--clock rows)': np.ones(len(own.periods)),
    }
    for advice, periods in rivals.items():
        periods = periods / np.median(periods)
        if all(np.abs(np.log(periods / other)).max() > np.log(_DIFFERENT) for other in known):
            known.append(periods)
            result[advice] = Spacing(periods * np.median(own.periods), own.length, advice)
    return result


def _of_numbers(times: np.ndarray, within: Flags | None, source: str) -> Spacing:
    """Times that lie on a regular grid but for their rounding count whole periods of it."""
    gaps: Floats = np.diff(times.astype(float))[slice(None) if within is None else within]
    middle = (len(gaps) - 1) // 2
    typical = float(np.partition(gaps, middle)[middle])
    slack = max(1e-6 * typical, _rounding(times, typical))
    period = gaps[np.abs(gaps - typical) <= 2 * slack].mean()
    whole = np.round(gaps / period)
    period = gaps.sum() / whole.sum()
    if whole.min() >= 1 and np.abs(gaps - whole * period).max() <= 1.1 * slack:
        is_straight = within is not None or np.ptp(np.cumsum(gaps - whole * period)) <= 2.2 * slack + 1e-6 * typical
        if is_straight:
            return Spacing(whole, _simple(float(period), slack / whole.sum()), source)
    return Spacing(gaps / typical, typical, source)


def _rounding(times: np.ndarray, typical: float) -> float:
    """The unit of their last digit, if it is small beside a step. Whole numbers are exact."""
    if times.dtype.kind != "f":
        return 0
    unit, sample = float(np.spacing(np.abs(times).max())), times[:: len(times) // 1000 + 1].astype(float)
    for digits in range(1, 9):
        if np.abs(sample - sample.round(digits)).max() <= 4 * unit and 10.0**-digits < typical / 5:
            is_whole = (sample == sample.round()).all()
            return unit if is_whole else 10.0**-digits + unit
    return unit if unit < typical / 5 else 0


def _simple(period: float, error: float) -> float:
    """1/12 for 0.083331, if the rounding allows that."""
    count = round(1 / period)
    return 1 / count if count > 1 and 1e-12 * period < abs(1 / count - period) <= error else period
