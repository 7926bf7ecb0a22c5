/* Vectors of complex numbers. */
#ifndef AMLE_COMPLEX_H
#define AMLE_COMPLEX_H
#include "vector.h"

typedef struct {
    V re, im;
} Z;

#define Z_ZERO ((Z){SPLAT(0), SPLAT(0)})
INLINED Z z_add(Z a, Z b) { return (Z){a.re + b.re, a.im + b.im}; }
INLINED Z z_sub(Z a, Z b) { return (Z){a.re - b.re, a.im - b.im}; }
INLINED Z z_shift(double a, Z b) { return (Z){a + b.re, b.im}; }
INLINED Z z_scale(double a, Z b) { return (Z){a * b.re, a * b.im}; }
INLINED Z z_mul(Z a, Z b) { return (Z){FMA(a.re, b.re, -(a.im * b.im)), FMA(a.re, b.im, a.im * b.re)}; }
INLINED V z_norm(Z a) { return FMA(a.re, a.re, a.im * a.im); }

/* a * b + c for a real a; a * b + c; and c - a * b. */
INLINED Z z_scale_add(double a, Z b, Z c) { return (Z){FMA(a, b.re, c.re), FMA(a, b.im, c.im)}; }
INLINED Z z_mul_add(Z a, Z b, Z c) {
    return (Z){FMA(a.re, b.re, FMA(-a.im, b.im, c.re)), FMA(a.re, b.im, FMA(a.im, b.re, c.im))};
}
INLINED Z z_mul_sub(Z a, Z b, Z c) {
    return (Z){FMA(-a.re, b.re, FMA(a.im, b.im, c.re)), FMA(-a.re, b.im, FMA(-a.im, b.re, c.im))};
}

INLINED Z z_inverse(Z a) {
    V factor = v_reciprocal(z_norm(a));
    return (Z){a.re * factor, -(a.im * factor)};
}

/* The root with a positive real part. */
INLINED Z z_sqrt(Z a) {
    V larger = v_sqrt(0.5 * (v_sqrt(z_norm(a)) + CHOOSE(a.re < 0.0, -a.re, a.re))), other = 0.5 * a.im / larger;
    Z turned = {CHOOSE(a.im < 0.0, -other, other), CHOOSE(a.im < 0.0, -larger, larger)};
    return (Z){CHOOSE(a.re < 0.0, turned.re, larger), CHOOSE(a.re < 0.0, turned.im, other)};
}

/* The angle is reduced by whole turns and quartered, so that 16 terms of the series reach 1e-16. */
INLINED Z z_exp(Z a) {
    V turns = FMA(a.im, 0.5 / M_PI, ROUNDER) - ROUNDER;
    V angle = 0.25 * FMA(turns, -0x1.0b4611a626331p-32, FMA(turns, -0x1.921fb544p+2, a.im)), square = angle * angle;
    Z unit = {SPLAT(1), SPLAT(1)};
#pragma GCC unroll 8
    for (int k = 16; k > 0; k -= 2)
        unit =
            (Z){FMA(square * (-1.0 / (k * (k - 1))), unit.re, 1.0), FMA(square * (-1.0 / (k * (k + 1))), unit.im, 1.0)};
    unit.im *= angle;
    unit = z_mul(unit, unit);
    unit = z_mul(unit, unit);
    V size = v_exp(a.re);
    return (Z){size * unit.re, size * unit.im};
}

/* NaN if any lane is. */
INLINED double lane_max(V a) {
    double most = a[0];
    for (int lane = 1; lane < LANES; lane++) most = a[lane] > most || a[lane] != a[lane] ? a[lane] : most;
    return most;
}

#endif
