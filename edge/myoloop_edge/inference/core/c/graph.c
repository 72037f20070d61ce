/* Input scaling and the int8 layers, with TFLite Micro's rounding.
 *
 * The inputs under a kernel are widened to int16 once, and then multiplied by two rows of weights
 * at a time. The input's zero point is already part of each bias. */
#include "myoloop_private.h"

#if defined(__ARM_FEATURE_DSP) && defined(__GNUC__) && !defined(MYOLOOP_PLAIN_C)

/* SXTB16 widens bytes 0 and 2 of a word, or 1 and 3, so the inputs are kept in that order. */
#define PLACE(index) (((index) & ~3u) | ((index) & 1) << 1 | ((index) >> 1 & 1))

typedef int32_t __attribute__((may_alias)) packed;

static inline int32_t add_four(int32_t sum, int32_t weights, int32_t even, int32_t odd) {
    int32_t widened;
    __asm__("sxtb16 %1, %2\n\tsmlad %0, %1, %3, %0\n\t"
            "sxtb16 %1, %2, ror #8\n\tsmlad %0, %1, %4, %0"
            : "+&r"(sum), "=&r"(widened)
            : "r"(weights), "r"(even), "r"(odd));
    return sum;
}

static void multiply_rows(int32_t sums[2], const int8_t *first, const int8_t *second,
                          const int16_t *inputs, uint32_t count) {
    const packed *a = (const packed *)first, *b = (const packed *)second;
    const packed *x = (const packed *)inputs, *end = x + count / 2;
    int32_t sum_a = 0, sum_b = 0;
    for (; x != end; a += 4, b += 4, x += 8) {
#pragma GCC unroll 4
        for (int n = 0; n < 4; n++) {
            sum_a = add_four(sum_a, a[n], x[2 * n], x[2 * n + 1]);
            sum_b = add_four(sum_b, b[n], x[2 * n], x[2 * n + 1]);
        }
    }
    sums[0] = sum_a, sums[1] = sum_b;
}

#else

#define PLACE(index) (index)

static void multiply_rows(int32_t sums[2], const int8_t *first, const int8_t *second,
                          const int16_t *inputs, uint32_t count) {
    int32_t sum_a = 0, sum_b = 0;
    count &= ~(uint32_t)(ML_ROW_MULTIPLE - 1); /* tells a vectorising compiler what is so anyway */
    for (size_t n = 0; n < count; n++) {
        sum_a += first[n] * inputs[n];
        sum_b += second[n] * inputs[n];
    }
    sums[0] = sum_a, sums[1] = sum_b;
}

#endif

static int8_t finish(const myoloop_layer *layer, const ml_output *output, int32_t sum) {
    const int left = output->shift > 0 ? output->shift : 0, right = left - output->shift;
    int32_t shifted = (int32_t)((uint32_t)(sum + output->bias) << left);
    int32_t high = (int32_t)(((int64_t)shifted * output->multiplier_q31 + (1 << 30)) >> 31);
    uint32_t size = (ml_abs(high) + ((uint32_t)1 << right >> 1)) >> right;
    int32_t value = size > 255 ? 255 : (int32_t)size;
    value = ml_clamp((high < 0 ? -value : value) + layer->zero, -128, 127);
    return ml_activation_table(layer)[value + 128];
}

/* Widens one line under a causal kernel that ends at `x`. Before the line starts all is zero. */
static size_t fill_causal(const myoloop_layer *layer, const int8_t *line, uint32_t x,
                          int16_t *patch, size_t filled) {
    for (uint32_t tap = layer->kernel_width; tap--;) {
        const uint32_t back = tap * layer->dilation;
        const int8_t *from = back > x ? NULL : line + (x - back) * layer->depth;
        for (size_t n = 0; n < layer->depth; n++, filled++) {
            patch[PLACE(filled)] = (int16_t)(from ? from[n] : layer->input_zero);
        }
    }
    return filled;
}

static void run_layer(const myoloop_layer *layer, const int8_t *in, int8_t *out, int16_t *patch) {
    const uint32_t row_bytes = ml_row_bytes(layer), span = layer->kernel_width * layer->depth;
    for (uint32_t y = 0; y + layer->kernel_height <= layer->height; y++) {
        for (uint32_t x = 0; x < ml_output_width(layer); x++) {
            size_t filled = 0;
            for (uint32_t line = y; line < y + layer->kernel_height; line++) {
                const int8_t *from = in + line * layer->width * layer->depth;
                if (layer->dilation) {
                    filled = fill_causal(layer, from, x, patch, filled);
                } else {
                    from += x * layer->depth;
                    for (size_t n = 0; n < span; n++, filled++) patch[PLACE(filled)] = from[n];
                }
            }
            for (; filled < row_bytes; filled++) patch[PLACE(filled)] = 0;
            for (uint32_t n = 0; n < layer->outputs; n += 2) {
                const int8_t *row = ml_weights(layer) + n * row_bytes;
                const int paired = n + 1 < layer->outputs;
                int32_t sums[2];
                multiply_rows(sums, row, paired ? row + row_bytes : row, patch, row_bytes);
                *out++ = finish(layer, ml_outputs(layer) + n, sums[0]);
                if (paired) *out++ = finish(layer, ml_outputs(layer) + n + 1, sums[1]);
            }
        }
    }
}

void ml_run_graph(myoloop_stream *stream) {
    const myoloop_model *model = stream->model;
    int8_t *in = (int8_t *)stream->scratch, *out = in + model->activation_bytes;
    int16_t *patch = (int16_t *)(void *)(out + model->activation_bytes);
    for (uint32_t n = 0; n < model->features; n++) {
        in[n] = ml_input(stream->features_q16[n], model->offset_q16[n], model->gain_q24[n]);
    }
    for (uint32_t n = 0; n < model->header->layers; n++) {
        int8_t *next = n + 1 == model->header->layers ? stream->logits : out;
        run_layer(model->layers[n], in, next, patch);
        out = in, in = next;
    }
}
