/* A stream's memory, and the order of the stages. */
#include "myoloop_kernels.h"

static size_t count_ranges(const myoloop_model *model) {
    return model->channels * (model->past_hops + 1);
}

/* Lays out the stream's arrays from `memory`, or with no stream only adds up their sizes. */
size_t ml_lay_out(const myoloop_model *model, myoloop_stream *stream, uint8_t *memory) {
    const size_t values = model->channels * model->window;
    const size_t scratch = model->sums * sizeof(int64_t);
    const size_t filter = scratch + ml_round_up(model->scratch_bytes, 8);
    const size_t signal = filter + ml_filter_state_bytes(model);
    const size_t features = signal + values * sizeof(int32_t);
    const size_t row_terms = features + model->features * sizeof(int32_t);
    const size_t ranges = row_terms + model->rows * sizeof(uint32_t);
    const size_t raw = ranges + count_ranges(model) * sizeof(ml_range);
    const size_t logits = raw + values * sizeof(int16_t);
    const size_t part_states = ml_round_up(logits + model->gestures, 8);
    if (stream) {
        stream->sums = (int64_t *)(void *)memory;
        stream->scratch = memory + scratch;
        stream->filter_q12 = (int32_t *)(void *)(memory + filter);
        stream->signal_q6 = (int32_t *)(void *)(memory + signal);
        stream->features_q16 = (int32_t *)(void *)(memory + features);
        stream->row_terms = (uint32_t *)(void *)(memory + row_terms);
        stream->ranges = memory + ranges;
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
    ml_prepare_graph(stream);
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

/* The summed distance from rest of `count` of a channel's filtered samples. */
static uint64_t sum_level_q6(const myoloop_model *model, uint32_t channel, const int32_t *signal_q6,
                             size_t count) {
    enum { RUN = 512 }; /* so many distances under 2^23 add up within 32 bits */
    const int is_envelope = model->header->feature_kind == ML_ENVELOPE;
    /* An envelope's table begins with the resting levels. */
    const int32_t rest_q6 = is_envelope ? model->table[channel] * (1 << ML_SIGNAL_BITS) : 0;
    uint64_t level_q6 = 0;
    for (size_t start = 0; start < count; start += RUN) {
        const size_t end = count < start + RUN ? count : start + RUN;
        uint32_t run_q6 = 0;
        ML_UNROLL
        for (size_t t = start; t < end; t++) run_q6 += ml_abs(signal_q6[t] - rest_q6);
        level_q6 += run_q6;
    }
    return level_q6;
}

uint64_t ml_channel_level_q6(const myoloop_stream *stream, uint32_t channel) {
    const myoloop_model *model = stream->model;
    return sum_level_q6(model, channel, stream->signal_q6 + channel * model->window, model->window);
}

/* The level of the window that the newest hop ends. */
static uint64_t add_level_q6(myoloop_stream *stream) {
    const myoloop_model *model = stream->model;
    const int64_t no_seam = 0;
    int64_t hop_q6 = 0, window_q6;
    for (uint32_t channel = 0; channel < model->channels; channel++) {
        const int32_t *signal_q6 = stream->signal_q6 + ml_newest_hop(stream, channel);
        hop_q6 += (int64_t)sum_level_q6(model, channel, signal_q6, model->hop);
    }
    ml_add_hop(stream, stream->sums + model->level_sums, &hop_q6, &no_seam, &window_q6, 1);
    return (uint64_t)window_q6;
}

/* Puts samples at the end of the raw windows, which hold one channel after another. */
static void append(myoloop_stream *stream, const int16_t *samples, uint32_t count) {
    const size_t channels = stream->model->channels, window = stream->model->window;
    int16_t *raw = stream->raw + stream->filled;
    for (size_t channel = 0; channel < channels; channel++, raw += window) {
        ML_UNROLL
        for (size_t t = 0; t < count; t++) raw[t] = samples[t * channels + channel];
    }
    stream->filled += count;
}

/* Drops the oldest hop. */
static void slide(myoloop_stream *stream) {
    const size_t hop = stream->model->hop, window = stream->model->window, kept = window - hop;
    for (size_t channel = 0; channel < stream->model->channels; channel++) {
        int32_t *signal_q6 = stream->signal_q6 + channel * window;
        int16_t *raw = stream->raw + channel * window;
        ml_copy(signal_q6, signal_q6 + hop, kept * sizeof *signal_q6);
        ml_copy(raw, raw + hop, kept * sizeof *raw);
    }
    ml_range *ranges = stream->ranges;
    ml_copy(ranges, ranges + 1, (count_ranges(stream->model) - 1) * sizeof *ranges);
    stream->filled = (uint32_t)kept;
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
    ml_filter_hop(stream);
    if (model->header->feature_kind == ML_TSD) ml_tsd_hop(stream);
    if (model->header->feature_kind == ML_SPECTROGRAM) ml_spectrogram_hop(stream);
    if (model->header->feature_kind == ML_MOMENTS) ml_moments_hop(stream);
    if (model->header->feature_kind == ML_RAW) ml_raw_hop(stream);
    if (model->header->feature_kind == ML_ENVELOPE) ml_envelope_hop(stream);
    if (ml_part(model, ML_WEARER)) ml_wearer_hop(stream);
    if (model->header->layers) ml_health_hop(stream);
    const uint64_t level_q6 = add_level_q6(stream);
    if (++stream->slot == model->past_hops) stream->slot = 0;
    if (stream->filled < model->window) {
        stream->hop_end += model->hop;
        return;
    }
    stream->level_q6 = level_q6;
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
        append(stream, samples + taken * stream->model->channels, step);
        taken += step;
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
