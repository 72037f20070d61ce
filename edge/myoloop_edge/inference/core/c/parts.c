/* The optional parts of an image, and the steps at which each acts: see parts/base.py.
 *
 * Each call is written out, as a MicroPython module can hold no table of function pointers. At
 * each step the parts come in the order of their tags. */
#include "myoloop_private.h"

/* A part's `load` takes its arrays from the reader, and checks every size and value. It sets its
 * own state_bytes, and may call ml_need_scratch. Parts with lower tags are loaded by then. */
static int load_part(myoloop_model *model, uint32_t tag, ml_reader *from) {
    if (tag == ML_WEARER) return ml_wearer_load(model, from);
    if (tag == ML_TRACKER) return ml_tracker_load(model, from);
    if (tag == ML_STAND_IN) return ml_stand_in_load(model, from);
    if (tag == ML_GATE) return ml_gate_load(model, from);
    if (tag == ML_BRIEF) return ml_brief_load(model, from);
    if (tag == ML_WAKE) return ml_wake_load(model, from);
    return 0;
}

int ml_load_parts(myoloop_model *model, ml_reader *from) {
    size_t state_offset = 0;
    for (uint32_t last_tag = 0; from->left;) {
        const uint32_t *tag_and_bytes = ml_take(from, 2 * sizeof(uint32_t));
        if (from->short_of_bytes) return 0;
        const uint32_t tag = tag_and_bytes[0], bytes = tag_and_bytes[1];
        ml_reader part = {ml_take(from, bytes), bytes, 0};
        if (from->short_of_bytes || bytes & 3 || tag <= last_tag || tag >= MYOLOOP_MAX_PARTS) {
            return 0;
        }
        model->parts[tag].content = part.next;
        if (!load_part(model, tag, &part) || part.short_of_bytes || part.left) return 0;
        model->parts[tag].state_offset = state_offset;
        state_offset += ml_round_up(model->parts[tag].state_bytes, 8);
        last_tag = tag;
    }
    model->part_states_bytes = state_offset;
    return 1;
}

/* After a gap in the signal, and at the start, when each part's state has just been zeroed. */
void ml_reset_parts(myoloop_stream *stream) {
    if (ml_is_tracking(stream)) ml_tracker_reset(stream);
    if (ml_part(stream->model, ML_STAND_IN)) ml_stand_in_reset(stream);
    if (ml_part(stream->model, ML_GATE)) ml_gate_reset(stream);
    if (ml_part(stream->model, ML_BRIEF)) ml_brief_reset(stream);
    if (ml_part(stream->model, ML_WAKE)) ml_wake_reset(stream);
}

void ml_parts_before_network(myoloop_stream *stream) {
    if (ml_is_tracking(stream)) ml_tracker_before_network(stream);
    if (ml_part(stream->model, ML_STAND_IN)) ml_stand_in_before_network(stream);
    if (ml_part(stream->model, ML_BRIEF)) ml_brief_before_network(stream);
}

void ml_parts_before_vote(myoloop_stream *stream) {
    if (ml_is_tracking(stream)) ml_tracker_before_vote(stream);
    if (ml_part(stream->model, ML_GATE)) ml_gate_before_vote(stream);
    if (ml_part(stream->model, ML_BRIEF)) ml_brief_before_vote(stream);
}

void ml_parts_after_vote(myoloop_stream *stream) {
    if (ml_is_tracking(stream)) ml_tracker_after_vote(stream);
    if (ml_part(stream->model, ML_BRIEF)) ml_brief_after_vote(stream);
    if (ml_part(stream->model, ML_WAKE)) ml_wake_after_vote(stream);
}
