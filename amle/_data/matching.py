"""Find an outside series in what the user passed, and match its values to the observations."""

import contextlib
from collections.abc import Mapping
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from amle._arrays import Floats, Integers
from amle._data.containers import as_pandas, converted
from amle._data.dated import axis_of
from amle._data.numbers import as_floats
from amle._data.observations import Origin, label_text
from amle._errors import DataError, warn
from amle._modelling.model import Model, label


class Several(NamedTuple):
    """For values that come from several paths."""

    labels: pd.Index  # of the paths
    groups: Integers  # the path of each value, in rising order
    ranks: Integers  # its place among that path's own rows
    lengths: Integers  # how many rows each path has
    stacked: pd.Index | None  # the index of a stacked Series


def column_of(model: Model, exog: Any, name: str, several: Several | None) -> Any:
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
        found = {key: column_of(model, each, name, None) for key, each in parts}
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


def matched(given: Any, name: str, origin: Origin, several: Several | None) -> Floats:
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
                matched(part, f"{name} of {label_text(key)}", own, None)
                for part, key, own in zip(parts, several.labels, origins, strict=True)
            ]
        )
    values = as_values(given, what)
    if values.ndim != 1:
        raise DataError(f"{what} has the wrong shape {values.shape}: give one value for each observation.")
    if isinstance(given, pd.Series) and (found := _by_index(given, what, origin, several)) is not None:
        return np.append(values, np.nan)[found]
    if isinstance(given, pd.Series) and origin.labels is not None and origin.length - len(given) in (0, 1):
        _check_labels(given.index, origin.labels, what)
    for length, places in [(origin.length, rows), *([(several.lengths.max(), several.ranks)] if several else [])]:
        if len(values) in (length, length - 1):  # the last starts no step
            return np.append(values, np.nan)[places]
    raise DataError(
        f"{what} has {len(values)} values and the data have {origin.length}, so they cannot be matched by position. "
        "Give one for each observation, or give both their dates."
    )


def as_values(given: Any, what: str) -> Floats:
    """True and False count as 1 and 0."""
    kind = getattr(given, "dtype", None)
    is_dummy = pd.api.types.is_bool_dtype(kind) or (isinstance(given, list) and all(isinstance(v, bool) for v in given))
    return as_floats(np.multiply(given, 1.0) if is_dummy else given, what)


def _check_labels(own: pd.Index, wanted: pd.Index, what: str) -> None:
    """Row numbers that disagree suggest a series that was sorted, shifted or cut."""
    if own.dtype.kind not in "iu" or wanted.dtype.kind not in "iu" or own.equals(wanted[: len(own)]):
        return
    first = int(np.argmax(own != wanted[: len(own)]))
    text = f"{what} has the label {own[first]} in the row where the data have {wanted[first]}"
    if len(own) < len(wanted):
        raise DataError(f"{text}, and one row fewer. Give it the data's index, or pass its values alone.")
    warn(f"{text}, but it is matched by position. If that is meant, pass its values alone.", UserWarning)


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
            if not own[slice(None) if origin.rows is None else origin.rows].equals(origin.times):
                warn(
                    f"{what} is matched by position, although its times are not the data's: they start at "
                    f"{label_text(own.min())} and {label_text(origin.times.min())}. If that is meant, pass its values.",
                    UserWarning,
                )
            return None
        wanted = origin.times
    else:
        own, wanted = as_dates(own), as_dates(origin.times)
        if (getattr(own, "tz", None) is None) != (getattr(wanted, "tz", None) is None):
            raise DataError(f"{what} and the data cannot be matched: one has a time zone, and the other has none.")
    if not own.is_unique:
        if len(own) == origin.length and own[slice(None) if origin.rows is None else origin.rows].equals(wanted):
            return None
        raise DataError(
            f"{what} has {label_text(own[own.duplicated().argmax()])} more than once. Keep one value for each time."
        )
    return own.get_indexer(wanted)


def as_dates(times: pd.Index) -> pd.Index:
    return times.to_timestamp() if isinstance(times, pd.PeriodIndex) else times
