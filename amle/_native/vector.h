/* Arithmetic on V, a vector of doubles as wide as the compiler's flags allow.
 *
 * The vector types are explicit, so no loop relies on auto-vectorisation, and exp and log are written
 * here, so none relies on glibc. Single instructions are spelled in assembly, which gcc and clang share:
 * <immintrin.h> alone would take longer to compile than most kernels.
 *
 * Every fused multiply-add is written out, and the compiler is told to fuse nothing else. An operation then
 * gives the same bits wherever it is inlined, so the interpreter and every compiler agree. */
#ifndef AMLE_VECTOR_H
#define AMLE_VECTOR_H
#include <math.h>

#if defined(__AVX512F__)
#define LANES 8
#elif defined(__AVX2__)
#define LANES 4
#else
#define LANES 2
#endif

#ifndef __has_builtin
#define __has_builtin(name) 0
#endif

#define INLINED static inline __attribute__((always_inline))
#define SEPARATE static __attribute__((noinline, unused))

typedef double V __attribute__((vector_size(8 * LANES)));
typedef double UnalignedV __attribute__((vector_size(8 * LANES), aligned(8)));
typedef unsigned long long Bits __attribute__((vector_size(8 * LANES)));

#define SPLAT(number) ((double)(number) - (V){0})
#define LOAD(address) (*(const UnalignedV *)(address))
#define LANEWISE(name, scalar)                                \
    SEPARATE V name(V a) {                                    \
        V result = a;                                         \
        for (int lane = 0; lane < LANES; lane++)              \
            result[lane] = lane && a[lane] == a[lane - 1] ? result[lane - 1] : scalar(a[lane]); \
        return result;                                        \
    }

/* a * b + c, of vectors or numbers; rounded once where the processor can. */
#define FMA(a, b, c) fused((a) - (V){0}, (b) - (V){0}, (c) - (V){0})
INLINED V fused(V a, V b, V c) {
#if LANES == 8
    return __builtin_ia32_vfmaddpd512_mask(a, b, c, (unsigned char)-1, 4 /* the current rounding mode */);
#elif !defined(__FMA__) && !defined(__ARM_FEATURE_FMA)
    return a * b + c;
#elif __has_builtin(__builtin_elementwise_fma)
    return __builtin_elementwise_fma(a, b, c);
#elif LANES == 4
    return __builtin_ia32_vfmaddpd256(a, b, c);
#else
    return (V){__builtin_fma(a[0], b[0], c[0]), __builtin_fma(a[1], b[1], c[1])};
#endif
}

#define CHOOSE(test, a, b) choose((Bits)(test), a, b)
INLINED V choose(Bits mask, V a, V b) { return (V)((mask & (Bits)a) | (~mask & (Bits)b)); }
INLINED V v_where(V test, V a, V b) { return CHOOSE(test > 0.0, a, b); }

INLINED double lane_sum(V a) {
    double sum = 0;
    for (int lane = 0; lane < LANES; lane++) sum += a[lane];
    return sum;
}

/* Whether any lane is at least the limit. */
INLINED int any_reaches(V a, double limit) {
#if LANES == 8
    return __builtin_ia32_cmppd512_mask(a, SPLAT(limit), 13 /* >= */, (unsigned char)-1, 4);
#elif LANES == 4
    return __builtin_ia32_movmskpd256((V)(a >= limit));
#else
    return a[0] >= limit || a[1] >= limit;
#endif
}

/* log 2 in two parts; the first has 32 bits, so its product with an exponent is exact. */
#define LN2_HIGH 0x1.62e42feep-1
#define LN2_LOW 0x1.a39ef35793c76p-33
/* Adding this rounds to an integer and leaves it in the low bits. */
#define ROUNDER 0x1.8p52

#if LANES == 8
INLINED V times_power_of_two(V a, V exponent) {
    __asm__("vscalefpd %2, %1, %0" : "=v"(a) : "v"(a), "v"(exponent));
    return a;
}
/* exp a = 2^(n/16) exp r, with a table for the first factor. |r| < 0.022, so r^8/8! is 1e-18. */
INLINED V v_exp(V a) {
    static const V low = {0x1.0000000000000p+0, 0x1.0b5586cf9890fp+0, 0x1.172b83c7d517bp+0, 0x1.2387a6e756238p+0,
                          0x1.306fe0a31b715p+0, 0x1.3dea64c123422p+0, 0x1.4bfdad5362a27p+0, 0x1.5ab07dd485429p+0};
    static const V high = {0x1.6a09e667f3bcdp+0, 0x1.7a11473eb0187p+0, 0x1.8ace5422aa0dbp+0, 0x1.9c49182a3f090p+0,
                           0x1.ae89f995ad3adp+0, 0x1.c199bdd85529cp+0, 0x1.d5818dcfba487p+0, 0x1.ea4afa2a490dap+0};
    __asm__("vmaxpd %1, %2, %0" : "=v"(a) : "v"(a), "v"(SPLAT(-750))); /* this order keeps a NaN */
    __asm__("vminpd %1, %2, %0" : "=v"(a) : "v"(a), "v"(SPLAT(750)));
    V entry = FMA(a, M_LOG2E, ROUNDER / 16), n = entry - ROUNDER / 16;
    __asm__("vpermi2pd %2, %1, %0" : "+v"(entry) : "v"(low), "v"(high));
    V r = FMA(n, -LN2_LOW, FMA(n, -LN2_HIGH, a));
    V series = FMA(r, FMA(r, FMA(r, 1. / 5040, 1. / 720), 1. / 120), 1. / 24);
    series = FMA(r, FMA(r, FMA(r, series, 1. / 6), 1. / 2), 1.0);
    return times_power_of_two(FMA(entry * r, series, entry), n); /* which rounds n down */
}
/* a = mantissa * 2^exponent, with the mantissa between sqrt(1/2) and sqrt(2). */
INLINED V split(V a, V *exponent) {
    __asm__("vgetexppd %1, %0" : "=v"(*exponent) : "v"(a * M_SQRT2));
    return times_power_of_two(a, -*exponent);
}
/* Multiply mantissa * 2^exponent by a. The exponent becomes -inf if a is not positive, and NaN if a is. */
INLINED void multiply_into(V *exponent, V *mantissa, V a) {
    V gained;
    __asm__("vmaxpd %1, %2, %0" : "=v"(a) : "v"(a), "v"(SPLAT(0)));
    a *= *mantissa;
    __asm__("vgetexppd %1, %0" : "=v"(gained) : "v"(a));
    __asm__("vgetmantpd $4, %1, %0" : "=v"(*mantissa) : "v"(a));
    *exponent += gained;
}
/* The divider takes 16 to 31 cycles for a vector, so these two refine 14-bit estimates instead. */
INLINED V v_reciprocal(V a) {
    V result;
    __asm__("vrcp14pd %1, %0" : "=v"(result) : "v"(a));
    V error = FMA(-a, result, 1.0);
    __asm__("vminpd %2, %1, %0" : "=v"(error) : "v"(error), "v"(SPLAT(1))); /* drops the NaN of 0 * inf */
    result = FMA(result, error, result);
    return FMA(result, error * error, result);
}
INLINED V v_sqrt(V a) {
    V inverse;
    __asm__("vrsqrt14pd %1, %0" : "=v"(inverse) : "v"(a));
    __asm__("vminpd %1, %2, %0" : "=v"(inverse) : "v"(inverse), "v"(SPLAT(1e200))); /* for a = 0; keeps a NaN */
    V root = a * inverse, half = 0.5 * inverse, error = FMA(-root, half, 0.5);
    root = FMA(root, error, root);
    return FMA(FMA(half, error, half), FMA(-root, root, a), root);
}
#else
INLINED V power_of_two(V exponent) { return (V)((Bits)(exponent + (ROUNDER + 1023)) << 52); }
/* exp a = 2^n exp r. |r| < 0.35, so r^14/14! is 5e-18. */
INLINED V v_exp(V a) {
    const int is_extreme = __builtin_expect(any_reaches(a * a, 700 * 700), 0);
    if (is_extreme) a = CHOOSE(a < -750.0, SPLAT(-750), CHOOSE(a > 750.0, SPLAT(750), a));
    V n = FMA(a, M_LOG2E, ROUNDER) - ROUNDER;
    V r = FMA(n, -LN2_LOW, FMA(n, -LN2_HIGH, a)), r2 = r * r, r4 = r2 * r2;
    V low = FMA(r2, FMA(r, 1. / 120, 1. / 24), FMA(r, 1. / 6, 1. / 2));
    V middle = FMA(r2, FMA(r, 1. / 362880, 1. / 40320), FMA(r, 1. / 5040, 1. / 720));
    V high = FMA(r2, FMA(r, 1. / 6227020800, 1. / 479001600), FMA(r, 1. / 39916800, 1. / 3628800));
    V result = 1.0 + FMA(r2, FMA(r4, FMA(r4, high, middle), low), r);
    if (!is_extreme) return result * power_of_two(n);
    V half = FMA(n, 0.5, ROUNDER) - ROUNDER; /* scaled in two steps, to overflow and underflow gradually */
    return result * power_of_two(half) * power_of_two(n - half);
}
/* Whether every lane lies between 2^-255 and 2^257. Its top three bits are then zero after this subtraction. */
INLINED int is_moderate(V a) {
    const Bits excess = (Bits)a - (768ULL << 52), top = (Bits){0} + (7ULL << 61);
#if LANES == 4
    typedef long long Signed __attribute__((vector_size(32)));
    return __builtin_ia32_ptestz256((Signed)excess, (Signed)top);
#else
    return !((excess & top)[0] | (excess & top)[1]);
#endif
}
INLINED V split_normal(V a, V *exponent) {
    Bits root_half = (Bits)SPLAT(M_SQRT1_2), shifted = (Bits)a + ((Bits)SPLAT(1) - root_half);
    *exponent = (V)(shifted >> 52 | (Bits)SPLAT(0x1p52)) - (0x1p52 + 1023);
    return (V)((shifted & 0xfffffffffffffULL) + root_half);
}
INLINED V split(V a, V *exponent) {
    Bits subnormal = (Bits)(a < 0x1p-1022);
    V mantissa = split_normal(choose(subnormal, a * 0x1p54, a), exponent);
    *exponent -= choose(subnormal, SPLAT(54), SPLAT(0));
    return mantissa + (a - a); /* NaN unless a is finite */
}
/* Splitting a number takes a dozen instructions here, so the mantissa may drift far from 1 before that is done. */
INLINED void multiply_into(V *exponent, V *mantissa, V a) {
    V product = *mantissa * a;
    if (__builtin_expect(!is_moderate(product), 0)) {
        Bits positive = (Bits)(a > 0.0);
        V gained, more, own = split(choose(positive, a, SPLAT(1)), &gained);
        product = split(*mantissa * own, &more);
        *exponent += choose(positive, FMA(a, 0.0, gained + more), a - INFINITY);
    }
    *mantissa = product;
}
INLINED V v_reciprocal(V a) { return 1.0 / a; }
INLINED V v_sqrt(V a) {
#if LANES == 4
    __asm__("vsqrtpd %1, %0" : "=x"(a) : "x"(a));
#else
    for (int lane = 0; lane < LANES; lane++) a[lane] = __builtin_sqrt(a[lane]);
#endif
    return a;
}
#endif

/* 2 atanh(s) to s^19 on |s| < 0.172, where the next term is 3e-17 of the sum. */
INLINED V log_of_parts(V mantissa, V exponent) {
    V s = (mantissa - 1.0) / (mantissa + 1.0), s2 = s * s, s4 = s2 * s2, s8 = s4 * s4;
    V low = FMA(s4, FMA(s2, 2. / 9, 2. / 7), FMA(s2, 2. / 5, 2. / 3));
    V high = FMA(s4, FMA(s2, 2. / 17, 2. / 15), FMA(s2, 2. / 13, 2. / 11));
    return FMA(exponent, M_LN2, s * FMA(s2, FMA(s8, FMA(s8, 2. / 19, high), low), 2.0));
}
/* The logarithm, or `otherwise` for a number that is not positive. That goes in as the exponent, and comes out whole. */
INLINED V log_or(V a, double otherwise) {
    V exponent, mantissa;
#if LANES < 8
    if (__builtin_expect(is_moderate(a), 1)) mantissa = split_normal(a, &exponent);
    else
#endif
    {
        mantissa = CHOOSE(a <= 0.0, SPLAT(1), split(a, &exponent));
        exponent = CHOOSE(a <= 0.0, SPLAT(otherwise), exponent);
    }
    return log_of_parts(mantissa, exponent);
}
INLINED V v_log(V a) { return log_or(a, NAN); }
INLINED V v_log_positive(V a) { return log_or(a, -INFINITY); }

#endif
