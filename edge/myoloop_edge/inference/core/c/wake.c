/* The wake gesture. The state is the number of hops for which the device still listens. */
#include "myoloop_private.h"

typedef struct {
    int32_t gesture, rest; /* rest may be MYOLOOP_NO_GESTURE */
    uint32_t listen_hops;
} wake_part;

int ml_wake_load(myoloop_model *model, ml_reader *from) {
    const wake_part *wake = ml_take(from, sizeof *wake);
    model->parts[ML_WAKE].state_bytes = sizeof(uint32_t);
    return !from->short_of_bytes && (uint32_t)wake->gesture < model->gestures &&
           wake->gesture != wake->rest && wake->listen_hops;
}

void ml_wake_reset(myoloop_stream *stream) {
    *(uint32_t *)ml_state(stream, ML_WAKE) = 0;
    stream->decision.awake = 0;
}

void ml_wake_after_vote(myoloop_stream *stream) {
    const wake_part *wake = ml_part(stream->model, ML_WAKE);
    myoloop_decision *decision = &stream->decision;
    uint32_t *hops_left = ml_state(stream, ML_WAKE);
    const int is_wake = decision->gesture == wake->gesture;
    const int is_movement =
        decision->gesture != MYOLOOP_NO_GESTURE && decision->gesture != wake->rest;
    if (is_wake || (is_movement && *hops_left)) {
        *hops_left = wake->listen_hops;
    } else if (*hops_left) {
        --*hops_left;
    }
    decision->awake = *hops_left > 0;
    if (is_wake || (is_movement && !decision->awake)) {
        decision->gesture = MYOLOOP_NO_GESTURE, decision->intensity_q15 = 0;
        decision->withheld = is_wake ? MYOLOOP_WAKE_GESTURE : MYOLOOP_ASLEEP;
    }
}
