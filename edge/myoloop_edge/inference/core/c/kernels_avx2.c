/* The kernels for a PC with AVX2. myoloop_kernels.h says what each one does. */
#include "myoloop_kernels.h"

#ifdef ML_AVX2

#include <immintrin.h>

static inline __m128i load_128(const void *from) { return _mm_loadu_si128((const __m128i *)from); }
static inline __m256i load_256(const void *from) { return _mm256_loadu_si256((const __m256i *)from); }

/* A mask of the first `count` of eight int32. */
static inline __m256i first_lanes(uint32_t count) {
    return _mm256_cmpgt_epi32(_mm256_set1_epi32((int)count), _mm256_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7));
}

/* Multiplies the low halves of four 64-bit lanes, and adds the whole products. */
static inline __m256i add_wide(__m256i sums, __m256i a, __m256i b) {
    return _mm256_add_epi64(sums, _mm256_mul_epi32(a, b));
}

/* Four int32 to the low halves of 64-bit lanes, and back. */
static inline __m256i load_lanes(const int32_t *from) { return _mm256_cvtepi32_epi64(load_128(from)); }
static inline void store_lanes(int32_t *to, __m256i lanes) {
    const __m256i low_halves = _mm256_setr_epi32(0, 2, 4, 6, 0, 2, 4, 6);
    const __m256i packed = _mm256_permutevar8x32_epi32(lanes, low_halves);
    _mm_storeu_si128((__m128i *)(void *)to, _mm256_castsi256_si128(packed));
}

void ml_run_section(const int32_t section_q28[5], int32_t *x, const int32_t *y, int32_t *values,
                    uint32_t count) {
    const __m256i b0 = _mm256_set1_epi32(section_q28[0]), b1 = _mm256_set1_epi32(section_q28[1]);
    const __m256i b2 = _mm256_set1_epi32(section_q28[2]), a1 = _mm256_set1_epi32(-section_q28[3]);
    const __m256i a2 = _mm256_set1_epi32(-section_q28[4]), half = _mm256_set1_epi64x(1 << 27);
    __m256i x1 = load_lanes(x), x2 = load_lanes(x + ML_LANES);
    __m256i y1 = load_lanes(y), y2 = load_lanes(y + ML_LANES);
    for (; count; count--, values += ML_LANES) {
        const __m256i x0 = load_lanes(values);
        __m256i sum = add_wide(add_wide(add_wide(add_wide(half, b0, x0), b1, x1), b2, x2), a2, y2);
        __asm__("" : "+x"(sum)); /* keeps the last output's term last, as each sample waits for it */
        sum = add_wide(sum, a1, y1);
        x2 = x1, x1 = x0, y2 = y1;
        y1 = _mm256_srli_epi64(sum, 28); /* only the low half is used, so the sign is no matter */
        store_lanes(values, y1);
    }
    store_lanes(x, x1), store_lanes(x + ML_LANES, x2);
}

/* A magnitude under 2^24 is exact as a float, whose exponent then gives its highest bit. */
static inline __m256i warp_eight(__m256i values_q6) {
    const __m256i magnitude = _mm256_abs_epi32(values_q6);
    const __m256 floating = _mm256_cvtepi32_ps(_mm256_or_si256(magnitude, _mm256_set1_epi32(256)));
    const __m256i exponent = _mm256_srli_epi32(_mm256_castps_si256(floating), 23);
    const __m256i dropped = _mm256_sub_epi32(exponent, _mm256_set1_epi32(127 + 8));
    /* This loads 32 bits, of which the low 16 are the entry. The table has a spare last one. */
    const __m256i entries = _mm256_i32gather_epi32((const int *)(const void *)ml_ln_square_q10,
                                                   _mm256_srlv_epi32(magnitude, dropped), 2);
    /* The sum fits int16. With the high halves cleared, a sum of two products is its square. */
    const __m256i ln_square_q10 = _mm256_and_si256(
        _mm256_add_epi16(entries, _mm256_mullo_epi16(dropped, _mm256_set1_epi32(ML_LN4_Q10))),
        _mm256_set1_epi32(0xFFFF));
    return _mm256_srli_epi32(_mm256_madd_epi16(ln_square_q10, ln_square_q10), 12);
}

void ml_warp(int32_t *warped_q8, const int32_t *values_q6, uint32_t count) {
    for (; count >= 8; count -= 8, values_q6 += 8, warped_q8 += 8) {
        _mm256_storeu_si256((__m256i *)(void *)warped_q8, warp_eight(load_256(values_q6)));
    }
    for (; count; count--) *warped_q8++ = ml_warp_one_q8(*values_q6++);
}

/* The totals of the four lanes of each of a, b, c and d. */
static inline __m256i total_each(__m256i a, __m256i b, __m256i c, __m256i d) {
    const __m256i ab = _mm256_add_epi64(_mm256_unpacklo_epi64(a, b), _mm256_unpackhi_epi64(a, b));
    const __m256i cd = _mm256_add_epi64(_mm256_unpacklo_epi64(c, d), _mm256_unpackhi_epi64(c, d));
    return _mm256_add_epi64(_mm256_permute2x128_si256(ab, cd, 0x20),
                            _mm256_permute2x128_si256(ab, cd, 0x31));
}

typedef struct {
    __m256i total, lag_0, lag_1, lag_2;
} lagged;

/* A multiplication takes every second value, so loads that are one apart give the lags. */
static inline void add_eight(lagged *sums, __m256i even, __m256i back_1, __m256i back_2) {
    const __m256i odd = _mm256_srli_epi64(even, 32);
    sums->total = add_wide(sums->total, _mm256_add_epi32(even, odd), _mm256_set1_epi32(1));
    sums->lag_0 = add_wide(add_wide(sums->lag_0, even, even), odd, odd);
    sums->lag_1 = add_wide(sums->lag_1, even, _mm256_add_epi32(back_1, odd));
    sums->lag_2 = add_wide(add_wide(sums->lag_2, even, back_2), odd, back_1);
}

void ml_lagged_sums(int64_t sums[ML_LAGGED_SUMS], const int32_t *v, uint32_t count) {
    const __m256i zeros = _mm256_setzero_si256();
    lagged lanes = {zeros, zeros, zeros, zeros};
    for (; count >= 8; count -= 8, v += 8) {
        add_eight(&lanes, load_256(v), load_256(v - 1), load_256(v - 2));
    }
    const __m256i rest = first_lanes(count);
    add_eight(&lanes, _mm256_maskload_epi32(v, rest), _mm256_maskload_epi32(v - 1, rest),
              _mm256_maskload_epi32(v - 2, rest));
    _mm256_storeu_si256((__m256i *)(void *)sums,
                        total_each(lanes.total, lanes.lag_0, lanes.lag_1, lanes.lag_2));
}

/* Thirty-two int8 are widened as their even ones and their odd ones, which needs no shuffle. */
static inline __m256i even_bytes(__m256i bytes) {
    return _mm256_maddubs_epi16(_mm256_set1_epi16(1), bytes);
}
static inline __m256i odd_bytes(__m256i bytes) { return _mm256_srai_epi16(bytes, 8); }

static inline __m256i add_products(__m256i sums, __m256i weights, __m256i inputs) {
    const __m256i even = _mm256_madd_epi16(even_bytes(weights), even_bytes(inputs));
    const __m256i odd = _mm256_madd_epi16(odd_bytes(weights), odd_bytes(inputs));
    return _mm256_add_epi32(sums, _mm256_add_epi32(even, odd));
}

static inline __m256i load_half(const int8_t *from) { return _mm256_zextsi128_si256(load_128(from)); }

/* One patch by four rows that lie `stride` apart. */
static inline __m128i multiply_four_rows(const int8_t *row, size_t stride, const int8_t *patch,
                                         size_t length) {
    __m256i a = _mm256_setzero_si256(), b = a, c = a, d = a;
    const int8_t *end = row + length;
    if (length & 16) {
        const __m256i inputs = load_half(patch);
        a = add_products(a, load_half(row), inputs);
        b = add_products(b, load_half(row + stride), inputs);
        c = add_products(c, load_half(row + 2 * stride), inputs);
        d = add_products(d, load_half(row + 3 * stride), inputs);
        row += 16, patch += 16;
    }
    for (; row != end; row += 32, patch += 32) {
        const __m256i inputs = load_256(patch);
        a = add_products(a, load_256(row), inputs);
        b = add_products(b, load_256(row + stride), inputs);
        c = add_products(c, load_256(row + 2 * stride), inputs);
        d = add_products(d, load_256(row + 3 * stride), inputs);
    }
    const __m256i halves = _mm256_hadd_epi32(_mm256_hadd_epi32(a, b), _mm256_hadd_epi32(c, d));
    return _mm_add_epi32(_mm256_castsi256_si128(halves), _mm256_extracti128_si256(halves, 1));
}

void ml_multiply(const ml_product_job *job) {
    const size_t rows = job->rows, length = job->length;
    for (size_t place = 0; place < job->places; place++) {
        const int8_t *patch = job->patches + place * length, *weights = job->weights;
        int32_t *sums = job->sums + place * rows;
        size_t row = 0;
        for (; row + 4 <= rows; row += 4) {
            const __m128i four = multiply_four_rows(weights + row * length, length, patch, length);
            _mm_storeu_si128((__m128i *)(void *)(sums + row), four);
        }
        for (; row < rows; row++) {
            sums[row] = _mm_cvtsi128_si32(multiply_four_rows(weights + row * length, 0, patch, length));
        }
    }
}

#endif
