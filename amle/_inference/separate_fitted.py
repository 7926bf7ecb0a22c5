"""A finished fit in which some parameters have a value for each path."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from amle._arrays import Floats, Integers
from amle._data.observations import Observations, label_text
from amle._data.pooled import Pooled
from amle._errors import ModelError
from amle._inference.fitted import Fitted, PathFitted
from amle._law.process import Process
from amle._modelling.model import Model
from amle._search import matrices
from amle._search.covariance import from_matrices, variance_of_the_score
from amle._search.problem import Batch, check_cov_type
from amle._search.separate import AmongOthers, Separated, SeparateFit


@dataclass(frozen=True, kw_only=True)
class SeparateFitted(Fitted):
    """Its ``options`` and ``estimates`` are for the shared parameters."""

    fit: SeparateFit
    _blocks: dict[str, Floats] = field(default_factory=dict)

    @property
    def pooled(self) -> Pooled:
        assert isinstance(self.sample, Pooled)
        return self.sample

    @property
    def data(self) -> Separated:
        return self.fit.data

    @property
    def batch(self) -> Batch:
        return self.fit.batch

    @cached_property
    def _entries(self) -> tuple[Integers, Integers]:
        """For each entry of ``params``: its position in θ, and its path, or 0 if it is shared."""
        counts = np.where(np.isin(np.arange(len(self.process.theta)), self.data.separate), len(self.pooled.paths), 1)
        return np.repeat(np.arange(len(counts)), counts), np.concatenate([np.arange(count) for count in counts])

    @cached_property
    def params(self) -> tuple[str, ...]:
        labels, separate = list(map(label_text, self.pooled.paths)), self.data.separate.tolist()
        own = (
            [f"{name}[{label}]" for label in labels] if p in separate else [name]
            for p, name in enumerate(self.options.model.params)
        )
        return tuple(name for names in own for name in names)

    @cached_property
    def _positions(self) -> dict[str, int]:
        return {name: position for position, name in enumerate(self.params)}

    @property
    def values(self) -> Floats:
        return self.listed(self.fit.solution.theta)

    def listed(self, rows: Floats) -> Floats:
        """From a row of θ for each path to the entries of ``params``."""
        return rows.T[self._entries]

    @property
    def free(self) -> Integers:
        return np.flatnonzero(np.isin(self._entries[0], self.data.options.free))

    def as_one_process(self, sample: Observations, thetas: Floats | None = None) -> tuple[Process, Observations]:
        """The separate parameters become outside series."""
        assert isinstance(sample, Pooled)
        model, thetas, separate = (
            self.options.model,
            self.fit.solution.theta if thetas is None else thetas,
            self.data.separate,
        )
        shared, names = np.delete(np.arange(thetas.shape[1]), separate), np.array(model.params)
        driven = Model(
            model.drift,
            model.diffusion,
            params=names[shared],
            domain=model.domain,
            name=model.name,
            exog=[*model.exog, *names[separate]],
        )
        values = np.repeat(thetas[: len(sample.count), separate], sample.count + 1, axis=0).T.copy()
        inputs = {f"u{len(model.exog) + k}": each for k, each in enumerate(values)}
        return Process(driven, thetas[0, shared]), replace(sample, inputs={**sample.inputs, **inputs})

    def one_process(self, what: str) -> Process:
        raise ModelError(f"Each path has its own parameters, and so its own {what}. Use result.path(label) for one.")

    def owner(self, name: str) -> tuple[Fitted, str]:
        model = self.options.model
        if name in [model.params[p] for p in self.data.separate]:
            raise ModelError(
                f"{name} has a value for each path. Name one, as {name}[{label_text(self.pooled.paths[0])}], or use "
                "result.path(label)."
            )
        if name in model.params or name not in self._positions:
            return self, name
        p, number = (int(each[self._positions[name]]) for each in self._entries)
        return self.path(number), model.params[p]

    def path(self, number: int) -> Fitted:
        solution, options, sample = self.fit.solution, self.data.options, self.pooled.path(number)
        theta, sums, own = solution.theta[number], solution.sums, Batch.of_one(sample)
        information = np.zeros(sums.matrix.shape[1:])
        information[np.ix_(options.free, options.free)] = self._information[number]
        others = (
            float(self.estimates.llf[0] - sums.value[number]),
            -sums.score[number],
            -information - sums.matrix[number],
        )
        estimates = replace(
            self.estimates,
            theta=theta[None],
            information=self._information[number : number + 1],
            entangled=self._entangled[:1],
        )
        whole = replace(own, data=AmongOthers(own.data, theta, *others))
        return PathFitted(sample, options, estimates, whole=whole, matrix=partial(self._of_path, number), pool=self)

    def _of_path(self, number: int, cov_type: str | None) -> Floats:
        return self._of_paths(cov_type)[number].copy()

    @np.errstate(invalid="ignore")
    def all_errors(self) -> Floats:
        return np.sqrt(self.listed(matrices.diagonal(self._of_paths(None))))

    def block(self, positions: Sequence[int] | Integers, cov_type: str | None = None) -> Floats:
        """Two paths' own parameters are related only through the shared ones."""
        (places, paths), shared = (each[positions] for each in self._entries), self.options.free
        matrices_of_paths, projection = self._of_paths(cov_type), self.fit.solution.projection
        with_shared, follows = matrices_of_paths[paths, places][:, shared], projection[paths, :, places][:, shared]
        cross = with_shared @ follows.T
        result = cross + cross.T - follows @ matrices_of_paths[0][np.ix_(shared, shared)] @ follows.T
        result[np.isin(places, list(self.data.options.fixed))] = result[
            :, np.isin(places, list(self.data.options.fixed))
        ] = np.nan
        return np.where(paths[:, None] == paths, matrices_of_paths[paths[:, None], places[:, None], places], result)

    @cached_property
    def _information(self) -> Floats:
        return self._with_the_others(-self.fit.solution.sums.matrix, self.estimates.information)

    @property
    def _entangled(self) -> np.ndarray:
        flags = np.zeros((len(self.pooled.paths), len(self.process.theta)), dtype=bool)
        flags[:, self.options.free] = self.estimates.entangled
        return flags[:, self.data.options.free]

    def _with_the_others(self, own: Floats, total: Floats) -> Floats:
        """Each path's own matrix, plus what the other paths add to the ``total`` for the shared parameters."""
        projection, shared = self.fit.solution.projection, self.options.free
        result = own - projection @ own @ projection.transpose(0, 2, 1)
        result[:, shared[:, None], shared] += total
        return matrices.restricted(result, self.data.options.free)

    def _of_paths(self, cov_type: str | None) -> Floats:
        """The covariance of each path's θ."""
        if (kind := check_cov_type(cov_type or self.options.cov_type)) not in self._blocks:
            solution, free, series = self.fit.solution, self.data.options.free, np.arange(len(self.pooled.paths))
            outer = self.density.sums(
                "scores", self.data.paths.data, solution.theta, series, self.options.threads
            ).matrix
            middle = self._with_the_others(outer, variance_of_the_score(self.estimates, self.batch, self.options, kind))
            result = self._blocks[kind] = np.full(outer.shape, np.nan)
            result[:, free[:, None], free] = from_matrices(self._information, middle, self._entangled, kind)
        return self._blocks[kind]
