/* The gate: a window that is unlike the network's gesture for it votes for no gesture. */
#include "myoloop_kernels.h"

#define MAX_BORDERS 16
#define MAX_STRICTNESS_Q8 (16 << 8)
#define REFUSED_GAIN 2
enum { FIRST_QUARTERS = 5, OPENING_QUARTERS = 4, HELD_QUARTERS = 12 };

/* A region for each gesture follows it. */
typedef struct {
    uint32_t strictness_q8, borders, memory_hops;
    int32_t rest; /* may be MYOLOOP_NO_GESTURE */
} gate_part;

typedef struct {
    const uint32_t *limit_q8;
    const int32_t *reaches_q8;
    const int16_t *normals_q14;
    ml_factors factors;
} gate_region;

typedef struct {
    uint32_t refused_q20;
    int16_t last_top, is_open;
    int16_t last_q8[]; /* the last window's own deviations */
} gate_state;

static void take_region(gate_region *region, ml_reader *from, const myoloop_model *model) {
    const gate_part *gate = ml_part(model, ML_GATE);
    const uint32_t moments = ml_wearer_of(model)->moments;
    region->limit_q8 = ml_take(from, sizeof(uint32_t));
    region->reaches_q8 = ml_take(from, gate->borders * sizeof(int32_t));
    region->normals_q14 = ml_take(from, gate->borders * moments * sizeof(int16_t));
    ml_take_factors(&region->factors, from, moments);
}

int ml_gate_load(myoloop_model *model, ml_reader *from) {
    const gate_part *gate = ml_take(from, sizeof *gate);
    if (from->short_of_bytes || !ml_wearer_of(model) || gate->borders > MAX_BORDERS ||
        gate->strictness_q8 > MAX_STRICTNESS_Q8 || !ml_within(gate->memory_hops, 1, 1 << 16)) {
        return 0;
    }
    for (uint32_t gesture = 0; gesture < model->gestures; gesture++) {
        gate_region region;
        take_region(&region, from, model);
        if (from->short_of_bytes || !ml_factors_are_valid(&region.factors)) return 0;
    }
    const size_t deviations_bytes = ml_wearer_of(model)->moments * sizeof(int16_t);
    model->parts[ML_GATE].state_bytes = sizeof(gate_state) + deviations_bytes;
    ml_need_scratch(model, deviations_bytes);
    return 1;
}

void ml_gate_reset(myoloop_stream *stream) {
    gate_state *state = ml_state(stream, ML_GATE);
    state->last_top = MYOLOOP_NO_GESTURE, state->is_open = 0, state->refused_q20 = 0;
}

/* Sets this window's deviations, as the mean of its own and the last one's if it goes on. */
static void measure_deviations(myoloop_stream *stream, const gate_region *region, int goes_on,
                               int16_t *deviations_q8) {
    gate_state *state = ml_state(stream, ML_GATE);
    const int32_t *means_q16 = ml_means_q16(stream->model, (uint32_t)stream->decision.top_gesture);
    ml_deviations(&region->factors, ml_window_moments_q16(stream), means_q16, deviations_q8);
    for (uint32_t n = 0; n < region->factors.moments; n++) {
        const int16_t own_q8 = deviations_q8[n];
        if (goes_on) deviations_q8[n] = (int16_t)((own_q8 + state->last_q8[n]) >> 1);
        state->last_q8[n] = own_q8;
    }
}

static int crosses_border(const gate_region *region, uint32_t borders,
                          const int16_t *deviations_q8) {
    const uint32_t moments = region->factors.moments;
    for (uint32_t n = 0; n < borders; n++) {
        const int64_t along_q22 = ml_dot(region->normals_q14 + n * moments, deviations_q8, moments);
        if (along_q22 >> ML_DIRECTION_BITS > region->reaches_q8[n]) return 1;
    }
    return 0;
}

static int is_near(const myoloop_stream *stream, const gate_region *region, uint64_t distance_q8,
                   int goes_on, int is_held) {
    const gate_part *gate = ml_part(stream->model, ML_GATE);
    const gate_state *state = ml_state(stream, ML_GATE);
    uint32_t strictness_q8 = gate->strictness_q8;
    if (!is_held && stream->decision.top_gesture != gate->rest) {
        strictness_q8 += strictness_q8 * REFUSED_GAIN * (state->refused_q20 >> 8) >> 12;
    }
    const uint32_t quarters = is_held ? HELD_QUARTERS : goes_on ? OPENING_QUARTERS : FIRST_QUARTERS;
    return distance_q8 * strictness_q8 >> 6 <= (uint64_t)*region->limit_q8 * quarters;
}

/* For a gesture to begin. While a channel is out, it is halfway from the usual to certainty. */
static uint32_t needed_confidence_q15(const myoloop_stream *stream) {
    const uint32_t usual_q15 = stream->model->header->reject_below_q15;
    for (uint32_t byte = 0; usual_q15 && 8 * byte < stream->model->channels; byte++) {
        if (stream->decision.channels_out[byte]) return (usual_q15 + (1 << 15)) >> 1;
    }
    return usual_q15;
}

void ml_gate_before_vote(myoloop_stream *stream) {
    const myoloop_model *model = stream->model;
    const gate_part *gate = ml_part(model, ML_GATE);
    gate_state *state = ml_state(stream, ML_GATE);
    myoloop_decision *decision = &stream->decision;
    const int goes_on = decision->top_gesture == state->last_top;
    state->last_top = decision->fault ? MYOLOOP_NO_GESTURE : decision->top_gesture;
    if (decision->fault || !gate->strictness_q8) return;

    ml_reader from = ml_reread(gate + 1);
    gate_region region;
    int16_t gesture = 0;
    do take_region(&region, &from, model); while (gesture++ < decision->top_gesture);

    int16_t *deviations_q8 = (int16_t *)stream->scratch;
    measure_deviations(stream, &region, goes_on, deviations_q8);
    const ml_lost *lost = ml_part(model, ML_STAND_IN) ? ml_state(stream, ML_STAND_IN) : NULL;
    int32_t scores_q8[ML_MAX_DIRECTIONS];
    ml_complete(&region.factors, deviations_q8, lost ? lost->moments : NULL, lost ? lost->count : 0,
                scores_q8);
    const int is_held = state->is_open && goes_on;
    const uint64_t distance_q8 = ml_distance_q8(&region.factors, deviations_q8, scores_q8);
    const int is_like = is_near(stream, &region, distance_q8, goes_on, is_held) &&
                        (is_held || !crosses_border(&region, gate->borders, deviations_q8));
    const int is_sure = decision->confidence_q15 >= needed_confidence_q15(stream);
    state->is_open = is_like && (is_held || is_sure);
    if (decision->withheld) return;
    if (!state->is_open) {
        decision->withheld = is_like ? MYOLOOP_LOW_CONFIDENCE : MYOLOOP_UNKNOWN_GESTURE;
    }
    state->refused_q20 -= state->refused_q20 / gate->memory_hops;
    if (decision->top_gesture != gate->rest && !state->is_open) {
        state->refused_q20 += (uint32_t)ML_ONE_Q20 / gate->memory_hops;
    }
}
