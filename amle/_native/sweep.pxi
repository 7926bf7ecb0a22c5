# One pass of a kernel over jobs.

cdef enum:
    X0 = 0  # the first columns of a density
    X1 = 1
    DT = 2
    SMALL_BLOCK = 256  # this many transitions keep a kernel's arrays in the first cache
    GLANCE = 2 * SMALL_BLOCK

cdef double SECONDS_BETWEEN_POLLS = 0.05


cdef class Sweep:
    """Any number of threads may call ``work`` at once, each with its own Worker.

    Job j covers the items ``first[j]`` to ``first[j] + count[j]``, under ``thetas[owner[j]]``. Its row of ``sums``
    ends with the number of items that were not resolved.
    """

    cdef Kernel kernel
    cdef Columns columns
    cdef const int64_t[::1] first, count, owner
    cdef const double[:, ::1] thetas
    cdef double[:, ::1] sums, rows
    cdef bint wants_rows
    cdef public bint may_give_up  # on a job whose first sum is NaN after a glance
    cdef int64_t next_job
    cdef int stopped

    def __init__(self, kernel, columns, first, count, owner, thetas, sums, rows):
        self.kernel, self.columns = kernel, columns
        self.first, self.count, self.owner, self.thetas = first, count, owner, thetas
        self.sums, self.rows, self.wants_rows = sums, rows, rows is not None

    def stop(self):
        raise_flag(&self.stopped)

    def work(self, Worker worker, bint polls_signals):
        cdef int64_t job
        worker.polls_signals, worker.last_poll = polls_signals, now()
        with nogil:
            while not read_flag(&self.stopped):
                job = take_next(&self.next_job)
                if job >= self.first.shape[0]:
                    break
                worker.run_job(job)
        worker.report()


cdef class Worker:
    """One thread's share of a Sweep."""

    cdef Sweep sweep
    cdef Runner runner
    cdef Feeder feeder
    cdef Memory numbers
    cdef int64_t block_length
    cdef bint polls_signals
    cdef double last_poll, unresolved

    def __init__(self, Sweep sweep, int most_nodes=0, int64_t block_length=SMALL_BLOCK):
        self.sweep, self.runner = sweep, Runner(sweep.kernel, most_nodes)
        self.feeder, self.block_length = Feeder(sweep.columns, block_length), block_length
        self.numbers = Memory(sweep.thetas.shape[1] + 4)

    cdef int run_job(self, int64_t job) except -1 nogil:
        cdef int64_t start = self.sweep.first[job], stop = start + self.sweep.count[job], n
        cdef int64_t glance = start + GLANCE if self.sweep.may_give_up else -1
        self.prepare(self.numbers_of(job))
        self.unresolved = 0
        while start < stop and not read_flag(&self.sweep.stopped):
            n = min(self.block_length, stop - start)
            self.feeder.load(start, n)
            self.run_block(start)
            start += n
            if start == glance and self.has_failed(job):
                break
        self.poll()
        self.runner.finish(&self.sweep.sums[job, 0])
        self.sweep.sums[job, self.runner.kernel.sum_count] = self.unresolved
        return 0

    cdef bint has_failed(self, int64_t job) noexcept nogil:
        self.runner.finish(&self.sweep.sums[job, 0])
        return isnan(self.sweep.sums[job, 0])

    cdef const double *numbers_of(self, int64_t job) noexcept nogil:
        """Its θ. For the kernels of an even path, its length, its ``dt``, and its first and last state follow."""
        cdef int64_t size = self.sweep.thetas.shape[1], start = self.sweep.first[job], count = self.sweep.count[job]
        cdef double *numbers = self.numbers.data
        memcpy(numbers, &self.sweep.thetas[self.sweep.owner[job], 0], 8 * size)
        if self.sweep.columns.is_chained and self.sweep.columns.count > DT:
            numbers[size], numbers[size + 1] = count, self.sweep.columns.entry(DT, start)
            numbers[size + 2] = self.sweep.columns.entry(X0, start)
            numbers[size + 3] = self.sweep.columns.entry(X1, start + count - 1)
        return numbers

    cdef void prepare(self, const double *theta) noexcept nogil:
        self.runner.prepare(theta)

    cdef int run_block(self, int64_t start) except -1 nogil:
        self.compute(start, NULL)
        return 0

    cdef void compute(self, int64_t start, const int64_t *chosen) noexcept nogil:
        """Run the kernel on the loaded block, and put its rows where they belong."""
        cdef int64_t row, i
        self.runner.run(&self.feeder.block, self.sweep.wants_rows)
        if self.sweep.wants_rows:
            for row in range(self.runner.kernel.row_count):
                for i in range(self.feeder.block.n):
                    self.sweep.rows[row, start + (chosen[i] if chosen else i)] = (
                        self.runner.rows.data[row * AMLE_BLOCK + i]
                    )

    cdef int poll(self) except -1 nogil:
        if self.polls_signals and now() - self.last_poll > SECONDS_BETWEEN_POLLS:
            with gil:
                PyErr_CheckSignals()
            self.last_poll = now()
        return 0

    cdef report(self):
        self.runner.report()
