/* The loops in which a hop spends its time.
 *
 * kernels.c has each in portable C. A processor's own file replaces those that it can do better,
 * and must give the same results bit for bit. Define MYOLOOP_PLAIN_C to use none of those files. */
#ifndef MYOLOOP_KERNELS_H
#define MYOLOOP_KERNELS_H

#include "myoloop_private.h"

#if !defined(__GNUC__) || defined(MYOLOOP_PLAIN_C)
/* Only kernels.c. */
#elif defined(__ARM_NEON)
#define ML_NEON /* kernels_neon.c: a Raspberry Pi 2 or later */
#elif defined(__ARM_FEATURE_SIMD32) && defined(__ARM_FEATURE_UNALIGNED)
#define ML_DSP /* kernels_dsp.c: a Cortex-M4, M7 or M33, or the first Pi and Pi Zero */
#elif defined(__AVX2__)
#define ML_AVX2 /* kernels_avx2.c: a PC */
#endif

/* How many channels are filtered side by side. Memory is set aside for the most on any processor. */
#define ML_MAX_LANES 4
#if defined(ML_NEON) || defined(ML_AVX2)
#define ML_LANES ML_MAX_LANES
#else
#define ML_LANES 1
#endif

/* How many places of a convolution are multiplied at once, to share the loading of its weights. */
#define ML_PLACES 4

/* The two may overlap if `to` comes first. */
void ml_copy(void *to, const void *from, size_t bytes);

/* Runs one second-order section, (b0, b1, b2, a1, a2) in Q28, over `count` values in place. `x`
 * holds the last input and the one before, and is brought up to date; `y` holds the last two
 * outputs, and is not. Each value is ML_LANES numbers, one for each channel. */
void ml_run_section(const int32_t section_q28[5], int32_t *x, const int32_t *y, int32_t *values,
                    uint32_t count);

/* TSD's ln(v^2)^2 of values under 2^23. */
void ml_warp(int32_t *warped_q8, const int32_t *values_q6, uint32_t count);

/* The sums of v[t], v[t] v[t], v[t] v[t - 1] and v[t] v[t - 2], for t from 0 to count - 1. The
 * values are under 2^23, and two of them must precede v[0]. */
enum { ML_TOTAL, ML_LAG_0, ML_LAG_1, ML_LAG_2, ML_LAGGED_SUMS };
void ml_lagged_sums(int64_t sums[ML_LAGGED_SUMS], const int32_t *v, uint32_t count);

/* Some patches of a layer's input, each to be multiplied by every row of its weights. */
typedef struct {
    const int8_t *weights, *patches;
    const uint32_t *row_terms; /* w[0] w[1] + w[2] w[3] + ... of each row, which may wrap */
    uint32_t rows, places; /* places is how many patches there are, up to ML_PLACES */
    uint32_t length;       /* of a row and of a patch, a multiple of ML_ROW_MULTIPLE */
    int16_t *widened;      /* room for as many values as the patches have, aligned to 4 bytes */
    int32_t *sums;         /* the result, places x rows; the loader has checked that each fits */
} ml_product_job;

void ml_multiply(const ml_product_job *job);

/* Sums over two int16 arrays. The last two are for callers that know the sum to fit 32 bits. */
int64_t ml_dot(const int16_t *a, const int16_t *b, uint32_t count);
int32_t ml_small_dot(const int16_t *a, const int16_t *b, uint32_t count);
int32_t ml_sum_of_squared_gaps(const int16_t *a, const int16_t *b, uint32_t count);

/* One step of ml_warp and of ml_lagged_sums, with which the vector kernels finish too. */
#define ML_LN4_Q10 1420

/* ln(v^2) is looked up from the top nine bits of |v|; each bit dropped adds ln 4. */
static inline int32_t ml_warp_one_q8(int32_t value_q6) {
    const uint32_t magnitude = ml_abs(value_q6);
    const int dropped = ml_floor_log2(magnitude | 256) - 8;
    const int32_t ln_square_q10 = ml_ln_square_q10[magnitude >> dropped] + dropped * ML_LN4_Q10;
    return (ln_square_q10 * ln_square_q10) >> 12;
}

static inline void ml_add_lagged(int64_t sums[ML_LAGGED_SUMS], const int32_t *v) {
    sums[ML_TOTAL] += v[0];
    sums[ML_LAG_0] += ml_product(v[0], v[0]);
    sums[ML_LAG_1] += ml_product(v[0], v[-1]);
    sums[ML_LAG_2] += ml_product(v[0], v[-2]);
}

#endif
