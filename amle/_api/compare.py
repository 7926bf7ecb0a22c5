"""Fit several models to one series."""

from collections.abc import Iterable, Mapping
from typing import Any, Unpack

import numpy as np
import pandas as pd

from amle._api.fit import fit_sample
from amle._choices import ClockKind, FitOptions
from amle._data.intake import observe
from amle._data.timing import Clock
from amle._errors import ApproximationWarning, DataError, ModelError, warn
from amle._modelling.catalogue import resolve
from amle._modelling.model import Model, label
from amle._search.problem import check_options

_BY_PARAMETER = ("start", "fixed")


def compare(
    models: Iterable[Model | str] | Mapping[str, Model | str],
    data: Any,
    dt: Any = None,
    *,
    clock: ClockKind = "auto",
    t0: float | None = None,
    exog: Any = None,
    **fit_options: Unpack[FitOptions],
) -> pd.DataFrame:
    """Fit each model to the series, and rank them by AIC.

    Parameters
    ----------
    models : sequence of Model or str, or a mapping from labels to them
    data, dt, clock, t0, exog
        As for ``fit``.
    **fit_options
        As for ``fit``. ``start`` and ``fixed`` apply to the models that have those parameters.

    Returns
    -------
    DataFrame
        A row for each model, best first: ``llf``, ``aic``, ``bic``, ``delta_aic``, the number ``k`` of free
        parameters, ``nobs``, ``order``, ``converged``, ``reliable``, ``message`` and ``method``. A model that
        cannot be fitted, or does not converge, comes last with its reason and no likelihood.
    """
    given: dict[str, Any] = dict(fit_options)
    by_name = [given[key] for key in _BY_PARAMETER if hasattr(given.get(key), "items")]
    labelled = [(name, resolve(model, *by_name)) for name, model in _labelled(models)]
    known = {name for _, model in labelled for name in model.params}
    timing = Clock(dt, clock, t0)
    sample, rows, errors = observe(data, timing), [], []
    for _, model in labelled:
        own = dict(given)
        for key in _BY_PARAMETER:
            if hasattr(own.get(key), "items"):
                own[key] = {
                    name: value for name, value in own[key].items() if name in model.params or name not in known
                }
        options = check_options(model, **own)
        own_sample = observe(data, timing, model, exog) if model._equation.inputs else sample
        row: dict[str, Any] = dict.fromkeys(("llf", "aic", "bic", "delta_aic"), np.nan)
        row |= {"k": len(options.free), "nobs": sample.nobs}
        try:
            fit = fit_sample(own_sample, options)
        except (DataError, ModelError) as error:
            errors.append(error)
            rows.append(row | {"order": None, "converged": False, "reliable": False, "message": str(error)})
            continue
        row |= {"llf": fit.llf, "aic": fit.aic, "bic": fit.bic} if fit.converged else {}
        verdict = {"converged": fit.converged, "reliable": fit.reliable, "message": " ".join(fit.warnings)}
        rows.append(row | {"order": fit.order} | verdict | {"method": fit.method})
    if len(errors) == len(rows):
        raise errors[0]
    table = pd.DataFrame(rows, pd.Index([name for name, _ in labelled], name="model")).astype({"order": "Int64"})
    table["delta_aic"] = table["aic"] - table["aic"].min()
    if not table["reliable"].all():
        doubtful = ", ".join(map(str, table.index[~table["reliable"]]))
        warn(
            f"No reliable fit for {doubtful}, so the ranking is in doubt. See the column 'message'.",
            ApproximationWarning,
        )
    return table.sort_values("aic", kind="stable")


def _labelled(models: Any) -> list[tuple[str, Model]]:
    if isinstance(models, Mapping):
        labelled = [(name, resolve(model)) for name, model in models.items()]
    else:
        listed = models if isinstance(models, Iterable) and not isinstance(models, str) else [models]
        labelled = [(label(model), model) for model in map(resolve, listed)]
    if not labelled:
        raise ModelError("models is empty: name at least one, as in ['vasicek', 'cir'].")
    return labelled
