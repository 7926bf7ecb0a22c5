# From whole input columns to the padded blocks that a kernel reads.


cdef class Columns:
    """A kernel's inputs, from a mapping by name. Each is an array of ``length``, or one number for all items.

    ``is_chained`` promises that in each pair, the ends are the starts shifted by one.
    """

    cdef const double *arrays[AMLE_MOST_COLUMNS]  # NULL for a number
    cdef double numbers[AMLE_MOST_COLUMNS]
    cdef bint is_start[AMLE_MOST_COLUMNS]
    cdef bint is_chained, is_steady
    cdef int count
    cdef int64_t length
    cdef object owner

    def __init__(self, declared, inputs, int64_t length, bint is_chained):
        cdef const double[::1] view
        self.owner, self.length, self.is_chained, self.is_steady = inputs, length, is_chained, True
        self.count = len(declared)
        for k, (name, role) in enumerate(declared):
            self.is_start[k] = role == "start"
            if isinstance(inputs[name], np.ndarray):
                view = inputs[name]
                assert view.shape[0] == length, name
                self.arrays[k] = &view[0]
                self.is_steady &= role != "steady"
            else:
                self.numbers[k] = inputs[name]

    cdef inline double entry(self, int k, int64_t i) noexcept nogil:
        return self.arrays[k][i] if self.arrays[k] else self.numbers[k]


cdef class Feeder:
    """One thread's current block of some Columns."""

    cdef Columns columns
    cdef Memory buffers
    cdef amle_block block

    def __init__(self, Columns columns, int64_t longest):
        self.columns, self.buffers = columns, Memory(columns.count * PADDED)
        self.block.is_steady = columns.is_steady
        cdef int64_t k, i
        for k in range(columns.count):
            if not columns.arrays[k]:
                self.block.column[k] = self.buffers.data + k * PADDED
                for i in range(min(columns.length, longest) + AMLE_PAD):
                    self.buffers.data[k * PADDED + i] = columns.numbers[k]

    cdef void load(self, int64_t start, int64_t n) noexcept nogil:
        cdef bint in_place = start + n + AMLE_PAD <= self.columns.length  # the arrays themselves serve as padding
        cdef bint has_an_end
        cdef double *buffer
        cdef int k
        self.block.n, self.block.is_chained = n, self.columns.is_chained
        for k in range(self.columns.count):
            if not self.columns.arrays[k]:
                continue
            if in_place:
                self.block.column[k] = self.columns.arrays[k] + start
                continue
            self.block.column[k] = buffer = self.buffers.data + k * PADDED
            memcpy(buffer, self.columns.arrays[k] + start, n * 8)
            has_an_end = self.columns.is_chained and self.columns.is_start[k]
            if has_an_end:  # it need not lie behind the starts: pickling copies the two columns apart
                buffer[n] = self.columns.entry(k + 1, start + n - 1)
            pad(buffer, n + has_an_end)

    cdef void gather(self, int64_t start, const int64_t *chosen, int64_t n) noexcept nogil:
        cdef double *buffer
        cdef const double *source
        cdef int64_t k, i
        self.block.n, self.block.is_chained = n, False
        for k in range(self.columns.count):
            if self.columns.arrays[k]:
                source, buffer = self.columns.arrays[k] + start, self.buffers.data + k * PADDED
                for i in range(n):
                    buffer[i] = source[chosen[i]]
                pad(buffer, n)
                self.block.column[k] = buffer
