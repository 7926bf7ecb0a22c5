"""Cautions about a fit that do not make it unreliable."""

import contextlib

import numpy as np
from scipy import special

from amle._data.pooled import Pooled
from amle._errors import ModelError
from amle._inference.derived import stable_equilibria
from amle._inference.fitted import Fitted
from amle._inference.profile import Points, Profile
from amle._inference.separate_fitted import SeparateFitted
from amle._kernels.panel import Panel
from amle._law.process import Process
from amle._law.stationary import stationary_law
from amle._likelihood import numerical
from amle._modelling.model import ends
from amle._modelling.nodes import has_state, parameters
from amle._search.estimates import on_bounds
from amle._search.mirrors import mirrors_of
from amle._search.rivals import CLOSE, cannot_be_ranked, rival_text

_NOTABLE_WEIGHT = 1e-3
# Of κT. Random walks stay below it 999 times in 1,000, and from there on the normal interval covers well.
_LONG_SPAN = 30
_CRITICAL, _PLAINLY_WRONG = 1.96, 1.5  # the factor by which the profile may be deeper or shallower at its ends
_MOST_MIRRORS, _ENOUGH_CLUSTERS = 3, 20
_NOTABLE_BIAS = 0.3  # standard errors


@np.errstate(all="ignore")
def notes(fitted: Fitted) -> list[str]:
    sample, found = fitted.sample, list(fitted.sample.timing.notes)
    if fitted.is_a_maximum:
        found += [*_mirrors(fitted), *_rival(fitted), *_short_span(fitted), *_skewed_profiles(fitted)]
    if "pi" in np.array(fitted.options.model.params)[fitted.options.free]:
        found.append("pi is a fitted parameter here. For the constant, write 3.141592653589793.")
    if fitted.options.cov_type == "cluster" and isinstance(sample, Pooled) and len(sample.paths) < _ENOUGH_CLUSTERS:
        found.append(f'Errors by cluster from only {len(sample.paths)} paths can be far too small. Use cov_type="hac".')
    if isinstance(fitted, SeparateFitted):
        return found + _bias_of_short_paths(fitted)
    if fitted.options.model._equation.inputs:
        return found
    return found + _weight_beyond_the_domain(fitted.process, sample.extremes, sample.duration / sample.nobs)


def _mirrors(fitted: Fitted) -> list[str]:
    theta, names, texts = fitted.process.theta, fitted.options.model.params, []
    for image in mirrors_of(fitted.batch, theta, fitted.options)[:_MOST_MIRRORS]:
        changed = np.flatnonzero(~np.isclose(image, theta, rtol=1e-6, atol=0))
        texts.append(", ".join(f"{names[p]}={image[p]:.6g}" for p in changed))
    if not texts:
        return []
    return [f"A mirror solution gives the very same model: {'; or '.join(texts)}. To report it, give it as start=."]


def _rival(fitted: Fitted) -> list[str]:
    estimates = fitted.estimates
    if not estimates.llf[0] - estimates.rival_llf[0] < CLOSE or cannot_be_ranked(
        estimates, fitted.batch, fitted.options
    ):
        return []
    return [f"A second maximum gives much the same model. {rival_text(estimates, 0, fitted.options.model)}"]


def _short_span(fitted: Fitted) -> list[str]:
    if not has_state(fitted.options.model._equation.drift):
        return []
    stable = [each for each in stable_equilibria(fitted) if each.rate > 0]
    if not stable or not (fastest := max(stable, key=lambda each: each.rate)).rate_se > 0:
        return []
    if (span := fastest.rate * fitted.sample.duration) > _LONG_SPAN:
        return []
    is_plain = not fitted.options.model._equation.inputs and fitted.batch.paths is None
    subject = "The series spans" if fitted.batch.paths is None else "Together, the paths span"
    return [
        f"{subject} only {span / np.log(2):.3g} half-lives. That is too short for the normal interval of the "
        "speed of reversion: the estimate is biased upwards, and a random walk often seems to revert as fast. "
        + (
            "Use reversion_test() to tell, and bootstrap() for the bias."
            if is_plain
            else "Use bootstrap() for the bias."
        )
    ]


def _bias_of_short_paths(fitted: SeparateFitted) -> list[str]:
    """Each path's own values take up about one degree of freedom each, and a level raises the speed by about 3/T."""
    count, errors = len(fitted.pooled.paths), np.array([each.rate_se for each in stable_equilibria(fitted)])
    of_scale = count * len(fitted.data.separate) / np.sqrt(2 * fitted.sample.nobs)
    in_drift = set(fitted.data.separate.tolist()) & set(parameters(fitted.options.model._equation.drift))
    of_rate = 3 * count / fitted.sample.duration / errors.min() if len(errors) else np.inf if in_drift else 0
    if not len(fitted.options.free) or max(of_scale, of_rate * bool(in_drift)) < _NOTABLE_BIAS:
        return []
    return [
        "Values for each path bias the shared parameters, above all the speed of reversion, which comes out too "
        "high on short paths. That bias does not shrink with more paths, so the intervals are too hopeful. "
        "bootstrap() corrects it."
    ]


def _skewed_profiles(fitted: Fitted) -> list[str]:
    """A look along the normal law's own ridge clears most parameters. The others get their true profile."""
    free, theta, names = fitted.options.free, fitted.process.theta, []
    errors, hessian = fitted.errors(), np.nan_to_num(fitted.covariance("hessian"))
    usable = free[(errors[free] > 0) & (np.diag(hessian)[free] > 0)]
    if not len(usable) or on_bounds(theta[None], fitted.options).any():
        return []
    reach = _CRITICAL * errors[usable] / np.diag(hessian)[usable]
    points = theta + np.array([-1, 1])[:, None, None] * hessian[usable] * reach[:, None]
    series = np.zeros(2 * len(usable), dtype=np.int64)
    values = fitted.density.rough().values(fitted.batch.data, np.vstack(points), series, fitted.options.threads)
    falls = (fitted.estimates.llf - values.reshape(2, -1)) / (_CRITICAL * errors[usable] * reach / 2)
    for p in usable[~(np.abs(np.log(falls)) < np.log(_PLAINLY_WRONG)).all(axis=0)].tolist():
        profile = Profile(fitted, p)
        top = Points._make(np.repeat(column, 2, axis=0) for column in profile.top)
        ends = theta[p] + np.array([-_CRITICAL, _CRITICAL]) * errors[p]
        depths = profile.depth(profile.at(top, ends))
        is_past_a_bound = ends[0] < profile.bounds[0] or ends[1] > profile.bounds[1]
        if is_past_a_bound or not (np.abs(np.log(depths / _CRITICAL)) < np.log(_PLAINLY_WRONG)).all():
            names.append(fitted.options.model.params[p])
    if not names:
        return []
    return [
        f"The likelihood is far from normal in {', '.join(names)}, so the normal interval misleads. "
        'Use conf_int(method="profile").'
    ]


def _weight_beyond_the_domain(process: Process, extremes: tuple[float, float], dt: float) -> list[str]:
    """An edge at which the formulas carry on is no boundary for the density."""
    notes: list[str] = []
    if process.model.domain == (None, None):
        return notes
    walls = process.walls(extremes[0], within_domain=False).places[0].tolist()
    for edge, wall, nearest, outward in zip(ends(process.model.domain), walls, extremes, (-1, 1), strict=True):
        if not outward * edge < outward * wall - 1e-12 * abs(edge):
            continue
        move = Panel.whole(x0=np.array([nearest]), x1=np.array([edge]), dt=dt)
        [score], _ = numerical.normal_scores(move, process.model._equation, process.theta, 1, mends=False)
        weights = {f"one step from {nearest:.4g}": float(special.ndtr(-outward * score))}
        with contextlib.suppress(ModelError):
            law = stationary_law(process, nearest, within_domain=False)
            weights["in the long run"] = float(law.weights[outward * law.x > outward * edge].sum())
        when = max(weights, key=lambda key: np.nan_to_num(weights[key]))
        if weights[when] > _NOTABLE_WEIGHT:
            notes.append(
                f"The fitted law puts {100 * weights[when]:.2g}% of its weight {'above' if outward > 0 else 'below'} "
                f"{edge:g} {when}, outside the declared domain. The formulas carry on past that edge, so the "
                "likelihood takes it for no boundary."
            )
    return notes
