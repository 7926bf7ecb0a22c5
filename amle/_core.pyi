from collections.abc import Mapping, Sequence

from amle._arrays import Flags, Floats, Integers
from amle._codegen.bytecode import Bytecode, Column

def instruction_sets() -> list[str]: ...
def environment_variable(name: bytes) -> bytes: ...

class Kernel:
    code: Bytecode
    layout: str
    weight: int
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
    def __init__(
        self, declared: Sequence[Column], inputs: Mapping[str, Floats | float], length: int, is_chained: bool
    ) -> None: ...

def extremes(values: Floats) -> tuple[float, float]: ...
def extremes_of_each(values: Floats, first: Integers, count: Integers) -> tuple[Floats, Floats]: ...
def is_constant(column: Floats, first: Integers, count: Integers) -> Flags: ...

class Sweep:
    may_give_up: bool
    def __init__(
        self,
        kernel: Kernel | None,
        columns: Columns | None,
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

RESOLVED_ERROR: float

class Line:
    def __init__(self, kernels: Sequence[Kernel | None], is_sharp: Sequence[bool], size: int, depth: int) -> None: ...
    def place(self, theta: Floats, lower: float, upper: float, centre: float, scale: float) -> tuple[float, float]: ...
    def locate(self, x: Floats) -> Floats: ...
    def survey(self, u: Floats) -> Floats: ...

class Inverter(Worker):
    def __init__(
        self,
        sweep: Sweep,
        line: Line,
        walls: Floats,
        x0: Floats | float,
        x1: Floats | float,
        dt: Floats | float,
        rule: Floats,
        variant: str,
        fineness: int,
        wants_tail: bool,
        wants_outer: bool,
    ) -> None: ...

def invert_positive(matrices: Floats, regularises: bool = False) -> Floats: ...
def times(matrices: Floats, vectors: Floats) -> Floats: ...
def in_standard_errors(covariances: Floats, scores: Floats) -> Floats: ...
def inflated(information: Floats, limit: float) -> list[int]: ...
def largest(rows: Floats) -> Floats: ...

class Ascents:
    theta: Floats
    value: Floats
    hessian: Floats
    status: Integers
    rows: Integers
    def __init__(
        self,
        newton: object,
        theta: Floats,
        first_sums: tuple[Floats, Floats, Floats],
        information: Floats | None,
        sizes: Integers,
        tolerance: Floats,
    ) -> None: ...
    def propose(self) -> Floats: ...
    def consider(self, trials: Floats, value: Floats, score: Floats, hessian: Floats) -> list[int]: ...

class LinearSteps:
    def __init__(self, part: object) -> None: ...
    def stepped(self, theta: Floats, steps: Floats) -> Floats: ...
    def solved(self, theta: Floats, sums: Floats, sizes: Integers, scaled: Flags) -> tuple[Floats, Floats, Floats]: ...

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

class End:
    def __init__(self, sign: float, place: float, layer: object) -> None: ...

class Walk:
    active: int
    def __init__(
        self,
        theta: Floats,
        paths: Floats,
        steps: Floats,
        known: Floats,
        has_time: bool,
        lower: End,
        upper: End,
        bits: object,
        most_substeps: int,
    ) -> None: ...
    def advance(self, kernel: Kernel, normals: Floats) -> None: ...
