# One step of least squares on Euler's sums, for the linear part of a drift and the level of a diffusion.


cdef class LinearSteps:
    """For a LinearPart of _modelling/linear_part.py."""

    cdef const int64_t[:, ::1] powers, inverse
    cdef Memory scratch
    cdef int64_t *positions
    cdef double *growth
    cdef Py_ssize_t n
    cdef bint is_plain

    def __init__(self, part):
        self.powers, self.inverse, self.is_plain, self.n = part.powers, part.inverse, part.is_plain, len(part.positions)
        self.scratch = Memory(2 * self.n)
        self.growth, self.positions = self.scratch.data, <int64_t *>(self.scratch.data + self.n)
        for k, position in enumerate(part.positions):
            self.positions[k] = position

    def stepped(self, theta, const double[:, ::1] steps):
        """After a Gauss–Newton step in these parameters, taken so that it lands on the least-squares solution."""
        result = np.array(theta, order="C")
        cdef double[:, ::1] thetas = result
        cdef Py_ssize_t row
        assert thetas.shape[0] == steps.shape[0] and steps.shape[1] == self.n
        for row in range(thetas.shape[0]):
            self.take(&thetas[row, 0], &steps[row, 0])
        return result

    cdef void take(self, double *theta, const double *step) noexcept:
        cdef Py_ssize_t i, j
        cdef double value
        for i in range(self.n):
            self.growth[i] = 1
            for j in range(self.n):
                if self.powers[i, j] and fabs(step[j]) < INFINITY:
                    self.growth[i] += self.powers[i, j] * step[j] / (theta[self.positions[j]] or 1e-100)
        for i in range(self.n):
            if self.is_plain:
                value = theta[self.positions[i]] + step[i]
            else:
                value = theta[self.positions[i]] or 1e-100
                for j in range(self.n):
                    value *= pow(self.growth[j], self.inverse[i, j])
            if fabs(value) < INFINITY:
                theta[self.positions[i]] = value

    def solved(self, theta, const double[:, :] sums, const int64_t[:] sizes, const unsigned char[::1] scaled):
        """From Euler's sums at ``theta``: the new points, their log-likelihoods, and about how many standard errors
        away they are. The parameters that are ``scaled`` set the level of the diffusion."""
        result, found = np.array(theta, order="C"), np.empty((2, len(theta)))
        cdef double[:, ::1] thetas = result, out = found
        cdef Py_ssize_t row, i, j, n = self.n, size = thetas.shape[1]
        cdef Py_ssize_t score = 2, information = 2 + size, log_slope = 2 + size * (size + 3)  # where each starts
        cdef Memory work = Memory(n * (n + 2))
        cdef double *own = work.data
        cdef double *step = own + n
        cdef double *matrix = step + n
        cdef double value, squares, explained, variance
        for row in range(thetas.shape[0]):
            value, squares = sums[row, 0], sums[row, 1]
            for i in range(n):
                own[i] = sums[row, score + self.positions[i]]
                for j in range(n):
                    matrix[i * n + j] = sums[row, information + in_triangle(self.positions[i], self.positions[j], size)]
            invert_in_place(matrix, n, True)
            for i in range(n):
                step[i] = dot(matrix + i * n, own, n)
            self.take(&thetas[row, 0], step)
            explained = dot(step, own, n)
            explained = 0 if isnan(explained) else explained
            # What the drift's step leaves unexplained, unless that is lost in rounding.
            variance = fmax(squares - explained, 1e-9 * squares) / sizes[row]
            out[0, row], out[1, row] = value + explained / 2, sqrt(explained / variance)
            if rescale(&thetas[row, 0], sums[row, log_slope:], sizes[row], scaled, variance):
                out[0, row] = value + (squares - sizes[row] * (1 + log(variance))) / 2
                out[1, row] += fabs(log(variance)) * sqrt(sizes[row] / 2.0)
        return result, found[0], found[1]


cdef bint rescale(double *theta, const double[:] log_slope, double size, const unsigned char[::1] scaled,
                  double variance) noexcept:
    """Multiply the diffusion by the root of ``variance``. False if no parameter can."""
    cdef double degree = 0, factor  # the diffusion goes as this power of a factor on all that are scaled
    cdef Py_ssize_t p, count = 0
    for p in range(scaled.shape[0]):
        if scaled[p]:
            degree, count = degree + log_slope[p] * theta[p] / size, count + 1
    factor = pow(variance, 0.5 / (copysign(0.25, degree) if fabs(degree) < 0.25 else degree))
    for p in range(scaled.shape[0]):
        if scaled[p] and 0 < factor < INFINITY:
            theta[p] *= factor
    return count > 0
