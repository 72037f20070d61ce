/* Features for an envelope: how far each channel stands above rest, and how fast that changes. */
#include "myoloop_private.h"

#define ENVELOPE_DESCRIPTORS 2

/* The table holds each channel's resting level, then each channel's knee, which is positive. */
int ml_envelope_fit(const myoloop_model *model, uint32_t count) {
    const int16_t *table = model->table;
    if (model->header->table_bytes != 2 * model->channels * sizeof(int16_t)) return 0;
    for (uint32_t n = 0; n < model->channels; n++) {
        if (table[model->channels + n] < 1) return 0;
    }
    return count == ENVELOPE_DESCRIPTORS * model->channels;
}

int ml_envelope_plan(myoloop_model *model) { return ml_envelope_fit(model, model->features); }

static int32_t envelope_strength_q16(const int32_t *samples_q6, uint32_t count, int32_t rest,
                                     int32_t knee) {
    /* At most 2^12 samples times 2^15 counts, so both products fit int32. */
    const int64_t knee_q6 = (int64_t)((int32_t)count * knee) * (1 << ML_SIGNAL_BITS);
    int64_t excess_q6 = (int64_t)((int32_t)count * -rest) * (1 << ML_SIGNAL_BITS);
    ML_UNROLL
    for (uint32_t t = 0; t < count; t++) excess_q6 += samples_q6[t];
    const int32_t size_q16 = ml_ln_q16(ml_log2_q20(ml_abs64(excess_q6) + (uint64_t)knee_q6) -
                                       ml_log2_q20((uint64_t)knee_q6));
    return excess_q6 < 0 ? -size_q16 : size_q16;
}

void ml_envelope(const myoloop_stream *stream, int32_t *features_q16) {
    const uint32_t channels = stream->model->channels, window = stream->model->window;
    const uint32_t half = window / 2;
    const int16_t *table = stream->model->table;

    for (uint32_t n = 0; n < channels; n++) {
        const int32_t *samples_q6 = stream->signal_q6 + n * window;
        const int32_t rest = table[n], knee = table[channels + n];
        const int32_t older_q16 = envelope_strength_q16(samples_q6, half, rest, knee);
        const int32_t newer_q16 = envelope_strength_q16(samples_q6 + window - half, half, rest, knee);
        features_q16[n] = envelope_strength_q16(samples_q6, window, rest, knee);
        features_q16[channels + n] = newer_q16 - older_q16;
    }
}

void ml_envelope_hop(myoloop_stream *stream) {
    if (stream->filled == stream->model->window) ml_envelope(stream, stream->features_q16);
}
