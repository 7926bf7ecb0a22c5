"""Fit one model to several paths at once."""

from collections.abc import Iterable
from typing import Any, Unpack

import numpy as np

from amle._api.fit import fit_sample
from amle._api.result import FitResult
from amle._choices import ClockKind, FitOptions
from amle._data.checks import check_for_fit
from amle._data.observations import label_text
from amle._data.pooled import Pooled, pool
from amle._data.timing import Clock
from amle._errors import ConvergenceWarning, DataError, ModelError, warn
from amle._inference.separate_fitted import SeparateFitted
from amle._modelling import parameters
from amle._modelling.model import Model
from amle._search.estimates import on_bounds
from amle._search.newton import Status
from amle._search.problem import Options, check_options
from amle._search.separate import fit_separately
from amle._search.verdict import NO_START, Reason, Verdict


def fit_pooled(
    model: Model | str,
    data: Any,
    dt: Any = None,
    *,
    separate: Iterable[str] = (),
    clock: ClockKind = "auto",
    t0: float | None = None,
    exog: Any = None,
    **fit_options: Unpack[FitOptions],
) -> FitResult:
    """Fit one model to several paths that share its parameters. No transition joins two paths.

    Parameters
    ----------
    model : Model or str
    data, dt, clock, t0, exog
        As for ``fit_many``. The paths may have any lengths and times.
    separate : sequence of str
        Parameters that get a value for each path, called ``alpha[label]`` in ``params``.
    **fit_options
        As for ``fit``. ``cov_type="cluster"`` allows for any dependence within a path.

    Returns
    -------
    FitResult
        ``path(label)`` gives its view of one path.
    """
    options = check_options(model, **fit_options)
    names = [separate] if isinstance(separate, str) else separate or ()
    positions = sorted(parameters.by_position(options.model, dict.fromkeys(names, 0), "separate"))
    if held := [options.model.params[p] for p in positions if p in options.fixed]:
        raise ModelError(f"{held[0]} cannot be both fixed and separate.")
    sample = pool(data, Clock(dt, clock, t0), options.model, exog)
    if positions:
        result = _fit_separately(sample, positions, options)
    else:
        result = fit_sample(sample if len(sample.paths) > 1 else sample.only_path(), options)
    for reason in result._reasons:
        warn(*reason)
    return result


def _fit_separately(sample: Pooled, positions: list[int], options: Options) -> FitResult:
    if (short := sample.count <= len(positions)).any():
        raise DataError(
            f"Too few observations: the path {label_text(sample.paths[short.argmax()])} has {sample.count[short][0]} "
            f"transitions for {len(positions)} separate parameters, and it takes more. Leave out such paths "
            f"({short.sum()} in all), or share the parameters."
        )
    check_for_fit(sample, options.model, len(options.free) + len(positions) * (len(sample.paths) - 1))
    fit = fit_separately(sample, np.array(positions), options)
    if np.isnan(fit.estimates.theta).any():
        raise ModelError(NO_START)
    reasons = Verdict(fit.estimates, fit.batch, fit.options).reasons(0)
    if len(absorbed := fit.absorbed()):
        names = ", ".join(options.model.params[p] for p in absorbed)
        text = f"Not identified: {names}. The separate parameters undo any change there. Use fixed=, or share them."
        reasons.append(Reason(text, ConvergenceWarning))
    is_pinned = on_bounds(fit.solution.theta, options)[:, np.isin(options.free, positions)].any(axis=1)
    for flags, fate in ((fit.solution.status != Status.CONVERGED, "have no maximum"), (is_pinned, "are on a bound")):
        if flags.any():
            first = label_text(sample.paths[flags.argmax()])
            text = f"The separate parameters {fate} in {flags.sum()} paths, the first {first}."
            reasons.append(Reason(f"{text} Leave out those paths, or share the parameters.", ConvergenceWarning))
    return FitResult(SeparateFitted(sample, fit.options, fit.estimates, fit=fit), reasons)
