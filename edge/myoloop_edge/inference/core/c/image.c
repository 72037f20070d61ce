/* Checks an image, so that nothing after it has to. Sizes are bounded before they are multiplied. */
#include "myoloop_private.h"

#define MAGIC 0x434C594Du /* "MYLC", little-endian */
#define MAX_SIDE 4096u
#define MAX_VALUES (1u << 22)
#define MAX_HOPS 16u

/* Arrays are padded to 4 bytes, as is the whole. */
const void *ml_take(ml_reader *from, uint64_t bytes) {
    const uint8_t *part = from->next;
    if (bytes > from->left) {
        from->short_of_bytes = 1;
        return part;
    }
    from->next += ml_round_up((size_t)bytes, 4);
    from->left -= ml_round_up((size_t)bytes, 4);
    return part;
}

static int load_signal_path(myoloop_model *model, ml_reader *from) {
    const myoloop_header *header = model->header;
    const int levels_only = ml_takes_envelope(header); /* these take no differences */
    if (!ml_within(header->channels, 1, MYOLOOP_MAX_CHANNELS) ||
        !ml_within(header->window, levels_only ? 2 : 6, MAX_SIDE) ||
        header->hop < (levels_only ? 1u : 2u) || header->window % header->hop ||
        !ml_within(header->window / header->hop, 2, MAX_HOPS) || header->sections > 8) {
        return 0;
    }
    model->past_hops = header->window / header->hop - 1;
    ml_filter_plan(model);
    model->sections_q28 = ml_take(from, header->sections * 5 * sizeof(int32_t));
    model->table = ml_take(from, header->table_bytes);
    if (from->short_of_bytes) return 0;
    for (uint32_t n = 0; n < header->sections; n++) {
        const int32_t *section = model->sections_q28 + 5 * n;
        uint64_t gain = (uint64_t)ml_abs(section[0]) + ml_abs(section[1]) + ml_abs(section[2]);
        if (gain > 1u << 31 || ml_abs(section[3]) > 1u << 29 || ml_abs(section[4]) > 1u << 28) {
            return 0;
        }
    }
    if (header->feature_kind == ML_TSD) return ml_tsd_plan(model);
    if (header->feature_kind == ML_SPECTROGRAM) return ml_spectrogram_plan(model);
    if (header->feature_kind == ML_MOMENTS) return ml_moments_plan(model);
    if (header->feature_kind == ML_RAW) return ml_raw_plan(model);
    if (header->feature_kind == ML_ENVELOPE) return ml_envelope_plan(model);
    if (header->feature_kind == ML_CONTOUR) return ml_contour_plan(model);
    return 0;
}

/* No input may take a sum out of int32. */
static int outputs_are_safe(const myoloop_layer *layer) {
    const int8_t *weight = ml_weights(layer);
    const uint32_t row_bytes = ml_row_bytes(layer);
    for (uint32_t n = 0; n < layer->outputs; n++) {
        const ml_output *output = ml_outputs(layer) + n;
        uint32_t magnitude = 0;
        for (uint32_t k = 0; k < row_bytes; k++) magnitude += ml_abs(*weight++);
        if (((uint64_t)magnitude << 7) + ml_abs(output->bias) > INT32_MAX ||
            output->multiplier_q31 < 0 || ml_abs(output->shift) > 31) {
            return 0;
        }
    }
    return 1;
}

/* Returns how many values the layer gives, or 0 if it is invalid. */
static uint32_t load_layer(const myoloop_layer *layer, ml_reader *from, uint32_t values) {
    if (from->short_of_bytes || !ml_within(layer->height, 1, MAX_SIDE) ||
        !ml_within(layer->width, 1, MAX_SIDE) || !ml_within(layer->outputs, 1, MAX_SIDE) ||
        !ml_within(layer->kernel_height, 1, layer->height) ||
        !ml_within(layer->kernel_width, 1, layer->width) ||
        layer->zero < -128 || layer->zero > 127 ||
        layer->dilation > MAX_SIDE || layer->input_zero < -128 || layer->input_zero > 127 ||
        (uint64_t)(layer->height * layer->width) * layer->depth != values) {
        return 0;
    }
    const uint32_t output_bytes = (uint32_t)sizeof(ml_output) + ml_row_bytes(layer);
    ml_take(from, 256 + (uint64_t)layer->outputs * output_bytes);
    uint32_t places = (layer->height - layer->kernel_height + 1) * ml_output_width(layer);
    if (from->short_of_bytes || (uint64_t)places * layer->outputs > MAX_VALUES) return 0;
    return outputs_are_safe(layer) ? places * layer->outputs : 0;
}

static int load_graph(myoloop_model *model, ml_reader *from) {
    uint32_t values = model->features, most_values = values;
    size_t layer_bytes = 0;
    model->offset_q16 = ml_take(from, values * sizeof(int32_t));
    model->gain_q24 = ml_take(from, values * sizeof(int32_t));
    if (from->short_of_bytes || model->header->layers > MYOLOOP_MAX_LAYERS) return 0;
    for (uint32_t n = 0; n < values; n++) {
        if (ml_abs(model->offset_q16[n]) > 1u << 23 || ml_abs(model->gain_q24[n]) > 1u << 30) return 0;
    }
    for (uint32_t n = 0; n < model->header->layers; n++) {
        const myoloop_layer *layer = model->layers[n] = ml_take(from, sizeof(myoloop_layer));
        values = load_layer(layer, from, values);
        if (!values) return 0;
        model->rows += layer->outputs;
        if (values > most_values) most_values = values;
        if (ml_layer_scratch_bytes(layer) > layer_bytes) layer_bytes = ml_layer_scratch_bytes(layer);
    }
    model->activation_bytes = ml_round_up(most_values, 4);
    ml_need_scratch(model, 2 * model->activation_bytes + layer_bytes);
    return values == model->gestures;
}

static int load_decisions(myoloop_model *model, ml_reader *from) {
    const myoloop_header *header = model->header;
    if (!ml_within(header->gestures, 1, 127) || !ml_within(header->voters, 1, MYOLOOP_MAX_VOTERS) ||
        !ml_within(header->flat_samples, 1, header->window) ||
        !ml_within(header->test_samples, header->window, 4 * MAX_SIDE)) {
        return 0;
    }
    model->softmax_q15 = ml_take(from, 256 * sizeof(uint16_t));
    model->levels_q6 = ml_take(from, header->gestures * 2 * sizeof(uint64_t));
    model->watched = ml_take(from, header->channels);
    model->hum_floor_q12 = ml_take(from, header->channels * sizeof(uint64_t));
    model->mains_q7 = ml_take(from, 4 * header->window);
    model->test_emg = ml_take(from, header->test_samples * header->channels * sizeof(int16_t));
    model->names = ml_take(from, header->names_bytes);
    if (from->short_of_bytes || model->softmax_q15[0] != 1u << 15) return 0;
    ml_health_plan(model);
    for (uint32_t n = 0; n < 2 * header->gestures; n++) {
        if (ml_join(model->levels_q6 + 2 * n) >> 42) return 0;
    }
    uint32_t names = 0;
    for (uint32_t n = 0; n < header->names_bytes; n++) names += !model->names[n];
    return names == header->gestures;
}

myoloop_status myoloop_load(myoloop_model *model, const void *image, size_t image_bytes) {
    const size_t unchecked = offsetof(myoloop_header, channels);
    ml_fill(model, 0, sizeof *model);
    if ((uintptr_t)image & 3) return MYOLOOP_MISALIGNED;
    const myoloop_header *header = model->header = image;
    if (image_bytes < unchecked || header->magic != MAGIC) return MYOLOOP_NOT_AN_IMAGE;
    if (header->version > MYOLOOP_IMAGE_VERSION) return MYOLOOP_NEWER_IMAGE;
    if (header->bytes > image_bytes || header->bytes < sizeof *header || header->bytes & 3 ||
        header->crc32 != myoloop_crc32(0, (const uint8_t *)image + unchecked,
                                       header->bytes - unchecked)) {
        return MYOLOOP_DAMAGED_IMAGE;
    }
    model->channels = header->channels, model->rate_mhz = header->rate_mhz;
    model->window = header->window, model->hop = header->hop;
    model->features = header->features, model->gestures = header->gestures;

    ml_reader from = {(const uint8_t *)(header + 1), header->bytes - sizeof *header, 0};
    int valid = header->version && load_signal_path(model, &from);
    /* An image with no layers only computes features, as training needs. */
    if (header->layers) {
        valid = valid && load_graph(model, &from) && load_decisions(model, &from);
        if (header->version > 1) valid = valid && ml_load_parts(model, &from);
    } else {
        valid = valid && !header->gestures && !header->test_samples;
    }
    if (header->feature_kind == ML_CONTOUR) valid = valid && ml_part(model, ML_BRIEF);
    if (!valid || from.left) return MYOLOOP_INVALID_IMAGE;
    model->level_sums = model->sums;
    ml_need_sums(model, 1);
    model->memory_bytes = ml_lay_out(model, NULL, NULL);
    return MYOLOOP_OK;
}

const char *myoloop_gesture_name(const myoloop_model *model, int gesture) {
    const char *name = model->names;
    if (gesture < 0 || (uint32_t)gesture >= model->gestures) return NULL;
    while (gesture) gesture -= !*name++;
    return name;
}
