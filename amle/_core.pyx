# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""The loops that run without the GIL.

A kernel computes one block of transitions, and this driver feeds it. Work comes as jobs: stretches of
transitions with one parameter vector each. Threads take whole jobs and every job has its own row of
sums, so the number of threads cannot change a result.

Quadrature kernels climb a ladder of node counts. A transition stops on the first rung whose log density
agrees with the rung below. Where the integrands are sums of powers, a few probes that are worse than any
move in a block can climb for all of it. Either way the choice is made anew in every pass: the likelihood
is a function of the parameters alone, and is checked wherever it is evaluated.
"""

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport INFINITY, NAN, fabs, isnan, sqrt
from libc.string cimport memcpy

import numpy as np

cdef extern from "kernel.h" nogil:
    enum: AMLE_BLOCK, AMLE_PAD, AMLE_ALIGN

    ctypedef struct amle_block:
        const double *x0
        const double *x1
        const double *dt
        long n
        int dt_varies, nodes
        const double *rule
        double *rows

    ctypedef struct amle_kernel:
        int uses_nodes, has_power_sums, row_count, sum_count
        long fixed_bytes, node_bytes
        void (*prepare)(const double *, void *) noexcept nogil
        void (*run)(const amle_block *, void *) noexcept nogil
        void (*finish)(void *, double *) noexcept nogil
        const char *facts

cdef extern from * nogil:
    """
    #define take_next(counter) __atomic_fetch_add(counter, 1, __ATOMIC_RELAXED)
    #define read_flag(flag) __atomic_load_n(flag, __ATOMIC_RELAXED)
    #define raise_flag(flag) __atomic_store_n(flag, 1, __ATOMIC_RELAXED)
    #if defined(__x86_64__)
    #define HAS_AVX2 (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
    #define HAS_AVX512 (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq"))
    #else
    #define HAS_AVX2 0
    #define HAS_AVX512 0
    #endif
    """
    long take_next(long *counter)
    int read_flag(int *flag)
    void raise_flag(int *flag)
    bint HAS_AVX2, HAS_AVX512

cdef extern from "<time.h>" nogil:
    struct timespec:
        long tv_sec, tv_nsec
    enum: CLOCK_MONOTONIC
    int clock_gettime(int clock, timespec *time)

cdef enum:
    PADDED = AMLE_BLOCK + 2 * AMLE_PAD
    SMALL_BLOCK = 256  # this many transitions keep a kernel's arrays in the first cache
    PROBES = 8
    MOST_NODES_FOR_ALL = 8  # beyond this, it is cheaper to find the few moves that need them
    SURE_NODES = 16  # a sum that is not positive is believed only from this many nodes

# The rung that is used is 5 to 1,000 times more accurate than the rung it agrees with.
cdef double AGREEMENT = 1e-9
# Probes vouch for the lower of two rungs, so the difference is its error.
cdef double PROBE_AGREEMENT = 1e-10
# On the top rung, a difference below this is taken for rounding.
cdef double RESOLVED = 1e-6
cdef double SECONDS_BETWEEN_POLLS = 0.05


def instruction_sets():
    """The kernel variants that this processor runs, fastest first."""
    return [name for name, runs in (("avx512", HAS_AVX512), ("avx2", HAS_AVX2), ("portable", True)) if runs]


include "_native/kernels.pxi"


cdef class Sweep:
    """One pass of a kernel over jobs. Any number of threads may call ``work`` at once.

    Job j covers the transitions ``first[j]`` to ``first[j] + count[j]``, under ``thetas[owner[j]]``. Their
    lengths are ``steps``, or ``step[j]`` if that is None. Its row of ``sums`` ends with the number of
    transitions that the ladder did not resolve.
    """

    cdef Kernel kernel, checker
    cdef const double[::1] x0, x1, steps, step, rules
    cdef const long[::1] first, count, owner, rung_nodes, rung_offsets
    cdef const double[:, ::1] thetas
    cdef double[:, ::1] sums, rows
    cdef bint varies, wants_rows
    cdef long next_job
    cdef int stopped

    def __init__(self, kernel, checker, ladder, x0, x1, steps, first, count, step, owner, thetas, sums, rows):
        self.kernel, self.checker = kernel, checker
        self.x0, self.x1, self.steps, self.varies = x0, x1, steps, steps is not None
        self.first, self.count, self.step, self.owner, self.thetas = first, count, step, owner, thetas
        self.sums, self.rows, self.wants_rows = sums, rows, rows is not None
        if checker is not None:
            self.rung_nodes, self.rung_offsets, self.rules = ladder

    def stop(self):
        raise_flag(&self.stopped)

    def work(self, bint polls_signals):
        cdef Worker worker = Worker(self, polls_signals)
        cdef long job
        with nogil:
            while not read_flag(&self.stopped):
                job = take_next(&self.next_job)
                if job >= self.first.shape[0]:
                    break
                worker.run_job(job)


cdef class Worker:
    """One thread's share of a Sweep."""

    cdef Sweep sweep
    cdef Runner runner, checker
    cdef Memory inputs, previous
    cdef amle_block block
    cdef long pending[AMLE_BLOCK]
    cdef long settled[AMLE_BLOCK]
    cdef bint polls_signals, climbs, probes
    cdef double last_poll, unresolved

    def __init__(self, Sweep sweep, bint polls_signals):
        self.sweep, self.polls_signals, self.climbs = sweep, polls_signals, sweep.checker is not None
        most_nodes = sweep.rung_nodes[sweep.rung_nodes.shape[0] - 1] if self.climbs else 0
        self.runner, self.inputs = Runner(sweep.kernel, most_nodes), Memory(3 * PADDED)
        if self.climbs:
            self.checker = Runner(sweep.checker, most_nodes)
            self.previous = Memory(sweep.checker.row_count * AMLE_BLOCK)
        self.probes = self.climbs and sweep.checker.has_power_sums and sweep.checker.row_count == 1
        self.block.dt_varies = sweep.varies
        self.last_poll = now()

    cdef int run_job(self, long job) except -1 nogil:
        cdef const double *theta = &self.sweep.thetas[self.sweep.owner[job], 0]
        cdef long start = self.sweep.first[job], stop = start + self.sweep.count[job], n
        cdef long size = AMLE_BLOCK if self.climbs and not self.probes else SMALL_BLOCK
        self.runner.prepare(theta, self.sweep.thetas.shape[1])
        if self.climbs:
            self.checker.prepare(theta, self.sweep.thetas.shape[1])
        self.inputs.data[2 * PADDED] = self.sweep.step[job]
        pad(self.inputs.data + 2 * PADDED, 1)
        self.unresolved = 0
        while start < stop and not read_flag(&self.sweep.stopped):
            n = min(size, stop - start)
            self.load(start, n)
            if not self.climbs or (self.probes and n > 2 * PROBES and self.probe()):
                self.compute(start, NULL)
            else:
                self.climb(start, n)
            start += n
        self.poll()
        self.runner.finish(&self.sweep.sums[job, 0])
        self.sweep.sums[job, self.runner.kernel.sum_count] = self.unresolved
        return 0

    cdef int poll(self) except -1 nogil:
        if self.polls_signals and now() - self.last_poll > SECONDS_BETWEEN_POLLS:
            with gil:
                PyErr_CheckSignals()
            self.last_poll = now()
        return 0

    cdef void load(self, long start, long n) noexcept nogil:
        cdef double *buffer = self.inputs.data
        cdef bint consecutive = &self.sweep.x1[0] == &self.sweep.x0[0] + 1
        self.block.n = n
        if start + n + AMLE_PAD <= self.sweep.x0.shape[0]:  # the arrays themselves serve as padding
            self.block.x0, self.block.x1 = &self.sweep.x0[start], &self.sweep.x1[start]
            self.block.dt = &self.sweep.steps[start] if self.sweep.varies else buffer + 2 * PADDED
            return
        memcpy(buffer, &self.sweep.x0[start], (n + consecutive) * 8)
        pad(buffer, n + consecutive)
        if not consecutive:
            memcpy(buffer + PADDED, &self.sweep.x1[start], n * 8)
            pad(buffer + PADDED, n)
        if self.sweep.varies:
            memcpy(buffer + 2 * PADDED, &self.sweep.steps[start], n * 8)
            pad(buffer + 2 * PADDED, n)
        self.block.x0, self.block.x1 = buffer, buffer + (1 if consecutive else PADDED)
        self.block.dt = buffer + 2 * PADDED

    cdef void gather(self, long start, const long *chosen, long n) noexcept nogil:
        cdef double *buffer = self.inputs.data
        cdef const double *x0 = &self.sweep.x0[start]
        cdef const double *x1 = &self.sweep.x1[start]
        cdef long i
        for i in range(n):
            buffer[i], buffer[PADDED + i] = x0[chosen[i]], x1[chosen[i]]
        pad(buffer, n)
        pad(buffer + PADDED, n)
        if self.sweep.varies:
            for i in range(n):
                buffer[2 * PADDED + i] = self.sweep.steps[start + chosen[i]]
            pad(buffer + 2 * PADDED, n)
        self.block.x0, self.block.x1, self.block.dt, self.block.n = buffer, buffer + PADDED, buffer + 2 * PADDED, n

    cdef int compute(self, long start, const long *chosen) except -1 nogil:
        """Run the kernel on the loaded block, and put its rows where they belong."""
        cdef long row, i
        self.runner.run(&self.block, self.sweep.wants_rows)
        if self.sweep.wants_rows:
            for row in range(self.runner.kernel.row_count):
                for i in range(self.block.n):
                    self.sweep.rows[row, start + (chosen[i] if chosen else i)] = (
                        self.runner.rows.data[row * AMLE_BLOCK + i]
                    )
        return 0

    cdef void set_rung(self, amle_block *block, long rung) noexcept nogil:
        block.nodes, block.rule = self.sweep.rung_nodes[rung], &self.sweep.rules[self.sweep.rung_offsets[rung]]

    cdef int probe(self) except -1 nogil:
        """Try to find one rung for the whole loaded block, from its longest move at its extreme states."""
        cdef double x0[PROBES + AMLE_PAD]
        cdef double x1[PROBES + AMLE_PAD]
        cdef double dt[PROBES + AMLE_PAD]
        cdef double before[PROBES]
        cdef double *values = self.checker.rows.data
        cdef double low = INFINITY, high = 0, ratio = 1, shortest = INFINITY, longest = 0, least, most, size
        cdef amle_block probes = amle_block(&x0[0], &x1[0], &dt[0], PROBES, True, 0, NULL, NULL)
        cdef long i, rung = 1
        cdef bint agrees
        for i in range(self.block.n):
            least, most = min(self.block.x0[i], self.block.x1[i]), max(self.block.x0[i], self.block.x1[i])
            low, high = min(least, low), max(most, high)
            if not most <= ratio * least:
                if not 0 < least <= most:
                    return False
                ratio = most / least
        for i in range(self.block.n if self.block.dt_varies else 1):
            shortest, longest = min(self.block.dt[i], shortest), max(self.block.dt[i], longest)
        for i in range(PROBES + AMLE_PAD):
            least = low if i & 1 else high / ratio
            x0[i], x1[i] = (least, least * ratio) if i & 2 else (least * ratio, least)
            dt[i] = shortest if i & 4 else longest
        while self.sweep.rung_nodes[rung - 1] <= MOST_NODES_FOR_ALL:
            self.set_rung(&probes, rung)
            self.checker.run(&probes, True)
            size, agrees = INFINITY, rung > 1
            for i in range(PROBES):
                if not fabs(values[i]) < INFINITY:
                    return False
                size = min(size, 1 + fabs(values[i]))
            for i in range(PROBES):
                agrees = agrees and fabs(values[i] - before[i]) <= PROBE_AGREEMENT * size
                before[i] = values[i]
            if agrees:
                self.set_rung(&self.block, rung - 1)
                return True
            rung += 1
        return False

    cdef int climb(self, long start, long n) except -1 nogil:
        cdef long rung, i, row, waiting = n, still_waiting, done, top = self.sweep.rung_nodes.shape[0] - 1
        cdef long rows = self.checker.kernel.row_count
        cdef double *current = self.checker.rows.data
        cdef double *previous = self.previous.data
        cdef bint agrees
        for i in range(n):
            self.pending[i] = i
        for rung in range(top + 1):
            self.set_rung(&self.block, rung)
            self.checker.run(&self.block, True)
            if rung == 0:
                memcpy(previous, current, ((rows - 1) * AMLE_BLOCK + n) * 8)
                continue
            done = still_waiting = 0
            for i in range(waiting):
                agrees = agree(current + i, previous + i, rows, self.block.nodes, AGREEMENT)
                if rung == top and not agrees:
                    self.unresolved += not agree(current + i, previous + i, rows, self.block.nodes, RESOLVED)
                    agrees = True
                # Both lists are written and one is advanced: a branch here would often be mispredicted.
                self.settled[done] = self.pending[still_waiting] = self.pending[i]
                for row in range(rows):
                    previous[row * AMLE_BLOCK + still_waiting] = current[row * AMLE_BLOCK + i]
                done += agrees
                still_waiting += not agrees
            if done:
                if still_waiting:
                    self.gather(start, self.settled, done)
                self.compute(start, self.settled)
                if not still_waiting:
                    break
                self.gather(start, self.pending, still_waiting)
            waiting = still_waiting
            self.poll()
        return 0


cdef inline bint agree(const double *new, const double *old, long rows, int nodes, double tolerance) noexcept nogil:
    cdef bint close = True
    cdef long row
    if not fabs(new[0]) < INFINITY:
        return isnan(old[0]) if isnan(new[0]) else new[0] == old[0] and nodes >= SURE_NODES
    for row in range(0, rows):
        close &= fabs(new[row * AMLE_BLOCK] - old[row * AMLE_BLOCK]) <= tolerance * (1 + fabs(new[row * AMLE_BLOCK]))
    return close


cdef inline double now() noexcept nogil:
    cdef timespec time
    clock_gettime(CLOCK_MONOTONIC, &time)
    return time.tv_sec + 1e-9 * time.tv_nsec


include "_native/matrices.pxi"
include "_native/paths.pxi"
