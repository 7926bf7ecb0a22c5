"""The inputs of a transition density."""

from amle._codegen.graph import TOTAL, Graph, Level, Value, needed_for


class MoveGraph(Graph):
    """For a move from ``x0`` to ``x1`` in the time ``dt``, with the inputs as they are at its start."""

    def __init__(self, size: int, inputs: list[str]) -> None:
        super().__init__(size)
        self.x0, self.x1 = self.pair("x0", "x1")
        self.dt = self.steady("dt")
        for name in inputs:
            self.column(name)


class EvenGraph(MoveGraph):
    """For a job of equal steps along one path. What depends on θ and ``dt`` alone then leaves the loop, and so does
    the total of f(x1) - f(x0). The numbers that take their place follow θ, as ``_native/sweep.pxi`` lays them out."""

    def __init__(self, size: int, inputs: list[str]) -> None:
        super().__init__(size, inputs)
        self.dt_column = self.dt
        self.count, self.dt, self.first, self.last = (self._make("theta", (), size + k, 0) for k in range(4))
        self._share = self._make("share", (), 0, TOTAL)  # each lane's, of a total

    def total(self, value: Value) -> Value:
        if value.level == Level.CALL:
            return value * (self.count * self._share)
        if value.op == "subtract" and all(arg.op == "at" for arg in value.args):
            end, start = value.args
            if end.args == start.args and end.detail:
                last, first = (self.substituted(end.args[0], self.x0.args[0], x) for x in (self.last, self.first))
                return (last - first) * self._share
        return super().total(value)

    def _is_summed_by_parts(self, value: Value) -> bool:
        return any(arg.level == Level.CALL for arg in value.args) or super()._is_summed_by_parts(value)

    def substituted(self, value: Value, old: Value, new: Value) -> Value:
        found = {old: new}
        for each in needed_for([value]):
            if not found.keys().isdisjoint(each.args):
                found[each] = self.apply(each.op, *(found.get(arg, arg) for arg in each.args))
        return found.get(value, value)
