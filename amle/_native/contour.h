/* Which contour inverts a move's Laplace transform G without cancellation.
 *
 * A contour is the parabola λ·dt = vertex + i·width·v - v²/2. With a constant drift of m standard deviations in the
 * step, a move of d has G = exp(-d·k)/k, where k² = 2λ·dt + m². Along k = d + iv the integrand is then a Gaussian in v.
 * Any other model is fitted to that form, from the first two points of the contour that was last tried. Contours lie
 * on a lattice, so that many moves share their sweeps. */
#ifndef AMLE_CONTOUR_H
#define AMLE_CONTOUR_H
#include <math.h>

#define SPACING 0.42    /* of the trapezoid rule in v */
#define LEAST_WIDTH 2.5 /* keeps k from its branch point at 0, at the price of cancelling 3 e-folds at a tie */
#define MARGIN 1.25     /* in v, from the pole at λ = 0 */
#define MOST_LAG 3.2    /* of k beyond d that is worth sharing a contour for; it cancels 5 e-folds */

typedef struct {
    double dt; /* the longest step of those that share it */
    double vertex, width;
    int halvings, is_strict; /* of the spacing; for the sweeps' tolerance */
} Contour;

static Contour first_contour(double dt, double longest_dt, int fineness) {
    const double shared_dt = dt == longest_dt ? dt : longest_dt * exp2(ceil(2 * log2(dt / longest_dt)) / 2);
    return (Contour){shared_dt, MARGIN * LEAST_WIDTH, LEAST_WIDTH, fineness, 0};
}

static double spacing_of(const Contour *contour) { return SPACING / (1 << contour->halvings); }

/* In v, from the nearest singularity. */
static double clearance_of(const Contour *contour) {
    const double width = contour->width;
    return contour->vertex < 0 ? MARGIN : width - sqrt(fmax(width * width - 2 * contour->vertex, 0));
}

typedef struct {
    double d, m; /* d is already over the move's share of the contour's step */
    double k;
    double turning; /* of the integrand, in radians for a unit of v; it cancels by half the square of this */
} Shape;

/* From log G at the contour's second point less that at its vertex, for a step of this share of the contour's. */
static Shape shape_of(const Contour *contour, double share, double rise_re, double rise_im) {
    const double h = spacing_of(contour), re = -h * h / 2, im = contour->width * h;
    /* rise = -mean·ε + variance·ε²/2 for ε = re + i·im, in terms of a law of times. */
    const double variance = fmax(2 * (rise_im * re - rise_re * im) / (im * (re * re + im * im)), 1e-30);
    const double mean = variance * re - rise_im / im;
    const double k = sqrt((mean + sqrt(mean * mean + 4 * variance)) / (2 * variance));
    const double d = fmax(mean * k - 1 / k, 0) / share;
    return (Shape){d, sqrt(fmax(k * k - 2 * contour->vertex, 0)), k, contour->width * share + rise_im / h};
}

/* A move that lags far behind a strong drift needs a negative vertex, and then has its contour to itself. If the
 * spectrum forbids that, the lowest positive vertex cancels least. */
static Contour contour_for(const Contour *old, Shape shape, int may_be_negative) {
    Contour next = *old;
    double k = fmax(shape.d, LEAST_WIDTH);
    const int lags = shape.m + MARGIN - shape.d > MOST_LAG && shape.m - k > MARGIN;
    if (lags && may_be_negative) {
        next.width = k, next.vertex = (k - shape.m) * (k + shape.m) / 2;
        return next;
    }
    if (!lags) k = fmax(k, shape.m + MARGIN);
    next.width = LEAST_WIDTH * pow(1.5, round(log(k / LEAST_WIDTH) / log(1.5)));
    const double lead = (k - shape.m) * (k + shape.m) / (2 * next.width);
    next.vertex = next.width * MARGIN * (1 + 2 * fmax(round((lead / MARGIN - 1) / 2), 0));
    return next;
}

static int compare_contours(const Contour *a, const Contour *b) {
    const double gaps[] = {a->dt - b->dt, a->vertex - b->vertex, a->width - b->width, a->halvings - b->halvings,
                           a->is_strict - b->is_strict};
    for (int k = 0; k < 5; k++)
        if (gaps[k]) return gaps[k] < 0 ? -1 : 1;
    return 0;
}

#endif
