"""Whether estimates can be relied on, and if not, why, in words."""

from typing import NamedTuple

import numpy as np

from amle._arrays import Flags, Floats, rows_where
from amle._data.intake import Sample
from amle._data.observations import Observations, label_text
from amle._data.pooled import Pooled
from amle._densities.request import TRUE_METHODS
from amle._errors import ApproximationWarning, ConvergenceWarning
from amle._kernels.structure import structure
from amle._likelihood.density import ON_A_MESH, Density, true_method
from amle._likelihood.diagnosis import unresolved_text
from amle._likelihood.transitions import panel_of
from amle._modelling.nodes import has_state
from amle._search import causes
from amle._search.clock_check import wrong_clocks
from amle._search.estimates import Estimates, on_bounds
from amle._search.judge import judge_of
from amle._search.newton import Status
from amle._search.problem import Batch, Options
from amle._search.reversion import Reversion
from amle._search.rivals import cannot_be_ranked, rival_text
from amle._search.separate import SeparateFit

RELIABLE_ERROR = 0.1
_BLAMED = 3
_EXTREME_SIZE = 1e4

NO_START = (
    "No parameter values were found at which the diffusion is positive and the drift finite on all the data. "
    "Check the model's domain and any fixed values, or give start=."
)


class Reason(NamedTuple):
    text: str
    category: type[Warning]


class Verdict:
    @np.errstate(all="ignore")
    def __init__(self, estimates: Estimates, batch: Batch, options: Options) -> None:
        self.estimates, self.batch, self.options = estimates, batch, options
        self.converged: Flags = estimates.status == Status.CONVERGED
        self.pinned = on_bounds(estimates.theta, options)
        self.reversion = Reversion(estimates.theta, batch, options)
        self.is_ambiguous = cannot_be_ranked(estimates, batch, options)
        self.is_rounded = causes.is_lost_in_rounding(estimates.theta, batch, options)
        flagged = self.reversion.is_absent | self.is_ambiguous | self.is_rounded | (estimates.unresolved > 0)
        flagged[rows_where(self.pinned | estimates.entangled)] = True
        self.clocks = wrong_clocks(estimates, batch, options) if batch.rivals else {}
        for row in self.clocks:
            flagged[row] = True
        self.reliable: Flags = self.converged & (estimates.error <= RELIABLE_ERROR) & ~flagged

    def reasons(self, row: int, sample: Sample | None = None) -> list[Reason]:
        """With ``sample``, they name the transitions to blame."""
        estimates, model = self.estimates, self.options.model
        if self.reliable[row]:
            return []
        names, status = np.array(model.params, dtype=object)[self.options.free], estimates.status[row]
        uses_state, texts = has_state(model._equation.drift, model._equation.diffusion), []
        density = estimates.density(model._equation, row)
        is_true = density.method in TRUE_METHODS
        is_lost = status != Status.CONVERGED or estimates.entangled[row].any()
        if self.is_rounded[row]:
            return [Reason(_ROUNDED, ApproximationWarning)]
        if text := causes.sharp_event(estimates, self.batch, row, self.options):
            return [Reason(text, ApproximationWarning)]
        if is_lost and (text := causes.lack_of_memory(self.batch, row, self.options)):
            return [Reason(text, ConvergenceWarning)]
        if status == Status.STALLED:
            texts.append(f"The fit did not converge: {causes.stall(estimates, self.batch, row, self.options)}")
        elif status != Status.CONVERGED:
            texts.append(f"The fit did not converge: {_TRULY_UNDEFINED if is_true else _FAILURES[status]}")
        elif self.is_ambiguous[row]:
            texts.append(
                f"The data cannot rank two maxima. {rival_text(estimates, row, model)} Choose one with start= "
                "or bounds, or get more data."
            )
        if status >= Status.RAN_AWAY:
            is_climb = self.options.chooses_order and not self.options.chooses_method
            is_exact = is_climb and structure(model._equation).family is not None
            texts[-1] += f" The values shown are from {'the exact density' if is_exact else 'that start (Euler)'}."
        if row in self.clocks:
            texts.append(self.clocks[row])
        if self.reversion.is_absent[row]:
            texts.append(self.reversion.text(row))
        if estimates.entangled[row].any():
            texts.append(
                f"Not identified: {', '.join(names[estimates.entangled[row]])}. The data cannot separate these "
                "parameters, and other values fit as well. Hold one with fixed=, or rewrite the model with fewer."
                + ("" if uses_state else " Neither formula contains the state, which is written x.")
                + causes.far_origin(self.batch, row, self.options)
            )
        texts += [
            f"The estimate of {name} is on its bound {model.bounds[name]}, so its standard error does not hold. "
            "Widen the bound, or hold the parameter with fixed=."
            for name in names[self.pinned[row]]
        ]
        reasons = [Reason(text, ConvergenceWarning) for text in texts]
        if is_true and status != Status.CONVERGED:
            return reasons  # no approximation is to blame
        if estimates.unresolved[row]:
            reasons.append(Reason(unresolved_text(density, estimates.unresolved[row]), ApproximationWarning))
        if estimates.error[row] > RELIABLE_ERROR and (status != Status.STALLED or estimates.error[row] < np.inf):
            reasons.append(Reason(self._approximation_text(row, sample), ApproximationWarning))
        return reasons

    def _approximation_text(self, row: int, sample: Sample | None) -> str:
        options, error = self.options, self.estimates.error[row]
        density = self.estimates.density(options.model._equation, row)
        what = f"expansion of order {density.order}" if density.order else f"{density.method} approximation"
        distance = f"about {error:.2g} standard errors" if error < 1e3 else "an unknown distance"
        text = f"The {what} does not hold here: the estimate is {distance} from the full maximum-likelihood estimate."
        if sample is not None:
            found = [move for moves in sample.map(_worst_moves, density, self.estimates.theta[row]) for move in moves]
            worst = sorted(found, key=lambda move: -move[0])[:_BLAMED]
            text += f" The transitions most to blame end {'; '.join(move for _, move in worst)}."
        size = max(-self.batch.low[row], self.batch.high[row])
        if error == np.inf and self.converged[row] and not 1 / _EXTREME_SIZE < size < _EXTREME_SIZE:
            text += f" Powers of values as far from 1 as {size:.1g} can overflow, so first try rescaling the data."
        if density.method in ON_A_MESH:
            return f"{text} Look for outliers, or try a simpler model."
        return f'{text} Use method="{true_method(density.equation)}", or leave both method and order at "auto".'


def separate_reasons(fit: SeparateFit, sample: Pooled) -> list[Reason]:
    """Those of the shared parameters, and then those of the separate ones."""
    texts, options = [], fit.data.options
    if len(absorbed := fit.absorbed()):
        names = ", ".join(options.model.params[p] for p in absorbed)
        texts.append(
            f"Not identified: {names}. The separate parameters undo any change there. Use fixed=, or share them."
        )
    is_pinned = on_bounds(fit.solution.theta, options)[:, np.isin(options.free, fit.data.separate)].any(axis=1)
    for flags, fate in ((fit.solution.status != Status.CONVERGED, "have no maximum"), (is_pinned, "are on a bound")):
        if flags.any():
            texts.append(
                f"The separate parameters {fate} in {flags.sum()} paths, the first "
                f"{label_text(sample.paths[flags.argmax()])}. Leave out those paths, or share the parameters."
            )
    shared = Verdict(fit.estimates, fit.batch, fit.options).reasons(0)
    return shared + [Reason(text, ConvergenceWarning) for text in texts]


_ROUNDED = (
    "The moves are so small for their level that rounding spoils this model's density. If the level hardly changes, "
    "use a constant diffusion, as in vasicek, or subtract an offset from the data."
)
_TRULY_UNDEFINED = "some transition is impossible, or the model undefined, everywhere near a consistent start."
_FAILURES = {
    Status.RAN_AWAY: "the approximate likelihood has no maximum near a consistent start, and grows without bound "
    "where the expansion is invalid.",
    Status.UNDEFINED: "the approximate density of some transition is not positive anywhere near a consistent start.",
}


@np.errstate(all="ignore")
def _worst_moves(window: Observations, density: Density, theta: Floats) -> list[tuple[float, str]]:
    """The transitions whose log density the judge changes most."""
    if not window.nobs:
        return []
    own, judged = (
        panel_of(window).rows(each.request("value"), theta, 1)[0][0] for each in (density, judge_of(density))
    )
    gaps = np.nan_to_num(np.abs(own - judged), nan=np.inf)
    count = min(_BLAMED, len(gaps))
    return [
        (gaps[t], f"{window.place_of_move(t)} ({window.columns['x0'][t]:.4g} to {window.columns['x1'][t]:.4g})")
        for t in np.argpartition(gaps, -count)[-count:]
    ]
