/* One sweep of the equation in line.h, from beyond one edge of the data across to the other, for a vector of λ.
 *
 * p is smooth even where ψ grows or turns a thousandfold, so a few cells serve any time step. The equation is stiff,
 * which Radau collocation does not mind. Its polynomials give p and S = log ψ anywhere in a cell, and the
 * derivatives in theta solve linear equations with the matrix of Newton's last step.
 *
 * A sweep runs in t = u from the lower side, and in t = -u from the upper. */
#ifndef AMLE_RICCATI_H
#define AMLE_RICCATI_H
#include <stdlib.h>
#include <string.h>

#include "approach.h"
#include "complex.h"

#define STAGES AMLE_STAGES
#define NODES (AMLE_STAGES + 1)
#define LOOSEST 1e-3
#define MOST_ATTEMPTS 2000 /* cells in one sweep, with those that fail */

typedef struct {
    Z p[NODES];
    Z S[NODES]; /* the first is S at the cell's start, and the others are rises above it */
} Cell;

typedef struct {
    double starts[MOST_ATTEMPTS + 2]; /* of the cells that hold data, and the end of the last */
    int count, capacity;
    Cell *cells; /* a jet of them for each */
    void *memory;
    double doubt; /* the relative error that its start leaves */
} Solution;

typedef struct {
    amle_line *line;
    const amle_collocation *rule;
    double sign; /* dt/du */
    Z twice_lambda;
    Coefficients at;
    Z factors[STAGES][STAGES]; /* LU, with the diagonal inverted */
    Z cross[AMLE_MOST_PARAMETERS][STAGES];
} Stepper;

#define ENTRY(row, jet, stage) at->row[(jet) * AMLE_BLOCK + (stage)]

/* The derivative of the equation's right side by entry k of a jet, were p constant. */
INLINED Z forcing(const Stepper *self, int k, int stage, Z p) {
    const Coefficients *at = &self->at;
    const Z loss = z_mul(z_shift(-self->sign * ENTRY(B, k, stage), z_scale(-ENTRY(C, k, stage), p)), p);
    return k == 0  ? z_add(self->twice_lambda, loss)
           : at->A ? z_scale_add(ENTRY(A, k, stage), self->twice_lambda, loss)
                   : loss;
}

INLINED Z stiffness(const Stepper *self, int stage, Z p) {
    const Coefficients *at = &self->at;
    return z_shift(self->sign * ENTRY(B, 0, stage), z_scale(2 * ENTRY(C, 0, stage), p));
}

/* Second derivatives are also forced by -(cross_i·p_j + cross_j·p_i). */
INLINED Z cross_term(const Stepper *self, int k, int stage, Z p, Z slope) {
    const Coefficients *at = &self->at;
    return z_shift(self->sign * ENTRY(B, k, stage),
                   z_scale_add(2 * ENTRY(C, k, stage), p, z_scale(ENTRY(C, 0, stage), slope)));
}

/* The jet of the stable root of the equation with its coefficients held constant. */
static void start_at_root(Stepper *self, double tilt, Cell *cell) {
    const int size = self->line->size;
    const double B = self->sign * self->at.B[0] + tilt, C = self->at.C[0];
    const Z root = z_sqrt(z_shift(B * B, z_scale(4 * C, self->twice_lambda))), damping = z_inverse(root);
    const Z p = B > 0 ? z_scale(2, z_mul(self->twice_lambda, z_inverse(z_shift(B, root))))
                      : z_scale(0.5 / C, z_shift(-B, root));
    cell[0].p[0] = p;
    for (int i = 1; i <= size && self->line->depth; i++) {
        cell[i].p[0] = z_mul(forcing(self, i, 0, p), damping);
        self->cross[i - 1][0] = cross_term(self, i, 0, p, cell[i].p[0]);
    }
    for (int i = 1, k = 1 + size; i <= size && self->line->depth > 1; i++)
        for (int j = i; j <= size; j++, k++) {
            const Z forced = z_mul_sub(self->cross[i - 1][0], cell[j].p[0], forcing(self, k, 0, p));
            cell[k].p[0] = z_mul(z_mul_sub(self->cross[j - 1][0], cell[i].p[0], forced), damping);
        }
}

/* The matrix is Radau's plus a diagonal that mostly has a positive real part, so it needs no pivoting. */
static void factorise(Stepper *self, double h, const Z *p) {
    for (int i = 0; i < STAGES; i++) {
        Z *row = self->factors[i];
        for (int j = 0; j < STAGES; j++) row[j] = (Z){SPLAT(self->rule->slope[i][j]), SPLAT(0)};
        row[i] = z_scale_add(h, stiffness(self, i, p[i + 1]), row[i]);
        for (int k = 0; k < i; k++) {
            const Z factor = row[k] = z_mul(row[k], self->factors[k][k]);
            for (int j = k + 1; j < STAGES; j++) row[j] = z_mul_sub(factor, self->factors[k][j], row[j]);
        }
        row[i] = z_inverse(row[i]);
    }
}

SEPARATE void solve_in_place(const Stepper *restrict self, Z *restrict x) {
#pragma GCC unroll 8
    for (int i = 1; i < STAGES; i++)
#pragma GCC unroll 8
        for (int k = 0; k < i; k++) x[i] = z_mul_sub(self->factors[i][k], x[k], x[i]);
#pragma GCC unroll 8
    for (int i = STAGES - 1; i >= 0; i--) {
#pragma GCC unroll 8
        for (int k = STAGES - 1; k > i; k--) x[i] = z_mul_sub(self->factors[i][k], x[k], x[i]);
        x[i] = z_mul(x[i], self->factors[i][i]);
    }
}

INLINED Z weighted(const double *weights, const Z *values, const int count) {
    Z sum = z_scale(weights[0], values[0]);
#pragma GCC unroll 9
    for (int k = 1; k < count; k++) sum = z_scale_add(weights[k], values[k], sum);
    return sum;
}

/* Newton's method for p at the stages, from linearly implicit Euler steps. */
static int collocate(Stepper *self, double h, double tolerance, Z *p) {
    for (int j = 0; j < STAGES; j++) {
        const double step = h * (self->rule->nodes[j + 1] - self->rule->nodes[j]);
        const Z damping = z_inverse(z_shift(1 / step, stiffness(self, j, p[j])));
        p[j + 1] = z_mul_add(forcing(self, 0, j, p[j]), damping, p[j]);
    }
    for (int iteration = 0; iteration < 8; iteration++) {
        Z rises[STAGES], update[STAGES];
        V change = SPLAT(0);
        factorise(self, h, p);
        for (int j = 0; j < STAGES; j++) rises[j] = z_sub(p[j + 1], p[0]);
        for (int j = 0; j < STAGES; j++)
            update[j] = z_sub(z_scale(h, forcing(self, 0, j, p[j + 1])), weighted(self->rule->slope[j], rises, STAGES));
        solve_in_place(self, update);
        for (int j = 0; j < STAGES; j++) {
            p[j + 1] = z_add(p[j + 1], update[j]);
            change = FMA(z_norm(update[j]), v_reciprocal(z_norm(p[j + 1])), change);
        }
        const double worst = sqrt(lane_max(change) / STAGES);
        if (worst < fmin(30 * tolerance, 1e-4)) return 1; /* the matrix is then good enough for the derivatives */
        if (!(worst < (iteration ? 0.5 : 5))) break;
    }
    return 0;
}

/* The square of what the polynomial's highest terms contribute. */
INLINED V roughness(const amle_collocation *rule, const Z *values) {
    return z_norm(weighted(rule->highest[1], values, NODES)) + 1e-3 * z_norm(weighted(rule->highest[0], values, NODES));
}

/* The relative error of p and of the slope of S, which this also integrates. */
static double error_of(const Stepper *self, double h, double first_C, Cell *cell) {
    Z slopes[NODES];
    for (int j = 0; j < NODES; j++) slopes[j] = z_scale(h * (j ? self->at.C[j - 1] : first_C), cell->p[j]);
    for (int j = 0; j < STAGES; j++) cell->S[j + 1] = weighted(self->rule->integral[j], slopes + 1, STAGES);
    const V first = z_norm(cell->p[0]), last = z_norm(cell->p[STAGES]);
    const V of_p = roughness(self->rule, cell->p) / v_sqrt(first) / v_sqrt(last);
    return sqrt(lane_max(of_p + roughness(self->rule, slopes) / (1.0 + z_norm(cell->S[STAGES]))));
}

/* Entry k of the jet, given the terms of its equation, and of the slope of S, that lower derivatives make. */
INLINED void solve_entry(const Stepper *self, double h, int k, Z *forced, Z *slopes, Cell *cell) {
    const Coefficients *at = &self->at;
    const Z start = cell[k].p[0];
    for (int j = 0; j < STAGES; j++)
        forced[j] = z_scale(h, z_mul_sub(stiffness(self, j, cell->p[j + 1]), start, forced[j]));
    solve_in_place(self, forced);
    for (int j = 0; j < STAGES; j++) {
        const Z p = cell[k].p[j + 1] = z_add(start, forced[j]);
        slopes[j] = z_scale(h, z_scale_add(ENTRY(C, 0, j), p, z_scale_add(ENTRY(C, k, j), cell->p[j + 1], slopes[j])));
    }
    for (int j = 0; j < STAGES; j++) cell[k].S[j + 1] = weighted(self->rule->integral[j], slopes, STAGES);
}

static void differentiate(Stepper *self, double h, Cell *cell) {
    const Coefficients *at = &self->at;
    const int size = self->line->size;
    Z forced[STAGES], slopes[STAGES];
    for (int i = 1; i <= size; i++) {
        for (int s = 0; s < STAGES; s++) forced[s] = forcing(self, i, s, cell->p[s + 1]), slopes[s] = Z_ZERO;
        solve_entry(self, h, i, forced, slopes, cell);
        for (int s = 0; s < STAGES; s++)
            self->cross[i - 1][s] = cross_term(self, i, s, cell->p[s + 1], cell[i].p[s + 1]);
    }
    for (int i = 1, k = 1 + size; i <= size && self->line->depth > 1; i++)
        for (int j = i; j <= size; j++, k++) {
            for (int s = 0; s < STAGES; s++) {
                const Z by_i = cell[i].p[s + 1], by_j = cell[j].p[s + 1];
                forced[s] = z_mul_sub(self->cross[i - 1][s], by_j, forcing(self, k, s, cell->p[s + 1]));
                forced[s] = z_mul_sub(self->cross[j - 1][s], by_i, forced[s]);
                slopes[s] = z_scale_add(ENTRY(C, i, s), by_j, z_scale(ENTRY(C, j, s), by_i));
            }
            solve_entry(self, h, k, forced, slopes, cell);
        }
}

/* A term that its parameter switches off shows in the derivative but not in p. Derivatives may err 300 times more. */
static double error_of_slopes(const Stepper *self, const Cell *cell) {
    V worst = SPLAT(0);
    for (int i = 1; i <= self->line->size; i++) {
        const double unit = fabs(self->line->theta[i - 1]) > 1e-9 ? self->line->theta[i - 1] : 1e6;
        V size = z_norm(cell->p[0]) * (1 / (unit * unit));
        for (int j = 0; j < NODES; j += 2) size += z_norm(cell[i].p[j]);
        worst += roughness(self->rule, cell[i].p) / size;
    }
    return sqrt(lane_max(worst)) / 300;
}

/* By how many e-folds the cell shrinks a relative change of p at the vertex, which is the first lane. */
static double damping_of(const Stepper *self, double h, const Cell *cell) {
    double sum = 0;
    for (int j = 0; j < STAGES; j++)
        sum += self->rule->integral[STAGES - 1][j] * stiffness(self, j, cell->p[j + 1]).re[0];
    return h * sum + log(z_norm(cell->p[STAGES])[0] / z_norm(cell->p[0])[0]) / 2;
}

/* Room for one more cell and the start of the next. */
static Cell *next_cell(Solution *solution, int jet) {
    if (solution->count + 2 > solution->capacity) {
        const int capacity = 2 * solution->capacity + 8;
        void *memory = malloc(sizeof(Cell) * jet * capacity + AMLE_ALIGN);
        if (!memory) return 0;
        Cell *cells = (Cell *)(((uintptr_t)memory + AMLE_ALIGN - 1) / AMLE_ALIGN * AMLE_ALIGN);
        if (solution->cells) memcpy(cells, solution->cells, sizeof(Cell) * jet * solution->capacity);
        free(solution->memory);
        solution->memory = memory, solution->cells = cells, solution->capacity = capacity;
    }
    return solution->cells + solution->count * jet;
}

typedef struct {
    double first, last; /* the data's edges, in t */
    double tolerance;
    double longest; /* a cell among the data may be this long, or span a few standard deviations of a move */
    double dt;
} Course;

enum { SWEPT, FAILED, NO_MEMORY };

static int sweep(Stepper *self, int side, const Approach *way, Course course, Solution *solution, int64_t *budget) {
    amle_line *line = self->line;
    const int jet = line->jet;
    const double sign = self->sign = side ? -1 : 1,
                 anchor = line->outer[side].kernel ? sign * line->anchor_u[side] : -INFINITY;
    double t = course.first - way->strides[way->last].distance, u[STAGES] = {sign * t}, damping = 0;
    double h = way->last ? way->strides[way->last].distance - way->strides[way->last - 1].distance : 0.5;
    solution->count = 0;
    Cell *cell = next_cell(solution, jet);
    if (!cell) return NO_MEMORY;
    evaluate(line, u, 1, &self->at);
    start_at_root(self, way->tilt, cell);
    for (int k = 0; k < jet; k++) cell[k].S[0] = Z_ZERO;
    double first_C = self->at.C[0];

    for (int attempt = 0; attempt < MOST_ATTEMPTS && --*budget > 0; attempt++) {
        /* Even if the data are one point, a cell holds it. */
        const double stop = t < anchor        ? anchor
                            : t < course.last ? course.last
                                              : t + 1e-3 * fmin(sqrt(course.dt / first_C), 1);
        if (t + h > course.first)
            h = fmin(h, fmax(fmax(course.longest, 6 * sqrt(course.dt / first_C)), course.first - t));
        const double end = t + 1.05 * h < stop ? t + h : stop, length = end - t;
        const double ease = end < course.first ? exp(0.8 * forgotten_from(way, course.first - end)) : 1;
        for (int j = 0; j < STAGES; j++) u[j] = sign * (t + length * self->rule->nodes[j + 1]);
        evaluate(line, u, STAGES, &self->at);
        double allowed = fmin(course.tolerance * ease, LOOSEST), error = INFINITY;
        if (collocate(self, length, allowed, cell->p)) {
            const double change = sqrt(lane_max(z_norm(z_sub(cell->p[STAGES], cell->p[0])) / z_norm(cell->p[0])));
            allowed = fmax(allowed, fmin(4 * self->at.blur * (1 + change / length), LOOSEST));
            error = error_of(self, length, first_C, cell);
            if (error <= allowed && line->depth) {
                differentiate(self, length, cell);
                error = fmax(error, error_of_slopes(self, cell));
            }
        }
        const double factor = error < INFINITY ? 0.85 * pow(allowed / error, 1.0 / STAGES) : 0;
        if (!(error <= allowed)) {
            h = length * fmax(factor, 0.25);
            if (!(t + h / 100 > t)) break;
            continue;
        }
        h = fmax(length * fmin(factor, 3), end == stop ? h : 0);
        if (t < course.first) damping += damping_of(self, length, cell) * fmin((course.first - t) / length, 1);
        const int holds_data = end >= course.first;
        Cell *following = holds_data ? cell + jet : cell;
        for (int k = 0; k < jet; k++) {
            following[k].S[0] = holds_data ? z_add(cell[k].S[0], cell[k].S[STAGES]) : Z_ZERO;
            following[k].p[0] = cell[k].p[STAGES];
        }
        if (holds_data) solution->starts[solution->count++] = t;
        t = solution->starts[solution->count] = end, first_C = self->at.C[STAGES - 1];
        if (t >= course.last) {
            solution->doubt = way->doubt * exp(-damping);
            return SWEPT;
        }
        if (!(cell = next_cell(solution, jet))) return NO_MEMORY;
    }
    return FAILED;
}

/* A place in a solution: its jet of cells, and the weights that interpolate there. */
typedef struct {
    const Cell *cell;
    double weights[NODES];
} Place;

static void find_place(const Solution *solution, const amle_collocation *rule, int jet, double t, Place *place) {
    int low = 0;
    for (int high = solution->count, middle; high - low > 1;) {
        middle = (low + high) / 2;
        *(solution->starts[middle] <= t ? &low : &high) = middle;
    }
    const double s = (t - solution->starts[low]) / (solution->starts[low + 1] - solution->starts[low]);
    double before = 1, after = 1;
    for (int j = 0; j < NODES; j++) place->weights[j] = rule->barycentric[j] * before, before *= s - rule->nodes[j];
    for (int j = STAGES; j >= 0; j--) place->weights[j] *= after, after *= s - rule->nodes[j];
    place->cell = solution->cells + low * jet;
}

#endif
