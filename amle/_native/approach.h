/* Where a sweep must start. The equation of line.h forgets its start at a known rate, so the walk goes out from the
 * data until enough is forgotten. If that never happens, paths can reach the end of the line. They come back from it
 * just if the speed measure there is finite. */
#ifndef AMLE_APPROACH_H
#define AMLE_APPROACH_H
#include "line.h"

#define FORGOTTEN 27.0 /* e-folds */
#define MOST_STRIDES 200
#define LEAST_DECAY 1e-6 /* of a speed density that counts as integrable */

typedef struct {
    double distance, B, C; /* from the data's edge; B is for a sweep towards the data */
    double growth;         /* of log √C, likewise */
    double forgotten;      /* between here and the data */
} Stride;

typedef struct {
    Stride strides[MOST_STRIDES];
    int last;        /* the sweep starts here */
    int is_at_limit; /* so nothing can be gained by starting farther out */
    double tilt;     /* the B of the constant equation whose root starts the sweep, less the true one */
    double doubt;    /* the relative error that the start leaves at the data */
} Approach;

/* Two points of the contour, as 8λ: its vertex, and one far along it. */
typedef struct {
    double vertex, far_re, far_im;
} Probes;

static double rate_of_forgetting(double B, double C, Probes probes) {
    const double re = B * B + probes.far_re * C, im = probes.far_im * C;
    return sqrt(fmax(fmin(B * B + probes.vertex * C, (sqrt(re * re + im * im) + re) / 2), 0));
}

static int is_usable(const Stride *stride) { return fabs(stride->B) < 1e60 && stride->C > 1e-307 && stride->C < 1e60; }

static void measure(amle_line *line, double edge, double outward, Stride *stride) {
    Coefficients at;
    const double u = edge + outward * stride->distance;
    evaluate(line, &u, 1, &at);
    stride->B = -outward * at.B[0], stride->C = at.C[0];
}

/* The end is within reach, so its kind picks the solution. That solution alone forgets its start sooner. */
static void start_from_the_end(Approach *way, Probes probes, double wanted) {
    const Stride *end = &way->strides[way->last], *before = &way->strides[way->last - (way->last > 0)];
    const int reflects = end->B > LEAST_DECAY;
    const double lean = reflects ? 0 : 2;
    const double drift = before == end ? 0 : fabs(end->B - before->B) / (end->distance - before->distance);
    const double rate = rate_of_forgetting(end->B - lean * end->growth, end->C, probes);
    int k = 0;
    for (; k < way->last && way->strides[k].forgotten < wanted; k++) {
        const Stride *near = &way->strides[k];
        Stride *far = &way->strides[k + 1];
        const double rates[] = {rate_of_forgetting(near->B - lean * far->growth, near->C, probes),
                                rate_of_forgetting(far->B - lean * far->growth, far->C, probes)};
        far->forgotten = near->forgotten + fmin(rates[0], rates[1]) * (far->distance - near->distance);
    }
    way->is_at_limit = k == way->last, way->last = k;
    way->doubt = way->is_at_limit ? fmin(drift / (rate * rate), 1) : 1;
    way->tilt = reflects && way->strides[k].B > 0 ? 0 : -2 * way->strides[k].growth;
}

/* False if the model is undefined at the edge, or if a negative vertex meets the spectrum on the way. */
static int find_approach(amle_line *line, int side, double edge, Probes probes, double wanted, double guard,
                         Approach *way) {
    const double outward = side ? 1 : -1, room = outward * (line->limit_u[side] - edge);
    Stride *near = way->strides;
    *near = (Stride){0};
    measure(line, edge, outward, near);
    if (!is_usable(near)) return 0;
    double rate = rate_of_forgetting(near->B, near->C, probes), shortening = 1;
    while (near->forgotten < wanted + guard && near->distance < room && shortening > 1e-3 &&
           near < way->strides + MOST_STRIDES - 1) {
        Stride *far = near + 1;
        const double length = shortening * fmin((4 + near->forgotten / 3) / rate, 0.7 + near->distance / 2);
        far->distance = fmin(near->distance + length, room);
        measure(line, edge, outward, far);
        if (!is_usable(far) || !(far->distance > near->distance)) {
            shortening /= 4;
            continue;
        }
        const double growth = far->growth = log(near->C / far->C) / (2 * (far->distance - near->distance));
        if (near == way->strides) near->growth = growth;
        /* Near an end that paths can reach, B lies between 0 and twice the growth, and this rate is 0. */
        const double near_rate = rate_of_forgetting(near->B - growth, near->C, probes);
        rate = rate_of_forgetting(far->B - growth, far->C, probes);
        if (probes.vertex < 0 && !(near_rate > 0 && rate > 0 && (near->B > growth) == (far->B > growth))) return 0;
        far->forgotten =
            near->forgotten + fmax(fmin(near_rate, rate) - fabs(growth), 0) * (far->distance - near->distance);
        rate = fmax(rate - fabs(growth), 0), near = far;
    }
    way->last = near - way->strides;
    if (near->forgotten < wanted + guard) {
        if (!way->last) { /* the data touch the limit, so the growth comes from the other direction */
            Stride inside = {.distance = -0.5};
            measure(line, edge, outward, &inside);
            near->growth = log(inside.C / near->C);
        }
        start_from_the_end(way, probes, wanted);
        return probes.vertex > 0;
    }
    while (way->strides[way->last - 1].forgotten >= wanted) way->last--;
    near = &way->strides[way->last];
    way->is_at_limit = 0, way->doubt = 1, way->tilt = near->B > 0 ? 0 : -2 * near->growth;
    return 1;
}

/* At least this much is forgotten between that distance and the data. */
static double forgotten_from(const Approach *way, double distance) {
    int k = 0;
    while (k < way->last && way->strides[k + 1].distance <= distance) k++;
    return way->strides[k].forgotten;
}

#endif
