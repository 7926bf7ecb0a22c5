"""The time and the outside series that a model takes, matched to the observations."""

import contextlib
from collections.abc import Callable, Mapping
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from amle._arrays import Flags, Floats, Inputs, Integers
from amle._data.containers import as_pandas, converted
from amle._data.dated import axis_of
from amle._data.numbers import as_floats
from amle._data.observations import Observations, Origin, label_text
from amle._data.timing import Clock
from amle._errors import DataError
from amle._modelling.model import Model, label


class Several(NamedTuple):
    """For values that come from several paths."""

    labels: pd.Index  # of the paths
    groups: Integers  # the path of each value, in rising order
    ranks: Integers  # its place among that path's own rows
    lengths: Integers  # how many rows each path has
    stacked: pd.Index | None  # the index of a stacked Series


def with_inputs(raw: Observations, model: Model, clock: Clock, exog: Any) -> Observations:
    origin = raw.origin or Origin(len(raw.values), None, None)
    is_start = ~np.isnan(raw.values)
    is_start[np.flatnonzero(is_start)[-1:]] = False
    inputs = outside_series(model, exog, origin, None, is_start, raw.place)
    if model._equation.has_time:
        elapsed = np.append(0, np.cumsum(raw.steps)) if np.ndim(raw.steps) else raw.steps * np.arange(len(raw.values))
        inputs["t"] = times_of(origin.times, np.nan_to_num(elapsed), clock)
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
    local = _dates(times).tz_localize(None).to_numpy()
    years = local.astype("M8[Y]")
    first, following = (each.astype("M8[D]") for each in (years, years + np.timedelta64(1, "Y")))
    return 1970 + years.view(np.int64) + (local - first) / (following - first)


def outside_series(
    model: Model, exog: Any, origin: Origin, several: Several | None, is_start: Flags, place: Callable[[int], str]
) -> dict[str, Floats]:
    """A value counts only where a step starts."""
    result = {}
    for k, name in enumerate(model.exog):
        values = _matched(_column(model, exog, name, several), name, origin, several)
        if (wrong := is_start & ~np.isfinite(values)).any():
            first, others = int(wrong.argmax()), f", and at {wrong.sum() - 1} other steps" * bool(wrong.sum() > 1)
            raise DataError(
                f"The outside series {name} is {'missing' if np.isnan(values[first]) else 'infinite'} {place(first)}, "
                f"where a step starts{others}. Fill it in, as with reindex and ffill, or leave out those observations."
            )
        result[f"u{k}"] = values
    return result


def inputs_ahead(
    model: Model, n: int, steps: Floats | float, t0: Any, exog: Any, since: Any = None
) -> dict[str, Floats]:
    """For ``n`` steps that are to be simulated. ``since`` is the label of the observation that they go on from."""
    result = {}
    for k, name in enumerate(model.exog):
        given = _from_date(_column(model, exog, name, None), name, since, n)
        column, values = f"u{k}", as_floats(given, f"The outside series {name}")
        if values.shape not in ((), (n,), (n + 1,)):
            raise DataError(
                f"The outside series {name} has the shape {values.shape}. Give one number, or its value at the start "
                f"of each of the {n} steps."
            )
        result[column] = _finite(values[:n] if values.ndim else np.full(n, values), name)
    if model._equation.has_time:
        result["t"] = _start(t0) + (np.cumsum(steps) - steps if np.ndim(steps) else steps * np.arange(n))
    return result


def _from_date(given: Any, name: str, since: Any, n: int) -> Any:
    """A dated series in order, and without what is past."""
    if not isinstance(given, pd.Series) or not isinstance(given.index, pd.DatetimeIndex | pd.PeriodIndex):
        return given
    given = given.set_axis(_dates(given.index)).sort_index(kind="stable")
    since = since.to_timestamp() if isinstance(since, pd.Period) else since
    if not isinstance(since, pd.Timestamp) or (since.tz is None) != (given.index.tz is None):
        return given
    if len(ahead := given[given.index >= since]) < n:
        raise DataError(
            f"The outside series {name} has {len(ahead)} values from {label_text(since)} on. Give its value at "
            f"the start of each of the {n} steps."
        )
    return ahead.iloc[:n]


def inputs_of_moves(model: Model, t0: Any, exog: Any) -> dict[str, Floats]:
    """Of any shapes."""
    result = {column: _finite(values, name) for column, (name, values) in _by_position(model, exog).items()}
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


def _by_position(model: Model, exog: Any) -> dict[str, tuple[str, Floats]]:
    columns = ((name, _column(model, exog, name, None)) for name in model.exog)
    return {
        f"u{k}": (name, as_floats(column, f"The outside series {name}")) for k, (name, column) in enumerate(columns)
    }


def _column(model: Model, exog: Any, name: str, several: Several | None) -> Any:
    """With the frame's time for its index, if it has one."""
    if exog is None:
        raise DataError(
            f"The model {label(model)} takes the outside series {', '.join(model.exog)}: give exog=, as a frame or a "
            "mapping."
        )
    exog = converted(exog)
    is_for_each = isinstance(exog, list | tuple) or (isinstance(exog, Mapping) and name not in exog)
    if (
        several is not None
        and is_for_each
        and all(hasattr(each, "keys") for each in (exog.values() if isinstance(exog, Mapping) else exog))
    ):
        parts = exog.items() if isinstance(exog, Mapping) else enumerate(exog)
        found = {key: _column(model, each, name, None) for key, each in parts}
        return found if isinstance(exog, Mapping) else list(found.values())
    if (
        isinstance(exog, pd.Series)
        and len(model.exog) == 1
        and exog.name in (name, None)
        and name not in exog.index[:100]
    ):
        return exog
    if not hasattr(exog, "keys"):
        raise DataError(
            f"exog must be a frame or a mapping by name, such as {{{name!r}: values}}, not a {type(exog).__name__}."
        )
    keys = [key for key in exog.keys() if str(key).strip() == name]  # noqa: SIM118
    if len(keys) != 1:
        known = ", ".join(map(str, list(exog.keys())[:12]))
        raise DataError(
            f"exog has {len(keys) or 'no'} column{'s' * bool(keys)} called {name}. Its columns are {known}."
        )
    if isinstance(exog, pd.DataFrame):
        with contextlib.suppress(DataError):  # the other columns are not its concern
            return exog[keys[0]].set_axis(as_pandas(exog).index)
    return as_pandas(exog[keys[0]])


def _matched(given: Any, name: str, origin: Origin, several: Several | None) -> Floats:
    """NaN where it has no value."""
    rows, what = np.arange(origin.length) if origin.rows is None else origin.rows, f"The outside series {name}"
    if several is not None and (parts := _for_each_path(given, several, what)) is not None:
        borders = np.searchsorted(several.groups, np.arange(len(parts) + 1))
        spans = (slice(*pair) for pair in pairwise(borders.tolist()))
        origins = (
            Origin(int(length), several.ranks[span], None if origin.times is None else origin.times[span])
            for length, span in zip(several.lengths, spans, strict=True)
        )
        return np.concatenate(
            [
                _matched(part, f"{name} of {label_text(key)}", own, None)
                for part, key, own in zip(parts, several.labels, origins, strict=True)
            ]
        )
    values = as_floats(given, what)
    if values.ndim != 1:
        raise DataError(f"{what} has the wrong shape {values.shape}: give one value for each observation.")
    if isinstance(given, pd.Series) and (found := _by_index(given, what, origin, several)) is not None:
        return np.append(values, np.nan)[found]
    for length, places in [(origin.length, rows), *([(several.lengths.max(), several.ranks)] if several else [])]:
        if len(values) in (length, length - 1):  # the last starts no step
            return np.append(values, np.nan)[places]
    raise DataError(
        f"{what} has {len(values)} values and the data have {origin.length}, so they cannot be matched by position. "
        "Give one for each observation, or give both their dates."
    )


def _for_each_path(given: Any, several: Several, what: str) -> list[Any] | None:
    if isinstance(given, Mapping | pd.DataFrame):
        if absent := [key for key in several.labels if key not in given]:
            raise DataError(f"{what} has nothing for the path {label_text(absent[0])}.")
        return [given[key] for key in several.labels]
    if isinstance(given, pd.Series) or np.isscalar(given) or not len(given) or not np.ndim(given[0]):
        return None
    if len(given) != len(several.labels):
        raise DataError(f"{what} has {len(given)} rows, and the data have {len(several.labels)} paths.")
    return list(given)


def _by_index(given: pd.Series, what: str, origin: Origin, several: Several | None) -> Integers | None:
    """The row of ``given`` for each value, or -1; None if they are to be matched by position."""
    if several is not None and several.stacked is not None and given.index.nlevels == several.stacked.nlevels:
        if given.index.equals(several.stacked):
            return None
        own, wanted = given.index, several.stacked[origin.rows]
    elif origin.times is None or (own := axis_of(given, False, "auto").times) is None:
        return None
    elif own.dtype.kind in "fiu" or origin.times.dtype.kind in "fiu":
        if own.dtype.kind not in "fiu" or origin.times.dtype.kind not in "fiu":
            return None
        if len(own) == origin.length and not (own.is_unique and origin.times.isin(own).all()):
            return None
        wanted = origin.times
    else:
        own, wanted = _dates(own), _dates(origin.times)
        if (getattr(own, "tz", None) is None) != (getattr(wanted, "tz", None) is None):
            raise DataError(f"{what} and the data cannot be matched: one has a time zone, and the other has none.")
    if not own.is_unique:
        if len(own) == origin.length and own[slice(None) if origin.rows is None else origin.rows].equals(wanted):
            return None
        raise DataError(
            f"{what} has {label_text(own[own.duplicated().argmax()])} more than once. Keep one value for each time."
        )
    return own.get_indexer(wanted)


def _dates(times: pd.Index) -> pd.Index:
    return times.to_timestamp() if isinstance(times, pd.PeriodIndex) else times
