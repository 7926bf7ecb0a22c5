"""Fit one model to several paths at once."""

from collections import Counter
from collections.abc import Iterable
from typing import Any, Unpack

import numpy as np

from amle._api.fit import fit_sample, with_its_warnings
from amle._api.result import FitResult
from amle._choices import ClockKind, FitOptions
from amle._data.checks import check_for_fit
from amle._data.observations import label_text
from amle._data.pooled import Pooled, pool
from amle._data.timing import Clock
from amle._errors import DataError, ModelError
from amle._inference.separate_fitted import SeparateFitted
from amle._modelling import parameters
from amle._modelling.model import Model
from amle._search.problem import Options, check_options
from amle._search.separate import fit_separately
from amle._search.verdict import NO_START, separate_reasons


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
    options = check_options(model, **_with_plain_names(fit_options))
    names = [separate] if isinstance(separate, str) else separate or ()
    positions = sorted(parameters.by_position(options.model, dict.fromkeys(names, 0), "separate"))
    if held := [options.model.params[p] for p in positions if p in options.fixed]:
        raise ModelError(f"{held[0]} cannot be both fixed and separate.")
    sample = pool(data, Clock(dt, clock, t0), options.model, exog)
    if positions:
        return with_its_warnings(_fit_separately(sample, positions, options))
    return with_its_warnings(fit_sample(sample if len(sample.paths) > 1 else sample.only_path(), options))


def _with_plain_names(fit_options: FitOptions) -> dict[str, Any]:
    """The ``params`` of an earlier fit can be a start: the values of the paths give way to their median."""
    given: dict[str, Any] = dict(fit_options)
    if hasattr(fixed := given.get("fixed", ()), "items") and (
        own := [key for key, _ in fixed.items() if "[" in str(key)]
    ):
        raise ModelError(f"fixed= holds a parameter in all paths, so it cannot name {own[0]}.")
    if hasattr(start := given.get("start", ()), "items"):
        groups: dict[str, list[Any]] = {}
        for name, value in start.items():
            groups.setdefault(str(name).partition("[")[0], []).append(value)
        given["start"] = {name: each[0] if len(each) == 1 else np.median(each) for name, each in groups.items()}
    return given


def _fit_separately(sample: Pooled, positions: list[int], options: Options) -> FitResult:
    if (short := sample.count <= len(positions)).any():
        raise DataError(
            f"Too few observations: the path {label_text(sample.paths[short.argmax()])} has {sample.count[short][0]} "
            f"transitions for {len(positions)} separate parameters, and it takes more. Leave out such paths "
            f"({short.sum()} in all), or share the parameters."
        )
    label, count = Counter(map(label_text, sample.paths)).most_common(1)[0]
    if count > 1:
        raise DataError(f"{count} paths have a label that reads {label}, which names their parameters. Rename them.")
    check_for_fit(sample, options.model, len(options.free) + len(positions) * (len(sample.paths) - 1))
    fit = fit_separately(sample, np.array(positions), options)
    if np.isnan(fit.estimates.theta).any():
        raise ModelError(f"{NO_START} Or the separate parameters fit some path exactly, and leave it no noise.")
    return FitResult(SeparateFitted(sample, fit.options, fit.estimates, fit=fit), separate_reasons(fit, sample))
