/* Finds the first watched channel that is flat, saturated or swamped by mains hum. */
#include "myoloop_private.h"

#define SATURATED_SPAN 128
#define MAY_CLIP 2
#define ENVELOPE 3

/* A sample times a Q7 value fits 32 bits, which vectorises better. But a Cortex-M4 multiplies and
 * adds 64 bits in one instruction. */
#if defined(__ARM_FEATURE_DSP) && !defined(__ARM_NEON)
typedef int64_t product;
#else
typedef int32_t product;
#endif

static int is_flat(const int16_t *raw, uint32_t count) {
    for (uint32_t t = 1; t < count; t++) {
        if (raw[t] != raw[0]) return 0;
    }
    return 1;
}

static int is_saturated(const int16_t *raw, uint32_t window) {
    int16_t low = raw[0], high = raw[0];
    uint16_t extreme = 0;
    ML_UNROLL
    for (uint32_t t = 0; t < window; t++) {
        low = raw[t] < low ? raw[t] : low;
        high = raw[t] > high ? raw[t] : high;
    }
    if (high - low < SATURATED_SPAN) return 0;
    ML_UNROLL
    for (uint32_t t = 0; t < window; t++) extreme += (raw[t] == low) | (raw[t] == high);
    return 2u * extreme > window;
}

typedef struct {
    int64_t real, imaginary;
} tone;

static void add_tone(tone *sum, const int32_t *x, uint32_t count, const int8_t *cosine,
                     uint32_t window) {
    const int8_t *sine = cosine + window;
    int64_t real = sum->real, imaginary = sum->imaginary;
    ML_UNROLL
    for (uint32_t t = 0; t < count; t++) {
        real += (product)x[t] * cosine[t];
        imaginary += (product)x[t] * sine[t];
    }
    sum->real = real, sum->imaginary = imaginary;
}

static int64_t energy_q12(const int32_t *x, uint32_t count) {
    int64_t sum = 0;
    ML_UNROLL
    for (uint32_t t = 0; t < count; t++) sum += (int64_t)x[t] * x[t];
    return sum;
}

static int dominates(const tone *sum, uint64_t energy, uint32_t count, uint32_t sixteenths) {
    const int32_t re = (int32_t)(sum->real >> 11), im = (int32_t)(sum->imaginary >> 11);
    const uint64_t power = (uint64_t)((int64_t)re * re + (int64_t)im * im);
    return power > ((energy >> 8) * count >> 5) * sixteenths;
}

/* The newer half comes first, and the whole window's sums go on from its. */
static int is_hum(const myoloop_model *model, const int32_t *x, uint64_t floor_q12) {
    const uint32_t window = model->window, older = window / 2, newer = window - older;
    const uint64_t newer_q12 = (uint64_t)energy_q12(x + older, newer);
    const uint64_t whole_q12 = newer_q12 + (uint64_t)energy_q12(x, older);
    for (uint32_t mains = 0; mains < 2 && whole_q12 > floor_q12; mains++) {
        const int8_t *cosine = model->mains_q7 + 2 * mains * window;
        tone sum;
        sum.real = sum.imaginary = 0;
        add_tone(&sum, x + older, newer, cosine + older, window);
        if (newer_q12 > floor_q12 && dominates(&sum, newer_q12, newer, 13)) return 1;
        add_tone(&sum, x, older, cosine, window);
        if (dominates(&sum, whole_q12, window, 11)) return 1;
    }
    return 0;
}

static myoloop_fault channel_fault(const myoloop_stream *stream, uint32_t channel) {
    const myoloop_model *model = stream->model;
    const uint32_t window = model->window, flat = model->header->flat_samples;
    const int16_t *raw = stream->raw + channel * window;
    if (!model->watched[channel]) return MYOLOOP_FAULT_NONE;
    const int32_t *signal_q6 = stream->signal_q6 + channel * window;
    const uint64_t floor_q12 = ml_join(model->hum_floor_q12 + 2 * channel);
    const int lies_flat = is_flat(raw, flat) || is_flat(raw + window - flat, flat);
    if (model->watched[channel] == ENVELOPE) {
        const int dead = lies_flat && (uint64_t)energy_q12(signal_q6, window) < floor_q12;
        return dead ? MYOLOOP_FAULT_FLAT : MYOLOOP_FAULT_NONE;
    }
    if (lies_flat) return MYOLOOP_FAULT_FLAT;
    if (model->watched[channel] != MAY_CLIP && is_saturated(raw, window)) {
        return MYOLOOP_FAULT_SATURATED;
    }
    if (is_hum(model, signal_q6, floor_q12)) return MYOLOOP_FAULT_HUM;
    return MYOLOOP_FAULT_NONE;
}

/* An electrode's fault stands until nothing of it is left in the window: see health.FaultLatch. */
void ml_find_fault(myoloop_stream *stream) {
    const myoloop_model *model = stream->model;
    myoloop_decision *decision = &stream->decision;
    ml_fill(stream->missing, 0, sizeof stream->missing);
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
    /* The level of silence is signed: at -1 nothing is silent. */
    if ((int64_t)stream->level_q6 <= (int64_t)ml_join(model->header->silence_q6)) {
        decision->fault = MYOLOOP_FAULT_SILENT;
    }
}
