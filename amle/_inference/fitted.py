"""One finished fit, as all that follows it needs it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from amle._arrays import Floats, Integers
from amle._data.intake import Sample
from amle._data.observations import Observations
from amle._data.pooled import Pooled
from amle._law.process import Process
from amle._likelihood.density import Density
from amle._search.covariance import FROM_THE_DATA, from_matrices, variance_of_the_score
from amle._search.estimates import Estimates
from amle._search.newton import Status
from amle._search.problem import Batch, Options, check_cov_type


@dataclass(frozen=True)
class Fitted:
    sample: Sample
    options: Options
    estimates: Estimates  # of one row
    _covariances: dict[str, Floats] = field(default_factory=dict)

    @cached_property
    def process(self) -> Process:
        return Process(self.options.model, self.estimates.theta[0])

    @property
    def params(self) -> tuple[str, ...]:
        """The names of all that was estimated or fixed."""
        return self.options.model.params

    @property
    def values(self) -> Floats:
        return self.process.theta

    @property
    def free(self) -> Integers:
        """Positions in ``params``."""
        return self.options.free

    @property
    def batch(self) -> Batch:
        return Batch.of_one(self.sample)

    def as_one_process(self, sample: Observations) -> tuple[Process, Observations]:
        """A process that holds for every transition of this part of the data, and the part with its inputs."""
        return self.process, sample

    def one_process(self, what: str) -> Process:
        return self.process

    def owner(self, name: str) -> tuple["Fitted", str]:
        """The fit in which an entry of ``params`` is a parameter of the model, and its name there."""
        return self, name

    def path(self, number: int) -> "Fitted":
        assert isinstance(self.sample, Pooled)
        return PathFitted(
            self.sample.path(number), self.options, self.estimates, whole=self.batch, matrix=self.covariance, pool=self
        )

    @property
    def density(self) -> Density:
        return self.estimates.density(self.options.model._equation, 0)

    @property
    def is_a_maximum(self) -> bool:
        """And a single one."""
        return self.estimates.status[0] == Status.CONVERGED and not self.estimates.entangled.any()

    def covariance(self, cov_type: str | None = None) -> Floats:
        """Of the model's parameters. NaN in the row and the column of a fixed parameter."""
        kind, free = check_cov_type(cov_type or self.options.cov_type), self.options.free
        if kind not in self._covariances:
            at = self.estimates
            middle = variance_of_the_score(at, self.batch, self.options, kind) if kind in FROM_THE_DATA else at.outer
            [matrix] = from_matrices(at.information, middle, at.entangled, kind)
            if self.options.fixed:
                matrix, of_free = np.full((len(self.process.theta),) * 2, np.nan), matrix
                matrix[free[:, None], free] = of_free
            self._covariances[kind] = matrix
        return self._covariances[kind].copy()

    def block(self, positions: Sequence[int] | Integers, cov_type: str | None = None) -> Floats:
        """The covariance of some entries of ``params``."""
        return self.covariance(cov_type)[np.array(positions)[:, None], np.array(positions)]

    def all_errors(self) -> Floats:
        """Of every entry of ``params``."""
        return self.errors()

    @np.errstate(invalid="ignore")
    def errors(self, cov_type: str | None = None) -> Floats:
        return np.sqrt(self.covariance(cov_type).diagonal())

    @np.errstate(invalid="ignore")
    def error_of(self, gradient: Floats) -> float:
        """The delta method's, for a function of the parameters."""
        used = np.intersect1d(np.flatnonzero(gradient), self.options.free)
        matrix = self.covariance()[np.ix_(used, used)]
        return np.inf if np.isinf(matrix).any() else float(np.sqrt(gradient[used] @ matrix @ gradient[used]))


@dataclass(frozen=True, kw_only=True)
class PathFitted(Fitted):
    """One path of a pooled fit. Its likelihood and its covariance are those of all paths."""

    whole: Batch
    matrix: Callable[[str | None], Floats]
    pool: Fitted

    def owner(self, name: str) -> tuple[Fitted, str]:
        return self.pool if name in self.pool.params else self, name

    @property
    def batch(self) -> Batch:
        return self.whole

    def covariance(self, cov_type: str | None = None) -> Floats:
        return self.matrix(cov_type)
