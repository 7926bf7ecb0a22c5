# Paths by sub-steps of the scheme in _densities/scheme.py, with the layers of _law/boundaries.py at their ends.

cdef extern from *:
    """
    typedef struct { /* the start of NumPy's bitgen_t */
        void *state, *next_uint64, *next_uint32;
        double (*next_double)(void *state);
    } amle_uniforms;
    """
    ctypedef struct amle_uniforms:
        void *state
        double (*next_double)(void *) noexcept nogil


cdef class End:
    """A wall or an infinity, with its Layer or None. States are signed, so that they rise away from it."""

    cdef double sign, place, entry, stay, decay
    cdef const double[::1] x, deeper, shallower, log_mass

    def __init__(self, double sign, double place, layer):
        self.sign, self.place, self.entry, self.stay = sign, place, -INFINITY, INFINITY
        if layer is not None:
            self.entry, self.stay, self.decay, self.x = sign * layer.entry, layer.stay, layer.decay, sign * layer.x
            self.deeper, self.shallower, self.log_mass = layer.deeper, layer.shallower, layer.log_mass

    cdef double seen_at(self, double entered, double chance) noexcept nogil:
        """A state from the Green function, for a path that entered at this place in the tables."""
        cdef double deeper = read_at(self.deeper, entered), shallower = read_at(self.shallower, entered)
        chance *= deeper + shallower
        if chance >= deeper:
            return self.sign * read_at(self.x, place_of(self.shallower, chance - deeper, -1))
        cdef double log_mass = read_at(self.log_mass, entered) + log(chance / deeper)
        if log_mass < self.log_mass[0] and self.place == 0:  # only there can a double get nearer
            return self.sign * max(self.x[0] * exp((log_mass - self.log_mass[0]) / self.decay), 1e-300)
        return self.sign * read_at(self.x, place_of(self.log_mass, log_mass, 1))


cdef double place_of(const double[::1] table, double value, double direction) noexcept nogil:
    """The fractional index of a value in a table that rises, or falls if the direction is -1."""
    cdef int64_t low = 0, high = table.shape[0] - 1, middle
    if not direction * value > direction * table[0]:
        return 0
    while high - low > 1:
        middle = (low + high) // 2
        if direction * table[middle] < direction * value:
            low = middle
        else:
            high = middle
    return low + min((value - table[low]) / (table[high] - table[low]), 1)


cdef inline double read_at(const double[::1] table, double place) noexcept nogil:
    cdef int64_t low = min(<int64_t>place, table.shape[0] - 2)
    return table[low] + (place - low) * (table[low + 1] - table[low])


cdef class Walk:
    """Paths in progress. Each takes its own number of sub-steps between observations.

    A path that is absorbed stays on its wall. One that explodes or stalls is not finite from there on.
    """

    cdef Runner runner
    cdef Memory inputs
    cdef End lower, upper
    cdef object bits
    cdef amle_uniforms *uniforms
    cdef double[:, :] paths
    cdef const double[::1] theta
    cdef const double[:, :] steps  # a row for each path
    cdef const double[:, :, :] known  # the same for each input, at the start of each step
    cdef bint has_time  # the first input is then the time
    cdef int64_t most_substeps
    cdef int64_t path[AMLE_BLOCK]
    cdef int64_t step[AMLE_BLOCK]
    cdef int64_t substeps[AMLE_BLOCK]
    cdef readonly int64_t active

    def __init__(self, theta, paths, steps, known, has_time, End lower, End upper, bits, most_substeps):
        assert len(paths) <= AMLE_BLOCK
        self.theta, self.inputs = theta, Memory((5 + len(known)) * PADDED)
        self.known, self.has_time = known, has_time
        self.paths, self.steps, self.lower, self.upper, self.most_substeps = paths, steps, lower, upper, most_substeps
        self.bits, self.uniforms = bits, <amle_uniforms *>PyCapsule_GetPointer(bits.capsule, "BitGenerator")
        cdef int64_t lane
        for lane in range(PADDED):
            self.inputs.data[3 * PADDED + lane], self.inputs.data[4 * PADDED + lane] = lower.place, upper.place
        for lane in range(len(paths)):
            self.path[self.active], self.step[self.active], self.substeps[self.active] = lane, 0, 0
            self.active += self.settle(self.active, self.paths[lane, 0], self.steps[lane, 0])

    def advance(self, Kernel kernel, const double[::1] normals):
        """Go on until the paths end or too few of ``normals`` are left for one sub-step of each."""
        if self.runner is None or self.runner.kernel is not kernel:  # it may have been compiled meanwhile
            assert [column.name for column in kernel.code.columns[:5]] == ["x", "draw", "left", "lower", "upper"]
            self.runner = Runner(kernel, 0)
            self.runner.prepare(&self.theta[0])
        cdef double *result = self.runner.rows.data
        cdef amle_block block
        cdef int64_t lane, kept, used = 0
        block.is_chained = block.is_steady = block.nodes = 0
        for lane in range(5 + self.known.shape[0]):
            block.column[lane] = self.inputs.data + lane * PADDED
        with nogil:
            while self.active and used + self.active <= normals.shape[0]:
                block.n = self.active
                memcpy(self.inputs.data + PADDED, &normals[used], block.n * 8)
                used += block.n
                for lane in range(3):
                    pad(self.inputs.data + lane * PADDED, block.n)
                self.load_inputs()
                self.runner.run(&block, True)
                kept = 0
                for lane in range(block.n):
                    self.path[kept], self.step[kept] = self.path[lane], self.step[lane]
                    self.substeps[kept] = self.substeps[lane] + 1
                    if self.substeps[kept] > self.most_substeps:
                        result[lane] = NAN
                    kept += self.settle(kept, result[lane], result[AMLE_BLOCK + lane])
                self.active = kept
        self.runner.report()

    cdef inline void load_inputs(self) noexcept nogil:
        cdef int64_t k, lane
        cdef double *column
        for k in range(self.known.shape[0]):
            column = self.inputs.data + (5 + k) * PADDED
            for lane in range(self.active):
                column[lane] = self.known[k, self.path[lane], self.step[lane]]
                if self.has_time and k == 0:
                    column[lane] += self.steps[self.path[lane], self.step[lane]] - self.inputs.data[2 * PADDED + lane]
            pad(column, self.active)

    cdef inline bint settle(self, int64_t lane, double x, double left) noexcept nogil:
        """Put a path at x with this time left in its step, and tell whether it goes on."""
        if left <= 0 and self.lower.place < x < self.upper.place:
            if not self.observe(lane, x):
                return False
            left = self.steps[self.path[lane], self.step[lane]]
        if x < self.lower.entry:
            return self.cross(self.lower, lane, x, left)
        if -x < self.upper.entry:
            return self.cross(self.upper, lane, x, left)
        if not self.lower.place < x < self.upper.place:
            return self.finish(lane, x)
        self.inputs.data[lane], self.inputs.data[2 * PADDED + lane] = x, left
        return True

    cdef bint cross(self, End end, int64_t lane, double x, double left) noexcept nogil:
        cdef double entered = place_of(end.x, end.sign * x, 1), stay = 0
        if self.uniform() < read_at(end.deeper, entered) + read_at(end.shallower, entered):
            if end.stay == INFINITY:
                return self.finish(lane, end.place)
            stay = -end.stay * log(1 - self.uniform())
        while stay >= left:
            stay -= left
            if not self.observe(lane, end.seen_at(entered, self.uniform())):
                return False
            left = self.steps[self.path[lane], self.step[lane]]
        self.inputs.data[lane], self.inputs.data[2 * PADDED + lane] = end.sign * end.x[end.x.shape[0] - 1], left - stay
        return True

    cdef inline bint observe(self, int64_t lane, double x) noexcept nogil:
        """Record the end of a step, and tell whether another follows."""
        self.step[lane] += 1
        self.paths[self.path[lane], self.step[lane]], self.substeps[lane] = x, 0
        return self.step[lane] < self.steps.shape[1]

    cdef bint finish(self, int64_t lane, double x) noexcept nogil:
        while self.observe(lane, x):
            pass
        return False

    cdef inline double uniform(self) noexcept nogil:
        return self.uniforms.next_double(self.uniforms.state)
