/* The sums over nodes and over items that compiled and interpreted kernels share. */
#ifndef AMLE_SUMS_H
#define AMLE_SUMS_H
#include "kernel.h"
#include "vector.h"

/* A point array has room for the block's starts and, where they are not chained, its ends. */
#define POINT_HALF (AMLE_BLOCK + AMLE_PAD)

/* The lanes past the end of a block run like the others, in a tile of their own. Their sums are then put back. */
INLINED V only_first(int64_t count, V after, V before) {
    static const double lane_numbers[8] = {0, 1, 2, 3, 4, 5, 6, 7};
    return CHOOSE(LOAD(lane_numbers) < (double)count, after, before);
}

/* A sum of logarithms from its power of two and its mantissa. If strict, -inf counts as NaN. */
INLINED V log_total(V exponent, V mantissa, int strict) {
    V more, near_one = split(mantissa, &more);
    return FMA(exponent + more, M_LN2, log_of_parts(near_one, SPLAT(0))) + (strict ? exponent * 0.0 : SPLAT(0));
}

INLINED void matrix_product(V *restrict target, const V *restrict source, int64_t stride, const double *matrix,
                            int count, int transposed) {
    const int down = transposed ? 1 : count, along = transposed ? count : 1;
    for (int row = 0; row < count; row++, matrix += down) {
        V sum = matrix[0] * source[0];
#pragma GCC unroll 3
        for (int column = 1; column < count; column++) sum = FMA(matrix[column * along], source[column * stride], sum);
        target[row * stride] = sum;
    }
}

SEPARATE void running(V *target, const V *source, int64_t stride, const double *rule, int count, int power, int transposed) {
    const double *matrix = rule + count * (2 + power * count);
    if (count == 3) matrix_product(target, source, stride, matrix, 3, transposed); /* the usual counts, unrolled */
    else if (count == 4) matrix_product(target, source, stride, matrix, 4, transposed);
    else matrix_product(target, source, stride, matrix, count, transposed);
}

#endif
