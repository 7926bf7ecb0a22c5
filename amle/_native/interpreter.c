/* Runs Bytecode with no compiler.
 *
 * The loops are those of runtime.h. Each instruction runs over a tile of vectors, which hides the cost of
 * decoding it. A value that is the same throughout the tile is stored once, and read with a stride of 0. */
#include "interpreter.h"
#include "special.h"
#include "sums.h"

#define WIDEST_TILE (64 / LANES)
#define WORKING_SET (1 << 20) /* bytes; a tile of a large program is narrowed to fit the second cache */

#define AS_NUMBER(name) DO_##name,
enum { AMLE_OPERATIONS(AS_NUMBER) };

typedef struct {
    V *base[AMLE_AREAS];
    int64_t stride[AMLE_AREAS];
    const amle_bytecode *code;
    const amle_block *block;
    const double *theta;
    double *sums;
    int64_t i; /* the tile's first item */
    int end, node;
} Machine;

#define ADDRESS(k) (machine->base[line->operands[k] & (AMLE_AREAS - 1)] + (line->operands[k] >> 3))
#define STRIDE(k) machine->stride[line->operands[k] & (AMLE_AREAS - 1)]
#define EACH for (int64_t t = 0; t < width; t++, a += a_stride, b += b_stride, c += c_stride)
#define CASE(name, value)         \
    case DO_##name:               \
        EACH target[t] = (value); \
        break;
#define HOT_CASE(name, value)                                                  \
    case DO_##name:                                                            \
        if (is_widest) {                                                       \
            _Pragma("GCC unroll 8") EACH target[t] = (value);                  \
        } else                                                                 \
            EACH target[t] = (value);                                          \
        break;
#define FUNCTION_CASE(name) CASE(name, v_##name(*a))

static void run_rare(const Machine *machine, const amle_instruction *line, int64_t width) {
    const amle_block *block = machine->block;
    V *target = ADDRESS(0);
    const V *a = ADDRESS(1), *b = ADDRESS(2), *c = ADDRESS(3);
    const int64_t a_stride = STRIDE(1), b_stride = STRIDE(2), c_stride = STRIDE(3), detail = line->detail;
    const int64_t i = machine->i, node_stride = machine->code->sizes[IN_NODES] * machine->code->tile;
    switch (line->op) {
        AMLE_FUNCTIONS(FUNCTION_CASE)
        CASE(where, v_where(*a, *b, *c))
        CASE(copy, *a)
        CASE(theta, SPLAT(machine->theta[detail]))
        CASE(share, SPLAT(1.0 / LANES))
        CASE(point, LOAD(block->column[detail + machine->end] + i + t * LANES))
        CASE(column, LOAD(block->column[detail] + i + t * LANES))
        CASE(at, LOAD((const double *)a + detail * (block->is_chained ? 1 : POINT_HALF)))
        CASE(log_total, log_total(*a, *b, detail))
    case DO_total_log:
        EACH multiply_into(target, target + 1, *a);
        break;
    case DO_running:
    case DO_running_transposed:
        EACH running(target + t, a, node_stride, block->rule, block->nodes, detail, line->op != DO_running);
        break;
    case DO_row:
        EACH *(UnalignedV *)(block->rows + detail * AMLE_BLOCK + i + t * LANES) = *a;
        break;
    case DO_sum:
        machine->sums[detail] = lane_sum(*a);
    }
}

INLINED void run_lines(const Machine *restrict machine, const amle_part *part, const int64_t width, const int is_widest) {
    const amle_instruction *line = machine->code->instructions + part->first;
    for (const amle_instruction *stop = line + part->count; line < stop; line++) {
        V *target = ADDRESS(0), sum;
        const V *a = ADDRESS(1), *b = ADDRESS(2), *c = ADDRESS(3);
        const int64_t a_stride = STRIDE(1), b_stride = STRIDE(2), c_stride = STRIDE(3);
        switch (line->op) {
            HOT_CASE(add, *a + *b)
            HOT_CASE(subtract, *a - *b)
            HOT_CASE(multiply, *a * *b)
            HOT_CASE(multiply_add, FMA(*a, *b, *c))
            HOT_CASE(multiply_subtract, FMA(*a, *b, -*c))
            HOT_CASE(subtract_product, FMA(-*a, *b, *c))
            HOT_CASE(across, (machine->node ? target[t] : SPLAT(0)) + *a)
            HOT_CASE(across_product, FMA(*a, *b, machine->node ? target[t] : SPLAT(0)))
        case DO_total:
            sum = *target;
            EACH sum += *a;
            *target = sum;
            break;
        case DO_total_product:
            sum = *target;
            EACH sum = FMA(*a, *b, sum);
            *target = sum;
            break;
        default:
            run_rare(machine, line, width);
        }
    }
}

static void run_part(const Machine *machine, const amle_part *part, int64_t width) {
    if (width == WIDEST_TILE) run_lines(machine, part, WIDEST_TILE, 1);
    else if (width == 1) run_lines(machine, part, 1, 0);
    else run_lines(machine, part, width, 0);
}

static void run_over_nodes(Machine *machine, const amle_part *part, int64_t width) {
    const amle_block *block = machine->block;
    V *first = machine->base[IN_NODES];
    for (machine->node = 0; machine->node < block->nodes; machine->node++) {
        machine->base[IN_RULE][0] = SPLAT(block->rule[machine->node]);
        machine->base[IN_RULE][1] = SPLAT(block->rule[block->nodes + machine->node]);
        run_part(machine, part, width);
        machine->base[IN_NODES] += machine->code->sizes[IN_NODES] * machine->code->tile;
    }
    machine->base[IN_NODES] = first;
}

static void run_stages(Machine *machine, int first, int last, int64_t width) {
    const amle_bytecode *code = machine->code;
    for (const amle_part *part = code->parts; part < code->parts + code->part_count; part++)
        if (part->stage >= first && part->stage <= last)
            (part->stage == AT_NODES) ? run_over_nodes(machine, part, width) : run_part(machine, part, width);
}

static Machine started(const amle_kernel *self, void *work) {
    Machine machine = {.code = (const amle_bytecode *)self};
    for (int area = 0; area < AMLE_AREAS; area++) {
        machine.base[area] = (V *)work + machine.code->starts[area];
        machine.stride[area] = area > IN_FIXED;
    }
    return machine;
}

static void prepare(const amle_kernel *self, const double *theta, void *work) {
    Machine machine = started(self, work);
    for (int64_t k = 0; k < machine.code->sizes[IN_CONSTANTS]; k++)
        machine.base[IN_CONSTANTS][k] = SPLAT(machine.code->constants[k]);
    machine.theta = theta;
    run_stages(&machine, AT_PREPARE, AT_PREPARE, 1);
}

static void run(const amle_kernel *self, const amle_block *block, void *work) {
    Machine machine = started(self, work);
    const int64_t n = block->n, tile = machine.code->tile, totals = machine.code->totals;
    const int64_t point_vectors = (n + LANES - 1) / LANES + block->is_chained;
    V *points = machine.base[IN_POINTS], *fixed = machine.base[IN_FIXED];
    V *before = fixed + machine.code->sizes[IN_FIXED];
    machine.block = block;
    machine.stride[IN_STEPS] = !block->is_steady;
    for (machine.end = 0; machine.code->sizes[IN_POINTS] && machine.end <= !block->is_chained; machine.end++)
        for (int64_t j = 0; j < point_vectors; j += tile) {
            machine.i = j * LANES;
            machine.base[IN_POINTS] = points + machine.end * (POINT_HALF / LANES) + j;
            run_stages(&machine, AT_POINTS, block->rows ? AT_ROW_POINTS : AT_POINTS,
                       point_vectors - j < tile ? point_vectors - j : tile);
        }
    for (int64_t i = 0, width; i < n; i += width * LANES) {
        const int is_tail = n - i < LANES;
        width = is_tail ? 1 : (n - i) / LANES < tile ? (n - i) / LANES : tile;
        machine.i = i;
        machine.base[IN_POINTS] = points + i / LANES;
        for (int64_t k = 0; is_tail && k < totals; k++) before[k] = fixed[k];
        if (i == 0 || !block->is_steady) run_stages(&machine, AT_STEPS, AT_STEPS, block->is_steady ? 1 : width);
        run_stages(&machine, AT_MOVES, block->rows ? AT_ROWS : AT_NODES, width);
        for (int64_t k = 0; is_tail && k < totals; k++) fixed[k] = only_first(n - i, fixed[k], before[k]);
    }
}

static void finish(const amle_kernel *self, void *work, double *sums) {
    Machine machine = started(self, work);
    machine.sums = sums;
    run_stages(&machine, AT_FINISH, AT_FINISH, 1);
}

void IN_VARIANT(amle_link)(amle_bytecode *code) {
    const int64_t *sizes = code->sizes;
    const int64_t fits = WORKING_SET / (sizeof(V) * (1 + sizes[IN_LOCALS] + sizes[IN_MOVES] + 4 * sizes[IN_NODES]));
    const int64_t tile = code->tile = fits > WIDEST_TILE ? WIDEST_TILE : fits < 4 ? 4 : fits;
    const int64_t slot_size[AMLE_AREAS] = {1, 1, 1, 2 * POINT_HALF / LANES, tile, tile, tile, tile};
    int64_t used = 0;
    for (int area = 0; area < AMLE_AREAS; area++)
        if (area != IN_NODES) { /* which comes last, since its size varies */
            code->starts[area] = used;
            used += sizes[area] * slot_size[area] + (area == IN_FIXED ? code->totals : 0); /* room to save the sums */
        }
    code->starts[IN_NODES] = used;
    code->kernel = (amle_kernel){used * sizeof(V), sizes[IN_NODES] * tile * sizeof(V), prepare, run, finish};
    for (int64_t k = 0; k < code->instruction_count; k++)
        for (int32_t *operand = code->instructions[k].operands; operand < code->instructions[k].operands + 4; operand++)
            *operand = *operand / AMLE_AREAS * slot_size[*operand % AMLE_AREAS] * AMLE_AREAS + *operand % AMLE_AREAS;
}
