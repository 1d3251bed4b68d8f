# The vectors are declared as scalars, so that Cython passes + - * / on to the C compiler.

from libc.stdint cimport int32_t


cdef extern from "simd.h" nogil:
    enum:
        LANES "ECP_LANES"
        DOUBLES "(ECP_LANES / 2)"

    ctypedef float vf
    ctypedef double vd

    vf vf_splat(float x)
    vf vf_load(const float* source)
    void vf_store(float* target, vf v)
    float vf_lane(vf v, int lane)
    bint vf_any_reaches(vf v, float limit)
    vf vf_max(vf a, vf b)
    vf vf_min(vf a, vf b)
    vf vf_sqrt(vf a)
    vf vf_sqrt_by_products(vf a)
    vf vf_fma(vf a, vf b, vf c)
    vf vf_add(vf a, vf b)
    void vf_transpose(vf* square)

    vd vd_splat(double x)
    vd vd_load(const double* source)
    void vd_store(double* target, vd v)
    vd vd_max(vd a, vd b)
    vd vd_min(vd a, vd b)
    vd vd_sqrt(vd a)
    vd vd_abs(vd a)
    vd vd_frexp(vd x, vd* exponent)
    vd vd_round(vd x)
    vd vd_exp2(vd k)
    vd vd_zero_unless_above(vd x, vd a, vd b)
    vd vd_if_below(vd a, vd b, vd then, vd otherwise)
    double vd_lane(vd v, int lane)
    vd vd_swap(vd v, int apart)
    double vd_highest(vd v)
    vd vd_gather(const double* source, const Py_ssize_t* offsets)
    int vd_store_below(double* target, vd v, vd key, vd limit)
    void vd_scatter(double* target, const Py_ssize_t* offsets, vd v)

    bint flag_is_set(const int32_t* flag)
    void prefetch(const void* address)
