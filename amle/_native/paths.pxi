# The recursions of exact simulation. NumPy draws every random number, so its Generator alone decides a path.


def gaussian_paths(double[:, :] paths, const double[:] growth, const double[:] shift, const double[:] spread,
                   const double[:, ::1] normals):
    """Continue each row of ``paths`` from its first entry by y' = growth·y + shift + spread·Z."""
    cdef int64_t path, t
    cdef double y
    with nogil:
        for path in range(normals.shape[0]):
            y = paths[path, 0]
            for t in range(normals.shape[1]):
                y = paths[path, t + 1] = growth[t] * y + (shift[t] + spread[t] * normals[path, t])


def squared_bessel_paths(double[:, :] paths, const double[:] growth, const double[:] variance,
                         const double[:, ::1] normals, const double[:, ::1] central, const double[:, ::1] arrivals,
                         const double[:, ::1] extra):
    """Continue each row by y²' = variance·χ²(λ = growth·y²/variance), with d degrees of freedom.

    For d > 1 that is (Z + √λ)² + ``central``, a χ² with d - 1. Otherwise ``central`` has d, and the rest is
    a Poisson mixture of χ²: zero if its first arrival comes after λ, else (Z + √(λ - arrival))² + ``extra``.
    """
    cdef int64_t path, t
    cdef bint mixture = arrivals is not None
    cdef double square, root, noncentrality
    with nogil:
        for path in range(normals.shape[0]):
            square = paths[path, 0]
            for t in range(normals.shape[1]):
                noncentrality = square * (growth[t] / variance[t])
                square = central[path, t]
                if mixture:
                    noncentrality -= arrivals[path, t]
                if noncentrality >= 0:
                    root = normals[path, t] + sqrt(noncentrality)
                    square += root * root + (extra[path, t] if mixture else 0)
                square = paths[path, t + 1] = square * variance[t]
