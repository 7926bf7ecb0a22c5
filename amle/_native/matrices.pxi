# Small dense matrices by the thousand, where LAPACK's overhead per matrix would dominate.


def invert_positive(const double[:, :, ::1] matrices):
    """The inverse of each symmetric matrix, or NaN throughout where it is not positive definite."""
    result = np.array(matrices)
    cdef double[:, :, ::1] inverses = result
    cdef Py_ssize_t index
    with nogil:
        for index in range(inverses.shape[0]):
            invert_in_place(&inverses[index, 0, 0], inverses.shape[1])
    return result


cdef void invert_in_place(double *a, Py_ssize_t size) noexcept nogil:
    """Gauss–Jordan on the diagonal, whose pivots are all positive just if the matrix is positive definite."""
    cdef Py_ssize_t k, i, j
    cdef double pivot, factor
    for k in range(size):
        pivot = a[k * size + k]
        if not 0 < pivot < INFINITY:
            for i in range(size * size):
                a[i] = NAN
            return
        a[k * size + k], pivot = 1, 1 / pivot
        for j in range(size):
            a[k * size + j] *= pivot
        for i in range(size):
            if i != k:
                factor, a[i * size + k] = a[i * size + k], 0
                for j in range(size):
                    a[i * size + j] -= factor * a[k * size + j]
