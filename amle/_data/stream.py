"""One series that is never in memory as a whole: a Dask array, or a memory map that needs converting."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any, NamedTuple, TypeVar

import numpy as np

from amle._arrays import NO_INPUTS, Floats
from amle._data.numbers import as_floats
from amle._data.observations import WINDOW, Observations, Timing, without_missing
from amle._errors import DataError

T = TypeVar("T")


class _Scan(NamedTuple):
    length: int
    present: int
    first: int
    last: int
    last_value: float
    low: float
    high: float


@dataclass(frozen=True)
class _Border:
    """What a chunk needs from those before it: their last value, so that the transition from it counts once."""

    position: int  # of that value, or of the chunk's own start if there is none
    value: float
    gap: int  # missing values between it and the chunk
    steps: Floats | float


class Stream:
    """Offers what Observations offers."""

    name = None
    positional = True
    inputs = NO_INPUTS
    rivals: Mapping[str, Floats] = MappingProxyType({})

    def __init__(self, array: Any, steps_for: Callable[[int], Floats | float]) -> None:
        self.lazy = hasattr(array, "dask")
        if self.lazy:
            blocks = list(array.to_delayed())
        else:
            blocks = [array[start : start + WINDOW] for start in range(0, len(array), WINDOW)]
        scans = self._each(_scan, [(block,) for block in blocks])
        total = sum(scan.length for scan in scans)
        steps = steps_for(total - 1)
        self.chunks: list[tuple[Any, _Border]] = []
        start, first, last, value = 0, 0, None, np.nan
        for block, scan in zip(blocks, scans, strict=True):
            if scan.present:
                lead = start - 1 if last is None else last
                own = steps[max(lead, 0) : start + scan.length - 1] if isinstance(steps, np.ndarray) else steps
                self.chunks.append((block, _Border(lead, value, start - lead - 1, own)))
                first = start + scan.first if last is None else first
                last, value = start + scan.last, scan.last_value
            start += scan.length
        present = sum(scan.present for scan in scans)
        if present < 2 or last is None:
            raise DataError(f"Too few observations: {present}, and a transition takes 2.")
        self.nobs, self.span, self.last_value = present - 1, (first, last), value
        self.timing = Timing(steps, "given", total - present)
        self.extremes = min(scan.low for scan in scans), max(scan.high for scan in scans)
        self.duration = float(steps[first:last].sum()) if isinstance(steps, np.ndarray) else steps * (last - first)

    def _each(self, function: Callable[..., T], arguments: list[tuple[Any, ...]]) -> list[T]:
        if not self.lazy:
            return [function(*each) for each in arguments]
        import dask

        task = dask.delayed(_call, pure=False)
        return list(dask.compute(*(task(block, _Call(function, rest)) for block, *rest in arguments)))

    def map(self, function: Callable[..., T], *args: Any) -> list[T]:
        """``function(chunk, *args)`` for chunks that share their border values, run where each lies."""
        return self._each(_on_chunk, [(block, border, function, args) for block, border in self.chunks])

    def head(self, count: int) -> Observations:
        parts: list[Observations] = []
        for block, border in self.chunks:
            if (wanted := count - sum(part.nobs for part in parts)) > 0:
                parts += self._each(_on_chunk, [(block, border, Observations.head, (wanted,))])
        values = np.concatenate([parts[0].values, *(part.values[1:] for part in parts[1:])])
        steps = np.concatenate([np.broadcast_to(part.steps, part.nobs) for part in parts])
        return Observations(values, steps, parts[0].index.append([part.index[1:] for part in parts[1:]]), self.timing)

    def load(self) -> Observations:
        return self.head(self.nobs)


class _Call:
    """Opaque to Dask, which would otherwise search the arguments for tasks and rebuild them."""

    def __init__(self, function: Callable[..., Any], args: list[Any]) -> None:
        self.function, self.args = function, args


def _call(block: Any, call: _Call) -> Any:
    return call.function(block, *call.args)


def _scan(block: Any) -> _Scan:
    values = as_floats(block, "data")
    present = ~np.isnan(values)
    if not present.any():
        return _Scan(len(values), 0, 0, 0, np.nan, np.inf, -np.inf)
    last = len(values) - 1 - int(present[::-1].argmax())
    low, high = float(np.fmin.reduce(values)), float(np.fmax.reduce(values))
    return _Scan(len(values), int(present.sum()), int(present.argmax()), last, float(values[last]), low, high)


def _on_chunk(block: Any, border: _Border, function: Callable[..., T], args: tuple[Any, ...]) -> T:
    lead = [border.value, *[np.nan] * border.gap] if border.position >= 0 else []
    values = np.concatenate([lead, as_floats(block, "data")])
    raw = Observations(values, border.steps, max(border.position, 0), Timing(np.nan, "given", 0))
    return function(without_missing(raw), *args)
