/* Finds the first watched channel that is flat, saturated or swamped by mains hum. */
#include "myoloop_private.h"

#define SATURATED_SPAN 128

static int is_flat(const int16_t *raw, uint32_t count) {
    for (uint32_t t = 1; t < count; t++) {
        if (raw[t] != raw[0]) return 0;
    }
    return 1;
}

static int is_saturated(const int16_t *raw, uint32_t window) {
    int16_t low = raw[0], high = raw[0];
    uint16_t extreme = 0;
    for (uint32_t t = 0; t < window; t++) {
        low = raw[t] < low ? raw[t] : low;
        high = raw[t] > high ? raw[t] : high;
    }
    if (high - low < SATURATED_SPAN) return 0;
    for (uint32_t t = 0; t < window; t++) extreme += (raw[t] == low) | (raw[t] == high);
    return 2u * extreme > window;
}

static uint64_t tone_power(const int32_t *x, const int8_t *cosine, uint32_t window) {
    const int8_t *sine = cosine + window;
    int64_t real = 0, imaginary = 0;
    /* A sample times a Q7 value fits 32 bits, which vectorises better. */
    for (uint32_t t = 0; t < window; t++) {
        real += x[t] * cosine[t];
        imaginary += x[t] * sine[t];
    }
    int32_t re = (int32_t)(real >> 11), im = (int32_t)(imaginary >> 11);
    return (uint64_t)((int64_t)re * re + (int64_t)im * im);
}

static int is_hum(const myoloop_model *model, const int32_t *x, uint64_t floor_q12) {
    const uint32_t window = model->window;
    int64_t energy_q12 = 0;
    for (uint32_t t = 0; t < window; t++) energy_q12 += (int64_t)x[t] * x[t];
    if ((uint64_t)energy_q12 <= floor_q12) return 0;
    uint64_t limit = (((uint64_t)energy_q12 >> 8) * window >> 5) * 11;
    return tone_power(x, model->mains_q7, window) > limit ||
           tone_power(x, model->mains_q7 + 2 * window, window) > limit;
}

static myoloop_fault channel_fault(const myoloop_stream *stream, uint32_t channel) {
    const myoloop_model *model = stream->model;
    const uint32_t window = model->window, flat = model->header->flat_samples;
    const int16_t *raw = stream->raw + channel * window;
    if (!model->watched[channel]) return MYOLOOP_FAULT_NONE;
    if (is_flat(raw, flat) || is_flat(raw + window - flat, flat)) return MYOLOOP_FAULT_FLAT;
    if (is_saturated(raw, window)) return MYOLOOP_FAULT_SATURATED;
    uint64_t floor_q12 = ml_join(model->hum_floor_q12 + 2 * channel);
    if (is_hum(model, stream->signal_q6 + channel * window, floor_q12)) return MYOLOOP_FAULT_HUM;
    return MYOLOOP_FAULT_NONE;
}

void ml_find_fault(myoloop_stream *stream) {
    myoloop_decision *decision = &stream->decision;
    for (uint32_t channel = 0; channel < stream->model->channels; channel++) {
        decision->fault = (uint8_t)channel_fault(stream, channel);
        decision->fault_channel = (uint8_t)channel;
        if (decision->fault) return;
    }
    decision->fault_channel = 0;
    if (stream->level_q6 <= ml_join(stream->model->header->silence_q6)) {
        decision->fault = MYOLOOP_FAULT_SILENT;
    }
}
