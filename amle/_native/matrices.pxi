# Small dense matrices by the thousand, where LAPACK's and NumPy's overhead per call would dominate.

cdef double RIDGE = 1e-11  # on a unit diagonal; ten times the rounding that makes a matrix singular


def invert_positive(const double[:, :, :] matrices, bint regularises=False):
    """The inverse of each symmetric matrix, or NaN throughout where it is not positive definite."""
    cdef Py_ssize_t size = matrices.shape[1], row, i, j
    result = np.empty((matrices.shape[0], size, size))
    cdef double[:, :, ::1] inverses = result
    for row in range(matrices.shape[0]):
        for i in range(size):
            for j in range(size):
                inverses[row, i, j] = matrices[row, i, j]
        invert_in_place(&inverses[row, 0, 0], size, regularises)
    return result


def times(const double[:, :, :] matrices, const double[:, :] vectors):
    """Each matrix times its vector."""
    assert matrices.shape[0] == vectors.shape[0] and matrices.shape[2] == vectors.shape[1]
    result = np.zeros((matrices.shape[0], matrices.shape[1]))
    cdef double[:, ::1] products = result
    cdef Py_ssize_t row, i, j
    for row in range(matrices.shape[0]):
        for i in range(matrices.shape[1]):
            for j in range(matrices.shape[2]):
                products[row, i] += matrices[row, i, j] * vectors[row, j]
    return result


def in_standard_errors(const double[:, :, :] covariances, scores):
    """Newton's step for each score, over the standard errors."""
    result = times(covariances, scores)
    cdef double[:, ::1] steps = result
    cdef Py_ssize_t row, i
    for row in range(steps.shape[0]):
        for i in range(steps.shape[1]):
            steps[row, i] /= sqrt(covariances[row, i, i])
    return result


def inflated(const double[:, :, :] information, double limit):
    """The rows in which the other parameters inflate one's variance by this factor, or there is no inverse."""
    cdef const double[:, :, :] inverses = invert_positive(information)
    cdef Py_ssize_t row, i
    found = []
    for row in range(information.shape[0]):
        for i in range(information.shape[1]):
            if not inverses[row, i, i] * information[row, i, i] < limit:
                found.append(row)
                break
    return found


def largest(const double[:, :] rows):
    """The greatest absolute value in each row, or NaN if it has one."""
    result = np.zeros(rows.shape[0])
    cdef double[::1] sizes = result
    cdef Py_ssize_t row, i
    for row in range(rows.shape[0]):
        for i in range(rows.shape[1]):
            if isnan(rows[row, i]) or fabs(rows[row, i]) > sizes[row]:
                sizes[row] = fabs(rows[row, i])
    return result


cdef void invert_in_place(double *a, Py_ssize_t size, bint regularises) noexcept nogil:
    """Gauss–Jordan on the diagonal, whose pivots are all positive just if the matrix is positive definite.
    If it ``regularises``, a singular matrix passes."""
    cdef Py_ssize_t k, i, j
    cdef double pivot, factor
    for k in range(size if regularises else 0):
        a[k * size + k] += RIDGE * fabs(a[k * size + k]) + 1e-300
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


cdef inline Py_ssize_t in_triangle(Py_ssize_t i, Py_ssize_t j, Py_ssize_t size) noexcept nogil:
    """The place of an entry of a symmetric matrix in its upper triangle, row by row."""
    return min(i, j) * (2 * size - min(i, j) - 1) // 2 + max(i, j)


cdef inline double dot(const double *left, const double *right, Py_ssize_t size) noexcept nogil:
    cdef double total = 0
    cdef Py_ssize_t i
    for i in range(size):
        total += left[i] * right[i]
    return total


cdef inline double quadratic_form(const double *matrix, const double *vector, Py_ssize_t size) noexcept nogil:
    cdef double total = 0
    cdef Py_ssize_t i
    for i in range(size):
        total += vector[i] * dot(matrix + i * size, vector, size)
    return total


cdef int make_positive(double *a, Py_ssize_t size) except -1:
    """Drop the sign of each eigenvalue, in the units that give a unit diagonal. Saddles are too rare to hurry."""
    if size:
        matrix = np.asarray(<double[:size, :size]>a)
        units = np.sqrt(np.abs(matrix.diagonal()))
        units[units == 0] = 1
        values, vectors = np.linalg.eigh(np.nan_to_num(matrix / units / units[:, None]))
        vectors *= units[:, None]
        matrix[...] = (vectors * np.abs(values)) @ vectors.T
    return 0
