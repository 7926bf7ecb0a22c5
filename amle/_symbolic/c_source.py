"""Print a Program as C over vectors of transitions. The interface is in ``_kernels/include/kernel.h``."""

import json
import math
from collections.abc import Iterator
from functools import cache

import sympy
from sympy.printing.c import C99CodePrinter

from amle._symbolic.graph import NODE, Program, Value
from amle._symbolic.primitives import ARGUMENTS, PRIMITIVES
from amle._symbolic.schedule import (
    FINISH,
    INLINE,
    MATRIX_PRODUCTS,
    POINTS,
    PREPARE,
    STEPS,
    SUMS,
    Segment,
    area,
    schedule,
)

# Up to this many operations, the whole kernel is inlined into one loop.
_INLINE_UP_TO = 1500

_KERNEL = """\
#include "runtime.h"
#define FIXED {fixed}
#define POINTS {point}
#define NODES {node}
{functions}
static void prepare(const double *theta, void *work) {{
    BEGIN_CALL
{prepare}
}}
static void run(const amle_block *block, void *work) {{
    BEGIN_BLOCK
    FOR_POINTS {{
{points}
    }}
    for (long i = 0; i < n; i += LANES) {{
        if (i == 0 || block->dt_varies) {{
{steps}
        }}
{loop}
        if (block->rows) {{
{rows}
        }}
    }}
}}
static void finish(void *work, double *sums) {{
    BEGIN_CALL
{finish}
}}
EXPORT const amle_kernel {symbol} = {{
    {uses_nodes}, {row_count}, {sum_count}, FIXED_BYTES, NODE_BYTES, prepare, run, finish, {facts}}};
#undef FIXED
#undef POINTS
#undef NODES
"""


class _VectorPrinter(C99CodePrinter):
    def _print(self, expression: sympy.Expr) -> str:
        if isinstance(expression, sympy.Function):
            return f"v_{type(expression).__name__}({', '.join(map(self._print, expression.args))})"
        if expression.is_Pow and expression.exp == sympy.S.Half:
            return f"v_sqrt({self._print(expression.base)})"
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

        def calls(first: int, last: int | None = None) -> list[str]:
            phases = range(first, (last or first) + 1)
            return [f"part{i}(ARGUMENTS);" for i, segment in enumerate(segments) if segment.phase in phases]

        totals = [value for value in self.plan.home if value.op == "total"]
        bodies = {
            "prepare": calls(PREPARE) + [f"{self.slot(total)} = SPLAT(0);" for total in totals],
            "points": calls(POINTS),
            "steps": calls(STEPS),
            "loop": calls(0, FINISH - 1),
            "rows": [f"PUT_ROW({k}, {self.name(row)});" for k, row in enumerate(program.rows)],
            "finish": calls(FINISH) + [f"sums[{k}] = lane_sum({self.name(v)});" for k, v in enumerate(program.sums)],
        }
        return _KERNEL.format(
            **{key: "\n".join(lines) for key, lines in bodies.items()},
            **{key: len(slots) for key, slots in self.plan.slots.items()},
            functions="\n".join(line for i, segment in enumerate(segments) for line in self.function(i, segment)),
            symbol=symbol,
            uses_nodes=int(any(value.depends & NODE for value in program.assignments())),
            row_count=len(program.rows),
            sum_count=len(program.sums),
            facts=json.dumps(facts),
        )

    def slot(self, value: Value) -> str:
        return f"{area(value).upper()}_SLOT({self.plan.slots[area(value)][value]})"

    def name(self, value: Value, segment: Segment | None = None) -> str:
        if value.op == "constant":
            return f"SPLAT({_literal(value.detail)})"
        if value.op in INLINE:
            return value.op.upper()
        return f"v{value.number}" if self.plan.home[value] is segment else self.slot(value)

    def function(self, number: int, segment: Segment) -> Iterator[str]:
        yield f"{'INLINED' if len(self.plan.home) <= _INLINE_UP_TO else 'SEPARATE'} void part{number}(PARAMETERS) {{"
        yield from (f"    {self.slot(value)} = SPLAT(0);" for value in segment.values if value.op == "across")
        yield "    for (int m = 0; m < block->nodes; m++) {" if segment.over_nodes else "    {"
        for value in segment.values:
            yield "        " + self.statement(value, segment)
        yield "    }\n}"

    def statement(self, value: Value, segment: Segment) -> str:
        slots = self.plan.slots
        if value.op in SUMS:
            return f"{self.slot(value)} += {self.name(value.args[0], segment)};"
        if value.op in MATRIX_PRODUCTS:
            source, transposed = slots["node"][value.args[0]], int(value.op != "running")
            return f"RUNNING({slots['node'][value]}, {source}, {int(value.detail)}, {transposed});"
        if value.op == "at":
            text = f"POINT_AT({slots['point'][value.args[0]]}, {value.detail})"
        elif value.op in ("theta", "dt", "point"):
            text = f"THETA({value.detail})" if value.op == "theta" else value.op.upper()
        else:
            text = _template(value.op).format(*(self.name(arg, segment) for arg in value.args))
        keep = f" {self.slot(value)} = v{value.number};" if value in slots[area(value)] else ""
        return f"const V v{value.number} = {text};{keep}"


def _literal(number: float) -> str:
    return repr(number) if math.isfinite(number) else repr(number).replace("nan", "NAN").replace("inf", "INFINITY")
