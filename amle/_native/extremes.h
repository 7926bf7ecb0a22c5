/* The least and the greatest of some numbers in one pass; NaN if any is NaN. */
#ifndef AMLE_EXTREMES_H
#define AMLE_EXTREMES_H
#include <math.h>
#include <stdint.h>

typedef double Pair __attribute__((vector_size(16), aligned(8)));
typedef long long PairMask __attribute__((vector_size(16)));

#ifdef __x86_64__
#define LESSER __builtin_ia32_minpd
#define GREATER __builtin_ia32_maxpd
#else
#define PICK(test, a, b) (Pair)(((PairMask)(test) & (PairMask)(a)) | (~(PairMask)(test) & (PairMask)(b)))
#define LESSER(a, b) PICK((a) < (b), a, b)
#define GREATER(a, b) PICK((a) > (b), a, b)
#endif

static void find_extremes(const double *values, int64_t count, double *low, double *high) {
    Pair lows = {INFINITY, INFINITY}, highs = -lows;
    PairMask missing = {0, 0};
    int64_t i = 0;
    for (; i + 8 <= count; i += 8) {
        const Pair *next = (const Pair *)(values + i), a = next[0], b = next[1], c = next[2], d = next[3];
        __builtin_prefetch(values + i + 256);
        lows = LESSER(lows, LESSER(LESSER(a, b), LESSER(c, d)));
        highs = GREATER(highs, GREATER(GREATER(a, b), GREATER(c, d)));
        missing |= (PairMask)(a != a) | (PairMask)(b != b) | (PairMask)(c != c) | (PairMask)(d != d);
    }
    double least = fmin(lows[0], lows[1]), greatest = fmax(highs[0], highs[1]);
    for (; i < count; i++) {
        least = fmin(least, values[i]), greatest = fmax(greatest, values[i]);
        missing[0] |= isnan(values[i]);
    }
    *low = missing[0] | missing[1] ? NAN : least;
    *high = missing[0] | missing[1] ? NAN : greatest;
}

#endif
