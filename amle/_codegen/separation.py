"""Multiply a value out into a sum of (θ alone) × (the data alone)."""

from amle._codegen.graph import THETA, Level, Value, needed_for

Terms = dict[Value, Value]  # the factor of θ for each factor of the data


def separated(output: Value) -> Terms:
    """For a value that only adds and multiplies what depends on both."""
    graph = output.graph
    found: dict[Value, Terms] = {}
    for value in needed_for([output]):
        if value.level == Level.CALL:
            found[value] = {graph.constant(1): value}
        elif not value.depends & THETA:
            found[value] = {value: graph.constant(1)}
        else:
            found[value] = {}
            for data, factor in _products(value, [found[arg] for arg in value.args]):
                found[value][data] = found[value].get(data, graph.zero) + factor
    return {data: factor for data, factor in found[output].items() if not factor.equals(0)}


def _products(value: Value, parts: list[Terms]) -> list[tuple[Value, Value]]:
    left, right = parts
    if value.op == "multiply":
        return [(a * b, c * d) for a, c in left.items() for b, d in right.items()]
    sign = {"add": 1, "subtract": -1}[value.op]
    return [*left.items(), *((data, factor * sign) for data, factor in right.items())]
