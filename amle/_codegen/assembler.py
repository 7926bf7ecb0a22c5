"""From a Program to Bytecode: fuse multiplications into additions, and give every value its place."""

from collections import defaultdict

from amle._codegen.bytecode import Area, Bytecode, Instruction, Part, Stage, operand
from amle._codegen.graph import Program, Value
from amle._codegen.schedule import MATRIX_PRODUCTS, TOTALS, Segment, area, schedule

# What an operation becomes when its first or its second argument is a product.
_FUSED = {
    "add": ("multiply_add", "multiply_add"),
    "subtract": ("multiply_subtract", "subtract_product"),
    "total": ("total_product",),
    "across": ("across_product",),
}


def assemble(program: Program) -> Bytecode:
    return _Assembler(program).bytecode()


class _Assembler:
    def __init__(self, program: Program) -> None:
        self.program, self.plan = program, schedule(program)
        self.constants: dict[str, int] = {}  # by their text, which tells -0.0 from 0.0 and equates NaNs
        self.sizes = self.plan.sizes
        self.sizes[Area.RULE] = 2
        self.places = {value: operand(area(value), slot) for value, slot in self.plan.slots.items()}
        self.places |= {program.graph.abscissa: operand(Area.RULE, 0), program.graph.weight: operand(Area.RULE, 1)}

    def bytecode(self) -> Bytecode:
        program, segments = self.program, self.plan.segments
        clearing = self._clearing()
        parts = [Part(Stage.PREPARE, clearing)]
        parts += [self._part(segment) for segment in segments if segment.stage != Stage.FINISH]
        parts.append(Part(Stage.ROWS, self._outputs("row", program.rows)))
        parts.append(Part(Stage.FINISH, self._logarithms()))
        parts += [self._part(segment) for segment in segments if segment.stage == Stage.FINISH]
        parts.append(Part(Stage.FINISH, self._outputs("sum", program.sums)))
        self.sizes[Area.CONSTANTS] = len(self.constants)
        return Bytecode(
            columns=program.graph.columns,
            constants=list(map(float, self.constants)),
            parts=[part for part in parts if part.instructions],
            sizes=self.sizes,
            totals=len(clearing),
            row_count=len(program.rows),
            sum_count=len(program.sums),
            has_power_sums=program.has_power_sums,
            facts=program.facts,
        )

    def _constant(self, number: float) -> int:
        return operand(Area.CONSTANTS, self.constants.setdefault(repr(number), len(self.constants)))

    def _source(self, value: Value) -> int:
        return self._constant(value.detail) if value.op == "constant" else self.places[value]

    def _clearing(self) -> list[Instruction]:
        """A sum starts at 0. A sum of logarithms is kept as a power of two and a mantissa, which starts at 1."""
        starts = [(slot, 0.0) for value, slot in self.plan.slots.items() if value.op in TOTALS]
        starts += [(slot + 1, 1.0) for value, slot in self.plan.slots.items() if value.op == "total_log"]
        return [Instruction("copy", 0, operand(Area.FIXED, slot), [self._constant(start)]) for slot, start in starts]

    def _logarithms(self) -> list[Instruction]:
        """From here on, a sum of logarithms is a plain value in a new slot."""
        instructions = []
        for value, slot in self.plan.slots.items():
            if value.op == "total_log":
                self.places[value] = operand(Area.FIXED, self.sizes[Area.FIXED])
                self.sizes[Area.FIXED] += 1
                halves = [operand(Area.FIXED, slot), operand(Area.FIXED, slot + 1)]
                instructions.append(Instruction("log_total", int(value.detail), self.places[value], halves))
        return instructions

    def _outputs(self, op: str, values: list[Value]) -> list[Instruction]:
        return [Instruction(op, k, 0, [self._source(value)]) for k, value in enumerate(values)]

    def _fused_lines(self, segment: Segment) -> dict[Value, tuple[str, tuple[Value, ...]]]:
        """Each value's operation and arguments. A product that is only ever added disappears into its users."""
        lines = {value: (value.op, value.args) for value in segment.values}
        users = defaultdict(list)
        for value in segment.values:
            for position, arg in enumerate(value.args):
                users[arg].append((value, position))
        for product in segment.values:
            if product.op != "multiply" or product in self.plan.slots:
                continue
            if all(lines[user][0] in _FUSED and user.args.count(product) == 1 for user, _ in users[product]):
                del lines[product]
                for user, position in users[product]:
                    others = user.args[:position] + user.args[position + 1 :]
                    lines[user] = _FUSED[user.op][position], product.args + others
        return lines

    def _part(self, segment: Segment) -> Part:
        """A local's slot is used again once its last reader has run, which keeps the interpreter in the cache."""
        lines = self._fused_lines(segment)
        last_reader = {arg: value for value, (_, args) in lines.items() for arg in args}
        instructions, free, used = [], list[int](), 0
        for value, (op, args) in lines.items():
            sources = [self._source(arg) for arg in args]
            for arg in dict.fromkeys(args):
                if last_reader[arg] is value and arg in lines and arg not in self.plan.slots:
                    free.append(self.places[arg])
            if value not in self.plan.slots:
                if not free:
                    free.append(operand(Area.LOCALS, used))
                    used += 1
                self.places[value] = free.pop()
            assert op not in MATRIX_PRODUCTS or area(args[0]) == Area.NODES
            instructions.append(Instruction(op, int(value.detail), self.places[value], sources))
        self.sizes[Area.LOCALS] = max(self.sizes[Area.LOCALS], used)
        return Part(segment.stage, instructions)
