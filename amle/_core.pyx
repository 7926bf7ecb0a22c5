# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""The loops that are too slow in Python; those over the data run without the GIL.

Each part is a file in ``_native``.
A kernel computes one block of transitions, and a Sweep feeds it. Work comes as jobs: stretches of
transitions with one parameter vector each. Threads take whole jobs and every job has its own row of
sums, so the number of threads cannot change a result.
"""

from cpython.exc cimport PyErr_CheckSignals
from cpython.mem cimport PyMem_Free, PyMem_Malloc
from cpython.pycapsule cimport PyCapsule_GetPointer
from libc.math cimport INFINITY, NAN, copysign, exp, fabs, fmax, fmin, isnan, log, pow, sqrt
from libc.stdint cimport int32_t, int64_t
from libc.stdlib cimport getenv
from libc.string cimport memcpy, memset

import numpy as np

include "_native/platform.pxi"  # the processor, atomic counters and the clock
include "_native/scans.pxi"  # extremes, and whether steps are equal
include "_native/kernels.pxi"  # one kernel on one block, compiled or interpreted
include "_native/columns.pxi"  # from whole columns to blocks
include "_native/sweep.pxi"  # one pass over jobs
include "_native/ladder.pxi"  # choosing the number of quadrature nodes
include "_native/numerical.pxi"  # the true density
include "_native/matrices.pxi"  # many small matrices
include "_native/coordinates.pxi"  # those of the optimiser
include "_native/newton.pxi"  # its steps
include "_native/least_squares.pxi"  # those that give start values
include "_native/paths.pxi"  # paths from an exact law
include "_native/walk.pxi"  # paths by sub-steps
