/* The interface between _core and a generated kernel, built in or compiled at run time. */
#ifndef AMLE_KERNEL_H
#define AMLE_KERNEL_H

#define AMLE_BLOCK 1024 /* most transitions in one block, and the distance between rows of output */
#define AMLE_PAD 16     /* inputs can be read this far past their end, so that no loop has a tail */
#define AMLE_ALIGN 64

typedef struct {
    const double *x0, *x1; /* x1 == x0 + 1 marks consecutive observations */
    const double *dt;
    long n;
    int dt_varies;      /* if not, only the first AMLE_PAD entries of dt are read */
    int nodes;          /* M */
    const double *rule; /* M abscissas, M weights, then one M x M running-integral matrix per power */
    double *rows;       /* NULL if only sums are wanted */
} amle_block;

typedef struct {
    int uses_nodes;
    int has_power_sums; /* each integrand is a sum of powers of x, so the longest move at an extreme x errs most */
    int row_count, sum_count;
    long fixed_bytes, node_bytes; /* the workspace takes fixed_bytes + M * node_bytes */
    void (*prepare)(const double *theta, void *work); /* computes what depends on theta alone; clears the sums */
    void (*run)(const amle_block *block, void *work);
    void (*finish)(void *work, double *sums);
    const char *facts;
} amle_kernel;

#endif
