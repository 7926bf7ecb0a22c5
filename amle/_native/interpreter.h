/* Bytecode as the interpreter takes it. The numbers are those of _codegen/bytecode.py. */
#ifndef AMLE_INTERPRETER_H
#define AMLE_INTERPRETER_H
#include "kernel.h"

enum { IN_CONSTANTS, IN_RULE, IN_FIXED, IN_POINTS, IN_STEPS, IN_MOVES, IN_NODES, IN_LOCALS, AMLE_AREAS };
enum { AT_PREPARE, AT_POINTS, AT_ROW_POINTS, AT_STEPS, AT_MOVES, AT_NODES, AT_ROWS, AT_FINISH };

/* Each NAME here is v_NAME in vector.h or special.h. */
#define AMLE_FUNCTIONS(X)                                                                                  \
    X(reciprocal) X(sqrt) X(exp) X(log) X(log_positive) X(sin) X(cos) X(tan) X(asin) X(acos) X(atan)       \
    X(sinh) X(cosh) X(tanh) X(asinh) X(acosh) X(atanh) X(log_gamma) X(digamma) X(trigamma) X(exp_moment_0) \
    X(exp_moment_1) X(exp_moment_2) X(exp_moment_3) X(capped)
#define AMLE_OPERATIONS(X)                                                                                 \
    X(add) X(subtract) X(multiply) X(multiply_add) X(multiply_subtract) X(subtract_product) X(where)       \
    X(copy) X(theta) X(point) X(column) X(at) X(total) X(total_product) X(total_log) X(log_total)          \
    X(across) X(across_product) X(running) X(running_transposed) X(row) X(sum) X(share) AMLE_FUNCTIONS(X)

#define AMLE_AS_TEXT(name) #name " "
#define AMLE_OPERATION_NAMES AMLE_OPERATIONS(AMLE_AS_TEXT) /* an operation's number is its place here */

typedef struct {
    int32_t op, detail, operands[4]; /* the target, then the sources; each is slot * AMLE_AREAS + area */
} amle_instruction;

typedef struct {
    int32_t stage, first, count;
} amle_part;

typedef struct {
    amle_kernel kernel;
    amle_instruction *instructions;
    const amle_part *parts;
    const double *constants;
    int64_t instruction_count, part_count, totals, sizes[AMLE_AREAS];
    int64_t tile, starts[AMLE_AREAS]; /* in vectors */
} amle_bytecode;

/* These fill in kernel, tile and starts, and turn the instructions' slots into offsets. */
void amle_link_portable(amle_bytecode *code);
#ifdef WITH_X86_VARIANTS
void amle_link_avx2(amle_bytecode *code);
void amle_link_avx512(amle_bytecode *code);
#else
#define amle_link_avx2 amle_link_portable
#define amle_link_avx512 amle_link_portable
#endif

#endif
