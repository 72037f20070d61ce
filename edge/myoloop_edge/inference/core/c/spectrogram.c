/* The log spectrogram, as products with the image's Fourier basis. */
#include "myoloop_private.h"

#define SEGMENTS 4

enum { BINS, LENGTH, LOG_UNIT_Q20 };

int ml_spectrogram_plan(myoloop_model *model) {
    const uint32_t *parameters = model->header->feature_parameters;
    const uint32_t bins = parameters[BINS], length = parameters[LENGTH];
    return length && length <= model->window && bins && bins <= length &&
           ml_abs((int32_t)parameters[LOG_UNIT_Q20]) <= 64 * ML_ONE_Q20 &&
           model->header->table_bytes == 2 * bins * length * sizeof(int16_t) &&
           model->features == model->channels * bins * SEGMENTS;
}

void ml_spectrogram_hop(myoloop_stream *stream) {
    const myoloop_model *model = stream->model;
    const uint32_t *parameters = model->header->feature_parameters;
    const uint32_t bins = parameters[BINS], length = parameters[LENGTH];
    const uint32_t step = (model->window - length) / (SEGMENTS - 1);
    const int shift = 8 + ml_floor_log2(length);
    int32_t *feature_q16 = stream->features_q16;
    if (stream->filled < model->window) return;

    for (uint32_t channel = 0; channel < model->channels; channel++) {
        int32_t sign;
        const int32_t *signal_q6 = ml_placed_channel_q6(stream, channel, &sign);
        for (uint32_t bin = 0; bin < bins; bin++) {
            const int16_t *cosine = model->table + bin * length, *sine = cosine + bins * length;
            for (uint32_t segment = 0; segment < SEGMENTS; segment++) {
                const int32_t *x = signal_q6 + segment * step;
                int64_t real = 0, imaginary = 0;
                ML_UNROLL
                for (size_t t = 0; t < length; t++) {
                    real += ml_product(x[t], cosine[t]);
                    imaginary += ml_product(x[t], sine[t]);
                }
                if (sign < 0) real = -real, imaginary = -imaginary;
                int32_t re = (int32_t)(real >> shift), im = (int32_t)(imaginary >> shift);
                int32_t log_power = ml_log2_q20((uint64_t)((int64_t)re * re + (int64_t)im * im));
                *feature_q16++ = ml_ln_q16((log_power - (int32_t)parameters[LOG_UNIT_Q20]) >> 1);
            }
        }
    }
}
