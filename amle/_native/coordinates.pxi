# The coordinates in which the optimiser steps, for one point at a time. _search/coordinates.py describes them.


cdef class Coordinates:
    cdef const int64_t[::1] free
    cdef const double[::1] lower, upper
    cdef const unsigned char[::1] logarithmic
    cdef Py_ssize_t size, count  # of all parameters, and of the free
    cdef Py_ssize_t rate, level  # the κ and α of the pair among the free, or -1

    def __init__(self, described, Py_ssize_t size):
        self.free, self.lower, self.upper = described.free, described.lower, described.upper
        self.logarithmic, self.size, self.count = described.logarithmic, size, self.free.shape[0]
        self.rate, self.level = described.pair or (-1, -1)

    cdef void locate(self, const double *theta, const double *origin, double *position) noexcept:
        cdef Py_ssize_t i, p
        for i in range(self.count):
            p = self.free[i]
            position[i] = log(theta[p] / origin[p]) if self.logarithmic[i] else theta[p] - origin[p]
        if self.rate >= 0:
            position[self.level] *= theta[self.free[self.rate]]

    cdef void move(self, const double *theta, const double *origin, const double *step, double *new) noexcept:
        """To the point a step away, or where that is past a bound, on the bound."""
        cdef Py_ssize_t i, p, rate, level
        cdef double value
        memcpy(new, theta, 8 * self.size)
        for i in range(self.count):
            p = self.free[i]
            value = theta[p] * exp(step[i]) if self.logarithmic[i] else theta[p] + step[i]
            new[p] = self.lower[i] if value < self.lower[i] else self.upper[i] if value > self.upper[i] else value
        if self.rate >= 0:
            rate, level = self.free[self.rate], self.free[self.level]
            value = step[self.level] - (theta[level] - origin[level]) * (new[rate] - theta[rate])
            new[level] = theta[level] + value / new[rate]

    cdef inline double stretch(self, const double *theta, Py_ssize_t i) noexcept:
        if i == self.level:
            return 1 / theta[self.free[self.rate]]
        return theta[self.free[i]] if self.logarithmic[i] else 1

    cdef void transform(
        self, const double *theta, const double *origin, double *gradient, double *matrix, bint is_metric
    ) noexcept:
        """The chain rule, from the free θ. A metric, such as the information, has no term from the score."""
        cdef Py_ssize_t i, j, n = self.count, rate = self.rate, level = self.level
        cdef double shear
        for i in range(n):
            gradient[i] *= self.stretch(theta, i)
            for j in range(n):
                matrix[i * n + j] = matrix[i * n + j] * self.stretch(theta, i) * self.stretch(theta, j)
            if self.logarithmic[i] and not is_metric:
                matrix[i * n + i] += gradient[i]
        if rate < 0:
            return
        if not is_metric:
            matrix[rate * n + level] -= gradient[level] / theta[self.free[rate]]
            matrix[level * n + rate] = matrix[rate * n + level]
        shear = origin[self.free[level]] - theta[self.free[level]]
        gradient[rate] += shear * gradient[level]
        for i in range(n):
            matrix[rate * n + i] += shear * matrix[level * n + i]
        for i in range(n):
            matrix[i * n + rate] += shear * matrix[i * n + level]

    cdef bint presses_on_bound(self, const double *theta, const double *direction, Py_ssize_t i) noexcept:
        cdef double value = theta[self.free[i]]
        cdef double rising = direction[i] * value if self.logarithmic[i] else direction[i]
        return (value <= self.lower[i] and rising < 0) or (value >= self.upper[i] and rising > 0)
