"""Parse a formula into a tree. The text is never executed.

A tree is a nested tuple: ``("number", Fraction)``, ``("x",)``, ``("parameter", name_or_position)``,
``("sum", *terms)``, ``("product", *factors)``, ``("power", base, exponent)`` or ``(function, argument)``.
"""

import math
import re
from collections.abc import Callable, Iterator, Mapping
from fractions import Fraction
from typing import Any, NoReturn

from amle._errors import ModelError

Tree = tuple[Any, ...]

MAX_LENGTH = 1000
MAX_NESTING = 20
MAX_EXPONENT = 100

STATE: Tree = ("x",)
MINUS_ONE: Tree = ("number", Fraction(-1))
HALF: Tree = ("number", Fraction(1, 2))

_TRIGONOMETRIC = ("sin", "cos", "tan", "sinh", "cosh", "tanh")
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


def parse(text: str, role: str) -> Tree:
    """The tree of ``text``; ``role`` names the formula in error messages."""
    if len(text) > MAX_LENGTH:
        raise ModelError(f"The {role} is too long: {len(text)} characters, and the limit is {MAX_LENGTH}.")
    return _Parser(text, role).parse()


def branches(tree: Tree) -> tuple[Tree, ...]:
    return () if tree[0] in ("number", "parameter") else tree[1:]


def walk(tree: Tree) -> Iterator[Tree]:
    yield tree
    for branch in branches(tree):
        yield from walk(branch)


def parameters(tree: Tree) -> list[Any]:
    """The parameters in order of appearance, with repeats."""
    return [node[1] for node in walk(tree) if node[0] == "parameter"]


def has_state(tree: Tree) -> bool:
    return STATE in walk(tree)


def numbered(tree: Tree, positions: Mapping[str, int]) -> Tree:
    """Replace names by positions, so that no later stage sees what the user typed."""
    if tree[0] == "parameter":
        return ("parameter", positions[tree[1]])
    return tree if tree[0] == "number" else (tree[0], *(numbered(branch, positions) for branch in tree[1:]))


def constant_value(tree: Tree) -> float | None:
    """The value of a tree of plain numbers (NaN if it is not a real number), or None for any other tree."""
    if tree[0] == "number":
        return float(tree[1])
    if tree[0] in ("x", "parameter"):
        return None
    values = []
    for branch in tree[1:]:
        if (value := constant_value(branch)) is None:
            return None
        values.append(value)
    try:
        if tree[0] in ("sum", "product"):
            return math.fsum(values) if tree[0] == "sum" else math.prod(values)
        return float(getattr(math, "pow" if tree[0] == "power" else tree[0])(*values))
    except (ValueError, OverflowError):
        return math.nan


def _joined(kind: str, parts: list[Tree]) -> Tree:
    flat = [piece for part in parts for piece in (part[1:] if part[0] == kind else [part])]
    return flat[0] if len(flat) == 1 else (kind, *flat)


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

    def parse(self) -> Tree:
        tree = self.sum()
        if self.kind != "end":
            self.unexpected("an operator (write a product with *)")
        return tree

    def nested(self, rule: Callable[[], Tree]) -> Tree:
        self.depth += 1
        if self.depth > MAX_NESTING:
            self.fail(f"the nesting is deeper than the limit of {MAX_NESTING} levels")
        self.advance()
        tree = rule()
        self.depth -= 1
        return tree

    def checked(self, tree: Tree, position: int) -> Tree:
        value = constant_value(tree)
        if value is not None and not math.isfinite(value):
            self.fail("this part is not a finite real number", position)
        return tree

    def sum(self) -> Tree:
        start, terms = self.position, [self.product()]
        while self.token in ("+", "-"):
            sign = [MINUS_ONE] if self.token == "-" else []
            self.advance()
            terms.append(_joined("product", [*sign, self.product()]))
        return self.checked(_joined("sum", terms), start)

    def product(self) -> Tree:
        start, factors = self.position, [self.signed()]
        while self.token in ("*", "/"):
            divides, position = self.token == "/", self.position
            self.advance()
            factor = self.signed()
            if divides and constant_value(factor) == 0:
                self.fail("division by zero", position)
            factors.append(("power", factor, MINUS_ONE) if divides else factor)
        return self.checked(_joined("product", factors), start)

    def signed(self) -> Tree:
        if self.token not in ("+", "-"):
            return self.power()
        sign = [MINUS_ONE] if self.token == "-" else []
        return _joined("product", [*sign, self.nested(self.signed)])

    def power(self) -> Tree:
        base = self.atom()
        if self.token not in ("**", "^"):
            return base
        position = self.position
        return self.raised(base, self.nested(self.signed), position)

    def raised(self, base: Tree, exponent: Tree, position: int) -> Tree:
        tree = ("power", base, exponent)
        if _degree(tree) > MAX_EXPONENT:
            self.fail(f"the exponent is too large: the limit is {MAX_EXPONENT}", position)
        outer = constant_value(exponent)
        if outer is not None and base[0] == "power" and has_state(base):
            inner = constant_value(base[2])
            if inner is not None and inner % 2 == 0 and inner * outer % 2 == 1:
                self.fail("the root of a square is an absolute value, which is not smooth", position)
        return self.checked(tree, position)

    def atom(self) -> Tree:
        kind, token, position = self.kind, self.token, self.position
        if token == "(":
            return self.bracketed()
        if kind == "number":
            is_zero = not token.lower().split("e")[0].strip("0.")
            if not is_zero and not 1e-300 < float(token) < 1e300:
                self.fail(f"the number {token} is out of range")
            self.advance()
            return ("number", Fraction(0 if is_zero else token))
        if kind != "name" or not token.isidentifier():
            self.unexpected("a number, a name or '(' (write a power with ^)")
        self.advance()
        if self.token == "(":
            return self.call(token, position)
        if token in (*FUNCTIONS, "sqrt", "ln"):
            self.fail(f"bad syntax: the function {token} needs an argument in brackets", position)
        return STATE if token == "x" else ("parameter", token)

    def bracketed(self) -> Tree:
        tree = self.nested(self.sum)
        if self.token != ")":
            self.unexpected("an operator or ')'")
        self.advance()
        return tree

    def call(self, written: str, position: int) -> Tree:
        name = _SYNONYMS.get(written, written)
        if name.lower() in _NOT_SMOOTH:
            self.fail(f"{written} is not a smooth function, and the expansion needs derivatives", position)
        if name not in (*FUNCTIONS, *_RECIPROCALS, *_COTANGENTS, "sqrt"):
            known = ", ".join(("sqrt", *FUNCTIONS))
            self.fail(f"unknown function {written!r}. Write a product with *, or use {known}", position)
        argument = self.bracketed()
        if name == "sqrt":
            return self.raised(argument, HALF, position)
        if name in _RECIPROCALS:
            tree: Tree = ("power", (_RECIPROCALS[name], argument), MINUS_ONE)
        elif name in _COTANGENTS:
            top, bottom = _COTANGENTS[name]
            tree = ("product", (top, argument), ("power", (bottom, argument), MINUS_ONE))
        else:
            tree = (name, argument)
        return self.checked(tree, position)


def _degree(tree: Tree) -> float:
    """The largest product of nested numeric exponents, which SymPy would multiply out."""
    own = abs(constant_value(tree[2]) or 1) if tree[0] == "power" else 1
    return own * max((_degree(branch) for branch in branches(tree)), default=1)
