"""Several paths as one sample, in which no transition joins two of them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from amle._arrays import Integers
from amle._data.collection import several
from amle._data.inputs import warn_if_undeclared
from amle._data.intake import observe
from amle._data.observations import Observations, Timing, extremes, kept_apart, label_text, on_huge_pages
from amle._data.packed import Packed
from amle._data.stacks import lay_out
from amle._data.timing import Clock
from amle._errors import DataError, warn
from amle._modelling.model import Model

T = TypeVar("T")

_RESTARTS = (
    "With dt, t starts anew in every path, although the paths begin at different times. For a season or a trend that "
    "they share, leave dt out."
)


@dataclass(frozen=True, kw_only=True)
class Pooled(Observations):
    """The values lie end to end, and ``steps`` has a meaningless entry between two paths. ``rivals`` has none there."""

    paths: pd.Index
    first: Integers
    count: Integers  # of transitions

    @cached_property
    def nobs(self) -> int:
        return int(self.count.sum())

    @property
    def is_chained(self) -> bool:
        return False

    @cached_property
    def starts(self) -> Integers:
        """Where among the values each transition starts."""
        return np.arange(self.nobs) + np.repeat(np.arange(len(self.count)), self.count)

    @cached_property
    def columns(self) -> dict[str, Any]:
        if (self.count == self.count[0]).all():
            rows = self.values.reshape(len(self.count), -1)
            both = on_huge_pages(2 * self.nobs).reshape(2, len(rows), -1)
            starts, ends = np.stack([rows[:, :-1], rows[:, 1:]], out=both).reshape(2, -1)
            own: dict[str, Any] = {"x0": starts, "x1": ends}
        else:
            own = {"x0": self.values[self.starts], "x1": self.values[self.starts + 1]}
        others = {"dt": self.steps, **self.inputs}
        return own | {
            name: each[self.starts] if isinstance(each, np.ndarray) else each for name, each in others.items()
        }

    @property
    def duration(self) -> float:
        return float(self.columns["dt"].sum()) if isinstance(self.steps, np.ndarray) else self.steps * self.nobs

    @property
    def index(self) -> pd.Index:
        if isinstance(self.labels, int):
            return pd.Index(np.arange(len(self.values)) - np.repeat(self.first, self.count + 1))
        return self.labels

    @property
    def span(self) -> tuple[Any, Any]:
        return (0, self.count.max()) if isinstance(self.labels, int) else (self.labels.min(), self.labels.max())

    @property
    def move_index(self) -> pd.Index:
        keys = self.paths.repeat(self.count)
        return pd.MultiIndex.from_arrays(
            [*map(keys.get_level_values, range(keys.nlevels)), self.index[self.starts + 1]]
        )

    @property
    def packed(self) -> Packed:
        return Packed(self.values, self.steps, self.first, self.count, inputs=self.inputs)

    def place(self, position: int) -> str:
        path = self.paths[np.searchsorted(self.first, position, "right") - 1]
        return f"{super().place(position)} of the path {label_text(path)}"

    def place_of_move(self, position: int) -> str:
        return self.place(int(self.starts[position]) + 1)

    def number_of(self, label: Any) -> int:
        """Of the path with this label, or with this text for a label."""
        if label in self.paths:
            numbers = [self.paths.get_loc(label)]
        else:
            numbers = [k for k, each in enumerate(self.paths) if label_text(each) == str(label)]
        if len(numbers) != 1 or not isinstance(numbers[0], int | np.integer):
            first = ", ".join(map(label_text, self.paths[:5]))
            raise DataError(f"No single path is called {label!r}. The first are {first}.")
        return int(numbers[0])

    def path(self, number: int) -> Observations:
        whole = Observations(self.values, self.steps, self.labels, self.timing, self.positional, inputs=self.inputs)
        own = whole.window(int(self.first[number]), int(self.first[number] + self.count[number] + 1))
        return replace(
            own, labels=0 if isinstance(self.labels, int) else own.labels, name=label_text(self.paths[number])
        )

    def only_path(self) -> Observations:
        return replace(self.path(0), name=self.name, rivals=self.rivals)

    def head(self, count: int) -> "Pooled":
        """The first paths, with about this many transitions."""
        kept = min(int(np.searchsorted(np.cumsum(self.count), count)) + 1, len(self.count))
        counts = np.minimum(self.count[:kept], count) if kept == 1 else self.count[:kept]
        part = replace(self, rivals={}).window(0, int(self.first[kept - 1] + counts[-1] + 1))
        assert isinstance(part, Pooled)
        return replace(part, paths=self.paths[:kept], first=self.first[:kept], count=counts)

    def map(self, function: Callable[..., T], *args: Any) -> list[T]:
        return [function(self, *args)]


def pool(data: Any, clock: Clock, model: Model, exog: Any) -> Pooled:
    warn_if_undeclared(model, exog)
    given = several(data, clock)
    rows, is_plain = given.table, not model._equation.inputs and not np.ndim(clock.dt)
    if is_plain and isinstance(rows, np.ndarray) and rows.size > len(rows):
        dt, count, values = clock.undated_steps(0), np.full(len(rows), rows.shape[1] - 1), rows.ravel()
        if not np.isnan((span := extremes(values))[0]):
            result = Pooled(
                kept_apart(values),
                dt,
                0,
                Timing(dt, "given", 0),
                paths=given.labels,
                first=np.arange(len(rows)) * rows.shape[1],
                count=count,
            )
            vars(result)["extremes"] = span
            return result
    stack = given.stack()
    if (laid := lay_out(stack, clock, True, model, exog)) is None or laid.repeats:
        for number in range(len(given.labels)) if laid is None else laid.repeats:
            try:
                observe(given.item(number), clock)
            except DataError as error:
                raise DataError(f"In the path {label_text(given.labels[number])}: {error}") from None
        raise DataError("Too few observations: no path has 2 values that are not missing.")
    notes, packed = laid.steps.notes, laid.packed
    if len(short := given.labels.delete(laid.series)):
        notes += (
            f"Paths with under 2 values have no transition and are left out: {len(short)}, the first "
            f"{label_text(short[0])}.",
        )
    if (
        model._equation.has_time
        and clock.dt is not None
        and not laid.is_positional
        and not isinstance(laid.shown, int)
        and laid.shown[packed.first].nunique() > len(np.unique(packed.inputs["t"][packed.first]))
    ):
        warn(_RESTARTS, UserWarning)
        notes += (_RESTARTS,)
    timing = Timing(laid.steps.period, laid.steps.source, int(np.isnan(stack.values).sum()), notes)
    result = Pooled(
        packed.values,
        packed.steps,
        laid.shown,
        timing,
        laid.is_positional,
        inputs=packed.inputs,
        paths=given.labels[laid.series],
        first=packed.first,
        count=packed.count,
    )
    return replace(result, rivals={advice: steps[result.starts] for advice, steps in packed.rivals.items()})
