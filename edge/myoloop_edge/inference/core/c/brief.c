/* Brief gestures: the contour (features/contour.py), and one command for a peak (parts/brief.py). */
#include "myoloop_private.h"

#define MAX_SPAN 64u
#define MAX_DIRECTIONS 16u
#define MAX_IGNORED 255u
#define DIRECTION_BITS 14
#define LOG2_E_Q20 1512775
#define MAX_LOG2_RMS_Q20 (22 * ML_ONE_Q20)

/* The first three feature parameters. The fourth is 1 for an envelope. */
typedef struct {
    uint32_t step, times, after_peak;
} contour_shape;

typedef struct {
    uint32_t rest, min_rise_q6, limit, run_hops, ignored, directions;
} brief_part;

/* The arrays that follow it. The last two have a row for each gesture, then each ignored mean. */
typedef struct {
    const uint32_t *full_rises_q6;
    const int16_t *directions_q14, *projections;
    const int8_t *means;
} brief_tables;

/* A ring of `span` levels follows it, and then one of as many windows' strengths. */
typedef struct {
    uint32_t started, oldest, rise_q6, run_left, pause_left;
    int16_t gesture; /* this and the next two are the decision of the run under way */
    uint16_t intensity_q15;
    uint8_t withheld;
    uint8_t reason; /* why an earlier part withholds this window, if one does */
} brief_state;

static contour_shape shape_of(const myoloop_model *model) {
    const uint32_t *parameters = model->header->feature_parameters;
    const contour_shape shape = {parameters[0], parameters[1], parameters[2]};
    return shape;
}

static uint32_t span_of(const myoloop_model *model) {
    const contour_shape shape = shape_of(model);
    return (shape.times - 1) * shape.step + 1;
}

static uint32_t before_peak(const myoloop_model *model) {
    return span_of(model) - 1 - shape_of(model).after_peak;
}

static brief_tables tables_of(const myoloop_model *model) {
    const brief_part *part = ml_part(model, ML_BRIEF);
    const uint32_t rows = model->gestures + part->ignored;
    brief_tables tables;
    tables.full_rises_q6 = (const uint32_t *)(part + 1);
    tables.directions_q14 = (const int16_t *)(tables.full_rises_q6 + model->gestures);
    tables.projections = tables.directions_q14 + ml_round_up(part->directions * model->features, 2);
    tables.means = (const int8_t *)(tables.projections + ml_round_up(rows * part->directions, 2));
    return tables;
}

int ml_contour_plan(myoloop_model *model) {
    const contour_shape shape = shape_of(model);
    return ml_within(shape.step, 1, MAX_SPAN) && ml_within(shape.times, 2, MAX_SPAN) &&
           ml_within(span_of(model), 3, MAX_SPAN) &&
           ml_within(shape.after_peak, 1, span_of(model) - 2) &&
           model->features == shape.times * model->channels;
}

int ml_brief_load(myoloop_model *model, ml_reader *from) {
    const brief_part *part = ml_take(from, sizeof *part);
    if (from->short_of_bytes || model->header->feature_kind != ML_CONTOUR ||
        !ml_wearer_of(model) || !ml_wearer_of(model)->beside || part->rest >= model->gestures ||
        part->ignored > MAX_IGNORED || part->directions > MAX_DIRECTIONS) {
        return 0;
    }
    ml_take(from, model->gestures * sizeof(uint32_t));
    ml_take(from, part->directions * model->features * sizeof(int16_t));
    ml_take(from, (model->gestures + part->ignored) * part->directions * sizeof(int16_t));
    ml_take(from, (model->gestures + part->ignored) * model->features);
    if (from->short_of_bytes) return 0;
    for (uint32_t n = 0; n < model->gestures; n++) {
        if (!tables_of(model).full_rises_q6[n]) return 0;
    }
    const size_t ring_bytes = span_of(model) * (1 + model->channels) * sizeof(int32_t);
    model->parts[ML_BRIEF].state_bytes = sizeof(brief_state) + ring_bytes;
    ml_need_scratch(model, part->directions * sizeof(int32_t) + model->features);
    return 1;
}

void ml_brief_reset(myoloop_stream *stream) {
    ml_fill(ml_state(stream, ML_BRIEF), 0, sizeof(brief_state));
}

static uint32_t level_q6(const int32_t *strengths_q16, uint32_t channels) {
    uint32_t level = 0;
    for (uint32_t n = 0; n < channels; n++) {
        const int32_t log2_q20 = (int32_t)((int64_t)strengths_q16[n] * LOG2_E_Q20 >> 16);
        level += ml_exp2(ml_clamp(log2_q20 + ML_SIGNAL_BITS * ML_ONE_Q20, 0, MAX_LOG2_RMS_Q20));
    }
    return level;
}

/* A place in a ring, from one that has gone round it at most once. */
static uint32_t wrapped(uint32_t place, uint32_t span) {
    return place < span ? place : place - span;
}

/* The rise of the peak that the newest contour is around, or 0 if it is around none. */
static uint32_t rise_q6(const uint32_t *levels_q6, uint32_t oldest, uint32_t span, uint32_t peak) {
    const uint32_t peak_q6 = levels_q6[wrapped(oldest + peak, span)];
    uint32_t lowest_q6 = peak_q6;
    for (uint32_t n = 0; n < span; n++) {
        const uint32_t other_q6 = levels_q6[wrapped(oldest + n, span)];
        if (other_q6 > peak_q6 || (n < peak && other_q6 == peak_q6)) return 0;
        if (n < peak && other_q6 < lowest_q6) lowest_q6 = other_q6;
    }
    return peak_q6 - lowest_q6;
}

void ml_brief_before_network(myoloop_stream *stream) {
    const contour_shape shape = shape_of(stream->model);
    const uint32_t span = span_of(stream->model), channels = stream->model->channels;
    const int32_t *newest_q16 = ml_window_moments_q16(stream);
    const uint32_t newest_level_q6 = level_q6(newest_q16, channels);
    brief_state *state = ml_state(stream, ML_BRIEF);
    uint32_t *levels_q6 = (uint32_t *)(state + 1);
    int32_t *strengths_q16 = (int32_t *)(levels_q6 + span), *feature_q16 = stream->features_q16;

    for (uint32_t repeats = state->started ? 1 : span; repeats; repeats--) {
        int32_t *row_q16 = strengths_q16 + state->oldest * channels;
        for (uint32_t n = 0; n < channels; n++) row_q16[n] = newest_q16[n];
        levels_q6[state->oldest] = newest_level_q6;
        state->oldest = wrapped(state->oldest + 1, span);
    }
    for (uint32_t time = 0; time < span; time += shape.step) {
        const int32_t *row_q16 = strengths_q16 + wrapped(state->oldest + time, span) * channels;
        for (uint32_t n = 0; n < channels; n++) *feature_q16++ = row_q16[n];
    }
    state->rise_q6 = rise_q6(levels_q6, state->oldest, span, before_peak(stream->model));
    state->started = !stream->decision.fault;
}

void ml_brief_before_vote(myoloop_stream *stream) {
    ((brief_state *)ml_state(stream, ML_BRIEF))->reason = stream->decision.withheld;
}

static void project(const myoloop_model *model, const int8_t *inputs, int32_t *projections) {
    const brief_part *part = ml_part(model, ML_BRIEF);
    const int16_t *direction_q14 = tables_of(model).directions_q14;
    for (uint32_t row = 0; row < part->directions; row++) {
        int64_t sum_q14 = 0;
        for (uint32_t n = 0; n < model->features; n++) sum_q14 += inputs[n] * *direction_q14++;
        projections[row] = ml_clamp((int32_t)(sum_q14 >> DIRECTION_BITS), -32767, 32767);
    }
}

/* `row` counts the gestures' means, and then the ignored ones. */
static int64_t distance(const myoloop_model *model, const int8_t *inputs,
                        const int32_t *projections, uint32_t row) {
    const brief_part *part = ml_part(model, ML_BRIEF);
    const brief_tables tables = tables_of(model);
    const int8_t *mean = tables.means + row * model->features;
    int32_t squares = 0; /* at most 2^14 of them, each under 2^16 */
    for (uint32_t n = 0; n < model->features; n++) {
        squares += (inputs[n] - mean[n]) * (inputs[n] - mean[n]);
    }
    int64_t total = squares;
    for (uint32_t n = 0; n < part->directions; n++) {
        const int32_t along = projections[n] - tables.projections[row * part->directions + n];
        total -= (int64_t)along * along;
    }
    return total;
}

static int recognises(myoloop_stream *stream, uint32_t gesture) {
    const myoloop_model *model = stream->model;
    const brief_part *part = ml_part(model, ML_BRIEF);
    int32_t *projections = stream->scratch;
    int8_t *inputs = (int8_t *)(projections + part->directions);
    for (uint32_t n = 0; n < model->features; n++) {
        inputs[n] = ml_input(stream->features_q16[n], model->offset_q16[n], model->gain_q24[n]);
    }
    project(model, inputs, projections);
    const int64_t own = distance(model, inputs, projections, gesture);
    if (own > part->limit) return 0;
    for (uint32_t n = 0; n < part->ignored; n++) {
        if (distance(model, inputs, projections, model->gestures + n) <= own) return 0;
    }
    return 1;
}

static void start_run(myoloop_stream *stream, brief_state *state) {
    const brief_part *part = ml_part(stream->model, ML_BRIEF);
    const int16_t top = stream->decision.top_gesture;
    state->run_left = part->run_hops;
    state->gesture = MYOLOOP_NO_GESTURE;
    state->intensity_q15 = 0;
    if (!recognises(stream, (uint32_t)top)) {
        state->withheld = MYOLOOP_UNKNOWN_GESTURE;
    } else if (stream->decision.confidence_q15 < stream->model->header->reject_below_q15) {
        state->withheld = MYOLOOP_LOW_CONFIDENCE;
    } else {
        const uint32_t full_q6 = tables_of(stream->model).full_rises_q6[top];
        const uint64_t share_q6 = state->rise_q6 < full_q6 ? state->rise_q6 : full_q6;
        state->gesture = top;
        state->intensity_q15 = (uint16_t)ml_divide(share_q6 << 15, full_q6, 16);
        state->withheld = MYOLOOP_NOT_WITHHELD;
        state->pause_left = before_peak(stream->model);
    }
}

static void decide(myoloop_decision *decision, int16_t gesture, uint16_t intensity_q15,
                   uint8_t withheld) {
    decision->gesture = gesture;
    decision->intensity_q15 = intensity_q15;
    decision->withheld = withheld;
}

void ml_brief_after_vote(myoloop_stream *stream) {
    const brief_part *part = ml_part(stream->model, ML_BRIEF);
    brief_state *state = ml_state(stream, ML_BRIEF);
    myoloop_decision *decision = &stream->decision;
    if (state->run_left) state->run_left--;
    if (state->pause_left) state->pause_left--;
    if (decision->fault || state->reason) {
        state->run_left = 0;
        decide(decision, MYOLOOP_NO_GESTURE, 0, decision->fault ? 0 : state->reason);
        return;
    }
    const int moves = (uint32_t)decision->top_gesture != part->rest;
    if (state->rise_q6 > part->min_rise_q6 && moves && !state->pause_left) start_run(stream, state);
    if (state->run_left) {
        decide(decision, state->gesture, state->intensity_q15, state->withheld);
    } else {
        decide(decision, (int16_t)part->rest, 0, MYOLOOP_NOT_WITHHELD);
    }
}
