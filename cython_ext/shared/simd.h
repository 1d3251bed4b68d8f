/* Vector types as wide as the target's registers, and the few operations on them that C
 * has no operator for. Needs GCC or Clang. ECP_LANES can be set by hand, which lets a
 * machine run the 16-lane code without having AVX-512. */
#ifndef ECP_SIMD_H
#define ECP_SIMD_H

#include <stddef.h>
#include <stdint.h>
#include <string.h>

#if defined(ECP_LANES)
#elif defined(__AVX512F__)
#define ECP_LANES 16
#define ECP_X86(op) _mm512_##op
#elif defined(__AVX2__)
#define ECP_LANES 8
#define ECP_X86(op) _mm256_##op
#elif defined(__SSE2__)
#define ECP_LANES 4
#define ECP_X86(op) _mm_##op
#elif defined(__aarch64__)
#define ECP_LANES 4
#define ECP_NEON
#else
#define ECP_LANES 4
#endif

#if ECP_LANES == 16 || defined(ECP_NEON)
#define ECP_REGISTERS 32
#else
#define ECP_REGISTERS 16
#endif

#define ECP_INLINE static inline __attribute__((always_inline))
#define ECP_VECTOR __attribute__((vector_size(4 * ECP_LANES)))
typedef float vf ECP_VECTOR;
typedef double vd ECP_VECTOR;
typedef int32_t ecp_vi ECP_VECTOR;
typedef uint64_t ecp_vu ECP_VECTOR;

#if ECP_LANES == 4
#define ECP_EACH(F, s) F(0, s), F(1, s), F(2, s), F(3, s)
#elif ECP_LANES == 8
#define ECP_EACH(F, s) F(0, s), F(1, s), F(2, s), F(3, s), F(4, s), F(5, s), F(6, s), F(7, s)
#else
#define ECP_EACH(F, s) F(0, s), F(1, s), F(2, s), F(3, s), F(4, s), F(5, s), F(6, s), F(7, s), \
    F(8, s), F(9, s), F(10, s), F(11, s), F(12, s), F(13, s), F(14, s), F(15, s)
#endif

#if defined(ECP_X86)
#include <immintrin.h>
#define vf_max ECP_X86(max_ps)
#define vf_min ECP_X86(min_ps)
#define vf_sqrt ECP_X86(sqrt_ps)
#define vd_max ECP_X86(max_pd)
#define vd_min ECP_X86(min_pd)
#define vd_sqrt ECP_X86(sqrt_pd)
#elif defined(ECP_NEON)
#include <arm_neon.h>
#define vf_max(a, b) ((vf)vmaxq_f32((float32x4_t)(a), (float32x4_t)(b)))
#define vf_min(a, b) ((vf)vminq_f32((float32x4_t)(a), (float32x4_t)(b)))
#define vf_sqrt(a) ((vf)vsqrtq_f32((float32x4_t)(a)))
#define vd_max(a, b) ((vd)vmaxq_f64((float64x2_t)(a), (float64x2_t)(b)))
#define vd_min(a, b) ((vd)vminq_f64((float64x2_t)(a), (float64x2_t)(b)))
#define vd_sqrt(a) ((vd)vsqrtq_f64((float64x2_t)(a)))
#else
#define ECP_MAX(i, _) a[i] > b[i] ? a[i] : b[i]
#define ECP_MIN(i, _) a[i] < b[i] ? a[i] : b[i]
#define ECP_SQRT(i, _) __builtin_sqrtf(a[i])
ECP_INLINE vf vf_max(vf a, vf b) { return (vf){ECP_EACH(ECP_MAX, 0)}; }
ECP_INLINE vf vf_min(vf a, vf b) { return (vf){ECP_EACH(ECP_MIN, 0)}; }
ECP_INLINE vf vf_sqrt(vf a) { return (vf){ECP_EACH(ECP_SQRT, 0)}; }
#define ECP_DOUBLES(value) for (int i = 0; i < ECP_LANES / 2; i++) a[i] = value; return a
ECP_INLINE vd vd_max(vd a, vd b) { ECP_DOUBLES(ECP_MAX(i, 0)); }
ECP_INLINE vd vd_min(vd a, vd b) { ECP_DOUBLES(ECP_MIN(i, 0)); }
ECP_INLINE vd vd_sqrt(vd a) { ECP_DOUBLES(__builtin_sqrt(a[i])); }
#endif

/* Rounds differently from one target to the next: for the float32 screens only. */
#if defined(ECP_X86) && defined(__FMA__)
#define vf_fma ECP_X86(fmadd_ps)
#elif defined(ECP_NEON)
#define vf_fma(a, b, c) ((vf)vfmaq_f32((float32x4_t)(c), (float32x4_t)(a), (float32x4_t)(b)))
#else
#define vf_fma(a, b, c) ((a) * (b) + (c))
#endif

ECP_INLINE vf vf_splat(float x) { return x - (vf){0}; }
ECP_INLINE vd vd_splat(double x) { return x - (vd){0}; }
ECP_INLINE vf vf_load(const float *p) { vf v; memcpy(&v, p, sizeof v); return v; }
ECP_INLINE vd vd_load(const double *p) { vd v; memcpy(&v, p, sizeof v); return v; }
ECP_INLINE void vf_store(float *p, vf v) { memcpy(p, &v, sizeof v); }
ECP_INLINE void vd_store(double *p, vd v) { memcpy(p, &v, sizeof v); }
ECP_INLINE int vf_any_reaches(vf v, float limit) {
    ecp_vu reaches = (ecp_vu)(v >= vf_splat(limit));
    uint64_t any = 0;
    for (int i = 0; i < ECP_LANES / 2; i++) any |= reaches[i];
    return any != 0;
}
ECP_INLINE float vf_lane(vf v, int lane) { return v[lane]; }

/* A square root by one Newton step, good to a few roundings. It leaves the divider unit free. */
ECP_INLINE vf vf_sqrt_by_products(vf x) {
#if defined(ECP_X86) && defined(__FMA__)
    x = vf_max(x, vf_splat(1e-30f));
#if ECP_LANES == 16
    vf inverse = _mm512_rsqrt14_ps(x);
#else
    vf inverse = ECP_X86(rsqrt_ps)(x);
#endif
    vf root = x * inverse;
    return root * vf_fma(root * inverse, vf_splat(-0.5f), vf_splat(1.5f));
#else
    return vf_sqrt(x);
#endif
}

/* a + b on the multiply-add units, since AMD's adders are already busy with max and min. */
ECP_INLINE vf vf_add(vf a, vf b) {
#if defined(ECP_X86) && defined(__FMA__)
    vf one = vf_splat(1);
    __asm__("" : "+v"(one));
    return vf_fma(a, one, b);
#else
    return a + b;
#endif
}

#if defined(__clang__)
#define ECP_SHUFFLE(a, b, F, s) __builtin_shufflevector(a, b, ECP_EACH(F, s))
#else
#define ECP_SHUFFLE(a, b, F, s) __builtin_shuffle(a, b, (ecp_vi){ECP_EACH(F, s)})
#endif
/* Clang checks the indices even of a stage that is wider than the vector, and so never runs. */
#define ECP_LOW(i, s) (i & s ? ECP_LANES + i - s : i)
#define ECP_HIGH(i, s) (i & s ? ECP_LANES + i : (i + s) % ECP_LANES)

#define ECP_BUTTERFLY(s) \
    for (int i = 0; s < ECP_LANES && i < ECP_LANES; i++) if (!(i & s)) { \
        vf a = v[i], b = v[i + s]; \
        v[i] = ECP_SHUFFLE(a, b, ECP_LOW, s); \
        v[i + s] = ECP_SHUFFLE(a, b, ECP_HIGH, s); \
    }
ECP_INLINE void vf_transpose(vf *v) { ECP_BUTTERFLY(8) ECP_BUTTERFLY(4) ECP_BUTTERFLY(2) ECP_BUTTERFLY(1) }

/* Swap each two lanes that are 1, 2 or 4 `apart`. A double is two floats. */
#define ECP_PARTNER(i, s) ((i ^ 2 * s) % ECP_LANES)
#define ECP_SWAP(s) (vd)ECP_SHUFFLE((vf)v, (vf)v, ECP_PARTNER, s)
ECP_INLINE vd vd_swap(vd v, int apart) {
    return apart == 1 ? ECP_SWAP(1) : apart == 2 ? ECP_SWAP(2) : ECP_SWAP(4);
}

/* x = mantissa * 2^exponent, with the mantissa in [sqrt(1/2), sqrt(2)). */
ECP_INLINE vd vd_frexp(vd x, vd *exponent) {
    ecp_vu biased = ((ecp_vu)x + 0x00095f619980c433u) >> 52;
    *exponent = (vd)(biased | 0x4330000000000000u) - (0x1p52 + 1023);
    return (vd)((ecp_vu)x - ((biased - 1023) << 52));
}
ECP_INLINE vd vd_abs(vd x) { return (vd)((ecp_vu)x & (UINT64_MAX >> 1)); }
ECP_INLINE vd vd_round(vd x) { return (x + 0x1.8p52) - 0x1.8p52; }
/* 2^k for a whole k in the normal range. */
ECP_INLINE vd vd_exp2(vd k) { return (vd)((ecp_vu)(k + (0x1p52 + 1023)) << 52); }
ECP_INLINE vd vd_zero_unless_above(vd x, vd a, vd b) { return (vd)((ecp_vu)x & (ecp_vu)(a > b)); }

ECP_INLINE double vd_lane(vd v, int lane) { return v[lane]; }
ECP_INLINE vd vd_if_below(vd a, vd b, vd then, vd otherwise) {
#if ECP_LANES == 16 && defined(ECP_X86)
    return _mm512_mask_blend_pd(_mm512_cmp_pd_mask(a, b, _CMP_LT_OQ), otherwise, then);
#else
    ecp_vu below = (ecp_vu)(a < b);
    return (vd)((below & (ecp_vu)then) | (~below & (ecp_vu)otherwise));
#endif
}
ECP_INLINE double vd_highest(vd v) {
#if ECP_LANES == 16 && defined(ECP_X86)
    return _mm512_reduce_max_pd(v);
#else
    double highest = v[0];
    for (int i = 1; i < ECP_LANES / 2; i++) highest = v[i] > highest ? v[i] : highest;
    return highest;
#endif
}
ECP_INLINE vd vd_gather(const double *p, const ptrdiff_t *offsets) {
#define ECP_AT(i) p[offsets[i]]
#if ECP_LANES == 4
    return (vd){ECP_AT(0), ECP_AT(1)};
#elif ECP_LANES == 8
    return (vd){ECP_AT(0), ECP_AT(1), ECP_AT(2), ECP_AT(3)};
#else
    return (vd){ECP_AT(0), ECP_AT(1), ECP_AT(2), ECP_AT(3), ECP_AT(4), ECP_AT(5), ECP_AT(6), ECP_AT(7)};
#endif
}
/* Store the lanes whose key is below a limit, one after another, and count them. A whole vector
 * may be written. */
ECP_INLINE int vd_store_below(double *p, vd v, vd key, vd limit) {
#if ECP_LANES == 16 && defined(ECP_X86)
    __mmask8 below = _mm512_cmp_pd_mask(key, limit, _CMP_LT_OQ);
    vd_store(p, _mm512_mask_compress_pd(v, below, v));
    return __builtin_popcount(below);
#else
    int count = 0;
    for (int i = 0; i < ECP_LANES / 2; i++) {
        p[count] = v[i];
        count += key[i] < limit[i];
    }
    return count;
#endif
}
ECP_INLINE void vd_scatter(double *p, const ptrdiff_t *offsets, vd v) {
    for (int i = 0; i < ECP_LANES / 2; i++) p[offsets[i]] = v[i];
}

ECP_INLINE int flag_is_set(const int32_t *flag) { return __atomic_load_n(flag, __ATOMIC_RELAXED); }
#define prefetch __builtin_prefetch

#endif
