/* The words that generated kernels are written in. A kernel defines the sizes of its five areas of memory:
 *
 *   FIXED    vectors that last for a call; the first TOTALS of them are running sums
 *   POINTS   arrays with a function of each observation in the block
 *   STEPS    vectors that depend on dt, for each vector of transitions, or once if dt is constant
 *   MOVES    vectors for each vector of transitions
 *   NODES    vectors for each quadrature node of each vector of transitions
 *
 * A kernel is a row of short parts, and each part runs over a tile of several vectors before the next
 * begins. The processor then overlaps the vectors, where one long loop would wait on each exp. */
#ifndef AMLE_RUNTIME_H
#define AMLE_RUNTIME_H
#include "kernel.h"
#include "special.h"

#define EXPORT __attribute__((visibility("default")))

/* As many vectors as fit a quarter of the first cache, with four nodes each. */
#define TILE_FITS (8192 / (long)(sizeof(V) * (1 + MOVES + 4 * NODES)))
#define TILE (TILE_FITS < 1 ? 1 : TILE_FITS > 8 ? 8 : TILE_FITS)

/* A point array has room for the block's starts and, where they are not consecutive, its ends. */
#define POINT_HALF (AMLE_BLOCK + AMLE_PAD)
#define FIXED_BYTES ((FIXED + TILE * (STEPS + MOVES)) * sizeof(V) + POINTS * 2 * POINT_HALF * sizeof(double))
#define NODE_BYTES (TILE * NODES * sizeof(V))

#define PARAMETERS                                                                                         \
    V *restrict fixed, double *restrict points, V *restrict steps, V *restrict moves, V *restrict nodes, \
        const amle_block *restrict block, const double *restrict input, long i, long to_end

#define ONCE(part, theta) part(work, 0, 0, 0, 0, 0, theta, 0, 0);

#define BEGIN_BLOCK                                                                      \
    const amle_block own = *block;                                                       \
    double *points = (double *)(fixed + FIXED);                                          \
    V *steps = (V *)(points + POINTS * 2 * POINT_HALF), *moves = steps + TILE * STEPS;   \
    V *nodes = moves + TILE * MOVES;                                                     \
    const long n = own.n, to_end = own.x1 == own.x0 + 1 ? 1 : POINT_HALF, steps_apart = own.dt_varies ? STEPS : 0;

#define EACH_POINT(part)                                              \
    for (long end = 0; end <= (to_end != 1); end++)                   \
        for (long j = 0; j < n + (to_end == 1 ? LANES : 0); j += LANES) \
            part(fixed, points, 0, 0, 0, &own, (end ? own.x1 : own.x0) + j, end * POINT_HALF + j, to_end);

#define OVER(count, part)                                                                                   \
    for (long t = 0; t < (count); t++)                                                                      \
        part(fixed, points, steps + t * steps_apart, moves + t * MOVES, nodes + t * NODES * own.nodes, &own, 0, \
             i + t * LANES, to_end);
#define EACH_STEP(part) OVER(own.dt_varies ? width : i == 0, part)
#define EACH_MOVE(part) OVER((__builtin_prefetch(own.x0 + n + i + t * LANES), width), part) /* for the next block */

/* The lanes past the end of a block run like the others, in a tile of their own. Their sums are then put back. */
#define FOR_TILES(...)                                                                           \
    for (long i = 0, width; i < n; i += width * LANES) {                                         \
        V before[TOTALS + 1];                                                                    \
        const int is_tail = n - i < LANES;                                                       \
        width = is_tail ? 1 : (n - i) / LANES < TILE ? (n - i) / LANES : TILE;                   \
        for (int k = 0; is_tail && k < TOTALS; k++) before[k] = fixed[k];                        \
        __VA_ARGS__                                                                              \
        for (int k = 0; is_tail && k < TOTALS; k++)                                              \
            fixed[k] = CHOOSE(LOAD(lane_numbers) < (double)(n - i), fixed[k], before[k]);        \
    }
static const double lane_numbers[8] = {0, 1, 2, 3, 4, 5, 6, 7};

#define FIXED_SLOT(k) fixed[k]
#define STEPS_SLOT(k) steps[k]
#define MOVES_SLOT(k) moves[k]
#define NODES_SLOT(k) nodes[m * NODES + (k)]
#define POINTS_SLOT(k) (*(V *)(points + (k) * 2 * POINT_HALF + i))
#define POINT_AT(k, end) LOAD(points + (k) * 2 * POINT_HALF + i + (end) * to_end)
#define PUT_ROW(k, value) (*(UnalignedV *)(block->rows + (k) * AMLE_BLOCK + i) = (value))

/* A sum of logarithms takes two slots: a power of two, and a mantissa. If strict, -inf counts as NaN. */
#define LOG_TOTAL(k, strict) (fixed[k] * M_LN2 + log_of_positive(fixed[k + 1]) + (strict ? fixed[k] * 0.0 : SPLAT(0)))

#define THETA(k) SPLAT(input[k])
#define POINT LOAD(input)
#define DT LOAD(block->dt + i)
#define ABSCISSA SPLAT(block->rule[m])
#define WEIGHT SPLAT(block->rule[block->nodes + m])

#define RUNNING(target, source, power, transposed) \
    running(nodes + (target), nodes + (source), NODES, block->rule, block->nodes, power, transposed)

INLINED void matrix_product(V *restrict target, const V *restrict source, long stride, const double *matrix,
                            int count, int transposed) {
    const int down = transposed ? 1 : count, along = transposed ? count : 1;
    for (int row = 0; row < count; row++, matrix += down) {
        V sum = matrix[0] * source[0];
#pragma GCC unroll 3
        for (int column = 1; column < count; column++) sum += matrix[column * along] * source[column * stride];
        target[row * stride] = sum;
    }
}

SEPARATE void running(V *target, const V *source, long stride, const double *rule, int count, int power, int transposed) {
    const double *matrix = rule + count * (2 + power * count);
    if (count == 3) matrix_product(target, source, stride, matrix, 3, transposed); /* the usual counts, unrolled */
    else if (count == 4) matrix_product(target, source, stride, matrix, 4, transposed);
    else matrix_product(target, source, stride, matrix, count, transposed);
}

#endif
