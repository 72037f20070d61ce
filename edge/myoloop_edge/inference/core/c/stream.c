/* A stream's memory, and the order of the stages. */
#include "myoloop_private.h"

/* Lays out the stream's arrays from `memory`, or with no stream only adds up their sizes. */
size_t ml_lay_out(const myoloop_model *model, myoloop_stream *stream, uint8_t *memory) {
    const size_t values = model->channels * model->window;
    const size_t nodes = model->channels * 2 * (model->header->sections + 1);
    const size_t scratch = model->sums_bytes;
    const size_t filter = scratch + ml_round_up(model->scratch_bytes, 8);
    const size_t signal = filter + nodes * sizeof(int32_t);
    const size_t features = signal + values * sizeof(int32_t);
    const size_t raw = features + model->features * sizeof(int32_t);
    const size_t logits = raw + values * sizeof(int16_t);
    const size_t part_states = ml_round_up(logits + model->gestures, 8);
    if (stream) {
        stream->sums = memory;
        stream->scratch = memory + scratch;
        stream->filter_q12 = (int32_t *)(void *)(memory + filter);
        stream->signal_q6 = (int32_t *)(void *)(memory + signal);
        stream->features_q16 = (int32_t *)(void *)(memory + features);
        stream->raw = (int16_t *)(void *)(memory + raw);
        stream->logits = (int8_t *)(memory + logits);
        stream->part_states = memory + part_states;
    }
    return part_states + model->part_states_bytes;
}

/* Unlike myoloop_reset, it also drops what the parts have learnt. */
static void forget(myoloop_stream *stream) {
    ml_fill(stream->part_states, 0, stream->model->part_states_bytes);
    myoloop_reset(stream);
}

myoloop_status myoloop_init(myoloop_stream *stream, const myoloop_model *model, void *memory,
                            size_t memory_bytes) {
    if ((uintptr_t)memory & 7) return MYOLOOP_MISALIGNED;
    if (memory_bytes < model->memory_bytes) return MYOLOOP_TOO_LITTLE_MEMORY;
    stream->model = model;
    ml_lay_out(model, stream, (uint8_t *)memory);
    myoloop_restart(stream, 1);
    return MYOLOOP_OK;
}

void myoloop_restart(myoloop_stream *stream, int track) {
    stream->frozen = !track;
    forget(stream);
}

void myoloop_reset(myoloop_stream *stream) {
    ml_fill(stream->sums, 0, (size_t)((uint8_t *)stream->signal_q6 - (uint8_t *)stream->sums));
    ml_fill(stream->votes, MYOLOOP_NO_GESTURE, MYOLOOP_MAX_VOTERS);
    ml_fill(&stream->decision, 0, sizeof stream->decision);
    stream->decision.gesture = MYOLOOP_NO_GESTURE;
    stream->decision.awake = stream->decision.settled = 1;
    ml_fill(stream->filtering, 0, sizeof stream->filtering);
    stream->decided = stream->standing = stream->restart_due = 0;
    stream->level_q6 = 0;
    stream->filled = stream->slot = stream->next_vote = 0;
    stream->hop_end = stream->model->hop;
    ml_reset_parts(stream);
}

uint64_t ml_channel_level_q6(const myoloop_stream *stream, uint32_t channel) {
    const myoloop_model *model = stream->model;
    const uint32_t window = model->window;
    const int32_t *signal_q6 = stream->signal_q6 + channel * window;
    uint64_t level_q6 = 0;
    if (model->header->feature_kind == ML_ENVELOPE) { /* its table begins with the resting levels */
        const int32_t rest_q6 = model->table[channel] * (1 << ML_SIGNAL_BITS);
        for (uint32_t t = 0; t < window; t++) level_q6 += ml_abs(signal_q6[t] - rest_q6);
        return level_q6;
    }
    ML_UNROLL
    for (uint32_t t = 0; t < window; t++) level_q6 += ml_abs(signal_q6[t]);
    return level_q6;
}

/* Drops the oldest hop. Each channel's last hop is left holding the next one's, to be overwritten. */
static void slide(myoloop_stream *stream) {
    const size_t hop = stream->model->hop;
    const size_t count = stream->model->channels * stream->model->window - hop;
    int32_t *signal_q6 = stream->signal_q6;
    int16_t *raw = stream->raw;
    ML_UNROLL
    for (size_t n = 0; n < count; n++) signal_q6[n] = signal_q6[n + hop];
    ML_UNROLL
    for (size_t n = 0; n < count; n++) raw[n] = raw[n + hop];
    stream->filled -= (uint32_t)hop;
}

static void decide_window(myoloop_stream *stream) {
    stream->decision.withheld = MYOLOOP_NOT_WITHHELD;
    ml_find_fault(stream);
    ml_parts_before_network(stream);
    ml_run_graph(stream);
    ml_find_top(stream);
    ml_parts_before_vote(stream);
    ml_decide(stream);
    ml_parts_after_vote(stream);
}

static void end_hop(myoloop_stream *stream) {
    const myoloop_model *model = stream->model;
    if (model->header->feature_kind == ML_TSD) ml_tsd_hop(stream);
    if (model->header->feature_kind == ML_SPECTROGRAM) ml_spectrogram_hop(stream);
    if (model->header->feature_kind == ML_MOMENTS) ml_moments_hop(stream);
    if (model->header->feature_kind == ML_RAW) ml_raw_hop(stream);
    if (model->header->feature_kind == ML_ENVELOPE) ml_envelope_hop(stream);
    if (++stream->slot == model->window / model->hop - 1) stream->slot = 0;
    if (stream->filled < model->window) {
        stream->hop_end += model->hop;
        return;
    }
    stream->level_q6 = 0;
    for (uint32_t n = 0; n < model->channels; n++) stream->level_q6 += ml_channel_level_q6(stream, n);
    if (model->header->layers) decide_window(stream);
    slide(stream);
    stream->decided = 1;
}

size_t myoloop_push(myoloop_stream *stream, const int16_t *samples, size_t count) {
    size_t taken = 0;
    stream->decided = 0;
    while (taken < count && !stream->decided) {
        uint32_t step = stream->hop_end - stream->filled;
        if (step > count - taken) step = (uint32_t)(count - taken);
        ml_filter(stream, samples + taken * stream->model->channels, step);
        taken += step;
        stream->filled += step;
        if (stream->filled == stream->hop_end) end_hop(stream);
    }
    return taken;
}

myoloop_status myoloop_self_test(myoloop_stream *stream) {
    const myoloop_model *model = stream->model;
    uint32_t crc = 0;
    forget(stream);
    for (size_t done = 0; done < model->header->test_samples;) {
        const int16_t *samples = model->test_emg + done * model->channels;
        done += myoloop_push(stream, samples, model->header->test_samples - done);
        if (stream->decided) {
            crc = myoloop_crc32(crc, stream->features_q16, model->features * sizeof(int32_t));
            crc = myoloop_crc32(crc, stream->logits, model->gestures);
        }
    }
    forget(stream);
    return crc == model->header->test_crc32 ? MYOLOOP_OK : MYOLOOP_SELF_TEST_FAILED;
}
