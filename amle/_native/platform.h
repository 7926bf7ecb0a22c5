/* What _core needs from the processor and the operating system. */
#ifndef AMLE_PLATFORM_H
#define AMLE_PLATFORM_H

#define take_next(counter) __atomic_fetch_add(counter, 1, __ATOMIC_RELAXED)
#define read_flag(flag) __atomic_load_n(flag, __ATOMIC_RELAXED)
#define raise_flag(flag) __atomic_store_n(flag, 1, __ATOMIC_RELAXED)

#ifdef WITH_X86_VARIANTS
#include <cpuid.h>
/* FMA, the given features of leaf 7, and a system that saves the given registers. __builtin_cpu_supports would
 * need a runtime library that not every compiler brings. */
static inline int runs(unsigned features, unsigned registers) {
    unsigned a, b, c, d, basics = bit_FMA | bit_OSXSAVE | bit_AVX;
    if (!__get_cpuid(1, &a, &b, &c, &d) || (c & basics) != basics) return 0;
    __asm__("xgetbv" : "=a"(a), "=d"(d) : "c"(0));
    return (a & registers) == registers && __get_cpuid_count(7, 0, &a, &b, &c, &d) && (b & features) == features;
}
#define HAS_AVX2 runs(bit_AVX2, 0x06)
#define HAS_AVX512 runs(bit_AVX512F | bit_AVX512DQ, 0xe6)
#else
#define HAS_AVX2 0
#define HAS_AVX512 0
#endif

#ifdef _WIN32
__declspec(dllimport) unsigned long long __stdcall GetTickCount64(void); /* <windows.h> would take common names */
static inline double amle_now(void) { return 1e-3 * GetTickCount64(); }
#else
#include <time.h>
static inline double amle_now(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return time.tv_sec + 1e-9 * time.tv_nsec;
}
#endif

#endif
