# The recursions of simulation. NumPy draws every random number, so its Generator alone decides a path.


def gaussian_paths(double[:, :] paths, const double[:] growth, const double[:] shift, const double[:] spread,
                   const double[:, ::1] normals):
    """Continue each row of ``paths`` from its first entry by y' = growth·y + shift + spread·Z."""
    cdef int64_t path, t
    cdef double y
    with nogil:
        for path in range(normals.shape[0]):
            y = paths[path, 0]
            for t in range(normals.shape[1]):
                y = paths[path, t + 1] = growth[t] * y + (shift[t] + spread[t] * normals[path, t])


def squared_bessel_paths(double[:, :] paths, const double[:] growth, const double[:] variance,
                         const double[:, ::1] normals, const double[:, ::1] central, const double[:, ::1] arrivals,
                         const double[:, ::1] extra):
    """Continue each row by y²' = variance·χ²(λ = growth·y²/variance), with d degrees of freedom.

    For d > 1 that is (Z + √λ)² + ``central``, a χ² with d - 1. Otherwise ``central`` has d, and the rest is
    a Poisson mixture of χ²: zero if its first arrival comes after λ, else (Z + √(λ - arrival))² + ``extra``.
    """
    cdef int64_t path, t
    cdef bint mixture = arrivals is not None
    cdef double square, root, noncentrality
    with nogil:
        for path in range(normals.shape[0]):
            square = paths[path, 0]
            for t in range(normals.shape[1]):
                noncentrality = square * (growth[t] / variance[t])
                square = central[path, t]
                if mixture:
                    noncentrality -= arrivals[path, t]
                if noncentrality >= 0:
                    root = normals[path, t] + sqrt(noncentrality)
                    square += root * root + (extra[path, t] if mixture else 0)
                square = paths[path, t + 1] = square * variance[t]


cdef class Walk:
    """Sub-stepped paths in progress. Each takes its own number of sub-steps between observations.

    A path that is absorbed stays on the end of the domain. One that explodes or stalls is not finite from there on.
    """

    cdef Runner runner
    cdef Memory inputs
    cdef double[:, :] paths
    cdef const double[:] steps
    cdef double lower, upper
    cdef int64_t most_substeps
    cdef int64_t path[AMLE_BLOCK]
    cdef int64_t step[AMLE_BLOCK]
    cdef int64_t substeps[AMLE_BLOCK]
    cdef readonly int64_t active

    def __init__(self, Kernel kernel, const double[::1] theta, paths, steps, lower, upper, boundary_rate,
                 most_substeps):
        assert len(paths) <= AMLE_BLOCK
        assert [column.name for column in kernel.code.columns] == ["x", "draw", "left", "boundary_rate"]
        self.runner, self.inputs = Runner(kernel, 0), Memory(4 * PADDED)
        self.runner.prepare(&theta[0])
        self.paths, self.steps, self.lower, self.upper = paths, steps, lower, upper
        self.active, self.most_substeps = len(paths), most_substeps
        cdef int64_t lane
        for lane in range(PADDED):
            self.inputs.data[3 * PADDED + lane] = boundary_rate
        for lane in range(self.active):
            self.path[lane] = lane
            self.inputs.data[lane], self.inputs.data[2 * PADDED + lane] = self.paths[lane, 0], self.steps[0]

    def advance(self, const double[::1] normals):
        """Go on until the paths end or too few of ``normals`` are left for one sub-step of each."""
        cdef double *state = self.inputs.data
        cdef double *draw = state + PADDED
        cdef double *left = state + 2 * PADDED
        cdef double *result = self.runner.rows.data
        cdef amle_block block
        cdef int64_t lane, step, kept, used = 0
        block.is_chained = block.is_steady = block.nodes = 0
        for lane in range(4):
            block.column[lane] = state + lane * PADDED
        with nogil:
            while self.active and used + self.active <= normals.shape[0]:
                block.n = self.active
                memcpy(draw, &normals[used], block.n * 8)
                used += block.n
                pad(state, block.n)
                pad(draw, block.n)
                pad(left, block.n)
                self.runner.run(&block, True)
                kept = 0
                for lane in range(block.n):
                    if self.substeps[lane] > self.most_substeps:
                        result[lane] = NAN
                    if not self.lower < result[lane] < self.upper:
                        for step in range(self.step[lane], self.steps.shape[0]):
                            self.paths[self.path[lane], step + 1] = result[lane]
                        continue
                    self.path[kept], self.step[kept] = self.path[lane], self.step[lane]
                    self.substeps[kept] = self.substeps[lane] + 1
                    state[kept], left[kept] = result[lane], result[AMLE_BLOCK + lane]
                    if left[kept] <= 0:
                        self.step[kept] += 1
                        self.paths[self.path[kept], self.step[kept]] = state[kept]
                        if self.step[kept] == self.steps.shape[0]:
                            continue
                        left[kept], self.substeps[kept] = self.steps[self.step[kept]], 0
                    kept += 1
                self.active = kept
        self.runner.report()
