# Calling one kernel on one block, whether it is compiled or runs on NumPy.


cdef class Kernel:
    """A compiled kernel by its address, or an object that does the same in NumPy."""

    cdef const amle_kernel *compiled
    cdef object interpreter
    cdef readonly int row_count, sum_count
    cdef readonly bint uses_nodes, has_power_sums
    cdef readonly str facts

    def __init__(self, size_t address=0, interpreter=None):
        self.compiled, self.interpreter = <const amle_kernel *>address, interpreter
        if address:
            self.row_count, self.sum_count = self.compiled.row_count, self.compiled.sum_count
            self.uses_nodes, self.facts = self.compiled.uses_nodes, self.compiled.facts.decode()
            self.has_power_sums = self.compiled.has_power_sums
        else:
            self.row_count, self.sum_count = interpreter.row_count, interpreter.sum_count
            self.uses_nodes, self.facts = interpreter.uses_nodes, interpreter.facts
            self.has_power_sums = interpreter.has_power_sums


cdef class Memory:
    """Aligned scratch space."""

    cdef object owner
    cdef double *data

    def __init__(self, size_t doubles):
        self.owner = np.empty(doubles + AMLE_ALIGN // 8)
        cdef double[::1] view = self.owner
        self.data = <double *>((<size_t>&view[0] + AMLE_ALIGN - 1) // AMLE_ALIGN * AMLE_ALIGN)


cdef object copy_of(const double *data, long count):
    return np.array(<const double[:count]>data) if count else np.empty(0)


cdef class Runner:
    """A kernel with one thread's workspace."""

    cdef Kernel kernel
    cdef Memory work, rows
    cdef object theta, sums  # the interpreter's counterpart of the workspace

    def __init__(self, Kernel kernel, int most_nodes):
        self.kernel, self.rows = kernel, Memory(kernel.row_count * AMLE_BLOCK)
        if kernel.compiled:
            self.work = Memory((kernel.compiled.fixed_bytes + most_nodes * kernel.compiled.node_bytes) // 8)

    cdef int prepare(self, const double *theta, long size) except -1 nogil:
        if self.kernel.compiled:
            self.kernel.compiled.prepare(theta, self.work.data)
        else:
            with gil:
                self.theta, self.sums = copy_of(theta, size), np.zeros(self.kernel.sum_count)
        return 0

    cdef int run(self, amle_block *block, bint wants_rows) except -1 nogil:
        block.rows = self.rows.data if wants_rows else NULL
        if self.kernel.compiled:
            self.kernel.compiled.run(block, self.work.data)
        else:
            with gil:
                self.interpret(block)
        return 0

    cdef interpret(self, amle_block *block):
        dt = copy_of(block.dt, block.n if block.dt_varies else 1)
        x0, x1 = copy_of(block.x0, block.n), copy_of(block.x1, block.n)
        rows, self.sums = self.kernel.interpreter.run(self.theta, x0, x1, dt, block.nodes, self.sums)
        cdef const double[:, ::1] view = rows
        cdef long row
        for row in range(self.kernel.row_count):
            memcpy(self.rows.data + row * AMLE_BLOCK, &view[row, 0], block.n * 8)

    cdef int finish(self, double *sums) except -1 nogil:
        cdef int k
        if self.kernel.compiled:
            self.kernel.compiled.finish(self.work.data, sums)
        else:
            with gil:
                for k in range(self.kernel.sum_count):
                    sums[k] = self.sums[k]
        return 0


cdef inline void pad(double *data, long count) noexcept nogil:
    cdef long i
    for i in range(AMLE_PAD):
        data[count + i] = data[count - 1]
