"""One series in memory, with its missing values removed and its time steps known."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from amle import _core
from amle._arrays import Floats, Inputs, Integers

T = TypeVar("T")

WINDOW = 1 << 20  # transitions at a time, for work whose memory must stay bounded
_HUGE_PAGE = 1 << 18  # values


@dataclass(frozen=True)
class Timing:
    dt: Floats | float  # the length of one period, or the lengths that the user gave
    source: str  # how that was found
    missing: int
    notes: tuple[str, ...] = ()


class Origin(NamedTuple):
    """Where the values were among the user's rows, to match outside series to them."""

    length: int
    rows: Integers | None  # None for all of them in order
    times: pd.Index | None
    labels: pd.Index | None = None  # of a Series whose index is no time


@dataclass(frozen=True)
class Observations:
    values: Floats
    steps: Floats | float
    labels: Any  # a pandas Index with a label for each value, or the position of the first value
    timing: Timing
    positional: bool = True  # the labels are positions in the user's array
    name: str | None = None
    rivals: Mapping[str, Floats] = field(default_factory=dict)  # the steps on other clocks, by how to ask for each
    inputs: Inputs = field(default_factory=dict)  # an entry for each value
    origin: Origin | None = None  # by default, the user's rows as they came

    @property
    def nobs(self) -> int:
        return max(len(self.values) - 1, 0)

    @property
    def is_chained(self) -> bool:
        """Whether each transition starts where the one before it ends."""
        return True

    @property
    def columns(self) -> dict[str, Any]:
        """Of the transitions, as kernels take them."""
        own = {"x0": self.values[:-1], "x1": self.values[1:], "dt": self.steps}
        return own | {name: each[:-1] for name, each in self.inputs.items()}

    @property
    def move_index(self) -> pd.Index:
        """The label of each transition's end."""
        return self.index[1:]

    def place_of_move(self, position: int) -> str:
        return self.place(position + 1)

    @property
    def index(self) -> pd.Index:
        if isinstance(self.labels, int):
            return pd.RangeIndex(self.labels, self.labels + len(self.values))
        return self.labels

    @cached_property
    def extremes(self) -> tuple[float, float]:
        return extremes(self.values)

    @property
    def duration(self) -> float:
        return float(self.steps.sum()) if isinstance(self.steps, np.ndarray) else self.steps * self.nobs

    @property
    def last_value(self) -> float:
        return float(self.values[-1])

    @property
    def span(self) -> tuple[Any, Any]:
        return self.index[0], self.index[-1]

    def place(self, position: int) -> str:
        """Where a value is, in words that follow a verb."""
        return place_text(self.index[position], self.positional)

    def window(self, start: int, stop: int) -> "Observations":
        labels = self.labels + start if isinstance(self.labels, int) else self.labels[start:stop]
        steps = self.steps[start : stop - 1] if isinstance(self.steps, np.ndarray) else self.steps
        rivals = {advice: each[start : stop - 1] for advice, each in self.rivals.items()}
        inputs = {name: each[start:stop] for name, each in self.inputs.items()}
        return replace(self, values=self.values[start:stop], steps=steps, labels=labels, rivals=rivals, inputs=inputs)

    def head(self, count: int) -> "Observations":
        return self.window(0, count + 1)

    def load(self) -> "Observations":
        return self

    def map(self, function: Callable[..., T], *args: Any) -> list[T]:
        """``function(window, *args)`` for windows that share their border values."""
        starts = range(0, max(self.nobs, 1), WINDOW)
        return [function(self.window(start, start + WINDOW + 1), *args) for start in starts]


def kept_apart(values: Floats) -> Floats:
    """A copy keeps results apart from later changes to the user's array. Long series are worth the memory."""
    if len(values) > WINDOW:
        return np.ascontiguousarray(values)
    copy = on_huge_pages(len(values))
    copy[:] = values
    return copy


def on_huge_pages(length: int) -> Floats:
    """An empty array. For a long one, that spares hundreds of page faults, which would be a sixth of a fit."""
    if length < _HUGE_PAGE:
        return np.empty(length)
    room = np.empty(length + 2 * _HUGE_PAGE)
    return room[-room.ctypes.data // 8 % _HUGE_PAGE :][:length]


def extremes(values: Floats) -> tuple[float, float]:
    """The least and the greatest value; NaN if any is NaN."""
    return _core.extremes(np.ascontiguousarray(values, dtype=np.float64))


def without_missing(raw: Observations) -> Observations:
    """Drop each NaN, and let the transition across it span the extra time."""
    if not math.isnan(raw.extremes[0]):
        return raw
    kept = np.flatnonzero(~np.isnan(raw.values))
    timing = replace(raw.timing, missing=raw.timing.missing + len(raw.values) - len(kept))
    values, steps = raw.values[kept], spanning_steps(raw.steps, kept)
    raw = replace(raw, rivals={advice: spanning_steps(each, kept) for advice, each in raw.rivals.items()})
    raw = replace(raw, inputs={name: each[kept] for name, each in raw.inputs.items()})
    if isinstance(raw.labels, int):
        kept += raw.labels
        return replace(raw, values=values, steps=steps, labels=pd.Index(kept, copy=False), timing=timing)
    return replace(raw, values=values, steps=steps, labels=raw.labels[kept], timing=timing)


def spanning_steps(steps: Floats | float, kept: Integers) -> Floats:
    if len(kept) < 2:
        return np.empty(0)
    if isinstance(steps, np.ndarray):
        return np.add.reduceat(steps[: kept[-1]], kept[:-1])
    periods = np.subtract(kept[1:], kept[:-1], dtype=np.float64)
    periods *= steps
    return periods


def place_text(label: Any, is_position: bool) -> str:
    if is_position:
        return f"at position {label}"
    return f"on {label_text(label)}" if is_date(label) else f"at label {label_text(label)}"


def is_date(label: Any) -> bool:
    return isinstance(label, pd.Timestamp | pd.Period)


def label_text(label: Any) -> str:
    if isinstance(label, pd.Timestamp) and not (label.hour or label.minute or label.second or label.microsecond):
        return str(label.date())
    if isinstance(label, tuple):
        return ", ".join(map(label_text, label))
    text = f"{label:.10g}" if isinstance(label, float | np.floating) else str(label)
    # A name from a file may hold control characters, which a terminal would obey.
    return "".join(character if character.isprintable() else " " for character in text)
