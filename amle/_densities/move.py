"""The inputs of a transition density."""

from amle._codegen.graph import Graph


class MoveGraph(Graph):
    """For a move from ``x0`` to ``x1`` in the time ``dt``, with the inputs as they are at its start."""

    def __init__(self, size: int, inputs: list[str]) -> None:
        super().__init__(size)
        self.x0, self.x1 = self.pair("x0", "x1")
        self.dt = self.steady("dt")
        for name in inputs:
            self.column(name)
