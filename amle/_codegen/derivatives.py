"""θ-derivatives of a Graph value, by the chain rule line by line.

With v̄ the adjoint of a line v = φ(a, b), the Hessian is the sum over lines of v̄·φ_ab·∇a∇bᵀ. So linear
lines cost nothing at second order, and whatever multiplies a θ-only value is summed over the data first
and meets that value's derivatives once per call.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator
from itertools import combinations_with_replacement

from amle._codegen.graph import THETA, Graph, Level, Value, needed_for
from amle._codegen.lowering import Lowering
from amle._codegen.primitives import ARGUMENTS, PRIMITIVES, partial_derivative

Gradient = dict[int, Value]


def upper_triangle(size: int) -> list[tuple[int, int]]:
    return list(combinations_with_replacement(range(size), 2))


class Differentiator:
    def __init__(self, graph: Graph) -> None:
        self.graph = graph
        self._private: set[Value] = set()
        self._gradients: dict[Value, Gradient] = {
            theta: {position: graph.constant(1)} for position, theta in enumerate(graph.theta)
        }

    def scores(self, output: Value) -> list[Value]:
        """The gradient of ``output`` for each transition."""
        graph = self.graph
        adjoints = self._adjoints(output, Level.TRANSITION)
        leaves = [(self._gradient(value), a) for value, a in adjoints.items() if value.level == Level.CALL]
        return [
            graph.sum(gradient[i] * adjoint for gradient, adjoint in leaves if i in gradient)
            for i in range(len(graph.theta))
        ]

    def forward_scores(self, output: Value) -> list[Value]:
        """The same, and cheaper after ``hessian``, which has most of the gradients on the way."""
        found = self._gradient(output)
        return [found.get(i, self.graph.zero) for i in range(len(self.graph.theta))]

    def gradient(self, output: Value) -> list[Value]:
        """The gradient, summed over transitions."""
        adjoints = self._adjoints(output, Level.CALL)
        return [adjoints.get(theta, self.graph.zero) for theta in self.graph.theta]

    def hessian(self, output: Value) -> list[Value]:
        """The Hessian's upper triangle, summed over transitions."""
        graph = self.graph
        adjoints = self._adjoints(output, Level.CALL)
        squares, partners = self._second_order_weights(adjoints)
        terms: dict[tuple[int, int], list[Value]] = defaultdict(lambda: [graph.zero] * len(Level))
        for pivot in adjoints:
            for entry, term in self._outer_terms(pivot, squares.get(pivot), partners.get(pivot)):
                terms[entry][pivot.level] += term
        return [
            graph.sum(self._reduce(terms[entry][level], level, Level.CALL) for level in Level)
            for entry in upper_triangle(len(graph.theta))
        ]

    def _outer_terms(
        self, pivot: Value, square: Value | None, partner: Gradient | None
    ) -> Iterator[tuple[tuple[int, int], Value]]:
        if square is None and partner is None:
            return
        gradient = self._gradient(pivot)
        if partner is None:
            assert square is not None
            is_negated = square.op == "multiply" and square.args[0].equals(-1)
            root = square.args[1].args[0] if is_negated and _is_square(square.args[1]) else None  # as for a logarithm
            for i, j in combinations_with_replacement(sorted(gradient), 2):
                left, right = gradient[i], gradient[j]
                yield (i, j), square * left * right if root is None else -((root * left) * (root * right))
            return
        if square is not None:
            _accumulate(partner, square / 2, gradient)
        for i, left in gradient.items():
            for j, right in partner.items():
                yield (min(i, j), max(i, j)), (2 * left if i == j else left) * right

    def _second_order_weights(self, adjoints: dict[Value, Value]) -> tuple[dict[Value, Value], dict[Value, Gradient]]:
        """For each value a: the weight of ∇a∇aᵀ, and the vector z of ∇a·zᵀ + z·∇aᵀ."""
        zero = self.graph.zero
        lines = [value for value in adjoints if value.op in PRIMITIVES]
        uses = Counter(arg for value in lines if len(self._varying(value)) > 1 for arg in value.args)
        users = Counter(arg for value in adjoints for arg in value.args)
        curved = [(v, i, j) for v in lines for i, j in combinations_with_replacement(self._varying(v), 2)]
        curved = [(v, i, j) for v, i, j in curved if partial_derivative(v.op, i, j) != 0]
        self._private = {v for v in lines if users[v] == 1} - {v.args[k] for v, i, j in curved for k in (i, j)}
        squares: dict[Value, Value] = {}
        partners: dict[Value, Gradient] = {}
        for value, i, j in curved:
            weight = _partial(value, i, j) * adjoints[value]
            # The rarer a pivot is computed and the more lines share it, the fewer outer products.
            pivot, other = sorted((value.args[i], value.args[j]), key=lambda arg: (arg.level, -uses[arg]))
            if pivot is other:
                weight = self._reduce(weight if i == j else 2 * weight, value.level, pivot.level)
                squares[pivot] = squares.get(pivot, zero) + weight
                continue
            partner = partners.setdefault(pivot, {})
            for k, entry in self._gradient(other).items():
                partner[k] = partner.get(k, zero) + self._reduce(weight * entry, value.level, pivot.level)
        return squares, partners

    def _adjoints(self, output: Value, lowest: Level) -> dict[Value, Value]:
        """∂output/∂value for each θ-dependent value, summed down to that value's level or ``lowest``."""
        graph = self.graph
        inflow: dict[Value, list[Value]] = defaultdict(lambda: [graph.zero] * len(Level))
        inflow[output][Level.TRANSITION] = graph.constant(1)
        adjoints: dict[Value, Value] = {}
        for value in reversed(needed_for([output])):
            if not value.depends & THETA or value not in inflow:
                continue
            target = max(value.level, lowest)
            flows = zip(inflow[value], Level, strict=True)
            adjoint = adjoints[value] = graph.sum(self._reduce(flow, level, target) for flow, level in flows)
            if value.level < lowest:
                continue
            for i in self._distinct(value):
                if value.op == "across":
                    flow = adjoint
                elif value.op == "running":
                    flow = graph.running(value.detail, adjoint, "running_transposed")
                else:
                    flow = _whole_partial(value, i) * adjoint
                inflow[value.args[i]][max(value.level, value.args[i].level)] += flow
        return adjoints

    def _reduce(self, value: Value, level: Level, target: Level) -> Value:
        if level == Level.NODE and target < Level.NODE:
            value = self.graph.across(value)
        return self.graph.total(value) if target == Level.CALL < level else value

    def _gradient(self, root: Value) -> Gradient:
        pending, inputs = [root], {}  # no recursion: chains run to thousands of lines
        while pending:
            value = pending[-1]
            if value in self._gradients:
                pending.pop()
            elif value not in inputs:
                inputs[value] = self._inputs(value)
                pending.extend(inputs[value])
            else:
                self._gradients[value] = self._forward(value, inputs[value])
        return self._gradients[root]

    def _inputs(self, root: Value) -> dict[Value, Value]:
        """∂root/∂input. Lines that nothing else uses are passed through: that multiplies one number, not a gradient."""
        inputs: dict[Value, Value] = {}
        pending = [(root, self.graph.constant(1))]
        while pending:
            value, factor = pending.pop()
            for i in self._distinct(value):
                arg = value.args[i]
                weight = _whole_partial(value, i) * factor if value.op in PRIMITIVES else factor
                is_private = arg in self._private and value.op in PRIMITIVES and arg.level == root.level
                if is_private and (
                    weight.equals(1) or arg.op not in ("add", "subtract") or len(self._varying(arg)) == 1
                ):
                    pending.append((arg, weight))
                else:
                    inputs[arg] = inputs.get(arg, self.graph.zero) + weight
        return inputs

    def _forward(self, value: Value, inputs: dict[Value, Value]) -> Gradient:
        gradient: Gradient = {}
        for arg, weight in inputs.items():
            _accumulate(gradient, weight, self._gradients[arg])
        if value.op == "across":
            return {k: self.graph.across(entry) for k, entry in gradient.items()}
        if value.op == "running":
            return {k: self.graph.running(value.detail, entry) for k, entry in gradient.items()}
        return gradient

    def _distinct(self, value: Value) -> list[int]:
        return [0] if _is_square(value) else self._varying(value)

    @staticmethod
    def _varying(value: Value) -> list[int]:
        return [i for i, arg in enumerate(value.args) if arg.depends & THETA]


def _accumulate(total: Gradient, factor: Value, gradient: Gradient) -> None:
    if not factor.equals(0):
        for k, entry in gradient.items():
            total[k] = total[k] + factor * entry if k in total else factor * entry


def slope(output: Value, variable: Value) -> Value:
    """∂output/∂variable for each item, where ``variable`` is a parameter or a column."""
    graph = output.graph
    slopes = {variable: graph.constant(1)}
    for value in needed_for([output]):
        if value.op == "at" and variable.op == "at" and value is not variable:
            # A function of one end of a pair is held as that end of a function of the point.
            if value.detail == variable.detail:
                slopes[value] = graph.at(slope(value.args[0], variable.args[0]), value.detail)
        elif value.op in PRIMITIVES:
            terms = [_partial(value, i) * slopes[arg] for i, arg in enumerate(value.args) if arg in slopes]
            if terms:
                slopes[value] = graph.sum(terms)
    return slopes.get(output, graph.zero)


def _is_square(value: Value) -> bool:
    return value.op == "multiply" and value.args[0] is value.args[1]


def _whole_partial(value: Value, position: int) -> Value:
    """Through both factors of a square at once."""
    return 2 * value.args[0] if _is_square(value) else _partial(value, position)


def _partial(value: Value, *positions: int) -> Value:
    if value.op == "multiply" and len(positions) == 1:  # half of all lines, so worth sparing SymPy
        return value.args[1 - positions[0]]
    bindings = dict(zip(ARGUMENTS, value.args, strict=False))
    return Lowering(value.graph, bindings)(partial_derivative(value.op, *positions))
