"""A formula as a tree of typed nodes, and the one fold over them."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import TypeVar

T = TypeVar("T")


@dataclass(frozen=True)
class Number:
    value: Fraction | float


@dataclass(frozen=True)
class State:
    pass


@dataclass(frozen=True)
class Name:
    """A parameter as the user wrote it. A Model replaces it by a Parameter, so no later stage sees the text."""

    text: str


@dataclass(frozen=True)
class Parameter:
    position: int


@dataclass(frozen=True)
class Input:
    """Time or an outside series, by the name of its column in a kernel: t, u0, u1 and so on."""

    column: str


@dataclass(frozen=True)
class Sum:
    terms: tuple["Node", ...]


@dataclass(frozen=True)
class Product:
    factors: tuple["Node", ...]


@dataclass(frozen=True)
class Power:
    base: "Node"
    exponent: "Node"


@dataclass(frozen=True)
class Call:
    function: str
    argument: "Node"


Node = Number | State | Name | Parameter | Input | Sum | Product | Power | Call

STATE, TIME = State(), Input("t")
GLANCES = 32  # the moments of a step at which a formula is read, where it may have an event between observations
MINUS_ONE = Number(Fraction(-1))


def branches(node: Node) -> tuple[Node, ...]:
    match node:
        case Sum(parts) | Product(parts):
            return parts
        case Power(base, exponent):
            return base, exponent
        case Call(_, argument):
            return (argument,)
    return ()


def with_branches(node: Node, new: Sequence[Node]) -> Node:
    match node:
        case Sum() | Product():
            return type(node)(tuple(new))
        case Power():
            return Power(*new)
        case Call(function, _):
            return Call(function, *new)
    return node


def fold(tree: Node, combine: Callable[[Node, list[T]], T]) -> T:
    """``combine(node, results of its branches)``, from the leaves up."""
    return combine(tree, [fold(branch, combine) for branch in branches(tree)])


def walk(tree: Node) -> Iterator[Node]:
    """Every node, from left to right."""
    yield tree
    for branch in branches(tree):
        yield from walk(branch)


def parameters(*trees: Node) -> list[int]:
    """Their positions in order of appearance, with repeats."""
    return [node.position for tree in trees for node in walk(tree) if isinstance(node, Parameter)]


def has_state(*trees: Node) -> bool:
    return any(STATE in walk(tree) for tree in trees)


def inputs(*trees: Node) -> list[str]:
    return sorted({node.column for tree in trees for node in walk(tree) if isinstance(node, Input)})


def varies(tree: Node) -> bool:
    """Whether it differs from one transition to the next."""
    return any(isinstance(node, State | Input) for node in walk(tree))


def as_lists(tree: Node) -> list:
    """For JSON. Numbers become floats."""

    def combine(node: Node, parts: list[list]) -> list:
        match node:
            case Number(value):
                return ["Number", float(value)]
            case Parameter(position):
                return ["Parameter", position]
            case Input(column):
                return ["Input", column]
            case Call(function, _):
                return ["Call", function, *parts]
        return [type(node).__name__, *([parts] if isinstance(node, Sum | Product) else parts)]

    return fold(tree, combine)


def from_lists(lists: list) -> Node:
    kind, *fields = lists
    if kind in ("Sum", "Product"):
        return (Sum if kind == "Sum" else Product)(tuple(map(from_lists, fields[0])))
    make: Callable[..., Node] = {each.__name__: each for each in (Number, State, Parameter, Input, Power, Call)}[kind]
    return make(*(from_lists(field) if isinstance(field, list) else field for field in fields))
