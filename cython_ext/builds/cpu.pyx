"""Which builds of the kernels this processor and its operating system can run."""

cdef extern from *:
    """
    #if defined(__x86_64__)
    #define ecp_has_avx2() (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
    #define ecp_has_avx512() (ecp_has_avx2() && __builtin_cpu_supports("avx512f"))
    #else
    #define ecp_has_avx2() 0
    #define ecp_has_avx512() 0
    #endif
    """
    bint ecp_has_avx2()
    bint ecp_has_avx512()


def instruction_sets():
    """Return the names of the usable instruction sets, slowest first."""
    usable = {"baseline": True, "avx2": ecp_has_avx2(), "avx512": ecp_has_avx512()}
    return [name for name in usable if usable[name]]
