/* The stretch between two walls as the real line. The coordinate u is 0 at the centre, and logarithmic towards
 * each end, so that a power law there is an exponential.
 *
 * Along it, p = σ²ψ'/(ψ·dx/du), for a solution ψ of the generator's equation Lψ = λψ, follows
 *
 *     dp/du = 2λA - B·p - C·p²,
 *
 * where B is the slope of the log speed density in u, C = (dx/du)²/σ², and A = 1. Beyond an anchor, the states move
 * with a wall that depends on theta, and then A has derivatives too. */
#ifndef AMLE_LINE_H
#define AMLE_LINE_H
#include <math.h>

#include "numerical.h"

#define DEEPEST 230.0 /* e-folds from the centre: a factor of 1e100 */
#define BLUNT 1e-9    /* of a wall's size; nearer than this, x is a poor measure of the distance */
#define POINTS_AT_ONCE 8

typedef struct {
    double x, stretch, bend; /* dx/du, and the slope of its logarithm */
    double gap[2];           /* to each wall */
} Point;

static Point point_at(const amle_line *line, double u) {
    const double below = line->centre - line->wall[0], above = line->wall[1] - line->centre;
    if (isinf(below) && isinf(above)) {
        const double sine = sinh(u), cosine = sqrt(1 + sine * sine);
        return (Point){line->centre + line->scale * sine, line->scale * cosine, sine / cosine, {INFINITY, INFINITY}};
    }
    Point point = {.gap = {INFINITY, INFINITY}};
    double offset;
    if (isinf(above)) {
        point.stretch = point.gap[0] = below * exp(u), point.bend = 1, offset = below * expm1(u);
    } else if (isinf(below)) {
        point.stretch = point.gap[1] = above * exp(-u), point.bend = -1, offset = -above * expm1(-u);
    } else {
        const double width = below + above, odds = below / above * exp(u);
        point.gap[0] = width * (odds / (1 + odds)), point.gap[1] = width / (1 + odds);
        point.stretch = point.gap[0] / (1 + odds), point.bend = (1 - odds) / (1 + odds);
        offset = below * expm1(u) / (1 + odds);
    }
    /* From whichever of the three is nearest, which loses least to rounding. */
    point.x = point.gap[0] < fabs(offset)   ? line->wall[0] + point.gap[0]
              : point.gap[1] < fabs(offset) ? line->wall[1] - point.gap[1]
                                            : line->centre + offset;
    return point;
}

static double log_of_share(double gap, double whole, double gain) {
    return isinf(whole) ? 0 : gap < whole / 2 ? log(gap / whole) : log1p(gain / whole);
}

static double u_of(const amle_line *line, double x) {
    const double below = line->centre - line->wall[0], above = line->wall[1] - line->centre, offset = x - line->centre;
    if (isinf(below) && isinf(above)) return asinh(offset / line->scale);
    return log_of_share(x - line->wall[0], below, offset) - log_of_share(line->wall[1] - x, above, -offset);
}

static void place_line(amle_line *line, double low, double high, double scale) {
    line->centre = low / 2 + high / 2, line->scale = scale, line->anchor[0] = low, line->anchor[1] = high;
    for (int side = 0; side < 2; side++) {
        const double outward = side ? 1 : -1, wall = line->wall[side];
        const double reach = outward * (line->anchor_u[side] = u_of(line, line->anchor[side]));
        double limit = fmax(DEEPEST, reach);
        if (isfinite(wall) && !line->is_sharp[side])
            limit = fmax(fmin(limit, log(fabs(wall - line->centre) / (BLUNT * fabs(wall)))), reach);
        line->limit_u[side] = outward * limit;
    }
}

typedef struct {
    const double *A, *B, *C; /* jets, with their entries AMLE_BLOCK apart; A is NULL if it is just 1 */
    double blur;             /* how far rounding moves the points, in u */
    Point points[POINTS_AT_ONCE];
} Coefficients;

static int zone_of(const amle_line *line, double u) { return (u > line->anchor_u[1]) - (u < line->anchor_u[0]); }

/* At points that are all in one zone. They last until the next call. */
static void evaluate(amle_line *line, const double *u, int count, Coefficients *result) {
    const int zone = zone_of(line, u[count / 2]), side = zone > 0, is_outer = zone && line->outer[side].kernel;
    amle_coefficients *source = is_outer ? &line->outer[side] : &line->inner;
    double columns[5][POINTS_AT_ONCE + AMLE_PAD];
    result->blur = 0;
    for (int k = 0; k < count; k++) {
        const Point point = result->points[k] = point_at(line, u[k]);
        columns[0][k] = point.x, columns[1][k] = point.stretch;
        columns[2][k] = point.gap[side], columns[3][k] = line->anchor[side], columns[4][k] = line->wall[side];
        if (!(is_outer && line->is_sharp[side]))
            result->blur = fmax(result->blur, 0x1p-52 * fabs(point.x) / point.stretch);
    }
    amle_block block = {.n = POINTS_AT_ONCE, .rows = source->rows};
    for (int column = 0; column < (is_outer ? 5 : 2); column++) {
        for (int k = count; k < POINTS_AT_ONCE + AMLE_PAD; k++) columns[column][k] = columns[column][0];
        block.column[column] = columns[column];
    }
    source->kernel->run(source->kernel, &block, source->work);
    source->calls++;
    for (int k = 0; k < count; k++) source->rows[k] += result->points[k].bend;
    result->B = source->rows, result->C = source->rows + line->jet * AMLE_BLOCK;
    result->A = is_outer ? source->rows + 2 * line->jet * AMLE_BLOCK : 0;
}

#endif
