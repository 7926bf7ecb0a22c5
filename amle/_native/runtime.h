/* The words that generated kernels are written in. A kernel defines the sizes of its five areas of memory:
 *
 *   FIXED    vectors that last for a call; the first TOTALS of them are running sums
 *   POINTS   arrays with a function of each observation in the block
 *   STEPS    vectors that depend on steady columns, for each vector of transitions, or once if those are constant
 *   MOVES    vectors for each vector of transitions
 *   NODES    vectors for each quadrature node of each vector of transitions
 *
 * A kernel is a row of short parts, and each part runs over a tile of several vectors before the next
 * begins. The processor then overlaps the vectors, where one long loop would wait on each exp. */
#ifndef AMLE_RUNTIME_H
#define AMLE_RUNTIME_H
#include "special.h"
#include "sums.h"

/* As many vectors as fit a quarter of the first cache, with four nodes each. */
#define TILE_FITS (8192 / (int64_t)(sizeof(V) * (1 + MOVES + 4 * NODES)))
#define TILE (TILE_FITS < 1 ? 1 : TILE_FITS > 8 ? 8 : TILE_FITS)

#define FIXED_BYTES ((FIXED + TILE * (STEPS + MOVES)) * sizeof(V) + POINTS * 2 * POINT_HALF * sizeof(double))
#define NODE_BYTES (TILE * NODES * sizeof(V))

#define PARAMETERS                                                                                        \
    V *restrict fixed, double *restrict points, V *restrict steps, V *restrict moves, V *restrict nodes,  \
        const amle_block *restrict block, const double *theta, double *output, int64_t i, int64_t to_end, \
        int64_t steps_apart, int end

#define ONCE(part, theta, sums) part(work, 0, 0, 0, 0, 0, theta, sums, 0, 0, 0, 0);

#define BEGIN_BLOCK                                                                                             \
    const amle_block own = *block;                                                                              \
    V *fixed = work;                                                                                            \
    double *points = (double *)(fixed + FIXED);                                                                 \
    V *steps = (V *)(points + POINTS * 2 * POINT_HALF), *moves = steps + TILE * STEPS;                          \
    V *nodes = moves + TILE * MOVES;                                                                            \
    const int64_t n = own.n, to_end = own.is_chained ? 1 : POINT_HALF, steps_apart = own.is_steady ? 0 : STEPS; \
    int64_t point_count = n + (own.is_chained ? LANES : 0), points_done = point_count;

#define AT_POINT(part, j, end) part(fixed, points + (end) * POINT_HALF, 0, 0, 0, &own, 0, 0, j, to_end, 0, end)
#define EACH_POINT(part)                             \
    for (int end = 0; end <= !own.is_chained; end++) \
        for (int64_t j = 0; j < points_done; j += LANES) AT_POINT(part, j, end);

/* A short loop over moves may do the later points itself, a little ahead. Their roots and divisions then run during
 * its multiplications. */
#define FIRST_POINTS(part)                                    \
    if (own.is_chained && point_count > 32) points_done = 32; \
    EACH_POINT(part)
#define NEXT_POINTS(part, count)   \
    if (points_done < point_count) \
        for (int j = 0; j < count; j++, points_done += LANES) AT_POINT(part, points_done, 0);
#define NO_POINTS(part, count)

#define AT_VECTOR(part)                                                                                        \
    part(fixed, points, steps + t * steps_apart, moves + t * MOVES, nodes + t * NODES * own.nodes, &own, 0, 0, \
         i + t * LANES, to_end, steps_apart, 0)
#define FETCH_NEXT_BLOCK(t) __builtin_prefetch(own.column[0] + n + i + (t) * LANES)
#define EACH_STEP(part) \
    for (int64_t t = 0; t < (own.is_steady ? i == 0 : width); t++) AT_VECTOR(part);
#define EACH_MOVE(part) \
    for (int64_t t = 0; t < width; t++) FETCH_NEXT_BLOCK(t), AT_VECTOR(part);
/* POINTS_AHEAD is NEXT_POINTS or NO_POINTS. */
#define EACH_MOVE_ABREAST(part, count, POINTS_AHEAD, of_points)                 \
    {                                                                           \
        int64_t t = 0;                                                          \
        for (; t + count <= width; t += count) {                                \
            for (int j = 0; j < count; j += 8 / LANES) FETCH_NEXT_BLOCK(t + j); \
            POINTS_AHEAD(of_points, count)                                      \
            AT_VECTOR(part##_abreast);                                          \
        }                                                                       \
        for (; t < width; t++) {                                                \
            POINTS_AHEAD(of_points, 1)                                          \
            AT_VECTOR(part);                                                    \
        }                                                                       \
    }

#define FOR_TILES(...)                                                                                 \
    for (int64_t i = 0, width; i < n; i += width * LANES) {                                            \
        V before[TOTALS + 1];                                                                          \
        const int is_tail = n - i < LANES;                                                             \
        width = is_tail ? 1 : (n - i) / LANES < TILE ? (n - i) / LANES : TILE;                         \
        for (int k = 0; is_tail && k < TOTALS; k++) before[k] = fixed[k];                              \
        __VA_ARGS__                                                                                    \
        for (int k = 0; is_tail && k < TOTALS; k++) fixed[k] = only_first(n - i, fixed[k], before[k]); \
    }

/* j counts the vectors that are abreast. */
#define FIXED_SLOT(k) fixed[k]
#define STEPS_SLOT(k, j) steps[(k) + (j) * steps_apart]
#define MOVES_SLOT(k, j) moves[(k) + (j) * MOVES]
#define NODES_SLOT(k) nodes[m * NODES + (k)]
#define POINTS_SLOT(k) (*(V *)(points + (k) * 2 * POINT_HALF + i))
#define POINT_AT(k, end, j) LOAD(points + (k) * 2 * POINT_HALF + i + (j) * LANES + (end) * to_end)
#define PUT_ROW(k, value) (*(UnalignedV *)(block->rows + (k) * AMLE_BLOCK + i) = (value))

#define THETA(k) SPLAT(theta[k])
#define POINT(k) LOAD((end ? block->column[(k) + 1] : block->column[k]) + i)
#define COLUMN(k, j) LOAD(block->column[k] + i + (j) * LANES)
#define ABSCISSA SPLAT(block->rule[m])
#define WEIGHT SPLAT(block->rule[block->nodes + m])

#define RUNNING(target, source, power, transposed) \
    running(nodes + (target), nodes + (source), NODES, block->rule, block->nodes, power, transposed)

#endif
