"""A list of one-operation assignments, with shared subexpressions and no structural zeros.

Each value knows what it depends on. That decides how often it is computed: once per call, per
observation, per transition or per quadrature node.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from enum import IntEnum
from functools import reduce
from operator import add, attrgetter, mul

from amle._codegen.bytecode import Column
from amle._errors import ModelError

THETA, STEP, POINT, MOVE, NODE, TOTAL = (1 << bit for bit in range(6))

MAX_OPERATIONS = 1_000_000

_LOGARITHMS = ("log", "log_positive")
_DEEPEST_SUM = 16


class Level(IntEnum):
    CALL = 0
    TRANSITION = 1
    NODE = 2


_LEVELS = [
    Level.NODE if depends & NODE else Level.TRANSITION if depends & (STEP | POINT | MOVE) else Level.CALL
    for depends in range(2 * TOTAL)
]


class Value:
    """The result of ``op`` on ``args``; ``detail`` is a constant's value or an operation's index."""

    __slots__ = ("args", "depends", "detail", "graph", "has_log_term", "level", "number", "op")

    def __init__(self, graph: "Graph", op: str, args: tuple["Value", ...], detail: float, depends: int) -> None:
        self.graph, self.op, self.args, self.detail, self.depends = graph, op, args, detail, depends
        self.number = len(graph.values)
        self.level: Level = _LEVELS[depends]
        self.has_log_term: bool = False
        if depends & (POINT | MOVE) and op in _LOGARITHMS:
            self.has_log_term = True
        elif args and (args[0].has_log_term or args[-1].has_log_term):
            self.has_log_term = self.is_scaled or op in ("add", "subtract", "at")

    @property
    def is_scaled(self) -> bool:
        """Whether it is a product with a factor that is the same for all items."""
        return self.op == "multiply" and Level.CALL in (self.args[0].level, self.args[1].level)

    def equals(self, number: float) -> bool:
        return self.op == "constant" and self.detail == number

    def __add__(self, other: "Operand") -> "Value":
        if self is self.graph.zero and isinstance(other, Value):  # most sums start so
            return other
        return self.graph.apply("add", self, other)

    def __mul__(self, other: "Operand") -> "Value":
        return self.graph.apply("multiply", self, other)

    __radd__ = __add__
    __rmul__ = __mul__

    def __neg__(self) -> "Value":
        return self * -1

    def __sub__(self, other: "Operand") -> "Value":
        return self.graph.apply("subtract", self, other)

    def __rsub__(self, other: float) -> "Value":
        return self.graph.apply("subtract", other, self)

    def __truediv__(self, other: "Operand") -> "Value":
        return self * self.graph.apply("reciprocal", other)

    def __rtruediv__(self, other: float) -> "Value":
        return self**-1 * other

    def __pow__(self, exponent: int) -> "Value":
        if exponent < 0:
            return self.graph.apply("reciprocal", self) ** -exponent
        if exponent < 2:
            return self if exponent else self.graph.constant(1)
        half = self ** (exponent // 2)
        return half * half * self if exponent % 2 else half * half

    def through(self, function: str) -> "Value":
        return self.graph.apply(function, self)


Operand = Value | float


class Graph:
    """A kernel's inputs are ``theta`` and the named columns that it declares, each with a value for every item."""

    def __init__(self, size: int) -> None:
        self.values: list[Value] = []
        self.columns: list[Column] = []
        self.named: dict[str, Value] = {}
        self._known: dict[tuple[object, ...], Value] = {}
        self.zero = self.constant(0)
        self.theta = [self._make("theta", (), position, THETA) for position in range(size)]
        self.abscissa = self._make("abscissa", (), 0, NODE)
        self.weight = self._make("weight", (), 0, NODE)

    def column(self, name: str) -> Value:
        self.columns.append(Column(name, "each"))
        self.named[name] = self._make("column", (), len(self.columns) - 1, MOVE)
        return self.named[name]

    def steady(self, name: str) -> Value:
        """A column that often holds one value throughout. What depends on such columns alone is then computed once."""
        self.columns.append(Column(name, "steady"))
        return self._make("column", (), len(self.columns) - 1, STEP)

    def pair(self, start: str, end: str) -> tuple[Value, Value]:
        """Two columns where an item's end is often the next one's start. A function of it then serves both."""
        self.columns += [Column(start, "start"), Column(end, "end")]
        point = self._make("point", (), len(self.columns) - 2, POINT)
        return self.at(point, 0), self.at(point, 1)

    def at(self, function: Value, end: float) -> Value:
        """A function of a pair's point, at its start (0) or its end (1)."""
        return self._make("at", (function,), end, MOVE) if function.depends else function

    def _make(self, op: str, args: tuple[Value, ...], detail: float, depends: int) -> Value:
        key = (op, args, detail)
        value = self._known.get(key)
        if value is None:
            if len(self.values) >= MAX_OPERATIONS:
                raise ModelError(
                    f"The density of this model is too large: over the limit of {MAX_OPERATIONS:,} operations. "
                    "Use a lower order or shorter formulas."
                )
            value = self._known[key] = Value(self, op, args, detail, depends)
            self.values.append(value)
        return value

    def constant(self, number: float) -> Value:
        return self._make("constant", (), float(number), 0)

    def apply(self, op: str, *operands: Operand) -> Value:
        args = tuple([arg if isinstance(arg, Value) else self.constant(arg) for arg in operands])
        if op in ("add", "multiply"):
            left, right = args
            if (right.op != "constant", right.number) < (left.op != "constant", left.number):
                args = right, left
        if (known := self._known.get((op, args, 0))) is not None:
            return known
        if (simpler := self._simplified(op, args)) is not None:
            return simpler
        depends = 0
        for arg in args:
            depends |= arg.depends
        if depends == MOVE:
            varying = [arg for arg in args if arg.depends]
            if all(arg.op == "at" and arg.detail == varying[0].detail for arg in varying):
                # A function of one observation serves both transitions that touch it.
                inner = self.apply(op, *(arg.args[0] if arg.depends else arg for arg in args))
                return self.at(inner, varying[0].detail)
        return self._make(op, args, 0, depends)

    def _simplified(self, op: str, args: tuple[Value, ...]) -> Value | None:
        first, last = args[0], args[-1]
        constant = first.op == last.op == "constant"
        if op == "add":
            if constant:
                return self.constant(first.detail + last.detail)
            for negated, other in (args, args[::-1]):
                if negated.op == "multiply" and negated.args[0].equals(-1) and other.op != "constant":
                    return other - negated.args[1]
            return last * 2 if first is last else last if first.equals(0) else None
        if op == "subtract":
            if last.op == "constant" or first.equals(0):
                return first + -last
            return self.zero if first is last else None
        if op == "multiply" and first.op == "constant":
            if constant or first.equals(0):
                return self.constant(first.detail * last.detail if constant else 0)
            if last.op == "multiply" and last.args[0].op == "constant":
                return last.args[1] * (first.detail * last.args[0].detail)
            return last if first.equals(1) else None
        if op == "multiply" and first.op == last.op == "multiply" and first.args[0].op == last.args[0].op == "constant":
            return first.args[1] * last.args[1] if first.args[0].detail * last.args[0].detail == 1 else None
        if op == "reciprocal":
            if constant and first.detail:
                return self.constant(1 / first.detail)
            return first.args[0] if first.op == "reciprocal" else None
        if op == "log" and first.op == "exp":
            return first.args[0]
        return None

    def sum(self, terms: Iterable[Value]) -> Value:
        return reduce(add, sorted(terms, key=attrgetter("level")), self.zero)

    def product(self, factors: Iterable[Value]) -> Value:
        """Multiply data with data and parameters with parameters first: that keeps derivatives sparse."""
        groups: dict[tuple[bool, Level], Value] = {}
        for factor in factors:
            key = (factor.level > Level.CALL and bool(factor.depends & THETA), factor.level)
            groups[key] = groups[key] * factor if key in groups else factor
        order = sorted(groups, key=lambda key: (key[0], key[1] == Level.CALL))
        return reduce(mul, (groups[key] for key in order), self.constant(1))

    def spread(self, value: Value, factor: Value) -> Value:
        """Their product. In a sum of (θ alone) × (the data), the data take a factor that differs by item, so
        the derivatives need not."""

        def is_linear(part: Value) -> bool:
            if part.level == Level.CALL or not part.depends & THETA:
                return True
            return (part.is_scaled or part.op == "add") and all(map(is_linear, part.args))

        def times(part: Value) -> Value:
            if part.level == Level.CALL or not part.depends & THETA:
                return part * factor
            left, right = sorted(part.args, key=attrgetter("level"))
            if part.op == "add":
                return times(left) + times(right)
            return left * factor * right if factor.level == Level.CALL else left * times(right)

        return times(value) if is_linear(value) else value * factor

    def where(self, test: Value, if_positive: Operand, otherwise: Operand) -> Value:
        return self.apply("where", test, if_positive, otherwise)

    def across(self, value: Value) -> Value:
        """The sum over a transition's nodes."""
        return value if value.equals(0) else self._make("across", (value,), 0, value.depends & ~NODE | MOVE)

    def integral(self, value: Value) -> Value:
        """∫₀¹ value(s) ds."""
        return self.across(self.weight * value) if value.level == Level.NODE else value

    def running(self, power: float, value: Value, op: str = "running") -> Value:
        """∫₀¹ v^power value(s·v) dv at each node s: a constant matrix, or with ``op`` its transpose."""
        if value.level < Level.NODE and (op == "running" or value.equals(0)):
            return value / (power + 1)
        return self._make(op, (value,), power, value.depends | NODE | MOVE)

    def total(self, value: Value) -> Value:
        """The sum over all transitions. Factors in θ alone stay outside it, and a sum of logarithms is
        kept as a product, which costs a fifth as much."""
        op, args = value.op, value.args
        if value.level == Level.CALL:
            return value * self._make("total", (self.constant(1),), 0, TOTAL)
        if value.is_scaled:
            factor, rest = sorted(args, key=lambda arg: arg.level)
            return factor * self.total(rest)
        if (known := self._known.get(("total", (value,), 0))) is not None:
            return known
        if op in ("add", "subtract") and self._is_summed_by_parts(value):
            return self.apply(op, *map(self.total, args))
        if op == "at" and value.has_log_term:
            inner = (self.at(arg, value.detail) for arg in args[0].args)
            return self.total(Value(self, args[0].op, tuple(inner), 0, MOVE))
        if op in _LOGARITHMS and value.has_log_term:
            return self._make("total_log", args, op == "log", value.depends & THETA | TOTAL)
        return self._make("total", (value,), 0, value.depends & THETA | TOTAL)

    def _is_summed_by_parts(self, value: Value) -> bool:
        return value.has_log_term or any(arg.depends == STEP for arg in value.args) or self._has_known_totals(value)

    def _has_known_totals(self, value: Value, depth: int = _DEEPEST_SUM) -> bool:
        """Whether it is a combination of values whose totals are there already."""
        if value.level == Level.CALL or ("total", (value,), 0) in self._known:
            return True
        is_linear = value.op in ("add", "subtract") or value.is_scaled
        return is_linear and depth > 0 and all(self._has_known_totals(arg, depth - 1) for arg in value.args)


@dataclass(frozen=True)
class Program:
    """What one kernel computes: ``rows`` for each item of the columns, and ``sums`` over all of them."""

    graph: Graph
    rows: list[Value]
    sums: list[Value]
    has_power_sums: bool = False  # as in kernel.h
    facts: str = ""  # travel with the kernel


def needed_for(outputs: Iterable[Value]) -> list[Value]:
    """The outputs and all that they are made from, each after its arguments."""
    needed: set[Value] = set()
    pending = list(outputs)
    while pending:
        value = pending.pop()
        if value not in needed:
            needed.add(value)
            pending.extend(value.args)
    return sorted(needed, key=attrgetter("number"))
