"""Print Bytecode as C over vectors, in the words of ``_native/runtime.h``."""

import math
from collections import defaultdict
from collections.abc import Iterator
from functools import cache
from itertools import product

import sympy
from sympy.printing.c import C99CodePrinter

from amle._codegen.bytecode import Area, Bytecode, Instruction, Part, Stage, place
from amle._codegen.primitives import ARGUMENTS, PRIMITIVES

# Up to this many instructions, the whole kernel is inlined into one loop.
_INLINE_UP_TO = 1300

_KERNEL = """\
#include "runtime.h"
{sizes}
{functions}
static void {symbol}_prepare(const amle_kernel *self, const double *theta, void *work) {{
    {prepare}
}}
static void {symbol}_run(const amle_kernel *self, const amle_block *block, void *work) {{
    BEGIN_BLOCK
    {points}
    if (own.rows) {{ {row_points} }}
    FOR_TILES(
        {steps}
        {moves}
        if (own.rows) {{ {rows} }}
    )
}}
static void {symbol}_finish(const amle_kernel *self, void *work, double *sums) {{
    {finish}
}}
EXPORT const amle_kernel {symbol} = {{FIXED_BYTES, NODE_BYTES, {symbol}_prepare, {symbol}_run, {symbol}_finish}};
"""

_CALLS = {
    Stage.PREPARE: "ONCE({}, theta, 0)",
    Stage.POINTS: "EACH_POINT({})",
    Stage.ROW_POINTS: "EACH_POINT({})",
    Stage.STEPS: "EACH_STEP({})",
    Stage.MOVES: "EACH_MOVE({})",
    Stage.NODES: "EACH_MOVE({})",
    Stage.ROWS: "EACH_MOVE({})",
    Stage.FINISH: "ONCE({}, 0, sums)",
}

# Besides the primitives: operations with a value, and statements that write somewhere themselves.
_EXPRESSIONS = {
    "copy": "{0}",
    "multiply_add": "FMA({0}, {1}, {2})",
    "multiply_subtract": "FMA({0}, {1}, -{2})",
    "subtract_product": "FMA(-{0}, {1}, {2})",
    "theta": "THETA({detail})",
    "share": "SPLAT(1.0 / LANES)",
    "point": "POINT({detail})",
    "column": "COLUMN({detail}, {j})",
    "at": "POINT_AT({source}, {detail}, {j})",
    "log_total": "log_total({0}, {1}, {detail})",
}
_STATEMENTS = {
    "total": "FIXED_SLOT({target}) += {0};",
    "total_product": "FIXED_SLOT({target}) = FMA({0}, {1}, FIXED_SLOT({target}));",
    "total_log": "multiply_into(&FIXED_SLOT({target}), &FIXED_SLOT({target} + 1), {0});",
    "across": "across{target} += {0};",
    "across_product": "across{target} = FMA({0}, {1}, across{target});",
    "running": "RUNNING({target}, {source}, {detail}, 0);",
    "running_transposed": "RUNNING({target}, {source}, {detail}, 1);",
    "row": "PUT_ROW({detail}, {0});",
    "sum": "output[{detail}] = lane_sum({0});",
}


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


def c_source(code: Bytecode, variant: str) -> str:
    abreast, points_ahead = code.abreast(variant), "NO_POINTS, "
    functions: list[str] = []
    calls: dict[Stage, list[str]] = defaultdict(list)
    for number, part in enumerate(code.parts):
        name = f"{code.symbol}_{number}"
        functions += _function(code, name, part, 1)
        call = _CALLS[part.stage].format(name)
        if part.stage == Stage.POINTS and code.works_ahead(variant):
            call, points_ahead = f"FIRST_POINTS({name})", f"NEXT_POINTS, {name}"
        if part.stage == Stage.MOVES and abreast > 1:
            functions += _function(code, f"{name}_abreast", part, abreast)
            call = f"EACH_MOVE_ABREAST({name}, {abreast}, {points_ahead})"
        calls[Stage.MOVES if part.stage == Stage.NODES else part.stage].append(call)
    sizes = {area.name: code.sizes[area] for area in Area if Area.FIXED <= area <= Area.NODES} | {"TOTALS": code.totals}
    return _KERNEL.format(
        symbol=code.symbol,
        sizes="\n".join(f"#undef {name}\n#define {name} {size}" for name, size in sizes.items()),
        functions="\n".join(functions),
        **{stage.name.lower(): " ".join(calls[stage]) for stage in Stage},
    )


def _function(code: Bytecode, name: str, part: Part, abreast: int) -> Iterator[str]:
    across = [place(line.target)[1] for line in part.instructions if line.op.startswith("across")]
    yield f"{'INLINED' if code.length(*Stage) <= _INLINE_UP_TO else 'SEPARATE'} void {name}(PARAMETERS) {{"
    yield from (f"    V across{slot} = SPLAT(0);" for slot in across)
    yield "    for (int m = 0; m < block->nodes; m++) {" if part.stage == Stage.NODES else "    {"
    variables: list[dict[int, str]] = [{} for _ in range(abreast)]  # for the operands that this part has written
    for number, (line, j) in enumerate(product(part.instructions, range(abreast))):
        text = _filled(code, line, variables[j], j)
        if line.op not in _STATEMENTS:
            variables[j][line.target] = f"v{number}"
            text = f"const V v{number} = {text};"
            if place(line.target)[0] != Area.LOCALS:
                text += f" {_stored(code, line.target, j)} = v{number};"
        yield "        " + text
    yield "    }"
    yield from (f"    MOVES_SLOT({slot}, 0) = across{slot};" for slot in across)
    yield "}"


def _filled(code: Bytecode, line: Instruction, variables: dict[int, str], j: int) -> str:
    template = _STATEMENTS.get(line.op) or _EXPRESSIONS.get(line.op) or _template(line.op)
    sources = [variables.get(source) or _stored(code, source, j) for source in line.sources]
    source_slot = place(line.sources[0])[1] if line.sources else None
    return template.format(*sources, detail=line.detail, target=place(line.target)[1], source=source_slot, j=j)


def _stored(code: Bytecode, operand: int, j: int) -> str:
    """For the ``j``-th of the vectors that are abreast."""
    area, slot = place(operand)
    if area == Area.CONSTANTS:
        return f"SPLAT({_literal(code.constants[slot])})"
    if area == Area.RULE:
        return ("ABSCISSA", "WEIGHT")[slot]
    return f"{area.name}_SLOT({slot}, {j})" if area in (Area.STEPS, Area.MOVES) else f"{area.name}_SLOT({slot})"


def _literal(number: float) -> str:
    return repr(number) if math.isfinite(number) else repr(number).replace("nan", "NAN").replace("inf", "INFINITY")
