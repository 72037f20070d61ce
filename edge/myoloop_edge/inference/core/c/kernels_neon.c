/* The kernels for NEON, in the instructions that 32-bit and 64-bit Arm share.
 * myoloop_kernels.h says what each one does. */
#include "myoloop_kernels.h"

#ifdef ML_NEON

#include <arm_neon.h>

/* A 64-bit sum for each of four int32 lanes. */
typedef struct {
    int64x2_t low, high;
} wide_sums;

static inline wide_sums add_wide(wide_sums sums, int32x4_t a, int32x4_t b) {
    sums.low = vmlal_s32(sums.low, vget_low_s32(a), vget_low_s32(b));
#ifdef __aarch64__
    sums.high = vmlal_high_s32(sums.high, a, b);
#else
    sums.high = vmlal_s32(sums.high, vget_high_s32(a), vget_high_s32(b));
#endif
    return sums;
}

static inline wide_sums no_sums(void) {
    const wide_sums zeros = {vdupq_n_s64(0), vdupq_n_s64(0)};
    return zeros;
}

static inline int64_t total_of(int64x2_t sums) {
    return vgetq_lane_s64(sums, 0) + vgetq_lane_s64(sums, 1);
}

void ml_run_section(const int32_t section_q28[5], int32_t *x, const int32_t *y, int32_t *values,
                    uint32_t count) {
    const int32x4_t b0 = vdupq_n_s32(section_q28[0]), b1 = vdupq_n_s32(section_q28[1]);
    const int32x4_t b2 = vdupq_n_s32(section_q28[2]), a1 = vdupq_n_s32(-section_q28[3]);
    const int32x4_t a2 = vdupq_n_s32(-section_q28[4]);
    int32x4_t x1 = vld1q_s32(x), x2 = vld1q_s32(x + ML_LANES);
    int32x4_t y1 = vld1q_s32(y), y2 = vld1q_s32(y + ML_LANES);
    for (; count; count--, values += ML_LANES) {
        const int32x4_t x0 = vld1q_s32(values);
        wide_sums sums = add_wide(add_wide(add_wide(no_sums(), b0, x0), b1, x1), b2, x2);
        sums = add_wide(add_wide(sums, a2, y2), a1, y1);
        x2 = x1, x1 = x0, y2 = y1;
        y1 = vcombine_s32(vrshrn_n_s64(sums.low, 28), vrshrn_n_s64(sums.high, 28));
        vst1q_s32(values, y1);
    }
    vst1q_s32(x, x1), vst1q_s32(x + ML_LANES, x2);
}

/* NEON cannot look up in so large a table, so only that step is done a lane at a time. */
void ml_warp(int32_t *warped_q8, const int32_t *values_q6, uint32_t count) {
    for (; count >= 4; count -= 4, values_q6 += 4, warped_q8 += 4) {
        const int32x4_t magnitude = vabsq_s32(vld1q_s32(values_q6));
        const int32x4_t leading_zeros = vclzq_s32(vorrq_s32(magnitude, vdupq_n_s32(256)));
        const int32x4_t minus_dropped = vsubq_s32(leading_zeros, vdupq_n_s32(31 - 8));
        const int32x4_t index = vshlq_s32(magnitude, minus_dropped);
        int16x4_t entries = vld1_dup_s16(ml_ln_square_q10 + vgetq_lane_s32(index, 0));
        entries = vld1_lane_s16(ml_ln_square_q10 + vgetq_lane_s32(index, 1), entries, 1);
        entries = vld1_lane_s16(ml_ln_square_q10 + vgetq_lane_s32(index, 2), entries, 2);
        entries = vld1_lane_s16(ml_ln_square_q10 + vgetq_lane_s32(index, 3), entries, 3);
        const int16x4_t ln_square_q10 = vmls_n_s16(entries, vmovn_s32(minus_dropped), ML_LN4_Q10);
        vst1q_s32(warped_q8, vshrq_n_s32(vmull_s16(ln_square_q10, ln_square_q10), 12));
    }
    for (; count; count--) *warped_q8++ = ml_warp_one_q8(*values_q6++);
}

void ml_lagged_sums(int64_t sums[ML_LAGGED_SUMS], const int32_t *v, uint32_t count) {
    int64x2_t total = vdupq_n_s64(0);
    wide_sums lag_0 = no_sums(), lag_1 = no_sums(), lag_2 = no_sums();
    for (; count >= 4; count -= 4, v += 4) {
        const int32x4_t four = vld1q_s32(v);
        total = vpadalq_s32(total, four);
        lag_0 = add_wide(lag_0, four, four);
        lag_1 = add_wide(lag_1, four, vld1q_s32(v - 1));
        lag_2 = add_wide(lag_2, four, vld1q_s32(v - 2));
    }
    sums[ML_TOTAL] = total_of(total);
    sums[ML_LAG_0] = total_of(vaddq_s64(lag_0.low, lag_0.high));
    sums[ML_LAG_1] = total_of(vaddq_s64(lag_1.low, lag_1.high));
    sums[ML_LAG_2] = total_of(vaddq_s64(lag_2.low, lag_2.high));
    for (; count; count--) ml_add_lagged(sums, v++);
}

/* A product of two int8 fits int16, but a sum of two may not, so each is added to int32 lanes. */
static inline int32x4_t add_sixteen(int32x4_t sums, const int8_t *row, int8x16_t inputs) {
    const int8x16_t weights = vld1q_s8(row);
    sums = vpadalq_s16(sums, vmull_s8(vget_low_s8(weights), vget_low_s8(inputs)));
#ifdef __aarch64__
    return vpadalq_s16(sums, vmull_high_s8(weights, inputs));
#else
    return vpadalq_s16(sums, vmull_s8(vget_high_s8(weights), vget_high_s8(inputs)));
#endif
}

/* The totals of the four lanes of a and of b. */
static inline int32x2_t total_both(int32x4_t a, int32x4_t b) {
    return vpadd_s32(vadd_s32(vget_low_s32(a), vget_high_s32(a)),
                     vadd_s32(vget_low_s32(b), vget_high_s32(b)));
}

/* One patch by four rows that lie `stride` apart. */
static inline int32x4_t multiply_four_rows(const int8_t *row, size_t stride, const int8_t *patch,
                                           size_t length) {
    int32x4_t a = vdupq_n_s32(0), b = a, c = a, d = a;
    for (const int8_t *end = row + length; row != end; row += 16, patch += 16) {
        const int8x16_t inputs = vld1q_s8(patch);
        a = add_sixteen(a, row, inputs);
        b = add_sixteen(b, row + stride, inputs);
        c = add_sixteen(c, row + 2 * stride, inputs);
        d = add_sixteen(d, row + 3 * stride, inputs);
    }
    return vcombine_s32(total_both(a, b), total_both(c, d));
}

void ml_multiply(const ml_product_job *job) {
    const size_t rows = job->rows, length = job->length;
    for (size_t place = 0; place < job->places; place++) {
        const int8_t *patch = job->patches + place * length, *weights = job->weights;
        int32_t *sums = job->sums + place * rows;
        size_t row = 0;
        for (; row + 4 <= rows; row += 4) {
            vst1q_s32(sums + row, multiply_four_rows(weights + row * length, length, patch, length));
        }
        for (; row < rows; row++) {
            vst1q_lane_s32(sums + row, multiply_four_rows(weights + row * length, 0, patch, length), 0);
        }
    }
}

#endif
