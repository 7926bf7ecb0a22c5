# Looks at stretches of an array: number k has ``count[k]`` entries from ``first[k]`` on.

cdef extern from "extremes.h" nogil:
    void find_extremes(const double *values, int64_t count, double *low, double *high)


def extremes(const double[::1] values):
    """The least and the greatest; NaN if any is NaN."""
    cdef double low, high
    with nogil:
        find_extremes(&values[0], values.shape[0], &low, &high)
    return low, high


def extremes_of_each(const double[::1] values, const int64_t[:] first, const int64_t[:] count):
    result = np.empty((2, first.shape[0]))
    cdef double[:, ::1] found = result
    cdef int64_t k
    with nogil:
        for k in range(first.shape[0]):
            find_extremes(&values[first[k]], count[k], &found[0, k], &found[1, k])
    return result[0], result[1]


def is_constant(const double[::1] column, const int64_t[::1] first, const int64_t[::1] count):
    result = np.ones(first.shape[0], dtype=bool)
    cdef unsigned char[::1] flags = result
    cdef int64_t k, i
    for k in range(first.shape[0]):
        for i in range(first[k] + 1, first[k] + count[k]):
            if column[i] != column[first[k]]:
                flags[k] = False
                break
    return result
