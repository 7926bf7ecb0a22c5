"""The public description of a diffusion."""

import math
import sys
from collections.abc import Iterable, Mapping
from functools import lru_cache
from types import MappingProxyType
from typing import Any, NoReturn

from amle._errors import ModelError
from amle._modelling import formula
from amle._modelling.equation import Equation
from amle._modelling.nodes import Node, has_state

MAX_PARAMETERS = 16

Interval = tuple[float | None, float | None]


class Model:
    """The diffusion dX = drift dt + diffusion dB. Immutable, hashable and picklable.

    Parameters
    ----------
    drift, diffusion : str or sympy.Expr
        Formulas in the state ``x`` and the time ``t``. Every other name is a parameter, but ``pi`` is π if it stands in
        a sine, a cosine
        or a tangent and ``params`` does not list it.
    params : sequence of str, optional
        The order of the parameters. By default their first appearance, drift first.
    domain : (float or None, float or None)
        The open interval in which the state lives. None or an infinity is an open end.
    bounds : mapping, optional
        ``(low, high)`` for any parameter whose estimate must stay in a range.
    name : str, optional
        A label for summaries.
    exog : sequence of str, optional
        Names in the formulas that stand for outside series. Each is held at its value at the start of a step.

    Raises
    ------
    ModelError
        For bad syntax, an unknown or non-smooth function, or a size past the limits.

    Examples
    --------
    >>> Model("kappa*(alpha - x)", "sigma*x^rho", domain=(0, None)).params
    ('kappa', 'alpha', 'sigma', 'rho')
    """

    drift: str
    diffusion: str
    params: tuple[str, ...]
    domain: Interval
    bounds: Mapping[str, Interval]
    name: str | None
    exog: tuple[str, ...]
    _equation: Equation

    def __init__(
        self,
        drift: Any,
        diffusion: Any,
        *,
        params: Iterable[Any] | None = None,
        domain: Interval = (None, None),
        bounds: Mapping[str, Interval] | None = None,
        name: str | None = None,
        exog: Iterable[Any] = (),
    ) -> None:
        texts = {"drift": _as_text(drift, "drift"), "diffusion": _as_text(diffusion, "diffusion")}
        trees = {role: formula.parse(text, role) for role, text in texts.items()}
        constant = formula.constant_value(trees["diffusion"])
        if constant is not None and constant <= 0:
            raise ModelError(f"The diffusion {texts['diffusion']!r} is not positive.")
        outside = _outside_series(exog, _names_in(*trees.values()))
        names = _parameter_names(trees, params, bounds, outside)
        domain = _interval(domain, "domain")
        numbered = [formula.with_capped_sigmoids(formula.numbered(tree, names, outside)) for tree in trees.values()]
        self.__dict__.update(
            texts,
            params=names,
            exog=outside,
            domain=domain,
            bounds=MappingProxyType(_bounds(bounds, names)),
            name=None if name is None else str(name),
            _equation=Equation(numbered[0], numbered[1], len(names), *ends(domain)),
        )

    def __setattr__(self, name: str, value: object = None) -> NoReturn:
        raise AttributeError("A Model is immutable: make a new one instead.")

    __delattr__ = __setattr__

    def _identity(self) -> tuple[object, ...]:
        return self._equation, self.params, self.exog, tuple(self.bounds.items()), self.name

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and self._identity() == other._identity()

    def __hash__(self) -> int:
        return hash(self._identity())

    def __getstate__(self) -> dict[str, Any]:
        # Only the constructor's arguments, so that a pickle outlives changes to the private form.
        state = {key: getattr(self, key) for key in ("drift", "diffusion", "params", "domain", "name")}
        return state | {"bounds": dict(self.bounds)} | ({"exog": self.exog} if self.exog else {})

    def __setstate__(self, state: dict[str, Any]) -> None:
        Model.__init__(self, **state)

    def __repr__(self) -> str:
        defaults: dict[str, object] = {"domain": (None, None), "bounds": {}, "name": None, "exog": ()}
        state = defaults | self.__getstate__()
        options = "".join(f", {key}={state[key]!r}" for key in defaults if state[key] != defaults[key])
        return f"Model({self.drift!r}, {self.diffusion!r}, params={self.params!r}{options})"


def with_pi_as_a_parameter(model: Model) -> Model:
    """The same model if it does not use π."""
    used = _names_in(formula.parse(model.drift, "drift"), formula.parse(model.diffusion, "diffusion"))
    if "pi" in model.params or "pi" in model.exog or "pi" not in used:
        return model
    used = tuple(name for name in used if name in (*model.params, "pi"))
    is_in_order = model.params == tuple(name for name in used if name != "pi")
    state: dict[str, Any] = model.__getstate__() | {"params": used if is_in_order else (*model.params, "pi")}
    return Model(**state)


@lru_cache(maxsize=64)
def with_inputs_held(model: Model) -> Model:
    """With time and the outside series as further parameters, in the order of the equation's inputs."""
    names = [column if column == "t" else model.exog[int(column[1:])] for column in model._equation.inputs]
    held = object.__new__(Model)
    held.__dict__.update(model.__dict__, params=(*model.params, *names), exog=(), _equation=model._equation.held)
    return held


def refuse_inputs(model: Model, what: str) -> None:
    if model._equation.inputs:
        cause = "time" if model._equation.has_time else f"outside series ({', '.join(model.exog)})"
        raise ModelError(
            f"The model {label(model)} depends on {cause}, so it has no {what}. For the model at one time or at "
            "given outside values, write those numbers into its formulas."
        )


def label(model: Model) -> str:
    return model.name or equation_text(model)


def equation_text(model: Model) -> str:
    return f"dX = ({model.drift}) dt + ({model.diffusion}) dB"


def ends(interval: Interval) -> tuple[float, float]:
    low, high = interval
    return -math.inf if low is None else low, math.inf if high is None else high


def _as_text(expression: Any, role: str) -> str:
    if isinstance(expression, str):
        return expression
    if isinstance(expression, int | float) and math.isfinite(expression):
        return str(expression)
    sympy = sys.modules.get("sympy")
    if sympy is None or not isinstance(expression, sympy.Expr):
        raise ModelError(f"The {role} must be a string or a SymPy expression, not {expression!r}.")
    if expression.has(sympy.I, sympy.nan, sympy.zoo, sympy.oo, -sympy.oo):
        raise ModelError(f"The {role} {expression} is not real and finite.")
    # Printed, pi and E would read as parameters, and floats would lose digits.
    inexact = expression.atoms(sympy.Float, sympy.NumberSymbol)
    return str(expression.xreplace({number: sympy.Rational(repr(float(number))) for number in inexact}))


def _names_in(*trees: Node) -> tuple[str, ...]:
    return tuple(dict.fromkeys(name for tree in trees for name in formula.names(tree)))


def _outside_series(exog: Any, used: tuple[str, ...]) -> tuple[str, ...]:
    if not (exog is None or isinstance(exog, Iterable)):
        raise ModelError(f"exog must be a list of names, not {exog!r}.")
    names = tuple(dict.fromkeys(map(str, [exog] if isinstance(exog, str) else () if exog is None else exog)))
    if unused := [name for name in names if name not in used or name == "t"]:
        raise ModelError(f"exog lists {', '.join(unused)}, which is the state, the time, or no name in the formulas.")
    if len(names) > MAX_PARAMETERS:
        raise ModelError(f"The model has too many outside series: {len(names)}, and the limit is {MAX_PARAMETERS}.")
    return names


def _parameter_names(
    trees: dict[str, Node], declared: Iterable[Any] | None, bounds: Any, exog: tuple[str, ...]
) -> tuple[str, ...]:
    used = tuple(name for name in _names_in(*trees.values()) if name not in exog)
    if isinstance(declared, str) or not (declared is None or isinstance(declared, Iterable)):
        raise ModelError(f"params must be a list of names, not {declared!r}.")
    listed = () if declared is None else tuple(map(str, declared))
    is_bounded = isinstance(bounds, Mapping) and "pi" in map(str, bounds)
    if formula.has_pi_in_an_angle(*trees.values()) and "pi" not in listed and not is_bounded:
        used = tuple(name for name in used if name != "pi")
    used = tuple(name for name in used if name != "t" or "t" in listed)
    if len(used) > MAX_PARAMETERS:
        raise ModelError(f"The model has too many parameters: {len(used)}, and the limit is {MAX_PARAMETERS}.")
    names = used if declared is None else listed
    if declared is None and "X" in used and not has_state(*trees.values()):
        raise ModelError("The state is written x, not X. If X is a parameter, list it in params.")
    problems = {
        "leaves out": [name for name in used if name not in names],
        "repeats": [name for name in used if names.count(name) > 1],
        "lists what is no parameter of the formulas:": [name for name in names if name not in used],
    }
    for problem, culprits in problems.items():
        if culprits:
            raise ModelError(f"params {problem} {', '.join(culprits)}. The formulas use {', '.join(used)}.")
    return names


def _interval(pair: Any, what: str) -> Interval:
    try:
        low, high = (float(end) + 0.0 for end in ends(pair))
    except (TypeError, ValueError):
        raise ModelError(f"The {what} must be a pair (low, high) of numbers or None, not {pair!r}.") from None
    if not low < high:
        raise ModelError(f"The {what} {pair!r} is empty: the lower end must be below the upper end.")
    return None if math.isinf(low) else low, None if math.isinf(high) else high


def _bounds(bounds: Mapping[str, Interval] | None, names: tuple[str, ...]) -> dict[str, Interval]:
    if not isinstance(bounds, Mapping | None):
        raise ModelError(f"bounds must be a mapping such as {{'sigma': (0, None)}}, not {bounds!r}.")
    given = {str(name): pair for name, pair in (bounds or {}).items()}
    if unknown := [name for name in given if name not in names]:
        raise ModelError(f"bounds names {', '.join(unknown)}, but the parameters are {', '.join(names)}.")
    return {name: _interval(given[name], f"range of {name} in bounds") for name in names if name in given}
