"""Print a Program as C over vectors of transitions. The interface is in ``_native/kernel.h``."""

import json
import math
from collections.abc import Iterator
from functools import cache

import sympy
from sympy.printing.c import C99CodePrinter

from amle._codegen.graph import NODE, Program, Value
from amle._codegen.primitives import ARGUMENTS, PRIMITIVES
from amle._codegen.schedule import (
    FINISH,
    INLINE,
    MATRIX_PRODUCTS,
    POINTS,
    PREPARE,
    ROW_POINTS,
    ROWS,
    STEPS,
    TOTALS,
    Segment,
    area,
    schedule,
)

# Up to this many operations, the whole kernel is inlined into one loop.
_INLINE_UP_TO = 1500

_KERNEL = """\
#include "runtime.h"
{sizes}
{functions}
INLINED void {symbol}_rows(PARAMETERS) {{ {put_rows} }}
static void {symbol}_prepare(const double *theta, void *work) {{
    V *fixed = work;
    {prepare}
}}
static void {symbol}_run(const amle_block *block, void *work) {{
    V *fixed = work;
    BEGIN_BLOCK
    {points}
    if (own.rows) {{ {row_points} }}
    FOR_TILES(
        {steps}
        {loop}
        if (own.rows) {{ {rows} EACH_MOVE({symbol}_rows) }}
    )
}}
static void {symbol}_finish(void *work, double *sums) {{
    V *fixed = work;
    {finish}
}}
EXPORT const amle_kernel {symbol} = {{
    {uses_nodes}, {has_power_sums}, {row_count}, {sum_count}, FIXED_BYTES, NODE_BYTES,
    {symbol}_prepare, {symbol}_run, {symbol}_finish, {facts}}};
"""


class _VectorPrinter(C99CodePrinter):
    def _print(self, expression: sympy.Expr) -> str:
        if isinstance(expression, sympy.Function):
            return f"v_{type(expression).__name__}({', '.join(map(self._print, expression.args))})"
        if expression.is_Pow and expression.exp == sympy.S.Half:
            return f"v_sqrt({self._print(expression.base)})"
        if expression.is_Pow and expression.exp == -1:
            return f"v_reciprocal({self._print(expression.base)})"
        return str(super()._print(expression))


@cache
def _template(op: str) -> str:
    fields = {symbol: sympy.Symbol(f"{{{position}}}") for position, symbol in enumerate(ARGUMENTS)}
    return str(_VectorPrinter().doprint(PRIMITIVES[op].xreplace(fields)))


def print_kernel(program: Program, symbol: str, facts: str) -> str:
    return _KernelPrinter(program).source(symbol, facts)


class _KernelPrinter:
    def __init__(self, program: Program) -> None:
        self.program, self.plan = program, schedule(program)

    def source(self, symbol: str, facts: str) -> str:
        program, segments = self.program, self.plan.segments

        def calls(template: str, first: int, last: int | None = None) -> list[str]:
            phases = range(first, (last or first) + 1)
            return [template.format(f"{symbol}_{i}") for i, segment in enumerate(segments) if segment.phase in phases]

        slots = self.plan.slots
        clear = [f"fixed[{slots[v]}] = SPLAT(0);" for v in slots if v.op in TOTALS]
        clear += [f"fixed[{slots[v] + 1}] = SPLAT(1);" for v in slots if v.op == "total_log"]
        sums = [f"sums[{k}] = lane_sum({self.name(value)});" for k, value in enumerate(program.sums)]
        bodies = {
            "prepare": calls("ONCE({}, theta)", PREPARE) + clear,
            "points": calls("EACH_POINT({})", POINTS),
            "row_points": calls("EACH_POINT({})", ROW_POINTS),
            "steps": calls("EACH_STEP({})", STEPS),
            "loop": calls("EACH_MOVE({})", 0, ROWS - 1),
            "rows": calls("EACH_MOVE({})", ROWS),
            "put_rows": [f"PUT_ROW({k}, {self.name(row)});" for k, row in enumerate(program.rows)],
            "finish": calls("ONCE({}, 0)", FINISH) + sums,
        }
        sizes = self.plan.sizes | {"TOTALS": len(clear)}
        return _KERNEL.format(
            **{key: " ".join(lines) for key, lines in bodies.items()},
            sizes="\n".join(f"#undef {name}\n#define {name} {size}" for name, size in sizes.items()),
            functions="\n".join(
                line for i, segment in enumerate(segments) for line in self.function(f"{symbol}_{i}", segment)
            ),
            symbol=symbol,
            uses_nodes=int(any(value.depends & NODE for value in program.assignments())),
            has_power_sums=int(program.has_power_sums),
            row_count=len(program.rows),
            sum_count=len(program.sums),
            facts=json.dumps(facts),
        )

    def slot(self, value: Value) -> str:
        return f"{area(value)}_SLOT({self.plan.slots[value]})"

    def name(self, value: Value, segment: Segment | None = None) -> str:
        if value.op == "constant":
            return f"SPLAT({_literal(value.detail)})"
        if value.op in INLINE:
            return value.op.upper()
        if value.op == "total_log":
            return f"LOG_TOTAL({self.plan.slots[value]}, {int(value.detail)})"
        return f"v{value.number}" if self.plan.home[value] is segment else self.slot(value)

    def function(self, name: str, segment: Segment) -> Iterator[str]:
        linkage = "INLINED" if len(self.plan.home) <= _INLINE_UP_TO else "SEPARATE"
        yield f"{linkage} void {name}(PARAMETERS) {{"
        across = [value for value in segment.values if value.op == "across"]
        yield from (f"    V v{value.number} = SPLAT(0);" for value in across)
        yield "    for (int m = 0; m < block->nodes; m++) {" if segment.over_nodes else "    {"
        for value in segment.values:
            yield "        " + self.statement(value, segment)
        yield "    }"
        yield from (f"    {self.slot(value)} = v{value.number};" for value in across)
        yield "}"

    def statement(self, value: Value, segment: Segment) -> str:
        slots = self.plan.slots
        if value.op in ("across", *TOTALS):
            term = self.name(value.args[0], segment)
            if value.op == "total_log":
                return f"multiply_into(&{self.slot(value)}, &{self.slot(value)} + 1, {term});"
            return f"{self.slot(value) if value.op == 'total' else self.name(value, segment)} += {term};"
        if value.op in MATRIX_PRODUCTS:
            source, transposed = slots[value.args[0]], int(value.op != "running")
            return f"RUNNING({slots[value]}, {source}, {int(value.detail)}, {transposed});"
        if value.op == "at":
            text = f"POINT_AT({slots[value.args[0]]}, {value.detail})"
        elif value.op in ("theta", "dt", "point"):
            text = f"THETA({value.detail})" if value.op == "theta" else value.op.upper()
        else:
            text = _template(value.op).format(*(self.name(arg, segment) for arg in value.args))
        keep = f" {self.slot(value)} = v{value.number};" if value in slots else ""
        return f"const V v{value.number} = {text};{keep}"


def _literal(number: float) -> str:
    return repr(number) if math.isfinite(number) else repr(number).replace("nan", "NAN").replace("inf", "INFINITY")
