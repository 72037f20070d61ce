/* The filtered signal itself, as features. */
#include "myoloop_private.h"

int ml_raw_plan(myoloop_model *model) {
    return model->features == model->channels * model->window;
}

void ml_raw_hop(myoloop_stream *stream) {
    if (stream->filled < stream->model->window) return;
    int32_t *feature_q6 = stream->features_q16, sign;
    for (uint32_t channel = 0; channel < stream->model->channels; channel++) {
        const int32_t *x = ml_placed_channel_q6(stream, channel, &sign);
        for (uint32_t t = 0; t < stream->model->window; t++) *feature_q6++ = sign * x[t];
    }
}
