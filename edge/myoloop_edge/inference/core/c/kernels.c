/* The kernels in portable C. myoloop_kernels.h says what each one does. */
#include "myoloop_kernels.h"

#if !defined(ML_DSP) && !defined(ML_NEON) && !defined(ML_AVX2)

void ml_run_section(const int32_t section_q28[5], int32_t *x, const int32_t *y, int32_t *values,
                    uint32_t count) {
    const int32_t b0 = section_q28[0], b1 = section_q28[1], b2 = section_q28[2];
    const int32_t a1 = -section_q28[3], a2 = -section_q28[4];
    int32_t x1 = x[0], x2 = x[1], y1 = y[0], y2 = y[1];
    for (const int32_t *end = values + count; values != end; values++) {
        const int32_t x0 = *values;
        int64_t sum = (1 << 27) + ml_product(b0, x0);
        sum += ml_product(b1, x1);
        sum += ml_product(b2, x2);
        sum += ml_product(a2, y2);
        sum += ml_product(a1, y1);
        x2 = x1, x1 = x0, y2 = y1;
        *values = y1 = (int32_t)(sum >> 28);
    }
    x[0] = x1, x[1] = x2;
}

void ml_lagged_sums(int64_t sums[ML_LAGGED_SUMS], const int32_t *v, uint32_t count) {
    for (int kind = 0; kind < ML_LAGGED_SUMS; kind++) sums[kind] = 0;
    for (size_t t = 0; t < count; t++) ml_add_lagged(sums, v + t);
}

/* Two rows at a time share the loading of the patch. An odd last row is paired with itself. */
static void multiply_patch(const ml_product_job *job, const int16_t *patch, int32_t *sums) {
    /* The mask tells a vectorising compiler what is so anyway. */
    const size_t length = job->length & ~(uint32_t)(ML_ROW_MULTIPLE - 1);
    for (uint32_t row = 0; row < job->rows; row += 2) {
        const uint32_t next = row + 1 < job->rows ? row + 1 : row;
        const int8_t *first = job->weights + row * length, *second = job->weights + next * length;
        int32_t first_sum = 0, second_sum = 0;
        ML_UNROLL
        for (size_t n = 0; n < length; n++) {
            first_sum += first[n] * patch[n];
            second_sum += second[n] * patch[n];
        }
        sums[row] = first_sum, sums[next] = second_sum;
    }
}

void ml_multiply(const ml_product_job *job) {
    const size_t length = job->length;
    int16_t *widened = job->widened;
    for (uint32_t place = 0; place < job->places; place++) {
        const int8_t *patch = job->patches + place * length;
        for (size_t n = 0; n < length; n++) widened[n] = patch[n];
        multiply_patch(job, widened, job->sums + place * job->rows);
    }
}

#endif

#if !defined(ML_NEON) && !defined(ML_AVX2)

void ml_warp(int32_t *warped_q8, const int32_t *values_q6, uint32_t count) {
    ML_UNROLL
    for (size_t t = 0; t < count; t++) warped_q8[t] = ml_warp_one_q8(values_q6[t]);
}

#endif

#ifndef ML_DSP /* Compilers vectorise these by themselves. */

void ml_copy(void *to, const void *from, size_t bytes) {
    size_t done = 0;
#if defined(__GNUC__) && !defined(MYOLOOP_PLAIN_C)
    typedef uint32_t __attribute__((may_alias)) word;
    if (!(((uintptr_t)to | (uintptr_t)from) & 3)) {
        ML_UNROLL
        for (size_t n = 0; n < bytes / 4; n++) ((word *)to)[n] = ((const word *)from)[n];
        done = bytes & ~(size_t)3;
    }
#endif
    for (; done < bytes; done++) ((uint8_t *)to)[done] = ((const uint8_t *)from)[done];
}

int64_t ml_dot(const int16_t *a, const int16_t *b, uint32_t count) {
    int64_t sum = 0;
    for (size_t n = 0; n < count; n++) sum += (int32_t)a[n] * b[n];
    return sum;
}

int32_t ml_small_dot(const int16_t *a, const int16_t *b, uint32_t count) {
    int32_t sum = 0;
    ML_UNROLL
    for (size_t n = 0; n < count; n++) sum += a[n] * b[n];
    return sum;
}

int32_t ml_sum_of_squared_gaps(const int16_t *a, const int16_t *b, uint32_t count) {
    int32_t sum = 0;
    ML_UNROLL
    for (size_t n = 0; n < count; n++) {
        const int16_t gap = (int16_t)(a[n] - b[n]);
        sum += gap * gap;
    }
    return sum;
}

#endif
