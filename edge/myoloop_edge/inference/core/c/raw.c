/* The filtered signal itself, as features. */
#include "myoloop_private.h"

int ml_raw_plan(myoloop_model *model) {
    return model->features == model->channels * model->window;
}

void ml_raw_hop(myoloop_stream *stream) {
    if (stream->filled < stream->model->window) return;
    for (uint32_t n = 0; n < stream->model->features; n++) {
        stream->features_q16[n] = stream->signal_q6[n];
    }
}
