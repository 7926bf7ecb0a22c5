# The arithmetic of damped Newton steps in a trust region. _search/newton.py drives it, and describes the options.

cdef enum:  # as Status in newton.py
    CONVERGED = 0
    STALLED = 1
    UNDEFINED = 3
    AT_WORK = -1

# The longest step, squared, in the metric of one transition: it shifts a move by a quarter of a standard deviation.
cdef double TRUST = 1 / 16.0
# Gains this small can drown in the rounding of a long sum, so they are taken on trust.
cdef double NEGLIGIBLE_GAIN = 1e-4
cdef double NEAR = 1e-3  # standard errors
cdef double LEAST_DAMPING = 1e-2, MOST_DAMPING = 1e9

cdef struct Ascent:  # of one problem
    double *theta
    double *origin
    double *position  # this and the next three are in the coordinates
    double *gradient
    double *matrix  # the negated Hessian
    double *metric
    double trust, first_trust, tolerance, negligible, damping
    double distance, last_distance  # to the maximum in standard errors; now, and before the last accepted step
    double expected, length  # the gain and the squared length of the step on trial


cdef class Ascents:
    """A row for each problem. ``rows`` lists those at work, for which ``propose`` and ``consider`` take turns."""

    cdef readonly object theta, value, hessian, status, rows
    cdef double[::1] values
    cdef double[:, :, ::1] hessians
    cdef int64_t[::1] statuses, active
    cdef Coordinates coordinates
    cdef Memory states, numbers
    cdef Ascent *all
    cdef Py_ssize_t size, n  # of all parameters, and of the free
    cdef bint scoring, is_local, may_stray, is_bent
    cdef double *step  # scratch, as are the next four
    cdef double *held
    cdef double *curvature
    cdef double *inverse
    cdef double *position

    def __init__(self, newton, theta, first_sums, information, const int64_t[:] sizes, const double[:] tolerance):
        cdef Py_ssize_t row, count = len(theta), size = theta.shape[1], n
        cdef const double[:] value = first_sums[0]
        cdef const double[:, :] score = first_sums[1]
        cdef const double[:, :, :] hessian = first_sums[2], fisher = information
        cdef double noise = newton.noise
        cdef Ascent *at
        self.coordinates, self.scoring = Coordinates(newton.coordinates, size), newton.scoring
        self.may_stray, self.is_bent = newton.strayed is not None, newton.bend is not None
        # Along a valley, the metric of the start soon misleads.
        self.is_local = self.is_bent or not self.may_stray
        self.size = size
        self.n = n = self.coordinates.count
        self.theta, self.value = np.array(theta, order="C"), np.empty(count)
        self.hessian = np.empty((count, size, size))
        self.status, self.rows = np.empty(count, np.int64), np.arange(count, dtype=np.int64)
        self.values, self.hessians, self.statuses, self.active = self.value, self.hessian, self.status, self.rows
        cdef double[:, ::1] thetas = self.theta
        cdef Py_ssize_t each = size + 2 * n + 2 * n * n
        self.states, self.numbers = Memory(count * sizeof(Ascent) // 8), Memory(count * each + 3 * n + 2 * n * n)
        self.all, self.step = <Ascent *>self.states.data, self.numbers.data + count * each
        self.held, self.position, self.curvature = self.step + n, self.step + 2 * n, self.step + 3 * n
        self.inverse = self.curvature + n * n
        for row in range(count):
            at = self.all + row
            at.theta, at.origin = &thetas[row, 0], self.numbers.data + row * each
            at.position, at.gradient, at.matrix = at.origin + size, at.origin + size + n, at.origin + size + 2 * n
            at.metric = at.matrix + n * n
            memcpy(at.origin, at.theta, 8 * size)
            memset(at.position, 0, 8 * n)
            at.trust = at.first_trust = TRUST * sizes[row]
            at.tolerance, at.negligible = tolerance[row], max(noise * sizes[row], NEGLIGIBLE_GAIN)
            at.damping, at.last_distance = 0, INFINITY
            if not self.is_local:
                self.transformed(at, score, fisher, row, at.metric, True)
            self.arrive(row, value, score, hessian, row)
            self.statuses[row] = AT_WORK if is_finite(value, hessian, row) else UNDEFINED

    def propose(self):
        """Retire the problems that have converged, and give the next point to try for each of the others."""
        cdef Py_ssize_t k, row, kept = 0
        trials, rows = np.empty((self.active.shape[0], self.size)), np.empty(self.active.shape[0], np.int64)
        cdef double[:, ::1] points = trials
        cdef int64_t[::1] remaining = rows
        for k in range(self.active.shape[0]):
            row = self.active[k]
            if self.statuses[row] != AT_WORK:
                continue
            if self.has_converged(self.all + row, &points[kept, 0]):
                self.statuses[row] = CONVERGED
            else:
                self.plan(self.all + row, &points[kept, 0])
                remaining[kept], kept = row, kept + 1
        self.rows, self.active = rows[:kept], remaining[:kept]
        return trials[:kept]

    def consider(self, const double[:, ::1] trials, const double[:] value, const double[:, :] score,
                 const double[:, :, :] hessian):
        """Take the steps that gain, adjust the damping, and list the rows whose steps ended far from their start."""
        cdef Py_ssize_t k, row
        cdef Ascent *at
        cdef double gain
        cdef bint negligible, accepted, faithful
        far = []
        for k in range(self.active.shape[0]):
            row = self.active[k]
            at, gain = self.all + row, value[k] - self.values[row]
            negligible = fabs(at.expected) < at.negligible and fabs(gain) < at.negligible
            accepted = is_finite(value, hessian, k) and (gain > 0 or negligible)
            faithful = accepted and (gain > 0.25 * at.expected or negligible)
            at.damping = at.damping / 8 * (at.damping > 1e-9) if faithful else max(5 * at.damping, LEAST_DAMPING)
            if self.is_local:
                self.adjust_trust(at, accepted, faithful)
            if accepted:
                memcpy(at.theta, &trials[k, 0], 8 * self.size)
                self.coordinates.locate(at.theta, at.origin, at.position)
                at.last_distance = at.distance if at.distance > 0 else INFINITY
                if self.may_stray and fabs(quadratic_form(at.metric, at.position, self.n)) > 4 * at.first_trust:
                    far.append(row)
                self.arrive(row, value, score, hessian, k)
            if at.damping > MOST_DAMPING:
                self.statuses[row] = STALLED
        return far

    cdef void arrive(self, Py_ssize_t row, const double[:] value, const double[:, :] score,
                     const double[:, :, :] hessian, Py_ssize_t k) noexcept:
        cdef Ascent *at = self.all + row
        cdef Py_ssize_t i, j
        self.values[row] = value[k]
        for i in range(self.size):
            for j in range(self.size):
                self.hessians[row, i, j] = hessian[k, i, j]
        self.transformed(at, score, hessian, k, at.matrix, self.scoring)
        for i in range(self.n * self.n):
            at.matrix[i] = -at.matrix[i]

    cdef void transformed(self, Ascent *at, const double[:, :] score, const double[:, :, :] source, Py_ssize_t k,
                          double *matrix, bint is_metric) noexcept:
        cdef Py_ssize_t i, j
        for i in range(self.n):
            at.gradient[i] = score[k, self.coordinates.free[i]]
            for j in range(self.n):
                matrix[i * self.n + j] = source[k, self.coordinates.free[i], self.coordinates.free[j]]
        self.coordinates.transform(at.theta, at.origin, at.gradient, matrix, is_metric)

    cdef void solve(self, Ascent *at, const double *curvature) noexcept:
        """The step to the top of a parabola, with the held parameters still; NaN if it has none."""
        cdef Py_ssize_t i, j, n = self.n
        for i in range(n):
            self.position[i] = 0 if self.held[i] else at.gradient[i]
            for j in range(n):
                self.inverse[i * n + j] = i == j if self.held[i] or self.held[j] else curvature[i * n + j]
        invert_in_place(self.inverse, n, True)
        for i in range(n):
            self.step[i] = dot(self.inverse + i * n, self.position, n)

    cdef bint has_converged(self, Ascent *at, double *polished) noexcept:
        """If so, one more step is taken unchecked. Either way, it leaves Newton's step in ``step``."""
        cdef Py_ssize_t i
        cdef bint at_rest = True, is_quadratic, only_rounding_left
        for i in range(self.n):
            self.held[i] = self.coordinates.presses_on_bound(at.theta, at.gradient, i)
        self.solve(at, at.matrix)
        at.distance = sqrt(fabs(dot(self.step, self.position, self.n)))
        if not at.distance < max(at.tolerance, NEAR):
            return False
        self.coordinates.move(at.theta, at.origin, self.step, polished)
        for i in range(self.size):
            at_rest &= fabs(polished[i] - at.theta[i]) < 1e-4 * (fabs(at.theta[i]) + 1e-300)
        # A search that creeps to a supremum at infinity also has small gains, but neither of these signs.
        is_quadratic = at.distance < 0.1 * at.last_distance
        only_rounding_left = at.distance < NEAR and at_rest and at.distance > 0.5 * at.last_distance
        if not (only_rounding_left or at.distance < at.tolerance and (is_quadratic or at_rest or self.scoring)):
            return False
        if not self.is_bent:  # in a curved valley, even so short a step can leave it
            memcpy(at.theta, polished, 8 * self.size)
        return True

    cdef int plan(self, Ascent *at, double *trial) except -1:
        """Newton's step where that is safe; elsewhere damped, turned uphill, and cut to the trust region."""
        cdef Py_ssize_t i, n = self.n
        cdef bint is_unsafe = isnan(at.distance) or at.damping > 0
        if self.is_local:
            memcpy(at.metric, at.matrix, 8 * n * n)
        for i in range(n):
            is_unsafe |= self.coordinates.presses_on_bound(at.theta, self.step, i)
        if is_unsafe:
            self.make_safe(at)
        cdef double share = sqrt(fmin(at.trust / fabs(quadratic_form(at.metric, self.step, n)), 1))
        for i in range(n):
            self.step[i] *= share
        self.coordinates.move(at.theta, at.origin, self.step, trial)
        self.coordinates.locate(trial, at.origin, self.position)
        for i in range(n):
            self.step[i] = self.position[i] - at.position[i]
        at.expected = dot(self.step, at.gradient, n) - quadratic_form(at.matrix, self.step, n) / 2
        at.length = fabs(quadratic_form(at.metric, self.step, n))
        return 0

    cdef int make_safe(self, Ascent *at) except -1:
        cdef Py_ssize_t i, j, n = self.n
        cdef bint is_outward = True
        for i in range(n):
            for j in range(n):
                self.curvature[i * n + j] = i == j if self.held[i] or self.held[j] else at.matrix[i * n + j]
        if isnan(at.distance):  # a saddle, out of which this climbs
            make_positive(self.curvature, n)
            if self.is_local:
                memcpy(at.metric, self.curvature, 8 * n * n)
        for i in range(n):
            self.curvature[i * n + i] += at.damping * 1e-8 * fabs(self.curvature[i * n + i])
            for j in range(n):
                self.curvature[i * n + j] += at.damping * at.metric[i * n + j]
        while is_outward:
            self.solve(at, self.curvature)
            is_outward = False
            for i in range(n):
                if not self.held[i] and self.coordinates.presses_on_bound(at.theta, self.step, i):
                    self.held[i] = is_outward = True
        return 0

    cdef void adjust_trust(self, Ascent *at, bint accepted, bint faithful) noexcept:
        cdef double used = fmin(at.trust, at.length)
        if self.scoring:  # its passes are cheap, and its first guesses can be far off
            at.trust = 4 * at.trust if faithful else used
        else:
            at.trust = fmax(at.trust, 4 * used) if faithful else used if accepted else used / 4
        if self.may_stray:
            at.trust = fmin(at.trust, at.first_trust)


cdef inline bint is_finite(const double[:] value, const double[:, :, :] hessian, Py_ssize_t k) noexcept:
    cdef double total = value[k]
    cdef Py_ssize_t i, j
    for i in range(hessian.shape[1]):
        for j in range(hessian.shape[2]):
            total += hessian[k, i, j]
    return fabs(total) < INFINITY
