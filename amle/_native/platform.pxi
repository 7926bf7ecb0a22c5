# What depends on the processor, the compiler or the operating system.

cdef extern from "platform.h" nogil:
    int64_t take_next(int64_t *counter)
    int read_flag(int *flag)
    void raise_flag(int *flag)
    bint HAS_AVX2, HAS_AVX512
    double now "amle_now"()


def instruction_sets():
    """The kernel variants that this processor runs, fastest first."""
    return [name for name, runs in (("avx512", HAS_AVX512), ("avx2", HAS_AVX2), ("portable", True)) if runs]


def environment_variable(const char *name):
    """Empty if it is not set. Every pass asks, and ``os.environ`` takes as long as a short pass does."""
    cdef const char *value = getenv(name)
    return <bytes>value if value else b""
