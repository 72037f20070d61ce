/* The kernels for Arm's DSP instructions, which work on two int16 in one register.
 * myoloop_kernels.h says what each one does. */
#include "myoloop_kernels.h"

#ifdef ML_DSP

/* The instructions. Those marked volatile stay in the order written: left to itself, the compiler
 * moves loads ahead until it runs out of registers. */

typedef int32_t __attribute__((may_alias)) word;
typedef struct {
    int32_t both;
} __attribute__((packed, may_alias)) pair; /* two int16 at any address */

/* Bytes 0 and 2 of a word as two int16, and bytes 1 and 3. */
static inline int32_t even_bytes(int32_t bytes) {
    __asm__ volatile("sxtb16 %0, %1" : "=r"(bytes) : "r"(bytes));
    return bytes;
}
static inline int32_t odd_bytes(int32_t bytes) {
    __asm__ volatile("sxtb16 %0, %1, ror #8" : "=r"(bytes) : "r"(bytes));
    return bytes;
}

/* Adds both products of two pairs of int16. */
static inline int32_t add_products(int32_t sum, int32_t a, int32_t b) {
    __asm__ volatile("smlad %0, %1, %2, %0" : "+r"(sum) : "r"(a), "r"(b));
    return sum;
}

/* A 64-bit sum as two words, which need not be neighbouring registers as an int64_t's must. */
typedef struct {
    uint32_t low, high;
} wide_sum;

static inline void add_wide(wide_sum *sum, int32_t a, int32_t b) {
    __asm__ volatile("smlal %0, %1, %2, %3" : "+r"(sum->low), "+r"(sum->high) : "r"(a), "r"(b));
}
static inline int64_t joined(wide_sum sum) { return (int64_t)((uint64_t)sum.high << 32 | sum.low); }

void ml_copy(void *to, const void *from, size_t bytes) {
    if (!(((uintptr_t)to | (uintptr_t)from) & 3)) {
        for (; bytes >= 16; bytes -= 16) {
            __asm__ volatile("ldmia %[from]!, {r3-r6}\n\tstmia %[to]!, {r3-r6}"
                             : [to] "+r"(to), [from] "+r"(from)
                             :
                             : "r3", "r4", "r5", "r6", "memory");
        }
    }
    for (size_t n = 0; n < bytes; n++) ((uint8_t *)to)[n] = ((const uint8_t *)from)[n];
}

/* The filter. */

typedef struct {
    int32_t b0, b1, b2, a1, a2;
} coefficients;

/* Filters the next value in place. The new input and output take the places of the oldest, so the
 * roles swap at each sample. The shift leaves bit 27 in the carry, which rounds the sum. */
static inline int32_t *filter_one(const coefficients *c, int32_t *value, int32_t x1, int32_t *x2,
                                  int32_t y1, int32_t *y2) {
    uint32_t low;
    __asm__("smull %[low], %[y2], %[a2], %[y2]\n\t"
            "smlal %[low], %[y2], %[a1], %[y1]\n\t"
            "smlal %[low], %[y2], %[b2], %[x2]"
            : [low] "=&r"(low), [y2] "+&r"(*y2)
            : [a2] "r"(c->a2), [a1] "r"(c->a1), [b2] "r"(c->b2), [y1] "r"(y1), [x2] "r"(*x2));
    __asm__ volatile("ldr %[x2], [%[value]]\n\t"
                     "smlal %[low], %[y2], %[b1], %[x1]\n\t"
                     "smlal %[low], %[y2], %[b0], %[x2]\n\t"
                     "lsrs %[low], %[low], #28\n\t"
                     "adc %[y2], %[low], %[y2], lsl #4\n\t"
                     "str %[y2], [%[value]], #4"
                     : [low] "+&r"(low), [y2] "+&r"(*y2), [x2] "=&r"(*x2), [value] "+&r"(value)
                     : [b1] "r"(c->b1), [b0] "r"(c->b0), [x1] "r"(x1)
                     : "cc", "memory");
    return value;
}

void ml_run_section(const int32_t section_q28[5], int32_t *x, const int32_t *y, int32_t *values,
                    uint32_t count) {
    const coefficients c = {section_q28[0], section_q28[1], section_q28[2], -section_q28[3],
                            -section_q28[4]};
    int32_t x1 = x[0], x2 = x[1], y1 = y[0], y2 = y[1];
    x[1] = count > 1 ? values[count - 2] : x1;
    x[0] = values[count - 1];
    const int32_t *end = values + count;
    if (count & 1) {
        const int32_t last_x = x1, last_y = y1;
        values = filter_one(&c, values, x1, &x2, y1, &y2);
        x1 = x2, x2 = last_x, y1 = y2, y2 = last_y;
    }
    while (values != end) {
        values = filter_one(&c, values, x1, &x2, y1, &y2);
        values = filter_one(&c, values, x2, &x1, y2, &y1);
    }
}

/* TSD. */

typedef struct {
    wide_sum lag_0, lag_1, lag_2;
    int32_t total;
} lagged;

static inline void add_lagged(lagged *sums, int32_t value, int32_t last, int32_t before_last) {
    add_wide(&sums->lag_2, value, before_last);
    add_wide(&sums->lag_1, value, last);
    add_wide(&sums->lag_0, value, value);
    sums->total += value;
}

void ml_lagged_sums(int64_t sums[ML_LAGGED_SUMS], const int32_t *v, uint32_t count) {
    enum { RUN = 252 }; /* so many values under 2^23 add up within int32 */
    lagged run = {{0, 0}, {0, 0}, {0, 0}, 0};
    sums[ML_TOTAL] = 0;
    while (count) {
        const uint32_t length = count < RUN ? count : RUN;
        const int32_t *end = v + length;
        for (uint32_t odd = length % 3; odd; odd--, v++) add_lagged(&run, v[0], v[-1], v[-2]);
        for (int32_t a, b = v[-2], c = v[-1]; v != end; v += 3) {
            add_lagged(&run, a = v[0], c, b);
            add_lagged(&run, b = v[1], a, c);
            add_lagged(&run, c = v[2], b, a);
        }
        sums[ML_TOTAL] += run.total;
        run.total = 0, count -= length;
    }
    sums[ML_LAG_0] = joined(run.lag_0);
    sums[ML_LAG_1] = joined(run.lag_1);
    sums[ML_LAG_2] = joined(run.lag_2);
}

/* The network. Four inputs are widened to two words, the even ones and the odd ones, as the
 * weights will be. The words of several patches take turns, so that one pointer reaches them all. */

ML_APART static void widen(word *to, const int8_t *patch, uint32_t length, uint32_t places) {
    const word *from = (const word *)(const void *)patch, *end = from + length / 4;
    for (; from != end; from += 4) {
#pragma GCC unroll 4
        for (int n = 0; n < 4; n++, to += 2 * places) {
            const int32_t four = from[n];
            to[0] = even_bytes(four), to[1] = odd_bytes(four);
        }
    }
}

/* The widened weights by the next four inputs of two patches. */
#define ADD_TO_TWO(first, second)                          \
    "ldmia %[inputs]!, {r0-r3}\n\t"                        \
    "smlad %[" first "], r5, r0, %[" first "]\n\t"         \
    "smlad %[" second "], r5, r2, %[" second "]\n\t"       \
    "smlad %[" first "], r4, r1, %[" first "]\n\t"         \
    "smlad %[" second "], r4, r3, %[" second "]\n\t"
#define ADD_FOUR_TO_ALL                                    \
    "ldr r4, [%[weights]], #4\n\t"                         \
    "sxtb16 r5, r4\n\t"                                    \
    "sxtb16 r4, r4, ror #8\n\t" ADD_TO_TWO("a", "b") ADD_TO_TWO("c", "d")

/* ML_PLACES patches by each row, whose weights are widened once for them all. */
ML_APART static void multiply_places(const ml_product_job *job) {
    const word *weights = (const word *)(const void *)job->weights;
    for (uint32_t row = 0; row < job->rows; row++) {
        const word *inputs = (const word *)(const void *)job->widened;
        int32_t a = 0, b = 0, c = 0, d = 0, *sums = job->sums + row;
        for (const word *end = weights + job->length / 4; weights != end;) {
            __asm__ volatile(ADD_FOUR_TO_ALL ADD_FOUR_TO_ALL ADD_FOUR_TO_ALL ADD_FOUR_TO_ALL
                             : [a] "+r"(a), [b] "+r"(b), [c] "+r"(c), [d] "+r"(d),
                               [weights] "+r"(weights), [inputs] "+r"(inputs)
                             :
                             : "r0", "r1", "r2", "r3", "r4", "r5", "memory");
        }
        sums[0] = a, sums[job->rows] = b, sums[2 * job->rows] = c, sums[3 * job->rows] = d;
    }
}

/* A single patch cannot share that widening, so it uses Winograd's inner product (1968):
 *
 *     w0 x0 + w1 x1 = (w0 + x1) (w1 + x0) - w0 w1 - x0 x1
 *
 * SXTAB16 adds as it widens, so four weights take three instructions, not four. The last two terms
 * are summed once for the row and once for the patch. Sums may wrap on the way, and come right.
 *
 * This is eight weights of a row, by the inputs in r0 to r3. */
#define ADD_EIGHT(total, row)                       \
    "ldmia %[" row "]!, {r4, r5}\n\t"               \
    "sxtab16 r6, r1, r4\n\t"                        \
    "sxtab16 r4, r0, r4, ror #8\n\t"                \
    "smlad %[" total "], r4, r6, %[" total "]\n\t"  \
    "sxtab16 r6, r3, r5\n\t"                        \
    "sxtab16 r5, r2, r5, ror #8\n\t"                \
    "smlad %[" total "], r5, r6, %[" total "]\n\t"
#define ADD_EIGHT_TO_BOTH \
    "ldmia %[inputs]!, {r0-r3}\n\t" ADD_EIGHT("total_a", "a") ADD_EIGHT("total_b", "b")

static uint32_t sum_neighbour_products(const ml_product_job *job) {
    const word *inputs = (const word *)(const void *)job->widened, *end = inputs + job->length / 2;
    int32_t sum = 0;
    for (; inputs != end; inputs += 2) sum = add_products(sum, inputs[0], inputs[1]);
    return (uint32_t)sum;
}

/* Two rows at a time share the loading of the patch. An odd last row is paired with itself. */
ML_APART static void multiply_patch(const ml_product_job *job, int32_t *sums) {
    const uint32_t patch_term = sum_neighbour_products(job);
    for (uint32_t row = 0; row < job->rows; row += 2) {
        const uint32_t next = row + 1 < job->rows ? row + 1 : row;
        const int8_t *a = job->weights + row * job->length, *b = job->weights + next * job->length;
        const int16_t *inputs = job->widened, *end = inputs + job->length;
        uint32_t total_a = 0u - patch_term - job->row_terms[row];
        uint32_t total_b = 0u - patch_term - job->row_terms[next];
        while (inputs != end) {
            __asm__ volatile(ADD_EIGHT_TO_BOTH ADD_EIGHT_TO_BOTH
                             : [total_a] "+r"(total_a), [total_b] "+r"(total_b), [a] "+r"(a),
                               [b] "+r"(b), [inputs] "+r"(inputs)
                             :
                             : "r0", "r1", "r2", "r3", "r4", "r5", "r6", "memory");
        }
        sums[row] = (int32_t)total_a, sums[next] = (int32_t)total_b;
    }
}

void ml_multiply(const ml_product_job *job) {
    word *inputs = (word *)(void *)job->widened;
    for (uint32_t place = 0; place < job->places; place++) {
        const int8_t *patch = job->patches + place * job->length;
        if (job->places == ML_PLACES) {
            widen(inputs + 2 * place, patch, job->length, ML_PLACES);
        } else {
            widen(inputs, patch, job->length, 1);
            multiply_patch(job, job->sums + place * job->rows);
        }
    }
    if (job->places == ML_PLACES) multiply_places(job);
}

/* The gate and the tracker. A row of odd length leaves the next one unaligned. */

int64_t ml_dot(const int16_t *a, const int16_t *b, uint32_t count) {
    const pair *a2 = (const pair *)a, *b2 = (const pair *)b;
    int64_t sum = count & 1 ? a[count - 1] * b[count - 1] : 0;
#pragma GCC unroll 8
    for (uint32_t n = 0; n < count / 2; n++) {
        __asm__("smlald %Q0, %R0, %1, %2" : "+r"(sum) : "r"(a2[n].both), "r"(b2[n].both));
    }
    return sum;
}

int32_t ml_small_dot(const int16_t *a, const int16_t *b, uint32_t count) {
    const pair *a2 = (const pair *)a, *b2 = (const pair *)b;
    int32_t sum = count & 1 ? a[count - 1] * b[count - 1] : 0;
#pragma GCC unroll 8
    for (uint32_t n = 0; n < count / 2; n++) sum = add_products(sum, a2[n].both, b2[n].both);
    return sum;
}

int32_t ml_sum_of_squared_gaps(const int16_t *a, const int16_t *b, uint32_t count) {
    const pair *a2 = (const pair *)a, *b2 = (const pair *)b;
    int32_t gaps = count & 1 ? a[count - 1] - b[count - 1] : 0, sum = gaps * gaps;
#pragma GCC unroll 8
    for (uint32_t n = 0; n < count / 2; n++) {
        __asm__("qsub16 %0, %1, %2" : "=r"(gaps) : "r"(a2[n].both), "r"(b2[n].both));
        sum = add_products(sum, gaps, gaps);
    }
    return sum;
}

#endif
