/* The interface between _core and a kernel, be it interpreted, built in or compiled at run time. */
#ifndef AMLE_KERNEL_H
#define AMLE_KERNEL_H
#include <stdint.h>

#define AMLE_BLOCK 1024 /* most items in one block, and the distance between rows of output */
#define AMLE_PAD 16     /* columns can be read this far past their end, so that no loop has a tail */
#define AMLE_ALIGN 64
#define AMLE_MOST_COLUMNS 24

#ifdef _WIN32
#define EXPORT __declspec(dllexport)
#else
#define EXPORT __attribute__((visibility("default")))
#endif

/* A C file here is built once for each instruction set, which VARIANT names. */
#define JOINED(name, variant) name##_##variant
#define EXPANDED(name, variant) JOINED(name, variant)
#define IN_VARIANT(name) EXPANDED(name, VARIANT)

typedef struct {
    const double *column[AMLE_MOST_COLUMNS]; /* in the order in which the kernel declares them */
    int64_t n;
    int is_chained;     /* in every pair of columns, each end is the next start; only the starts are read */
    int is_steady;      /* every steady column holds one value; only its first AMLE_PAD entries are read */
    int nodes;          /* M */
    const double *rule; /* M abscissas, M weights, then one M x M running-integral matrix per power */
    double *rows;       /* NULL if only sums are wanted */
} amle_block;

typedef struct amle_kernel amle_kernel;
struct amle_kernel {
    int64_t fixed_bytes, node_bytes; /* the workspace takes fixed_bytes + M * node_bytes */
    /* Computes what depends on theta alone, and clears the sums. */
    void (*prepare)(const amle_kernel *self, const double *theta, void *work);
    void (*run)(const amle_kernel *self, const amle_block *block, void *work);
    void (*finish)(const amle_kernel *self, void *work, double *sums);
};

#endif
