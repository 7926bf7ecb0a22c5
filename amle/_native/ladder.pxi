# Quadrature kernels climb a ladder of node counts. A transition stops on the first rung whose log density
# agrees with the rung below. Where the integrands are sums of powers, a few probes that are worse than any
# move in a block can climb for all of it. Either way the choice is made anew in every pass: the likelihood
# is a function of the parameters alone, and is checked wherever it is evaluated.

cdef enum:
    PROBES = 8
    MOST_NODES_FOR_ALL = 8  # beyond this, it is cheaper to find the few moves that need them
    SURE_NODES = 16  # a sum that is not positive is believed only from this many nodes

# The rung that is used is 5 to 1,000 times more accurate than the rung it agrees with.
cdef double AGREEMENT = 1e-9
# Probes vouch for the lower of two rungs, so the difference is its error.
cdef double PROBE_AGREEMENT = 1e-10
# On the top rung, a difference below this is taken for rounding.
cdef double RESOLVED = 1e-6


cdef class Climber(Worker):
    """A Worker for a kernel with nodes. The rows of ``checker`` decide the rung."""

    cdef Runner checker
    cdef Memory previous
    cdef const int64_t[::1] rung_nodes, rung_offsets
    cdef const double[::1] rules
    cdef int64_t pending[AMLE_BLOCK]
    cdef int64_t settled[AMLE_BLOCK]
    cdef bint probes

    def __init__(self, Sweep sweep, Kernel checker, ladder):
        self.rung_nodes, self.rung_offsets, self.rules = ladder
        most_nodes = self.rung_nodes[self.rung_nodes.shape[0] - 1]
        self.checker, self.previous = Runner(checker, most_nodes), Memory(checker.row_count * AMLE_BLOCK)
        is_plain_move = [column.name for column in checker.code.columns] == ["x0", "x1", "dt"]
        self.probes = is_plain_move and checker.code.has_power_sums and checker.row_count == 1
        Worker.__init__(self, sweep, most_nodes, SMALL_BLOCK if self.probes else AMLE_BLOCK)

    cdef void prepare(self, const double *theta) noexcept nogil:
        self.runner.prepare(theta)
        self.checker.prepare(theta)

    cdef int run_block(self, int64_t start) except -1 nogil:
        if self.probes and self.feeder.block.n > 2 * PROBES and self.probe():
            self.compute(start, NULL)
        else:
            self.climb(start)
        return 0

    cdef report(self):
        self.runner.report()
        self.checker.report()

    cdef void set_rung(self, amle_block *block, int64_t rung) noexcept nogil:
        block.nodes, block.rule = self.rung_nodes[rung], &self.rules[self.rung_offsets[rung]]

    cdef bint probe(self) noexcept nogil:
        """Try to find one rung for the whole loaded block, from its longest move at its extreme states."""
        cdef double x0[PROBES + AMLE_PAD]
        cdef double x1[PROBES + AMLE_PAD]
        cdef double dt[PROBES + AMLE_PAD]
        cdef double before[PROBES]
        cdef double *values = self.checker.rows.data
        cdef double low = INFINITY, high = 0, ratio = 1, shortest = INFINITY, longest = 0, least, most, size
        cdef amle_block *block = &self.feeder.block
        cdef amle_block probes
        cdef int64_t i, rung = 1
        cdef bint agrees
        for i in range(block.n):
            least, most = min(block.column[X0][i], block.column[X1][i]), max(block.column[X0][i], block.column[X1][i])
            low, high = min(least, low), max(most, high)
            if not most <= ratio * least:
                if not 0 < least <= most:
                    return False
                ratio = most / least
        for i in range(1 if block.is_steady else block.n):
            shortest, longest = min(block.column[DT][i], shortest), max(block.column[DT][i], longest)
        for i in range(PROBES + AMLE_PAD):
            least = low if i & 1 else high / ratio
            x0[i], x1[i] = (least, least * ratio) if i & 2 else (least * ratio, least)
            dt[i] = shortest if i & 4 else longest
        probes.column[X0], probes.column[X1], probes.column[DT] = x0, x1, dt
        probes.n, probes.is_chained, probes.is_steady = PROBES, False, False
        while self.rung_nodes[rung - 1] <= MOST_NODES_FOR_ALL:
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
                self.set_rung(block, rung - 1)
                return True
            rung += 1
        return False

    cdef int climb(self, int64_t start) except -1 nogil:
        cdef amle_block *block = &self.feeder.block
        cdef int64_t n = block.n
        cdef int64_t rung, i, row, waiting = n, still_waiting, done, top = self.rung_nodes.shape[0] - 1
        cdef int64_t rows = self.checker.kernel.row_count
        cdef double *current = self.checker.rows.data
        cdef double *previous = self.previous.data
        cdef bint agrees
        for i in range(n):
            self.pending[i] = i
        for rung in range(top + 1):
            self.set_rung(block, rung)
            self.checker.run(block, True)
            if rung == 0:
                memcpy(previous, current, ((rows - 1) * AMLE_BLOCK + n) * 8)
                continue
            done = still_waiting = 0
            for i in range(waiting):
                agrees = agree(current + i, previous + i, rows, block.nodes, AGREEMENT)
                if rung == top and not agrees:
                    self.unresolved += not agree(current + i, previous + i, rows, block.nodes, RESOLVED)
                    agrees = True
                # Both lists are written and one is advanced: a branch here would often be mispredicted.
                self.settled[done] = self.pending[still_waiting] = self.pending[i]
                for row in range(rows):
                    previous[row * AMLE_BLOCK + still_waiting] = current[row * AMLE_BLOCK + i]
                done += agrees
                still_waiting += not agrees
            if done:
                if still_waiting:
                    self.feeder.gather(start, self.settled, done)
                self.compute(start, self.settled)
                if not still_waiting:
                    break
                self.feeder.gather(start, self.pending, still_waiting)
            waiting = still_waiting
            self.poll()
        return 0


cdef inline bint agree(const double *new, const double *old, int64_t rows, int nodes, double tolerance) noexcept nogil:
    cdef bint close = True
    cdef int64_t row
    if not fabs(new[0]) < INFINITY:
        return isnan(old[0]) if isnan(new[0]) else new[0] == old[0] and nodes >= SURE_NODES
    for row in range(0, rows):
        close &= fabs(new[row * AMLE_BLOCK] - old[row * AMLE_BLOCK]) <= tolerance * (1 + fabs(new[row * AMLE_BLOCK]))
    return close
