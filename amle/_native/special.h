/* The functions beyond exp and log. The rarest go one lane at a time. */
#ifndef AMLE_SPECIAL_H
#define AMLE_SPECIAL_H
#include "vector.h"

/* For a > 0: recur up to 16, where the asymptotic series is good to 1e-16. */
static inline double digamma(double a) {
    double sum = 0;
    if (!(a > 0)) return NAN;
    for (; a < 16; a++) sum -= 1 / a;
    double r = 1 / (a * a);
    return sum + log(a) - 0.5 / a - r * (1. / 12 - r * (1. / 120 - r * (1. / 252 - r * (1. / 240 - r / 132))));
}

static inline double trigamma(double a) {
    double sum = 0;
    if (!(a > 0)) return NAN;
    for (; a < 16; a++) sum += 1 / (a * a);
    double r = 1 / (a * a);
    return sum + r / 2 + (1 + r * (1. / 6 - r * (1. / 30 - r * (1. / 42 - r * (1. / 30 - r * 5 / 66))))) / a;
}

/* The integral of v^k exp(a v) over [0, 1]. Integration by parts cancels near a = 0, where the series is short. */
static inline double exp_moment(int k, double a) {
    if (fabs(a) < 1) {
        double sum = 0, term = 1;
        for (int j = 0; fabs(term) > 1e-18; term *= a / ++j) sum += term / (j + k + 1);
        return sum;
    }
    double power = exp(a), moment = (power - 1) / a;
    for (int j = 1; j <= k; j++) moment = (power - j * moment) / a;
    return moment;
}
#define EXP_MOMENT(k)                                                        \
    static inline double exp_moment_##k(double a) { return exp_moment(k, a); } \
    LANEWISE(v_exp_moment_##k, exp_moment_##k)

EXP_MOMENT(0) EXP_MOMENT(1) EXP_MOMENT(2) EXP_MOMENT(3)
LANEWISE(v_log_gamma, lgamma) LANEWISE(v_digamma, digamma) LANEWISE(v_trigamma, trigamma)
LANEWISE(v_asin, asin) LANEWISE(v_acos, acos) LANEWISE(v_atan, atan)
LANEWISE(v_asinh, asinh) LANEWISE(v_acosh, acosh) LANEWISE(v_atanh, atanh)
LANEWISE(far_sin, sin) LANEWISE(far_cos, cos)

/* r + r·z/3! + r·z²/5! + ...: sin r for z = -r², and sinh r for z = r². Up to π/2, the next term is 1e-18. */
INLINED V odd_series(V r, V z) {
    V z2 = z * z, z4 = z2 * z2;
    V low = FMA(z2, FMA(z, 1. / 362880, 1. / 5040), FMA(z, 1. / 120, 1. / 6));
    V middle = FMA(z2, FMA(z, 1 / 355687428096e3, 1 / 1307674368e3), FMA(z, 1. / 6227020800, 1. / 39916800));
    V high = FMA(z, 1 / 5109094217170944e4, 1 / 121645100408832e3);
    return FMA(r * z, FMA(z4, FMA(z4, high, middle), low), r);
}

/* sin(a + shift·π). π comes in three parts, of which two are short enough to give exact products up to FAR_ANGLE. */
#define FAR_ANGLE 1e6
INLINED V shifted_sine(V a, double shift) {
    V rounded = FMA(a, M_1_PI, shift) + ROUNDER, n = rounded - ROUNDER - shift;
    V r = FMA(n, -0x1.3198a2e037073p-68, FMA(n, -0x1.0b4611a6p-33, FMA(n, -0x1.921fb544p1, a)));
    return (V)((Bits)odd_series(r, -r * r) ^ (Bits)rounded << 63);
}
#define TRIGONOMETRIC(name, shift)                                                             \
    INLINED V v_##name(V a) {                                                                  \
        if (!any_reaches(a * a, FAR_ANGLE * FAR_ANGLE)) return shifted_sine(a, shift);         \
        return CHOOSE(a * a < FAR_ANGLE * FAR_ANGLE, shifted_sine(a, shift), far_##name(a));   \
    }
TRIGONOMETRIC(sin, 0.0) TRIGONOMETRIC(cos, 0.5)
INLINED V v_tan(V a) { return v_sin(a) / v_cos(a); }

INLINED V v_capped(V a) { return CHOOSE(a > 200.0, SPLAT(200), a); }

SEPARATE V v_cosh(V a) {
    V power = v_exp(a);
    return 0.5 * power + 0.5 / power;
}
SEPARATE V v_sinh(V a) {
    V power = v_exp(a);
    return CHOOSE(a * a < 1.0, odd_series(a, a * a), 0.5 * power - 0.5 / power);
}
INLINED V v_tanh(V a) {
    a = CHOOSE(a < -40.0, SPLAT(-40), CHOOSE(a > 40.0, SPLAT(40), a));
    return v_sinh(a) / v_cosh(a);
}

#endif
