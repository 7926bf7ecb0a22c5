/* The interface of the numerical density. The method is in docs/numerical.md, and its parts are:
 *
 *   line.h       the stretch between two walls as a line, and the model's coefficients along it
 *   approach.h   where beyond the data a sweep must start, and what kind of boundary lies there
 *   riccati.h    one sweep, for a vector of points of a contour
 *   contour.h    which contour suits a move
 *   numerical.c  the inversion of the Laplace transform, and its checks
 *
 * A jet is a value, then its first derivatives in theta, then the upper triangle of its second ones. */
#ifndef AMLE_NUMERICAL_H
#define AMLE_NUMERICAL_H
#include "kernel.h"

#define AMLE_STAGES 8
#define AMLE_MOST_PARAMETERS 16
#define AMLE_MOST_JET (1 + AMLE_MOST_PARAMETERS * (AMLE_MOST_PARAMETERS + 3) / 2)

/* Radau collocation on [0, 1]. Node 0 is the start, and the last node is the end. */
typedef struct {
    double nodes[AMLE_STAGES + 1], barycentric[AMLE_STAGES + 1];
    double highest[2][AMLE_STAGES + 1];          /* give the last two Legendre coefficients */
    double slope[AMLE_STAGES][AMLE_STAGES];      /* at the stages, from their rises above the start */
    double integral[AMLE_STAGES][AMLE_STAGES];   /* its inverse */
} amle_collocation;

/* A prepared kernel of _densities/coefficients.py. */
typedef struct {
    const amle_kernel *kernel; /* NULL if there is none */
    void *work;
    double *rows;
    int64_t calls;
} amle_coefficients;

/* Index 0 is the lower side, and 1 the upper. */
typedef struct {
    amle_coefficients inner, outer[2]; /* an outer one serves between its anchor and its wall */
    double wall[2];                    /* infinite if there is none */
    int is_sharp[2];                   /* the formulas stay accurate however near the wall */
    int size, depth, jet;              /* parameters, order of derivatives, entries of a jet */
    const double *theta;
    /* Set by amle_place_line. */
    double centre, scale, anchor[2], anchor_u[2], limit_u[2];
} amle_line;

typedef struct {
    const double *x0, *x1, *dt;
    int64_t count;
    int is_steady;  /* dt has one entry */
    int wants_tail; /* in place of the density, the probability of one side of x1 */
    int fineness;   /* 0, or 1 for a second opinion */
    const amle_collocation *rule;
    int (*is_stopped)(void *context);
    void *context;
    /* For each move that starts between the walls: a jet of the logarithm, the logarithm of its absolute error,
     * and for a tail 1 if it is the upper one, else -1. */
    double *results;
} amle_moves;

/* For data from low to high. The scale matters only if there is no wall. */
void amle_place_line(amle_line *line, double low, double high, double scale);
void amle_locate(const amle_line *line, const double *x, int64_t count, double *u);
/* Four rows: x, dx/du, and the B and C of line.h. */
void amle_survey(amle_line *line, const double *u, int64_t count, double *rows);

/* Nonzero if memory ran out. */
int amle_solve_portable(amle_line *line, const amle_moves *moves);
#ifdef WITH_X86_VARIANTS
int amle_solve_avx2(amle_line *line, const amle_moves *moves);
int amle_solve_avx512(amle_line *line, const amle_moves *moves);
#else
#define amle_solve_avx2 amle_solve_portable
#define amle_solve_avx512 amle_solve_portable
#endif

#endif
