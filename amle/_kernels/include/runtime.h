/* The words that generated kernels are written in.
 *
 * A kernel's workspace has three areas: FIXED slots of one vector each; POINTS arrays with a function
 * of each observation in the block; and NODES slots for each quadrature node. */
#ifndef AMLE_RUNTIME_H
#define AMLE_RUNTIME_H
#include "kernel.h"
#include "special.h"

#define EXPORT __attribute__((visibility("default")))

/* Room for the block's starts and, where they are not consecutive, its ends. */
#define POINT_HALF (AMLE_BLOCK + AMLE_PAD)
#define FIXED_BYTES (FIXED * sizeof(V) + POINTS * 2 * POINT_HALF * sizeof(double))
#define NODE_BYTES (NODES * sizeof(V))

#define PARAMETERS                                                                                    \
    V *restrict fixed, double *restrict points, V *restrict nodes, const amle_block *restrict block, \
        const double *restrict theta, const double *restrict observed, long i, long to_end
#define ARGUMENTS fixed, points, nodes, block, theta, observed, i, to_end

#define AREAS                                  \
    V *fixed = work;                           \
    double *points = (double *)(fixed + FIXED); \
    V *nodes = (V *)(points + POINTS * 2 * POINT_HALF);
#define BEGIN_CALL \
    AREAS const amle_block *block = 0; const double *observed = 0; const long i = 0, to_end = 0;
#define BEGIN_BLOCK                                                                 \
    AREAS const amle_block own = *block; block = &own;                              \
    const double *observed = 0;                                                     \
    const long n = block->n, to_end = block->x1 == block->x0 + 1 ? 1 : POINT_HALF;
static const double *const theta __attribute__((unused)) = 0; /* only prepare has the real one */

/* Here i counts through the point arrays, and observed follows it through x0 and then x1. */
#define FOR_POINTS                                                                   \
    for (long end = 0; end <= (to_end != 1); end++)                                  \
        for (long j = 0, i = end * POINT_HALF; observed = (end ? block->x1 : block->x0) + j, \
                  j < n + (to_end == 1 ? LANES : 0);                                 \
             j += LANES, i += LANES)

#define FIXED_SLOT(k) fixed[k]
#define NODE_SLOT(k) nodes[m * NODES + (k)]
#define POINT_SLOT(k) (*(V *)(points + (k) * 2 * POINT_HALF + i))
#define POINT_AT(k, end) LOAD(points + (k) * 2 * POINT_HALF + i + (end) * to_end)
#define PUT_ROW(k, value) (*(UnalignedV *)(block->rows + (k) * AMLE_BLOCK + i) = (value))

static const double live_lanes[16] = {1, 1, 1, 1, 1, 1, 1, 1};
#define LIVE LOAD(live_lanes + (block->n - i >= 8 ? 0 : 8 - (block->n - i)))
#define THETA(k) SPLAT(theta[k])
#define POINT LOAD(observed)
#define DT LOAD(block->dt + i)
#define ABSCISSA SPLAT(block->rule[m])
#define WEIGHT SPLAT(block->rule[block->nodes + m])

#define RUNNING(target, source, power, transposed) \
    running(nodes + (target), nodes + (source), NODES, block->rule, block->nodes, power, transposed)

SEPARATE void running(V *restrict target, const V *restrict source, long stride, const double *rule, int count,
                      int power, int transposed) {
    const double *matrix = rule + count * (2 + power * count);
    const int down = transposed ? 1 : count, along = transposed ? count : 1;
    for (int row = 0; row < count; row++) {
        V sum = SPLAT(0);
        for (int column = 0; column < count; column++) sum += matrix[row * down + column * along] * source[column * stride];
        target[row * stride] = sum;
    }
}

#endif
