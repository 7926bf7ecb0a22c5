"""Parse a formula into a tree of nodes. The text is never executed."""

import math
import re
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import NoReturn

from amle._errors import ModelError
from amle._modelling.nodes import (
    MINUS_ONE,
    STATE,
    TIME,
    Call,
    Input,
    Name,
    Node,
    Number,
    Parameter,
    Power,
    Product,
    Sum,
    branches,
    fold,
    has_state,
    varies,
    walk,
    with_branches,
)

MAX_LENGTH = 1000
MAX_NESTING = 20
MAX_EXPONENT = 100

_HALF = Number(Fraction(1, 2))

PERIODIC = ("sin", "cos", "tan")
_TRIGONOMETRIC = (*PERIODIC, "sinh", "cosh", "tanh")
FUNCTIONS = ("exp", "log", *_TRIGONOMETRIC, *("a" + name for name in _TRIGONOMETRIC))
_SYNONYMS = {"ln": "log"} | {"arc" + name: "a" + name for name in _TRIGONOMETRIC}
_RECIPROCALS = {"csc": "sin", "sec": "cos", "csch": "sinh", "sech": "cosh"}
_COTANGENTS = {"cot": ("cos", "sin"), "coth": ("cosh", "sinh")}
_NOT_SMOOTH = {"abs", "fabs", "sign", "sgn", "min", "max", "minimum", "maximum", "floor", "ceil", "ceiling"}
_NOT_SMOOTH |= {"round", "mod", "heaviside", "piecewise", "where", "clip", "relu", "frac"}

_TOKEN = re.compile(
    r"\s*(?:(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)"
    r"|(?P<name>[^\W\d]\w*)|(?P<symbol>\*\*|\S)|(?P<end>$))"
)
_TYPOGRAPHIC = str.maketrans({"−": "-", "·": "*", "×": "*"})


def parse(text: str, role: str) -> Node:
    """The tree of ``text``; ``role`` names the formula in error messages."""
    if len(text) > MAX_LENGTH:
        raise ModelError(f"The {role} is too long: {len(text)} characters, and the limit is {MAX_LENGTH}.")
    return _Parser(text, role).parse()


def names(tree: Node) -> list[str]:
    """The parameters in order of appearance, with repeats."""
    return [node.text for node in walk(tree) if isinstance(node, Name)]


def has_pi_in_an_angle(*trees: Node) -> bool:
    calls = [node for tree in trees for node in walk(tree) if isinstance(node, Call) and node.function in PERIODIC]
    return any("pi" in names(call) for call in calls)


def numbered(tree: Node, params: Sequence[str], exog: Sequence[str] = ()) -> Node:
    """With each name replaced by its position in ``params``. ``pi`` is π, and ``t`` time, unless among them."""
    meanings: dict[str, Node] = {"pi": Number(math.pi), "t": TIME}
    meanings |= {name: Parameter(p) for p, name in enumerate(params)} | {
        name: Input(f"u{k}") for k, name in enumerate(exog)
    }

    def combine(node: Node, parts: list[Node]) -> Node:
        return meanings[node.text] if isinstance(node, Name) else with_branches(node, parts)

    return fold(tree, combine)


def with_capped_sigmoids(tree: Node) -> Node:
    """An exponential that stands only in denominators, as in 1/(1 + exp(z)), stops growing long before it overflows.
    Derivatives would otherwise be ∞/∞ there."""
    sums = [node.base for node in walk(tree) if isinstance(node, Power) and node.exponent == MINUS_ONE]
    terms = [term for each in sums if isinstance(each, Sum) for term in each.terms]
    below = [factor for term in terms for factor in (term.factors if isinstance(term, Product) else [term])]
    everywhere = list(walk(tree))

    def combine(node: Node, parts: list[Node]) -> Node:
        is_exponential = isinstance(node, Call) and node.function == "exp" and varies(node)
        if is_exponential and below.count(node) == everywhere.count(node):
            return Call("exp", Call("capped", *parts))
        return with_branches(node, parts)

    return fold(tree, combine)


def constant_value(tree: Node) -> float | None:
    """The value of a tree of plain numbers (NaN if it is not a real number), or None for any other tree."""
    return fold(tree, _constant)


def _constant(node: Node, parts: list[float | None]) -> float | None:
    values = [part for part in parts if part is not None]
    if len(values) < len(parts):
        return None
    try:
        match node:
            case Number(value):
                return float(value)
            case Sum():
                return math.fsum(values)
            case Product():
                return math.prod(values)
            case Power():
                return math.pow(*values)
            case Call(function, _):
                return float(getattr(math, function)(*values))
    except (ValueError, OverflowError):
        return math.nan
    return None


def _joined(kind: type[Sum] | type[Product], parts: Sequence[Node]) -> Node:
    flat = [piece for part in parts for piece in (branches(part) if isinstance(part, kind) else [part])]
    return flat[0] if len(flat) == 1 else kind(tuple(flat))


class _Parser:
    """Recursive descent with Python's precedence; ``^`` is ``**``."""

    def __init__(self, text: str, role: str) -> None:
        self.text, self.role = text.translate(_TYPOGRAPHIC), role
        self.depth = self.next_start = 0
        self.advance()

    def advance(self) -> None:
        match = _TOKEN.match(self.text, self.next_start)
        assert match and match.lastgroup
        self.kind, self.token = match.lastgroup, match[match.lastgroup]
        self.position, self.next_start = match.start(self.kind), match.end()

    def fail(self, cause: str, position: int | None = None) -> NoReturn:
        place = (self.position if position is None else position) + 1
        raise ModelError(f"In the {self.role} {self.text!r}, at character {place}: {cause}.")

    def unexpected(self, expected: str) -> NoReturn:
        found = "the end of the formula" if self.kind == "end" else repr(self.token)
        if self.token in ("|", "%", "<", ">"):
            self.fail(f"{found} is not smooth, and the expansion needs derivatives")
        self.fail(f"bad syntax: expected {expected}, found {found}")

    def parse(self) -> Node:
        tree = self.sum()
        if self.kind != "end":
            self.unexpected("an operator (write a product with *)")
        return tree

    def nested(self, rule: Callable[[], Node]) -> Node:
        self.depth += 1
        if self.depth > MAX_NESTING:
            self.fail(f"the nesting is deeper than the limit of {MAX_NESTING} levels")
        self.advance()
        tree = rule()
        self.depth -= 1
        return tree

    def checked(self, tree: Node, position: int) -> Node:
        value = constant_value(tree)
        if value is not None and not math.isfinite(value):
            self.fail("this part is not a finite real number", position)
        return tree

    def sum(self) -> Node:
        start, terms = self.position, [self.product()]
        while self.token in ("+", "-"):
            sign = [MINUS_ONE] if self.token == "-" else []
            self.advance()
            terms.append(_joined(Product, [*sign, self.product()]))
        return self.checked(_joined(Sum, terms), start)

    def product(self) -> Node:
        start, factors = self.position, [self.signed()]
        while self.token in ("*", "/"):
            divides, position = self.token == "/", self.position
            self.advance()
            factor = self.signed()
            if divides and constant_value(factor) == 0:
                self.fail("division by zero", position)
            factors.append(Power(factor, MINUS_ONE) if divides else factor)
        return self.checked(_joined(Product, factors), start)

    def signed(self) -> Node:
        if self.token not in ("+", "-"):
            return self.power()
        sign = [MINUS_ONE] if self.token == "-" else []
        return _joined(Product, [*sign, self.nested(self.signed)])

    def power(self) -> Node:
        base = self.atom()
        if self.token not in ("**", "^"):
            return base
        position = self.position
        return self.raised(base, self.nested(self.signed), position)

    def raised(self, base: Node, exponent: Node, position: int) -> Node:
        tree = Power(base, exponent)
        if fold(tree, _degree) > MAX_EXPONENT:
            self.fail(f"the exponent is too large: the limit is {MAX_EXPONENT}", position)
        outer = constant_value(exponent)
        if outer is not None and isinstance(base, Power) and has_state(base):
            inner = constant_value(base.exponent)
            if inner is not None and inner % 2 == 0 and inner * outer % 2 == 1:
                self.fail("the root of a square is an absolute value, which is not smooth", position)
        return self.checked(tree, position)

    def atom(self) -> Node:
        kind, token, position = self.kind, self.token, self.position
        if token == "(":
            return self.bracketed()
        if kind == "number":
            is_zero = not token.lower().split("e")[0].strip("0.")
            if not is_zero and not 1e-300 < float(token) < 1e300:
                self.fail(f"the number {token} is out of range")
            self.advance()
            return Number(Fraction(0 if is_zero else token))
        if kind != "name" or not token.isidentifier():
            self.unexpected("a number, a name or '(' (write a power with ^)")
        self.advance()
        if self.token == "(":
            return self.call(token, position)
        if token in (*FUNCTIONS, "sqrt", "ln"):
            self.fail(f"bad syntax: the function {token} needs an argument in brackets", position)
        return STATE if token == "x" else Name(token)

    def bracketed(self) -> Node:
        tree = self.nested(self.sum)
        if self.token != ")":
            self.unexpected("an operator or ')'")
        self.advance()
        return tree

    def call(self, written: str, position: int) -> Node:
        name = _SYNONYMS.get(written, written)
        if name.lower() in _NOT_SMOOTH:
            self.fail(f"{written} is not a smooth function, and the expansion needs derivatives", position)
        if name not in (*FUNCTIONS, *_RECIPROCALS, *_COTANGENTS, "sqrt"):
            known = ", ".join(("sqrt", *FUNCTIONS))
            self.fail(f"unknown function {written!r}. Write a product with *, or use {known}", position)
        argument = self.bracketed()
        if name == "sqrt":
            return self.raised(argument, _HALF, position)
        if name in _RECIPROCALS:
            tree: Node = Power(Call(_RECIPROCALS[name], argument), MINUS_ONE)
        elif name in _COTANGENTS:
            top, bottom = _COTANGENTS[name]
            tree = Product((Call(top, argument), Power(Call(bottom, argument), MINUS_ONE)))
        else:
            tree = Call(name, argument)
        return self.checked(tree, position)


def _degree(node: Node, degrees: list[float]) -> float:
    """Folds to the largest product of nested numeric exponents."""
    own = abs(constant_value(node.exponent) or 1) if isinstance(node, Power) else 1
    return own * max(degrees, default=1)
