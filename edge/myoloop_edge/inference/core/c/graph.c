/* Input scaling and the int8 layers, with TFLite Micro's rounding.
 *
 * The inputs under a kernel are gathered into a patch, which is multiplied by each row of weights.
 * The input's zero point is already part of each bias. */
#include "myoloop_kernels.h"

static uint32_t count_places(const myoloop_layer *layer) {
    return (layer->height - layer->kernel_height + 1) * ml_output_width(layer);
}

static uint32_t places_at_once(const myoloop_layer *layer) {
    return count_places(layer) < ML_PLACES ? count_places(layer) : ML_PLACES;
}

/* For each patch: its sums, its values, and those values widened. */
size_t ml_layer_scratch_bytes(const myoloop_layer *layer) {
    const size_t values_bytes = ml_row_bytes(layer) * (sizeof(int8_t) + sizeof(int16_t));
    return places_at_once(layer) * (layer->outputs * sizeof(int32_t) + values_bytes);
}

/* The Q31 product is rounded half up, and then the right shift half away from zero. */
static int32_t rescale(int32_t sum, int32_t multiplier_q31, int32_t shift) {
    if (!ML_USUALLY(shift < 0)) {
        const int32_t shifted = (int32_t)((uint32_t)sum << shift);
        return ml_clamp_wide((ml_product(shifted, multiplier_q31) + (1 << 30)) >> 31, 255);
    }
    /* The multiplier is under 1, so neither step by 1 can overflow. */
    const int32_t high = (int32_t)((ml_product(sum, multiplier_q31) + (1 << 30)) >> 31);
    const int32_t halves = (high - (high < 0)) >> (-shift - 1);
    return (halves + 1) >> 1;
}

ML_APART static void finish(const myoloop_layer *layer, const int32_t *sums, int8_t *out) {
    const int8_t *activation = ml_activation_table(layer) + 128;
    const ml_output *output = ml_outputs(layer), *end = output + layer->outputs;
    const int32_t zero = layer->zero;
    for (; output != end; output++) {
        const int32_t steps = rescale(*sums++ + output->bias, output->multiplier_q31, output->shift);
        *out++ = activation[ml_clamp(steps + zero, -128, 127)];
    }
}

/* One line under a causal kernel that ends at `x`. Before the line starts all is zero. */
static void gather_causal(const myoloop_layer *layer, const int8_t *line, uint32_t x, int8_t *to) {
    for (uint32_t tap = layer->kernel_width; tap--; to += layer->depth) {
        const uint32_t back = tap * layer->dilation;
        if (back > x) {
            ml_fill(to, (int8_t)layer->input_zero, layer->depth);
        } else {
            ml_copy(to, line + (x - back) * layer->depth, layer->depth);
        }
    }
}

static void gather_patch(const myoloop_layer *layer, const int8_t *in, uint32_t place,
                         int8_t *patch) {
    const uint32_t y = place / ml_output_width(layer), x = place % ml_output_width(layer);
    const uint32_t span = layer->kernel_width * layer->depth, filled = layer->kernel_height * span;
    for (uint32_t n = 0; n < layer->kernel_height; n++) {
        const int8_t *line = in + (y + n) * layer->width * layer->depth;
        if (layer->dilation) {
            gather_causal(layer, line, x, patch + n * span);
        } else {
            ml_copy(patch + n * span, line + x * layer->depth, span);
        }
    }
    ml_fill(patch + filled, 0, ml_row_bytes(layer) - filled);
}

static void run_layer(const myoloop_layer *layer, const uint32_t *row_terms, const int8_t *in,
                      int8_t *out, void *scratch) {
    const uint32_t places = count_places(layer), at_once = places_at_once(layer);
    ml_product_job job;
    job.weights = ml_weights(layer), job.rows = layer->outputs, job.length = ml_row_bytes(layer);
    job.row_terms = row_terms;
    job.sums = (int32_t *)scratch;
    job.widened = (int16_t *)(job.sums + at_once * job.rows);
    int8_t *patches = (int8_t *)(job.widened + at_once * job.length);
    job.patches = patches;
    for (uint32_t first = 0; first < places; first += at_once) {
        job.places = places - first < at_once ? places - first : at_once;
        for (uint32_t n = 0; n < job.places; n++) {
            gather_patch(layer, in, first + n, patches + n * job.length);
        }
        ml_multiply(&job);
        for (uint32_t n = 0; n < job.places; n++, out += job.rows) {
            finish(layer, job.sums + n * job.rows, out);
        }
    }
}

static void scale_features(const myoloop_stream *stream, int8_t *inputs) {
    const int32_t *features_q16 = stream->features_q16, *offset_q16 = stream->model->offset_q16;
    const int32_t *gain_q24 = stream->model->gain_q24;
    const size_t count = stream->model->features;
    for (size_t n = 0; n < count; n++) inputs[n] = ml_input(features_q16[n], offset_q16[n], gain_q24[n]);
}

void ml_prepare_graph(myoloop_stream *stream) {
    uint32_t *term = stream->row_terms;
    for (uint32_t n = 0; n < stream->model->header->layers; n++) {
        const myoloop_layer *layer = stream->model->layers[n];
        const int8_t *weight = ml_weights(layer);
        for (uint32_t row = 0; row < layer->outputs; row++) {
            uint32_t sum = 0;
            for (const int8_t *end = weight + ml_row_bytes(layer); weight != end; weight += 2) {
                sum += (uint32_t)(weight[0] * weight[1]);
            }
            *term++ = sum;
        }
    }
}

void ml_run_graph(myoloop_stream *stream) {
    const myoloop_model *model = stream->model;
    int8_t *in = (int8_t *)stream->scratch, *out = in + model->activation_bytes;
    void *layer_scratch = out + model->activation_bytes;
    const uint32_t *row_terms = stream->row_terms;
    scale_features(stream, in);
    for (uint32_t n = 0; n < model->header->layers; n++) {
        int8_t *next = n + 1 == model->header->layers ? stream->logits : out;
        run_layer(model->layers[n], row_terms, in, next, layer_scratch);
        row_terms += model->layers[n]->outputs;
        out = in, in = next;
    }
}
