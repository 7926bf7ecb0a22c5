"""Many series in one array."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from amle import _core
from amle._arrays import Floats, Inputs, Integers
from amle._data.observations import Observations


@dataclass(frozen=True)
class Packed:
    """Series that lie in one array, in rising order of both ends. Series s has ``count[s]`` transitions."""

    values: Floats
    steps: Floats | float
    first: Integers
    count: Integers
    rivals: Mapping[str, Floats] = field(default_factory=dict)  # as in Observations
    inputs: Inputs = field(default_factory=dict)

    @classmethod
    def of_rows(cls, rows: Floats, steps: Floats | float, rivals: Mapping[str, Floats] | None = None) -> "Packed":
        count, width = rows.shape

        def for_all(own: Floats) -> Floats:
            return np.tile(np.append(own, 0), count)[:-1]

        steps = for_all(steps) if isinstance(steps, np.ndarray) else steps
        rivals = {advice: for_all(own) for advice, own in (rivals or {}).items()}
        return cls(rows.ravel(), steps, np.arange(count) * width, np.full(count, width - 1), rivals)

    @classmethod
    def of_observations(cls, many: list[Observations]) -> "Packed":
        count, steps = np.array([series.nobs for series in many]), many[0].steps
        first = np.cumsum(count + 1) - (count + 1)
        values = np.concatenate([series.values for series in many])
        if any(isinstance(series.steps, np.ndarray) or series.steps != steps for series in many):
            steps = np.zeros(len(values) - 1)
            for series, start in zip(many, first, strict=True):
                steps[start : start + series.nobs] = series.steps
        rivals = {
            advice: np.zeros(len(values) - 1) + steps
            for advice in sorted({each for series in many for each in series.rivals})
        }
        for series, start in zip(many, first, strict=True) if rivals else ():
            for advice, own in series.rivals.items():
                rivals[advice][start : start + series.nobs] = own
        inputs = {name: np.concatenate([series.inputs[name] for series in many]) for name in many[0].inputs}
        return cls(values, steps, first, count, rivals, inputs)

    def __len__(self) -> int:
        return len(self.first)

    def take(self, series: Integers) -> "Packed":
        """With only the stretch of the array that these series use, so that a worker is sent no more."""
        first, count = self.first[series], self.count[series]
        start, stop = first[0], first[-1] + count[-1]
        steps = self.steps[start:stop] if isinstance(self.steps, np.ndarray) else self.steps
        rivals = {advice: own[start:stop] for advice, own in self.rivals.items()}
        inputs = {name: each[start : stop + 1] for name, each in self.inputs.items()}
        part = Packed(self.values[start : stop + 1], steps, first - start, count, rivals, inputs)
        if "extremes" in vars(self):
            vars(part)["extremes"] = tuple(each[series] for each in self.extremes)
        return part

    @cached_property
    def extremes(self) -> tuple[Floats, Floats]:
        return _core.extremes_of_each(self.values, self.first, self.count + 1)

    @property
    def durations(self) -> Floats:
        if not isinstance(self.steps, np.ndarray):
            return self.steps * self.count
        limits = np.column_stack([self.first, self.first + self.count]).ravel()
        if limits[-1] == len(self.steps) > limits[:-1].max():
            sums = np.add.reduceat(self.steps, limits[:-1])[::2]
        else:
            sums = np.add.reduceat(np.append(self.steps, np.nan), limits)[::2]
        # So a series of equal steps gets the same bits whether or not another one has a gap.
        is_even = _core.is_constant(self.steps, self.first, self.count)
        return np.where(is_even, self.steps.take(self.first, mode="clip") * self.count, sums)
