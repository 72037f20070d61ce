/* Finds the first watched channel that is flat, saturated or swamped by mains hum. */
#include "myoloop_private.h"

#define SATURATED_SPAN 128
#define MAY_CLIP 2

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

static uint64_t tone_power(const int32_t *x, uint32_t count, const int8_t *cosine,
                           const int8_t *sine) {
    int64_t real = 0, imaginary = 0;
    /* A sample times a Q7 value fits 32 bits, which vectorises better. */
    for (uint32_t t = 0; t < count; t++) {
        real += x[t] * cosine[t];
        imaginary += x[t] * sine[t];
    }
    int32_t re = (int32_t)(real >> 11), im = (int32_t)(imaginary >> 11);
    return (uint64_t)((int64_t)re * re + (int64_t)im * im);
}

static int is_hum(const myoloop_model *model, const int32_t *x, uint32_t count, uint64_t floor_q12,
                  uint32_t sixteenths) {
    const uint32_t window = model->window;
    const int8_t *at_50 = model->mains_q7, *at_60 = at_50 + 2 * window;
    int64_t energy_q12 = 0;
    for (uint32_t t = 0; t < count; t++) energy_q12 += (int64_t)x[t] * x[t];
    if ((uint64_t)energy_q12 <= floor_q12) return 0;
    uint64_t limit = (((uint64_t)energy_q12 >> 8) * count >> 5) * sixteenths;
    return tone_power(x, count, at_50, at_50 + window) > limit ||
           tone_power(x, count, at_60, at_60 + window) > limit;
}

static myoloop_fault channel_fault(const myoloop_stream *stream, uint32_t channel) {
    const myoloop_model *model = stream->model;
    const uint32_t window = model->window, flat = model->header->flat_samples;
    const int16_t *raw = stream->raw + channel * window;
    if (!model->watched[channel]) return MYOLOOP_FAULT_NONE;
    if (is_flat(raw, flat) || is_flat(raw + window - flat, flat)) return MYOLOOP_FAULT_FLAT;
    if (model->watched[channel] != MAY_CLIP && is_saturated(raw, window)) {
        return MYOLOOP_FAULT_SATURATED;
    }
    uint64_t floor_q12 = ml_join(model->hum_floor_q12 + 2 * channel);
    const int32_t *x = stream->signal_q6 + channel * window;
    if (is_hum(model, x, window, floor_q12, 11) ||
        is_hum(model, x + window / 2, window - window / 2, floor_q12, 13)) {
        return MYOLOOP_FAULT_HUM;
    }
    return MYOLOOP_FAULT_NONE;
}

/* An electrode's fault stands until nothing of it is left in the window: see health.Aftermath. */
void ml_find_fault(myoloop_stream *stream) {
    const myoloop_model *model = stream->model;
    myoloop_decision *decision = &stream->decision;
    for (uint32_t channel = 0; channel < model->channels; channel++) {
        const myoloop_fault fault = channel_fault(stream, channel);
        if (!fault) continue;
        stream->restart_due |= !stream->standing || fault != MYOLOOP_FAULT_HUM;
        stream->standing = (uint8_t)(model->window / model->hop);
        decision->fault = (uint8_t)fault, decision->fault_channel = (uint8_t)channel;
        return;
    }
    if (stream->standing) {
        stream->standing--;
        if (stream->restart_due) ml_restart_filter(stream);
        stream->restart_due = 0;
        return;
    }
    decision->fault = decision->fault_channel = 0;
    if (stream->level_q6 <= ml_join(stream->model->header->silence_q6)) {
        decision->fault = MYOLOOP_FAULT_SILENT;
    }
}
