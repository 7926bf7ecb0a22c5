# Calling one kernel on one block, whether it is compiled or interpreted.

cdef extern from "kernel.h" nogil:
    enum: AMLE_BLOCK, AMLE_PAD, AMLE_ALIGN, AMLE_MOST_COLUMNS

    ctypedef struct amle_block:
        const double *column[AMLE_MOST_COLUMNS]
        int64_t n
        int is_chained, is_steady, nodes
        const double *rule
        double *rows

    ctypedef struct amle_kernel:
        int64_t fixed_bytes, node_bytes
        void (*prepare)(const amle_kernel *, const double *, void *) noexcept nogil
        void (*run)(const amle_kernel *, const amle_block *, void *) noexcept nogil
        void (*finish)(const amle_kernel *, void *, double *) noexcept nogil

cdef extern from "interpreter.h":
    enum: AMLE_AREAS
    const char *AMLE_OPERATION_NAMES

    ctypedef struct amle_instruction
    ctypedef struct amle_part
    ctypedef struct amle_bytecode:
        amle_kernel kernel
        amle_instruction *instructions
        const amle_part *parts
        const double *constants
        int64_t instruction_count, part_count, totals
        int64_t sizes[AMLE_AREAS]

    void amle_link_portable(amle_bytecode *code)
    void amle_link_avx2(amle_bytecode *code)
    void amle_link_avx512(amle_bytecode *code)

cdef enum:
    PADDED = AMLE_BLOCK + 2 * AMLE_PAD
    LEAST_CHARGED = 32  # a shorter block takes the interpreter as long as one of this many items

OPERATIONS = {name: number for number, name in enumerate(AMLE_OPERATION_NAMES.decode().split())}


cdef class Kernel:
    """Bytecode that is ready to run. Its counts tell how much it has been used."""

    cdef const amle_kernel *entry
    cdef amle_bytecode linked
    cdef object owner  # of the memory that the entry points into
    cdef readonly object code
    cdef readonly str layout  # the same for kernels with the same columns
    cdef readonly int row_count, sum_count, weight
    cdef readonly bint uses_nodes
    cdef readonly int64_t items_done, nodes_done

    def __init__(self, code):
        assert len(code.columns) <= AMLE_MOST_COLUMNS
        self.code, self.row_count, self.sum_count = code, code.row_count, code.sum_count
        self.uses_nodes, self.layout, self.weight = code.uses_nodes, repr(code.columns), code.weight

    @staticmethod
    def compiled(code, size_t address, library):
        cdef Kernel self = Kernel(code)
        self.entry, self.owner = <const amle_kernel *>address, library
        return self

    @staticmethod
    def interpreted(code, str variant):
        cdef Kernel self = Kernel(code)
        lines, parts = [], []
        for stage, instructions in code.parts:
            parts.append((stage, len(lines), len(instructions)))
            for op, detail, target, sources in instructions:
                lines.append([OPERATIONS[op], detail, target, *sources, 0, 0, 0][:6])
        self.owner = np.array(lines, np.int32), np.array(parts, np.int32), np.array(code.constants, float)
        self.linked.instructions = <amle_instruction *><size_t>self.owner[0].ctypes.data
        self.linked.parts = <const amle_part *><size_t>self.owner[1].ctypes.data
        self.linked.constants = <const double *><size_t>self.owner[2].ctypes.data
        self.linked.instruction_count, self.linked.part_count = len(lines), len(parts)
        self.linked.totals, self.linked.sizes = code.totals, code.sizes
        if variant == "avx512":
            amle_link_avx512(&self.linked)
        elif variant == "avx2":
            amle_link_avx2(&self.linked)
        else:
            amle_link_portable(&self.linked)
        self.entry = &self.linked.kernel
        return self


cdef class Memory:
    """Aligned scratch space."""

    cdef void *allocated
    cdef double *data

    def __cinit__(self, size_t doubles):
        self.allocated = PyMem_Malloc(8 * doubles + AMLE_ALIGN)
        if not self.allocated:
            raise MemoryError
        self.data = <double *>((<size_t>self.allocated + AMLE_ALIGN - 1) // AMLE_ALIGN * AMLE_ALIGN)

    def __dealloc__(self):
        PyMem_Free(self.allocated)


cdef class Runner:
    """A kernel with one thread's workspace."""

    cdef Kernel kernel
    cdef Memory work, rows
    cdef int64_t items_done, nodes_done

    def __init__(self, Kernel kernel, int most_nodes):
        self.kernel, self.rows = kernel, Memory(kernel.row_count * AMLE_BLOCK)
        self.work = Memory((kernel.entry.fixed_bytes + most_nodes * kernel.entry.node_bytes) // 8)

    cdef void prepare(self, const double *theta) noexcept nogil:
        self.kernel.entry.prepare(self.kernel.entry, theta, self.work.data)

    cdef void run(self, amle_block *block, bint wants_rows) noexcept nogil:
        block.rows = self.rows.data if wants_rows else NULL
        self.kernel.entry.run(self.kernel.entry, block, self.work.data)
        self.items_done += max(block.n, LEAST_CHARGED)
        self.nodes_done += max(block.n, LEAST_CHARGED) * block.nodes

    cdef void finish(self, double *sums) noexcept nogil:
        self.kernel.entry.finish(self.kernel.entry, self.work.data, sums)

    cdef report(self):
        """Add the work since the last report to the kernel's counts, which the GIL guards."""
        self.kernel.items_done += self.items_done
        self.kernel.nodes_done += self.nodes_done
        self.items_done = self.nodes_done = 0


cdef inline void pad(double *data, int64_t count) noexcept nogil:
    cdef int64_t i
    for i in range(AMLE_PAD):
        data[count + i] = data[count - 1]
