/* The cascade of second-order sections, which runs once a hop is complete.
 *
 * Node 0 is the input and node n the output of section n. Each keeps its last two values. Channels
 * are filtered in groups of ML_LANES, whose numbers lie side by side. */
#include "myoloop_kernels.h"

#define STATE_BITS 12

static size_t state_values(const myoloop_model *model) { return 2 * (model->header->sections + 1); }

size_t ml_filter_state_bytes(const myoloop_model *model) {
    return ml_round_up(model->channels, ML_MAX_LANES) * state_values(model) * sizeof(int32_t);
}

void ml_filter_plan(myoloop_model *model) {
    ml_need_scratch(model, ML_MAX_LANES * model->hop * sizeof(int32_t));
}

/* A channel's first value of state. The others follow, ML_LANES apart. */
static int32_t *state_of(const myoloop_stream *stream, uint32_t channel) {
    const uint32_t lane = channel % ML_LANES;
    return stream->filter_q12 + (channel - lane) * state_values(stream->model) + lane;
}

void ml_restart_filter(myoloop_stream *stream, uint32_t channel) {
    int32_t *state_q12 = state_of(stream, channel);
    for (size_t n = 0; n < state_values(stream->model); n++) state_q12[n * ML_LANES] = 0;
    stream->filtering[channel / 8] &= (uint8_t)~(1 << channel % 8);
}

/* A channel starts as if its first sample had always been there. */
static void fill_lane(myoloop_stream *stream, uint32_t channel, int32_t *lane_q12) {
    const size_t hop = stream->model->hop;
    const int16_t *raw = stream->raw + ml_newest_hop(stream, channel);
    ML_UNROLL
    for (size_t t = 0; t < hop; t++) lane_q12[t * ML_LANES] = raw[t] * (1 << STATE_BITS);
    if (ml_has_bit(stream->filtering, channel)) return;
    int32_t *input_q12 = state_of(stream, channel);
    input_q12[0] = input_q12[ML_LANES] = lane_q12[0];
    ml_set_bit(stream->filtering, channel);
}

ML_APART static void empty_lane(myoloop_stream *stream, uint32_t channel, const int32_t *lane_q12) {
    const size_t hop = stream->model->hop;
    int32_t *signal_q6 = stream->signal_q6 + ml_newest_hop(stream, channel);
    ML_UNROLL
    for (size_t t = 0; t < hop; t++) {
        const int32_t value_q7 = lane_q12[t * ML_LANES] >> (STATE_BITS - ML_SIGNAL_BITS - 1);
        signal_q6[t] = ml_clamp((value_q7 + 1) >> 1, -ML_SIGNAL_LIMIT_Q6, ML_SIGNAL_LIMIT_Q6);
    }
}

static void run_sections(const myoloop_model *model, int32_t *node_q12, int32_t *values_q12) {
    const uint32_t hop = model->hop, sections = model->header->sections;
    for (uint32_t section = 0; section < sections; section++, node_q12 += 2 * ML_LANES) {
        ml_run_section(model->sections_q28 + 5 * section, node_q12, node_q12 + 2 * ML_LANES,
                       values_q12, hop);
    }
    /* The last node is no section's input, so it is brought up to date here. */
    for (uint32_t lane = 0; lane < ML_LANES; lane++) {
        const int32_t *last_q12 = values_q12 + (hop - 1) * ML_LANES + lane;
        node_q12[ML_LANES + lane] = hop > 1 ? last_q12[-ML_LANES] : node_q12[lane];
        node_q12[lane] = *last_q12;
    }
}

void ml_filter_hop(myoloop_stream *stream) {
    const myoloop_model *model = stream->model;
    int32_t *values_q12 = (int32_t *)stream->scratch;
    for (uint32_t first = 0; first < model->channels; first += ML_LANES) {
        const uint32_t left = model->channels - first, lanes = left < ML_LANES ? left : ML_LANES;
        if (lanes < ML_LANES) ml_fill(values_q12, 0, ML_LANES * model->hop * sizeof(int32_t));
        for (uint32_t lane = 0; lane < lanes; lane++) fill_lane(stream, first + lane, values_q12 + lane);
        run_sections(model, state_of(stream, first), values_q12);
        for (uint32_t lane = 0; lane < lanes; lane++) empty_lane(stream, first + lane, values_q12 + lane);
    }
}
