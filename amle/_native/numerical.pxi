# Feeds the numerical density of numerical.h, and shows Python the line between two walls.

cdef extern from "numerical.h" nogil:
    ctypedef struct amle_collocation
    ctypedef struct amle_coefficients:
        const amle_kernel *kernel
        void *work
        double *rows
        int64_t calls

    ctypedef struct amle_line:
        amle_coefficients inner
        amle_coefficients outer[2]
        double wall[2]
        int is_sharp[2]
        int size, depth, jet
        const double *theta
        double limit_u[2]

    ctypedef struct amle_moves:
        const double *x0
        const double *x1
        const double *dt
        int64_t count
        int is_steady, wants_tail, fineness
        const amle_collocation *rule
        int (*is_stopped)(void *) noexcept nogil
        void *context
        double *results

    void amle_place_line(amle_line *line, double low, double high, double scale)
    void amle_locate(const amle_line *line, const double *x, int64_t count, double *u)
    void amle_survey(amle_line *line, const double *u, int64_t count, double *rows)
    int amle_solve_portable(amle_line *line, const amle_moves *moves)
    int amle_solve_avx2(amle_line *line, const amle_moves *moves)
    int amle_solve_avx512(amle_line *line, const amle_moves *moves)

# A log density is resolved if its estimated error is below this; beyond -100, if it is below that share of it.
RESOLVED_ERROR = 1e-5


cdef class Line:
    """The kernels of a model's coefficients: the inner one, and one or None for each side. For one thread."""

    cdef amle_line line
    cdef list runners
    cdef object theta

    def __init__(self, kernels, is_sharp, int size, int depth):
        cdef Runner runner
        self.runners = [None if kernel is None else Runner(kernel, 0) for kernel in kernels]
        self.line.is_sharp, self.line.size, self.line.depth = is_sharp, size, depth
        self.line.jet = 1 + size * (depth > 0) + size * (size + 1) // 2 * (depth > 1)
        for k, runner in enumerate(self.runners):
            if runner is not None:
                self.source(k)[0] = amle_coefficients(runner.kernel.entry, runner.work.data, runner.rows.data, 0)

    cdef amle_coefficients *source(self, int k) noexcept nogil:
        return &self.line.outer[k - 1] if k else &self.line.inner

    cdef void prepare(self, const double *theta, double lower, double upper) noexcept nogil:
        cdef int k
        self.line.theta, self.line.wall[0], self.line.wall[1] = theta, lower, upper
        for k in range(3):
            if self.source(k).kernel:
                self.source(k).kernel.prepare(self.source(k).kernel, theta, self.source(k).work)

    cdef report(self):
        cdef Runner runner
        for k, runner in enumerate(self.runners):
            if runner is not None:
                runner.items_done, self.source(k).calls = LEAST_CHARGED * self.source(k).calls, 0
                runner.report()

    def place(self, const double[::1] theta, double lower, double upper, double centre, double scale):
        """Lay the line between these walls, and tell the lowest and the highest u that can be used."""
        self.theta = theta
        self.prepare(&theta[0], lower, upper)
        amle_place_line(&self.line, centre, centre, scale)
        return self.line.limit_u[0], self.line.limit_u[1]

    def locate(self, const double[::1] x):
        cdef double[::1] u = np.empty(x.shape[0])
        amle_locate(&self.line, &x[0], x.shape[0], &u[0])
        return u.base

    def survey(self, const double[::1] u):
        cdef double[:, ::1] rows = np.empty((4, u.shape[0]))
        amle_survey(&self.line, &u[0], u.shape[0], &rows[0, 0])
        return rows.base


cdef class Inverter(Worker):
    """A Worker for the moves that start between each job's walls.

    A job's sums are those of the jets, then of the scores' outer product if ``wants_outer``. They end with the lowest
    start that is left for a later pair of walls, and the number of unresolved moves. Rows are as in ``amle_moves``.
    """

    cdef Line line
    cdef amle_moves moves
    cdef int (*solve)(amle_line *, const amle_moves *) noexcept nogil
    cdef const double[::1] x0, x1, dt, rule
    cdef const double[:, ::1] walls
    cdef Memory results
    cdef bint wants_outer
    cdef double log_resolved
    cdef object interruption

    def __init__(self, Sweep sweep, Line line, walls, x0, x1, dt, rule, variant, fineness, wants_tail, wants_outer):
        self.sweep, self.line, self.walls, self.x0, self.x1, self.rule = sweep, line, walls, x0, x1, rule
        self.dt, self.moves.is_steady = np.atleast_1d(dt), not isinstance(dt, np.ndarray)
        self.moves.fineness, self.moves.wants_tail, self.wants_outer = fineness, wants_tail, wants_outer
        self.results, self.log_resolved = Memory(np.max(sweep.count) * (line.line.jet + 2)), log(RESOLVED_ERROR)
        self.moves.rule, self.moves.results = <const amle_collocation *>&self.rule[0], self.results.data
        self.moves.is_stopped, self.moves.context = is_stopped, <void *>self
        self.solve = amle_solve_portable
        if variant != "portable":
            self.solve = amle_solve_avx2 if variant == "avx2" else amle_solve_avx512

    cdef int run_job(self, int64_t job) except -1 nogil:
        cdef int64_t first = self.sweep.first[job]
        self.line.prepare(&self.sweep.thetas[self.sweep.owner[job], 0], self.walls[job, 0], self.walls[job, 1])
        self.moves.x0, self.moves.x1, self.moves.count = &self.x0[first], &self.x1[first], self.sweep.count[job]
        self.moves.dt = &self.dt[0 if self.moves.is_steady else first]
        if self.solve(&self.line.line, &self.moves):
            with gil:
                raise MemoryError
        self.add_up(job)
        return 0

    cdef void add_up(self, int64_t job) noexcept nogil:
        cdef int jet = self.line.line.jet, size = self.line.line.size, width = self.sweep.sums.shape[1], i, j, entry
        cdef double *sums = &self.sweep.sums[job, 0]
        cdef const double *result
        cdef int64_t k
        for entry in range(width):
            sums[entry] = INFINITY if entry == width - 2 else 0
        for k in range(self.moves.count):
            if self.moves.x0[k] >= self.walls[job, 1]:
                sums[width - 2] = min(sums[width - 2], self.moves.x0[k])
            elif self.moves.x0[k] > self.walls[job, 0]:
                result = self.results.data + k * (jet + 2)
                for entry in range(jet + 2 if self.sweep.wants_rows else 0):
                    self.sweep.rows[entry, self.sweep.first[job] + k] = result[entry]
                for entry in range(jet):
                    sums[entry] += result[entry]
                entry = jet
                for i in range(1, 1 + size * self.wants_outer):
                    for j in range(i, 1 + size):
                        sums[entry] += result[i] * result[j]
                        entry += 1
                sums[width - 1] += result[jet] - result[0] > self.log_resolved + log(max(1, -result[0] / 100))

    cdef report(self):
        self.line.report()
        if self.interruption is not None:
            raise self.interruption


cdef int is_stopped(void *worker) noexcept nogil:
    """For C, which cannot pass on an exception."""
    if (<Inverter>worker).polls_signals and now() - (<Inverter>worker).last_poll > SECONDS_BETWEEN_POLLS:
        with gil:
            try:
                (<Inverter>worker).poll()
            except BaseException as error:
                (<Inverter>worker).interruption = error
                (<Inverter>worker).sweep.stop()
    return read_flag(&(<Inverter>worker).sweep.stopped)
