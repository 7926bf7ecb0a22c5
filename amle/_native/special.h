/* The rarer functions, one lane at a time. */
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
LANEWISE(v_sin, sin) LANEWISE(v_cos, cos) LANEWISE(v_tan, tan)
LANEWISE(v_asin, asin) LANEWISE(v_acos, acos) LANEWISE(v_atan, atan)
LANEWISE(v_sinh, sinh) LANEWISE(v_cosh, cosh) LANEWISE(v_tanh, tanh)
LANEWISE(v_asinh, asinh) LANEWISE(v_acosh, acosh) LANEWISE(v_atanh, atanh)

#endif
