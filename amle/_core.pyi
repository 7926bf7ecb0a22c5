from amle._arrays import Floats, Integers

def instruction_sets() -> list[str]: ...

class Kernel:
    row_count: int
    sum_count: int
    uses_nodes: bool
    facts: str
    def __init__(self, address: int = 0, interpreter: object = None) -> None: ...

class Sweep:
    def __init__(
        self,
        kernel: Kernel,
        checker: Kernel | None,
        ladder: tuple[Integers, Integers, Floats] | None,
        x0: Floats,
        x1: Floats,
        steps: Floats | None,
        first: Integers,
        count: Integers,
        step: Floats,
        owner: Integers,
        thetas: Floats,
        sums: Floats,
        rows: Floats | None,
    ) -> None: ...
    def stop(self) -> None: ...
    def work(self, polls_signals: bool) -> None: ...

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
        most_substeps: int,
    ) -> None: ...
    def advance(self, normals: Floats) -> None: ...
