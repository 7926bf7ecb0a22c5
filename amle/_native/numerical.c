/* The true transition density, from its Laplace transform in time. It is built once for each instruction set.
 *
 * With p and S from the sweep that passes x0 first, and q the p of the other, the transform is
 *
 *     G = 2·exp(S(x0) - S(x1)) / ((p + q)·dx/du),
 *
 * with the rest taken at x1. That of the probability of ending past x1 is G·q·(dx/du)/2λ. The trapezoid rule along
 * a contour inverts it. Each result is checked against the rule of twice the spacing, for its last terms, and for
 * cancellation. One that fails tries another contour. */
#include "contour.h"
#include "riccati.h"

#define TOLERANCE 3e-9 /* of a sweep's highest terms */
#define STRICT_TOLERANCE 1e-12
#define HIGHEST_TO_ERROR 0.03 /* a polynomial's error is this share of its highest terms */
#define GOOD_ENOUGH 3e-7      /* relative error at which a move tries nothing more */
#define LAST_TERMS 2e-8       /* relative size of what the rule may leave out */
#define FARTHEST 40.0         /* in v */
#define MOST_SHIFTS 6

typedef struct {
    double u0, u1, dt;
    double *result;
    Contour contour;
    int shifts, may_be_negative, is_done;
    /* The state of its sum on this contour. Terms are in units of exp(scale). */
    int is_summing;
    double *sums, scale, magnitude, coarse_sum, sweep_error, rest;
    Shape shape;
} Move;

typedef struct {
    amle_line *line;
    const amle_moves *moves;
    Stepper stepper;
    Approach ways[2];
    Solution solutions[2];
    int64_t budget; /* cells, so that absurd parameters fail in bounded time */
} Solver;

/* One vector of a contour's points. */
typedef struct {
    Z lambda, weight;
    V coarse; /* a point's weight in the rule of twice the spacing, over its weight in this one */
    int is_first;
    double tolerance;
} Chunk;

static Chunk chunk_of(const Contour *contour, int first, double tolerance) {
    const double h = spacing_of(contour);
    V v = {0}, half_at_vertex = {0}, coarse = {0};
    for (int lane = 0; lane < LANES; lane++)
        v[lane] = h * (first + lane), half_at_vertex[lane] = first + lane ? 1 : 0.5, coarse[lane] = lane % 2 ? 0 : 2;
    const Z lambda = {contour->vertex - 0.5 * v * v, contour->width * v}, weight = {contour->width * half_at_vertex, v};
    return (Chunk){z_scale(1 / contour->dt, lambda), z_scale(h / (M_PI * contour->dt), weight), coarse, !first,
                   tolerance};
}

/* Add a chunk's terms to a move's sums, and tell the size of the last over that of the sum. */
static double add_terms(const Solver *self, const Chunk *chunk, Move *move) {
    const int jet = self->line->jet, size = self->line->size, side = move->u1 < move->u0;
    const double sign = side ? -1 : 1;
    Place start, end, opposite;
    find_place(&self->solutions[side], self->moves->rule, jet, sign * move->u0, &start);
    find_place(&self->solutions[side], self->moves->rule, jet, sign * move->u1, &end);
    find_place(&self->solutions[!side], self->moves->rule, jet, -sign * move->u1, &opposite);
    const int in_one_cell = start.cell == end.cell;
    for (int j = 0; in_one_cell && j < NODES; j++) start.weights[j] -= end.weights[j];

    Z fall[AMLE_MOST_JET], both[AMLE_MOST_JET], q = Z_ZERO; /* jets of S(x0) - S(x1), and of p + q */
    for (int k = jet - 1; k >= 0; k--) {
        fall[k] = weighted(start.weights + 1, start.cell[k].S + 1, STAGES);
        if (!in_one_cell)
            fall[k] = z_add(z_sub(start.cell[k].S[0], end.cell[k].S[0]),
                            z_sub(fall[k], weighted(end.weights + 1, end.cell[k].S + 1, STAGES)));
        q = weighted(opposite.weights, opposite.cell[k].p, NODES);
        both[k] = z_add(weighted(end.weights, end.cell[k].p, NODES), q);
    }
    const Z inverse = z_inverse(both[0]), exponent = z_scale_add(move->dt, chunk->lambda, fall[0]);
    if (chunk->is_first) {
        const double re = both[0].re[1] / both[0].re[0], im = both[0].im[1] / both[0].re[0];
        move->shape =
            shape_of(&move->contour, move->dt / move->contour.dt,
                     fall[0].re[1] - fall[0].re[0] - log(re * re + im * im) / 2, fall[0].im[1] - atan2(im, re));
        move->scale = both[0].re[0] > 0 ? exponent.re[0] : NAN; /* else the vertex lies within the spectrum */
    }
    Z term = z_mul(z_mul(z_exp(z_shift(-move->scale, exponent)), inverse), chunk->weight);
    term = self->moves->wants_tail ? z_mul(z_mul(term, q), z_inverse(chunk->lambda)) : z_scale(2, term);

    const V sizes = v_sqrt(z_norm(term));
    const double doubt = self->solutions[0].doubt + self->solutions[1].doubt;
    const double decay = fmin(sizes[LANES - 1] / sizes[LANES - 2], 0.95);
    move->sums[0] += lane_sum(term.re), move->magnitude += lane_sum(sizes);
    move->coarse_sum += lane_sum(term.re * chunk->coarse);
    move->sweep_error +=
        lane_sum(sizes * (doubt + HIGHEST_TO_ERROR * chunk->tolerance * v_sqrt(1.0 + z_norm(fall[0]))));
    move->rest = sizes[LANES - 1] * decay / (1 - decay);

    /* From here on, both holds the first derivatives of log(p + q), and fall those of log G. */
    for (int i = 1; i <= size && jet > 1; i++) {
        both[i] = z_mul(both[i], inverse), fall[i] = z_sub(fall[i], both[i]);
        move->sums[i] += lane_sum(z_mul(term, fall[i]).re);
    }
    for (int i = 1, k = 1 + size; i <= size && self->line->depth > 1; i++)
        for (int j = i; j <= size; j++, k++) {
            const Z second = z_mul_add(both[i], both[j], z_mul_sub(both[k], inverse, fall[k]));
            move->sums[k] += lane_sum(z_mul(term, z_mul_add(fall[i], fall[j], second)).re);
        }
    return fmax(sizes[LANES - 1], move->rest) / fabs(move->sums[0]);
}

/* True if there is another contour to try. */
static int shift(Move *move) {
    const Contour next = contour_for(&move->contour, move->shape, move->may_be_negative);
    const double gap =
        fabs(next.vertex - move->contour.vertex) / next.width + fabs(log(next.width / move->contour.width));
    if (move->shifts >= MOST_SHIFTS || !(gap > 0.3 && gap < INFINITY)) return 0;
    move->shifts++, move->contour = next;
    return 1;
}

/* Keep the sum if it is the best so far, and decide what to try next. */
static void conclude(const Solver *self, Move *move) {
    const int jet = self->line->jet, size = self->line->size, wants_tail = self->moves->wants_tail;
    /* Left of the pole at 0, the tail's sum is that tail less 1, which is minus the other. */
    const double turn = wants_tail && move->contour.vertex < 0 ? -1 : 1, sum = turn * move->sums[0];
    const double gap = fabs(move->coarse_sum - move->sums[0]), share = fmin(gap / fabs(sum), 1);
    const double h = spacing_of(&move->contour);
    /* Terms that turn nearly once from point to point would fool both rules alike. */
    const double aliasing = fabs(move->shape.turning) * h > 2.6
                                ? move->magnitude
                                : gap * fmax(exp(-M_PI * clearance_of(&move->contour) / h), share * share);
    const double error = aliasing + move->rest + move->sweep_error + fmax(-sum, 0);
    const double scale = move->scale - (wants_tail ? 0 : log(point_at(self->line, move->u1).stretch));
    double *result = move->result;
    const double log_error = scale + log(error), value = scale + log(fmax(sum, error));
    /* A tail near 1 is judged by what it leaves for the other. */
    const double measure = wants_tail && value > -M_LN2 ? log(fmax(-expm1(value), 0)) : value;
    if (!(log_error >= result[jet]) && !isnan(log_error)) {
        result[0] = value, result[jet] = log_error, result[jet + 1] = move->u1 < move->u0 ? -turn : turn;
        for (int k = 1; k < jet; k++) result[k] = move->sums[k] / fmax(sum, error);
        for (int i = 1, k = 1 + size; i <= size && self->line->depth > 1; i++)
            for (int j = i; j <= size; j++, k++) result[k] -= result[i] * result[j];
    }
    if (log_error - measure < log(GOOD_ENOUGH * (1 + fabs(measure) / 20))) move->is_done = 1;
    else if (shift(move)) return;
    else if (aliasing > move->sweep_error && move->contour.halvings < 3) move->contour.halvings++;
    else if (!move->contour.is_strict) move->contour.is_strict = 1;
    else move->is_done = 1;
}

static void give_up(Move *move) {
    if (move->contour.vertex < 0) {
        move->may_be_negative = 0, move->contour.is_strict = 1;
        move->contour = contour_for(&move->contour, move->shape, 0);
    } else move->is_done = 1;
}

static int sweep_both_ways(Solver *self, const Contour *contour, const Chunk *chunk, const double edges[2],
                           int64_t count) {
    const double far = 5, scale = 8 / contour->dt;
    const Probes probes = {scale * contour->vertex, scale * (contour->vertex - far * far / 2),
                           scale * contour->width * far};
    const double longest = (edges[1] - edges[0]) / fmin(1 + count / 16, 256);
    self->stepper.twice_lambda = z_scale(2, chunk->lambda);
    for (int side = 0; side < 2; side++) {
        const double sign = side ? -1 : 1;
        const Course course = {sign * edges[side], sign * edges[!side], chunk->tolerance, longest, contour->dt};
        Approach *way = &self->ways[side];
        Solution *solution = &self->solutions[side];
        /* The walk only estimates what is forgotten. The sweep measures it. */
        for (double wanted = FORGOTTEN + 6 * contour->is_strict;; wanted *= 2) {
            /* A path that leaves the stretch and comes back could gain what a negative vertex takes off. */
            if (chunk->is_first &&
                !find_approach(self->line, side, edges[side], probes, wanted, fmax(-contour->vertex, 0), way))
                return FAILED;
            const int outcome = sweep(&self->stepper, side, way, course, solution, &self->budget);
            if (outcome != SWEPT) return outcome;
            if (!chunk->is_first) solution->doubt = 0;
            if (solution->doubt < HIGHEST_TO_ERROR * chunk->tolerance || way->is_at_limit || wanted > 8 * FORGOTTEN)
                break;
        }
    }
    return SWEPT;
}

/* Invert along the contour that these moves share. */
static int invert(Solver *self, Move **group, int64_t count) {
    const Contour contour = group[0]->contour;
    const double tolerance = contour.is_strict ? STRICT_TOLERANCE : self->moves->fineness ? TOLERANCE / 30 : TOLERANCE;
    double largest_term = 1, edges[2] = {INFINITY, -INFINITY};
    for (Move **each = group; each < group + count; each++) {
        Move *move = *each;
        move->is_summing = 1, move->magnitude = move->coarse_sum = move->sweep_error = 0;
        memset(move->sums, 0, sizeof(double) * self->line->jet);
        edges[0] = fmin(edges[0], fmin(move->u0, move->u1)), edges[1] = fmax(edges[1], fmax(move->u0, move->u1));
    }
    for (int first = 0; largest_term > 0; first += LANES) {
        /* Small terms need less accuracy. */
        const Chunk chunk = chunk_of(&contour, first, fmin(tolerance / fmin(largest_term, 1), 1e-5));
        const int outcome = sweep_both_ways(self, &contour, &chunk, edges, count);
        if (outcome == NO_MEMORY) return outcome;
        if (outcome == FAILED && !first && count > 1 &&
            self->budget > 0) /* one absurd move must not spoil the others */
            return invert(self, group, count / 2) == NO_MEMORY ? NO_MEMORY
                                                               : invert(self, group + count / 2, count - count / 2);
        const int is_last = spacing_of(&contour) * (first + LANES) > FARTHEST;
        largest_term = 0;
        for (Move **each = group; each < group + count; each++) {
            Move *move = *each;
            if (!move->is_summing) continue;
            const double last_term = outcome == SWEPT ? add_terms(self, &chunk, move) : NAN;
            const int is_far_off = !first && (fabs(move->shape.turning) > 4.2 || move->shape.k * 2 < contour.width ||
                                              move->shape.d > 3 * contour.width);
            move->is_summing = 0;
            if (isnan(last_term)) give_up(move);
            else if (is_far_off && shift(move)) continue;
            else if (is_last || move->rest < fmax(LAST_TERMS * fabs(move->sums[0]), 0.1 * move->sweep_error))
                conclude(self, move);
            else move->is_summing = 1, largest_term = fmax(largest_term, last_term);
        }
    }
    return SWEPT;
}

/* By contour, and then along the line, so that neighbours read the same cells. */
static int compare_moves(const void *first, const void *second) {
    const Move *a = *(Move *const *)first, *b = *(Move *const *)second;
    const int by_contour = compare_contours(&a->contour, &b->contour);
    return by_contour ? by_contour : a->u1 != b->u1 ? (a->u1 < b->u1 ? -1 : 1) : a < b ? -1 : 1;
}

static int invert_all(Solver *self, Move **pending, int64_t count) {
    while (count) {
        qsort(pending, count, sizeof *pending, compare_moves);
        for (int64_t first = 0, stop; first < count; first = stop) {
            const Contour *contour = &pending[first]->contour;
            for (stop = first + 1;
                 stop < count && contour->vertex > 0 && !compare_contours(contour, &pending[stop]->contour);)
                stop++;
            if (invert(self, pending + first, stop - first) == NO_MEMORY) return 1;
            if (self->moves->is_stopped(self->moves->context)) return 0;
        }
        int64_t kept = 0;
        for (int64_t k = 0; k < count; k++)
            if (!pending[k]->is_done) pending[kept++] = pending[k];
        count = kept;
    }
    return 0;
}

static int is_inside(const amle_line *line, double x) { return line->wall[0] < x && x < line->wall[1]; }

/* The moves that have a density. Those that cross a wall have none. */
static int64_t gather(amle_line *line, const amle_moves *moves, Move *all) {
    double low = INFINITY, high = -INFINITY, longest = 0;
    int64_t count = 0;
    for (int64_t k = 0; k < moves->count; k++) {
        const double x0 = moves->x0[k], x1 = moves->x1[k], dt = moves->dt[moves->is_steady ? 0 : k];
        double *result = moves->results + k * (line->jet + 2);
        if (!is_inside(line, x0)) continue;
        for (int entry = 0; entry < line->jet + 2; entry++) result[entry] = NAN;
        if (is_inside(line, x1)) {
            all[count++] = (Move){.u0 = x0, .u1 = x1, .dt = dt, .result = result, .may_be_negative = 1};
            low = fmin(low, fmin(x0, x1)), high = fmax(high, fmax(x0, x1)), longest = fmax(longest, dt);
        } else result[0] = result[line->jet] = -INFINITY, result[line->jet + 1] = x1 > x0 ? 1 : -1;
    }
    if (!count) return 0;
    Coefficients at;
    place_line(line, low, high, 1);
    evaluate(line, (const double[]){0}, 1, &at);
    place_line(line, low, high, fmax(high / 2 - low / 2, sqrt(longest / at.C[0])));
    for (Move *move = all; move < all + count; move++) {
        move->u0 = u_of(line, move->u0), move->u1 = u_of(line, move->u1);
        move->contour = first_contour(move->dt, longest, moves->fineness);
    }
    return count;
}

int IN_VARIANT(amle_solve)(amle_line *line, const amle_moves *moves) {
    Solver self = {.line = line, .moves = moves, .stepper = {.line = line, .rule = moves->rule}};
    Move *all = malloc(moves->count * sizeof *all), **pending = malloc(moves->count * sizeof *pending);
    double *sums = malloc(moves->count * line->jet * sizeof *sums);
    int lacks_memory = !all || !pending || !sums;
    if (!lacks_memory) {
        const int64_t count = gather(line, moves, all);
        for (int64_t k = 0; k < count; k++) pending[k] = all + k, all[k].sums = sums + k * line->jet;
        self.budget = (100000 + 1000 * count) * (8 / LANES) << moves->fineness;
        lacks_memory = invert_all(&self, pending, count);
    }
    free(self.solutions[0].memory), free(self.solutions[1].memory), free(all), free(pending), free(sums);
    return lacks_memory;
}

#ifdef IS_FIRST_VARIANT /* These have no vector work, so one build serves. */
void amle_place_line(amle_line *line, double low, double high, double scale) { place_line(line, low, high, scale); }

void amle_locate(const amle_line *line, const double *x, int64_t count, double *u) {
    for (int64_t k = 0; k < count; k++) u[k] = u_of(line, x[k]);
}

void amle_survey(amle_line *line, const double *u, int64_t count, double *rows) {
    for (int64_t first = 0, n; first < count; first += n) {
        Coefficients at;
        for (n = 1; n < POINTS_AT_ONCE && first + n < count && zone_of(line, u[first + n]) == zone_of(line, u[first]);)
            n++;
        evaluate(line, u + first, n, &at);
        for (int k = 0; k < n; k++) {
            double *row = rows + first + k;
            row[0] = at.points[k].x, row[count] = at.points[k].stretch, row[2 * count] = at.B[k],
            row[3 * count] = at.C[k];
        }
    }
}
#endif
