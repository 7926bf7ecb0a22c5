from collections.abc import Mapping

from amle._arrays import Floats, Integers
from amle._codegen.bytecode import Bytecode

def instruction_sets() -> list[str]: ...

class Kernel:
    code: Bytecode
    row_count: int
    sum_count: int
    uses_nodes: bool
    items_done: int
    nodes_done: int
    @staticmethod
    def compiled(code: Bytecode, address: int, library: object) -> Kernel: ...
    @staticmethod
    def interpreted(code: Bytecode, variant: str) -> Kernel: ...

class Columns:
    def __init__(self, kernel: Kernel, inputs: Mapping[str, Floats | float], length: int, is_chained: bool) -> None: ...

class Sweep:
    def __init__(
        self,
        kernel: Kernel,
        columns: Columns,
        first: Integers,
        count: Integers,
        owner: Integers,
        thetas: Floats,
        sums: Floats,
        rows: Floats | None,
    ) -> None: ...
    def stop(self) -> None: ...
    def work(self, worker: Worker, polls_signals: bool) -> None: ...

class Worker:
    def __init__(self, sweep: Sweep) -> None: ...

class Climber(Worker):
    def __init__(self, sweep: Sweep, checker: Kernel, ladder: tuple[Integers, Integers, Floats]) -> None: ...

def invert_positive(matrices: Floats) -> Floats: ...
def gaussian_paths(paths: Floats, growth: Floats, shift: Floats, spread: Floats, normals: Floats) -> None: ...
def squared_bessel_paths(
    paths: Floats,
    growth: Floats,
    variance: Floats,
    normals: Floats,
    central: Floats,
    arrivals: Floats | None,
    extra: Floats | None,
) -> None: ...

class Walk:
    active: int
    def __init__(
        self,
        kernel: Kernel,
        theta: Floats,
        paths: Floats,
        steps: Floats,
        lower: float,
        upper: float,
        boundary_rate: float,
        most_substeps: int,
    ) -> None: ...
    def advance(self, normals: Floats) -> None: ...
