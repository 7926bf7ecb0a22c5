"""The time and the outside series that a model takes, for the observations or for steps ahead."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from amle._arrays import Flags, Floats, Inputs
from amle._data.dated import axis_of
from amle._data.matching import Several, as_dates, as_values, column_of, matched
from amle._data.numbers import as_floats
from amle._data.observations import Observations, Origin, label_text
from amle._data.timing import Clock
from amle._errors import DataError, warn
from amle._modelling.model import Model

_OTHER_PACE = 1.5


def with_inputs(raw: Observations, model: Model, clock: Clock, exog: Any) -> Observations:
    origin = raw.origin or Origin(len(raw.values), None, None)
    is_start = ~np.isnan(raw.values)
    is_start[np.flatnonzero(is_start)[-1:]] = False
    inputs = outside_series(model, exog, origin, None, is_start, raw.place)
    if model._equation.has_time:
        elapsed = np.append(0, np.cumsum(raw.steps)) if np.ndim(raw.steps) else raw.steps * np.arange(len(raw.values))
        inputs["t"] = times_of(origin.times, np.nan_to_num(elapsed), clock)
        if clock.dt is not None and clock.t0 is None and origin.times is not None and len(origin.times):
            note = f"With dt, t counts from 0 {raw.place(0)}. For the data's own time, leave dt out; or give t0."
            raw = replace(raw, timing=replace(raw.timing, notes=(*raw.timing.notes, note)))
    return replace(raw, inputs=inputs)


def times_of(times: pd.Index | None, elapsed: Floats, clock: Clock) -> Floats:
    """``t`` at each value."""
    if clock.dt is not None or times is None:
        return _start(clock.t0) + elapsed
    if clock.t0 is not None:
        raise DataError("t0 goes with dt. These data carry their own time, and t is that.")
    if isinstance(times, pd.TimedeltaIndex):
        return times.total_seconds().to_numpy() / (365.25 * 86_400)
    if times.dtype.kind in "fiu":
        return times.to_numpy(dtype=float)
    local = as_dates(times).tz_localize(None).to_numpy()
    years = local.astype("M8[Y]")
    first, following = (each.astype("M8[D]") for each in (years, years + np.timedelta64(1, "Y")))
    return 1970 + years.view(np.int64) + (local - first) / (following - first)


def outside_series(
    model: Model, exog: Any, origin: Origin, several: Several | None, is_start: Flags, place: Callable[[int], str]
) -> dict[str, Floats]:
    """A value counts only where a step starts."""
    result = {}
    for k, name in enumerate(model.exog):
        values = matched(column_of(model, exog, name, several), name, origin, several)
        if (wrong := is_start & ~np.isfinite(values)).any():
            first, others = int(wrong.argmax()), f", and at {wrong.sum() - 1} other steps" * bool(wrong.sum() > 1)
            raise DataError(
                f"The outside series {name} is {'missing' if np.isnan(values[first]) else 'infinite'} {place(first)}, "
                f"where a step starts{others}. Fill it in, as with reindex and ffill, or leave out those observations."
            )
        result[f"u{k}"] = values
    return result


def warn_if_undeclared(model: Model, exog: Any) -> None:
    if exog is None or model.exog:
        return
    given = [exog.name] if isinstance(exog, pd.Series) else exog.keys() if hasattr(exog, "keys") else ()
    if names := [name for name in given if name in model.params]:
        warn(
            f"exog= is not used: {', '.join(names)} is a parameter of this model. To make it an outside series, write "
            f"Model(..., exog={names}).",
            UserWarning,
        )


def inputs_ahead(
    model: Model, n: int, steps: Floats | float, t0: Any, exog: Any, past: pd.Index | None = None, pace: float = 1.0
) -> dict[str, Floats]:
    """For ``n`` steps that are to be simulated. ``past`` has the last labels of the data that they go on from."""
    result = {}
    for column, name, values in _by_position(model, exog, lambda given, name: _from_date(given, name, past, n)):
        if values.shape not in ((), (n,), (n + 1,)):
            raise DataError(
                f"The outside series {name} has the shape {values.shape}. Give one number, or its value at the start "
                f"of each of the {n} steps."
            )
        result[column] = _finite(values[:n] if values.ndim else np.full(n, values), name)
    if model._equation.has_time:
        result["t"] = _start(t0) + pace * (np.cumsum(steps) - steps if np.ndim(steps) else steps * np.arange(n))
    return result


def _from_date(given: Any, name: str, past: pd.Index | None, n: int) -> Any:
    """A series with times in their order, and without what is past."""
    if not isinstance(given, pd.Series) or (times := axis_of(given, False, "auto").times) is None:
        return given
    given = given.set_axis(as_dates(times)).sort_index(kind="stable")
    if past is None or (past := as_dates(past)).dtype.kind not in (
        "fiu" if times.dtype.kind in "fiu" else given.index.dtype.kind
    ):
        return given
    if (getattr(past, "tz", None) is None) != (getattr(given.index, "tz", None) is None):
        raise DataError(f"The outside series {name} and the data cannot be matched: only one has a time zone.")
    ahead, since = given[given.index >= past[-1]].iloc[:n], label_text(past[-1])
    remedy = f"Give its value at the start of each of the {n} steps, by time or as a plain array."
    if len(ahead) and ahead.index[0] != past[-1]:
        raise DataError(f"The outside series {name} has no value for {since}, where the first step starts. {remedy}")
    if len(ahead) < n:
        raise DataError(f"The outside series {name} has {len(ahead)} values from {since} on. {remedy}")
    own, usual = (each[1:] - each[:-1] for each in (ahead.index, past))
    if len(usual) and (is_odd := (own < usual.min() / _OTHER_PACE) | (own > usual.max() * _OTHER_PACE)).any():
        place = label_text(ahead.index[is_odd.argmax()])
        raise DataError(
            f"After {place}, the times of the outside series {name} are not as far apart as the data's. {remedy}"
        )
    return ahead


def inputs_of_moves(model: Model, t0: Any, exog: Any) -> dict[str, Floats]:
    """Of any shapes."""
    result = {column: _finite(values, name) for column, name, values in _by_position(model, exog)}
    return result | ({"t": _finite(as_floats(t0, "t0"), "t0")} if model._equation.has_time else {})


def refuse_constants(model: Model, inputs: Inputs) -> None:
    for k, name in enumerate(model.exog):
        if (values := inputs[f"u{k}"]).min() == values.max():
            raise DataError(
                f"The outside series {name} is constant: it is {values[0]:g} at the start of every step, so its effect "
                "cannot be measured. Write that number into the formula."
            )


def _start(t0: Any) -> float:
    if np.ndim(start := _finite(as_floats(0 if t0 is None else t0, "t0"), "t0")):
        raise DataError(f"t0 must be one number, not an array of shape {start.shape}.")
    return float(start)


def _finite(values: Floats, name: str) -> Floats:
    if not (is_finite := np.isfinite(values)).all():
        place = f" at position {is_finite.argmin()}" if values.ndim else ""
        raise DataError(f"{name} must be finite, but is {values.flat[is_finite.argmin()]:g}{place}.")
    return values


def _by_position(
    model: Model, exog: Any, chosen: Callable[[Any, str], Any] = lambda given, _: given
) -> Iterator[tuple[str, str, Floats]]:
    """The column, the name and the values of each outside series."""
    for k, name in enumerate(model.exog):
        yield f"u{k}", name, as_values(chosen(column_of(model, exog, name, None), name), f"The outside series {name}")
