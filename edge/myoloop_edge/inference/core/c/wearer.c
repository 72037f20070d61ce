/* The description of the wearer, and the moments of a window whose features are something else. */
#include "myoloop_private.h"

int ml_wearer_load(myoloop_model *model, ml_reader *from) {
    const ml_wearer *wearer = ml_take(from, sizeof *wearer);
    if (from->short_of_bytes || wearer->moments % model->channels ||
        !ml_within(wearer->moments / model->channels, 1, ML_DESCRIPTORS)) {
        return 0;
    }
    const uint32_t values = model->gestures * wearer->moments;
    const int32_t *means_q16 = ml_take(from, values * sizeof(int32_t));
    const int32_t *spreads_q16 = ml_take(from, values * sizeof(int32_t));
    if (from->short_of_bytes) return 0;
    for (uint32_t n = 0; n < values; n++) {
        if (ml_abs(means_q16[n]) > ML_FEATURE_LIMIT_Q16) return 0;
        if (!ml_within((uint32_t)spreads_q16[n], 1, ML_FEATURE_LIMIT_Q16)) return 0;
    }
    if (!wearer->beside) return wearer->moments == model->features;
    model->parts[ML_WEARER].state_bytes = wearer->moments * sizeof(int32_t);
    if (ml_takes_envelope(model->header)) return ml_envelope_fit(model, wearer->moments);
    model->wearer_sums = model->sums;
    return ml_moments_fit(model, wearer->partner_steps, wearer->moments);
}

int32_t *ml_window_moments_q16(const myoloop_stream *stream) {
    return ml_wearer_of(stream->model)->beside ? ml_state(stream, ML_WEARER) : stream->features_q16;
}

void ml_wearer_hop(myoloop_stream *stream) {
    const myoloop_model *model = stream->model;
    const ml_wearer *wearer = ml_wearer_of(model);
    int32_t *moments_q16 = ml_state(stream, ML_WEARER);
    if (!wearer->beside) return;
    if (!ml_takes_envelope(model->header)) {
        ml_moments(stream, wearer->partner_steps, stream->sums + model->wearer_sums, moments_q16);
    } else if (stream->filled == model->window) {
        ml_envelope(stream, moments_q16);
    }
}
