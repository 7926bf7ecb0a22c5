"""The outcome of a fit, and all that users do with it."""

import math
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property, lru_cache
from typing import Any, Literal, cast

import numpy as np
import pandas as pd
from scipy import special

from amle._api.summary import Summary, summarise
from amle._arrays import Floats
from amle._choices import CovType, Method
from amle._data.numbers import as_count, as_probability, as_step, generator
from amle._data.observations import Observations
from amle._data.pooled import Pooled
from amle._densities.request import METHODS
from amle._errors import ApproximationWarning, DataError, ModelError, warn
from amle._inference import derived, intervals, onward
from amle._inference.bootstrap import Bootstrap, bootstrap
from amle._inference.fitted import Fitted, PathFitted
from amle._inference.forecast import forecast
from amle._inference.hypotheses import (
    ChiSquareTest,
    ConfidenceRegion,
    chi_square_test,
    likelihood_ratio_test,
    wald_statistic,
)
from amle._inference.notes import notes
from amle._inference.plot import FAN, plot, plot_forecast, plot_profiles
from amle._inference.unit_root import ReversionTest, reversion_test
from amle._law.distribution import StationaryDistribution
from amle._law.stationary import stationary_law
from amle._likelihood.transitions import panel_of
from amle._modelling import parameters
from amle._modelling.model import label
from amle._search.covariance import FROM_THE_DATA
from amle._search.newton import Status
from amle._search.verdict import Reason
from amle._simulation.simulate import given_starts, paths_of
from amle._simulation.transition import normal_scores


@lru_cache(maxsize=256)
def _index(names: tuple[str, ...]) -> pd.Index:
    return pd.Index(names)  # which takes longer than the Series


def _critical(alpha: Any) -> float:
    return float(-special.ndtri(as_probability(alpha, "alpha") / 2))


class FitResult:
    """What ``fit`` returns.

    Attributes
    ----------
    params, bse : Series
        Estimates and standard errors by name. ``bse`` is NaN for a fixed parameter, and infinite for one that
        is not identified.
    llf, aic, bic : float
    nobs : int
        The number of transitions.
    model : Model
    method : str
        The density that was used, which ``"auto"`` chose.
    cov_type : str
    order : int or None
        None for a method without one.
    dt : float or ndarray
        The length of one period, or the lengths that were given.
    converged : bool
        The optimiser reached a maximum.
    approximation_error : float
        The estimated distance from the full maximum-likelihood estimate: the largest over the parameters, in
        Hessian standard errors. 0 for ``"exact"``, and infinite where it cannot be estimated.
    reliable : bool
        Converged, identified, off the bounds, and ``approximation_error`` at most 0.1.
    warnings : list of str
        Why it is not reliable.
    """

    def __init__(self, fitted: Fitted, reasons: list[Reason]) -> None:
        sample, options, estimates = fitted.sample, fitted.options, fitted.estimates
        self._fitted, self._sample, self._options, self._reasons = fitted, sample, options, reasons
        self.model, self.cov_type = options.model, cast(CovType, options.cov_type)
        self.method: Method = METHODS[estimates.method[0]]
        self.order, self.dt, self.nobs = int(estimates.order[0]) or None, sample.timing.dt, sample.nobs
        if options.cov_type in FROM_THE_DATA:  # which may change or go
            fitted.all_errors()
        self.llf = float(estimates.llf[0])
        self.aic = 2 * len(fitted.free) - 2 * self.llf
        self.bic = math.log(self.nobs) * len(fitted.free) - 2 * self.llf
        self.converged = bool(estimates.status[0] == Status.CONVERGED)
        self.approximation_error = float(estimates.error[0])
        self.reliable, self.warnings = not reasons, [reason.text for reason in reasons]

    # These two wait until they are read, since pandas takes a sixth of a short fit's time to make them.
    @cached_property
    def params(self) -> pd.Series:
        """The estimates by name."""
        return self._by_name(self._fitted.values.copy())

    @cached_property
    def bse(self) -> pd.Series:
        """Their standard errors."""
        return self._by_name(self._fitted.all_errors())

    def _by_name(self, values: Floats) -> pd.Series:
        names = self._fitted.params
        return pd.Series(values, _index(names).view() if names is self.model.params else pd.Index(names), copy=False)

    def __repr__(self) -> str:
        return f"<FitResult: {self._fitted.process}; llf={self.llf:.3f}, reliable={self.reliable}>"

    @cached_property
    def notes(self) -> list[str]:
        """Cautions in words that do not make the fit unreliable."""
        return notes(self._fitted)

    def cov_params(self, cov_type: CovType | None = None) -> pd.DataFrame:
        """The covariance of the estimates; NaN in the row and column of a fixed parameter.

        Parameters
        ----------
        cov_type : {"sandwich", "hessian", "opg", "hac", "cluster"}, optional
            By default the fit's own.
        """
        return pd.DataFrame(
            self._fitted.block(np.arange(len(self.params)), cov_type), self.params.index, self.params.index
        )

    def conf_int(self, alpha: float = 0.05, method: Literal["normal", "profile"] = "normal") -> pd.DataFrame:
        """Confidence intervals of level 1 - ``alpha``, in the columns ``lower`` and ``upper``.

        Parameters
        ----------
        alpha : float
        method : {"normal", "profile"}
            The estimate ± a multiple of ``bse``; or the values at which the profile likelihood stays near its maximum,
            scaled to agree with ``cov_type``. An open end is infinite.
        """
        if method == "profile":
            return intervals.profile_intervals(self._fitted, _critical(alpha))
        if method != "normal":
            raise ModelError(f'method must be "normal" or "profile", not {method!r}.')
        half_width = _critical(alpha) * self.bse
        return pd.DataFrame({"lower": self.params - half_width, "upper": self.params + half_width})

    def profile(self, name: str, values: Any = None) -> pd.DataFrame:
        """The highest log-likelihood for each of some values of one parameter.

        Parameters
        ----------
        name : str
        values : array_like, optional
            By default 41 around the estimate, out to where a 99.7% interval ends.

        Returns
        -------
        DataFrame
            With the columns ``name``, ``llf``, and the best values of the other parameters. NaN where the model is
            undefined.
        """
        return intervals.profile_table(self._fitted, name, values)

    def plot_profile(self, params: Iterable[str] | None = None, alpha: float = 0.05) -> Any:
        """Draw the profiles of some parameters, by default all free ones, against the normal approximation.

        Returns
        -------
        matplotlib.figure.Figure
        """
        if not (names := self._chosen(params)):
            raise ModelError("Name at least one free parameter.")
        return plot_profiles(intervals.profile_panels(self._fitted, names, _critical(alpha)))

    def derive(self, alpha: float = 0.05, /, **formulas: str) -> pd.DataFrame:
        """Functions of the parameters, as in ``derive(half_life="log(2)/kappa")``.

        Returns
        -------
        DataFrame
            A row for each: ``estimate``, the delta method's ``se``, and ``lower`` and ``upper`` of level 1 - ``alpha``.
            For a function of one parameter, that interval is the image of the parameter's own.
        """
        if isinstance(alpha, str):
            raise ModelError(f'Give each formula a name, as in derive(value="{alpha}").')
        level = formulas.pop("alpha") if isinstance(formulas.get("alpha"), float) else alpha
        return derived.derive(self._fitted, formulas, _critical(level))

    def equilibria(self) -> pd.DataFrame:
        """The states at which the fitted drift changes sign; for a periodic drift, those among the data.

        Returns
        -------
        DataFrame
            A row for each: ``x``, ``stable``, ``half_life`` (log 2 over the size of the drift's slope), ``x_se`` and
            ``half_life_se``.
        """
        return derived.equilibria_table(self._fitted)

    def reversion_test(self, reps: int = 9999, seed: Any = 0) -> ReversionTest:
        """Test the series against a random walk with the fitted diffusion. A small ``pvalue`` shows mean reversion.

        Parameters
        ----------
        reps : int
            The number of random walks that give the null law.
        seed : int or Generator

        Returns
        -------
        ReversionTest
            With ``statistic``, which for a constant diffusion is Dickey and Fuller's, and ``pvalue``.
        """
        return reversion_test(self._fitted.process, self._sample.load(), as_count(reps, "reps", 1), generator(seed))

    def stationary(self) -> StationaryDistribution:
        """The long-run law of the fitted model, as from ``amle.stationary``."""
        return StationaryDistribution(
            stationary_law(self._fitted.one_process("stationary law"), self._sample.last_value, within_domain=False)
        )

    def simulate(self, n: int, dt: Any = None, *, x0: Any = None, **options: Any) -> Floats:
        """Paths from the fitted model, as from ``amle.simulate``, whose other options it takes.

        Parameters
        ----------
        n : int
        dt : float or array, optional
            By default the data's period.
        x0 : float or array, optional
            By default the last observation, and ``t0`` is by default its time.
        """
        process, (x0, t0) = self._fitted.one_process("paths"), onward.present(self._sample, x0, options.pop("t0", None))
        return paths_of(
            process,
            n,
            onward.period(self._sample) if dt is None else dt,
            onward.pace(self._sample),
            x0=x0,
            t0=t0,
            **options,
        )

    def path(self, label: Any) -> "FitResult":
        """One path of a pooled fit: its own parameters under their plain names, and its own data for figures,
        residuals and forecasts. The errors, the likelihood and the verdict are those of the whole fit."""
        if not isinstance(self._sample, Pooled):
            raise ModelError("This fit has one path. Only a result of fit_pooled has several.")
        view = FitResult(self._fitted.path(self._sample.number_of(label)), self._reasons)
        view.nobs, view.aic, view.bic, view.notes = self.nobs, self.aic, self.bic, self.notes
        return view

    def _whole(self, what: str) -> Fitted:
        if isinstance(self._fitted, PathFitted):
            raise ModelError(f"{what} is for the whole pooled fit, not for one of its paths.")
        return self._fitted

    def _chosen(self, params: Iterable[str] | None) -> list[str]:
        if params is None:
            return self.params.index[self._fitted.free].tolist()
        return [params] if isinstance(params, str) else list(params)

    def conf_region(
        self, params: Iterable[str] | None = None, alpha: float = 0.05, cov_type: CovType | None = None
    ) -> ConfidenceRegion:
        """The joint confidence ellipsoid of level 1 - ``alpha``; with ``"opg"``, the paper's Theorem 4.

        Parameters
        ----------
        params : sequence of str, optional
            By default all free parameters.
        alpha : float
        cov_type : {"sandwich", "hessian", "opg", "hac", "cluster"}, optional

        Returns
        -------
        ConfidenceRegion
            With ``center``, ``covariance``, ``critical_value``, ``contains(values)`` and ``boundary()``.
        """
        positions = list(parameters.by_position(self._fitted, dict.fromkeys(self._chosen(params), 0), "params"))
        critical = float(special.chdtri(len(positions), as_probability(alpha, "alpha")))
        return ConfidenceRegion(self.params.iloc[positions], self._covariance_of(positions, cov_type), critical)

    def wald_test(self, restrictions: Mapping[str, float], cov_type: CovType | None = None) -> ChiSquareTest:
        """Test jointly that parameters have given values, such as ``{"rho": 0.5}``.

        Returns
        -------
        ChiSquareTest
            With ``statistic``, ``df`` and ``pvalue``.
        """
        values = parameters.by_position(self._fitted, restrictions, "restrictions")
        covariance = self._covariance_of(list(values), cov_type).to_numpy()
        gap = self._fitted.values[list(values)] - list(values.values())
        return chi_square_test(wald_statistic(gap, covariance), len(values))

    def _covariance_of(self, positions: list[int], cov_type: CovType | None) -> pd.DataFrame:
        if not positions:
            raise ModelError("Name at least one parameter, as in {'rho': 0.5}.")
        names = self.params.index[positions]
        covariance = pd.DataFrame(self._fitted.block(positions, cov_type), names, names)
        for position, variance in zip(positions, np.diag(covariance), strict=True):
            if not 0 < variance < math.inf:
                cause = (
                    "was fixed in the fit" if position not in self._fitted.free else "has no standard error in this fit"
                )
                raise ModelError(f"{self.params.index[position]} {cause}, so it cannot be tested.")
        return covariance

    def lr_test(self, restricted_result: "FitResult") -> ChiSquareTest:
        """The likelihood-ratio test against a fit of a special case of this model to the same data.

        Returns
        -------
        ChiSquareTest
            With ``statistic``, ``df`` and ``pvalue``.
        """
        other = restricted_result
        if not isinstance(other, FitResult):
            raise ModelError(f"lr_test takes the FitResult of the restricted model, not {type(other).__name__}.")
        test = likelihood_ratio_test(self._whole("lr_test"), other._whole("lr_test"))
        if not (self.reliable and other.reliable):
            warn("A fit in this test is not reliable, so neither is the test. See its warnings.", ApproximationWarning)
        return test

    @cached_property
    def resid(self) -> pd.Series:
        """The normal score of each value under its fitted conditional law: N(0, 1) noise if the model is right."""
        return self._residuals(self._sample.load())

    def _residuals(self, sample: Observations) -> pd.Series:
        process, sample = self._fitted.as_one_process(sample)
        return pd.Series(
            normal_scores(process, panel_of(sample), self._options.threads), sample.move_index, name="resid"
        )

    def plot(self) -> Any:
        """Draw the series, its histogram under the stationary density, the fitted drift and diffusion over binned
        estimates, and a QQ plot of ``resid``.

        Returns
        -------
        matplotlib.figure.Figure
        """
        return plot(*self._fitted.as_one_process(self._sample.load()), self.resid.to_numpy())

    def forecast(
        self,
        steps: int,
        quantiles: Sequence[float] = (0.025, 0.5, 0.975),
        *,
        dt: float | None = None,
        seed: Any = 0,
        x0: float | None = None,
        t0: float | None = None,
        exog: Any = None,
    ) -> pd.DataFrame:
        """The mean and quantiles of the next values, given the estimates.

        Parameters
        ----------
        steps : int
        quantiles : sequence of float
        dt : float, optional
            The length of a step; by default the data's period.
        seed : int or Generator
            For a model with no exact law, whose forecast comes from 20,000 simulated paths.
        x0 : float, optional
            The state to start from; by default the last observation.
        t0 : float, optional
            Its time, for a model with ``t``; by default that of the last observation.
        exog : DataFrame or mapping, optional
            For each outside series, one number or its value at the start of each step.

        Returns
        -------
        DataFrame
            A row for each step, with the columns ``mean``, ``2.5%`` and so on.
        """
        process, (state, _) = self._fitted.one_process("forecast"), onward.present(self._sample, x0, t0)
        step, count = onward.period(self._sample) if dt is None else as_step(dt), as_count(steps, "steps", 1)
        levels = [as_probability(level, "A quantile") for level in np.ravel(quantiles).tolist()]
        inputs = onward.inputs(self._sample, self.model, count, step, exog, x0, t0, dt is None)
        start = float(given_starts(process.held(inputs), state, 1).ravel()[0])
        return forecast(process, start, count, step, levels, generator(seed), self._options.threads, inputs)

    def plot_forecast(self, steps: int, **options: Any) -> Any:
        """Draw the end of the series, and a fan of the 50%, 80% and 95% intervals. It takes the options of
        ``forecast``.

        Returns
        -------
        matplotlib.figure.Figure
        """
        if isinstance(self._sample, Pooled):
            raise DataError("A fan goes on from one path. Use path(label).plot_forecast.")
        table, (x0, _) = self.forecast(steps, FAN, **options), onward.present(self._sample, options.get("x0"), None)
        return plot_forecast(
            self._fitted.process, self._sample.load(), table, options.get("dt") or onward.period(self._sample), x0
        )

    def bootstrap(self, reps: int = 1000, seed: Any = None, *, executor: Any = None) -> Bootstrap:
        """Correct the bias of the estimates by refitting series simulated from them.

        Parameters
        ----------
        reps : int
        seed : int, SeedSequence or Generator, optional
        executor : concurrent.futures.Executor or dask.distributed.Client, optional

        Returns
        -------
        Bootstrap
            With the corrected ``params``, ``bias``, ``bse``, ``conf_int()``, ``replications``, and the counts
            ``failed`` and ``unreliable``.
        """
        return bootstrap(self._whole("The bootstrap"), reps, seed, executor)

    def summary(self) -> Summary:
        """A report as a string, which notebooks show as HTML."""
        return summarise(self, self._fitted, self._residuals)

    def to_dict(self) -> dict[str, Any]:
        """The attributes in plain JSON types. A number that is not finite becomes None."""

        def number(value: float) -> float | None:
            return float(value) if math.isfinite(value) else None

        return {
            "params": {name: number(value) for name, value in self.params.items()},
            "bse": {name: number(value) for name, value in self.bse.items()},
            "llf": number(self.llf),
            "nobs": self.nobs,
            "aic": number(self.aic),
            "bic": number(self.bic),
            "model": label(self.model),
            "method": self.method,
            "order": self.order,
            "dt": np.asarray(self.dt).tolist(),
            "converged": self.converged,
            "approximation_error": number(self.approximation_error),
            "reliable": self.reliable,
            "warnings": list(self.warnings),
            "notes": list(self.notes),
        }
