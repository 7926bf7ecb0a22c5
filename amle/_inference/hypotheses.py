"""χ² tests and the confidence regions that invert them."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from amle._arrays import Floats
from amle._data.observations import WINDOW
from amle._errors import DataError, ModelError
from amle._inference.fitted import Fitted

LAGS = 10
# A restricted fit may beat the full one by this much through the two approximations alone.
_LIKELIHOOD_SLACK = 0.1


class ChiSquareTest(NamedTuple):
    """A test statistic, its degrees of freedom and its p-value."""

    statistic: float
    df: int
    pvalue: float


def chi_square_test(statistic: float, df: int) -> ChiSquareTest:
    return ChiSquareTest(float(statistic), df, float(special.chdtrc(df, statistic)))


def likelihood_ratio_test(full: Fitted, restricted: Fitted) -> ChiSquareTest:
    own, other = full.sample, restricted.sample
    is_as_long = own.nobs == other.nobs and math.isclose(own.duration, other.duration)
    if not is_as_long or not np.array_equal(own.head(WINDOW).values, other.head(WINDOW).values):
        raise DataError("The two fits are to different data or time steps, so their likelihoods do not compare.")
    if (df := len(full.free) - len(restricted.free)) < 1:
        raise ModelError("The restricted fit must have fewer free parameters: call full.lr_test(restricted).")
    high, low = full.estimates.llf[0], restricted.estimates.llf[0]
    if not high - low > -_LIKELIHOOD_SLACK:
        raise ModelError(
            f"The restricted fit has the higher log-likelihood ({low:.3f} against {high:.3f}), so "
            "its model is not nested in this one, or a fit failed. Use amle.compare for such models."
        )
    return chi_square_test(max(2 * (high - low), 0), df)


def wald_statistic(gap: Floats, covariance: Floats) -> float:
    errors = np.sqrt(np.diag(covariance))  # scaled, since parameters differ by orders of magnitude
    return float(gap / errors @ np.linalg.solve(covariance / np.outer(errors, errors), gap / errors))


@dataclass(frozen=True, eq=False)
class ConfidenceRegion:
    """The ellipsoid of values whose Wald statistic is at most ``critical_value``."""

    center: pd.Series
    covariance: pd.DataFrame
    critical_value: float

    def contains(self, values: Any) -> bool:
        """Whether these values, by name or in the order of ``center``, lie in the region."""
        try:
            point = [values[name] for name in self.center.index] if hasattr(values, "items") else values
            gap = np.asarray(point, dtype=float).reshape(len(self.center)) - self.center.to_numpy()
        except (KeyError, TypeError, ValueError):
            raise ModelError(f"Give one number for each of {', '.join(self.center.index)}, not {values!r}.") from None
        return wald_statistic(gap, self.covariance.to_numpy()) <= self.critical_value

    def boundary(self, points: int = 200) -> pd.DataFrame:
        """Points along the ellipse, for a region of two parameters."""
        if len(self.center) != 2:
            raise ModelError(f"A boundary takes a region of two parameters, and this one has {len(self.center)}.")
        angles = np.linspace(0, 2 * np.pi, points)
        circle = np.sqrt(self.critical_value) * np.column_stack([np.cos(angles), np.sin(angles)])
        offsets = circle @ np.linalg.cholesky(self.covariance.to_numpy()).T
        return pd.DataFrame(self.center.to_numpy() + offsets, columns=self.center.index)


def residual_tests(residuals: Floats) -> dict[str, ChiSquareTest]:
    n, centred = len(residuals), residuals - residuals.mean()
    skewness, kurtosis = (np.mean(centred**power) / centred.var() ** (power / 2) for power in (3, 4))
    return {
        "Normality (Jarque-Bera)": chi_square_test(n * (skewness**2 / 6 + (kurtosis - 3) ** 2 / 24), 2),
        "Autocorrelation (Ljung-Box)": _ljung_box(residuals),
        "Autocorrelation of squares": _ljung_box(residuals**2),
    }


def _ljung_box(values: Floats) -> ChiSquareTest:
    n, centred = len(values), values - values.mean()
    lags = np.arange(1, max(min(LAGS, n // 5), 1) + 1)
    correlations = np.array([centred[lag:] @ centred[:-lag] for lag in lags]) / (centred @ centred)
    return chi_square_test(n * (n + 2) * np.sum(correlations**2 / (n - lags)), len(lags))
