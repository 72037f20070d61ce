/* Goes on through a faulty electrode, with what the other channels say it would have measured. */
#include "myoloop_private.h"

#define SLOPE_BITS 12
#define LOG2_E_Q12 5909
#define MAX_GAIN_OCTAVES 8

typedef struct {
    const uint8_t *channels; /* two for each value */
    const int32_t *centres_q16;
} predicted;

typedef struct {
    const ml_stand_in *head;
    ml_factors factors;
    predicted moments, features;
    const int16_t *slopes_q12;
} stand_in;

static void take_predicted(predicted *values, ml_reader *from, uint32_t count) {
    values->channels = ml_take(from, 2 * count);
    values->centres_q16 = ml_take(from, count * sizeof(int32_t));
}

/* The reader is past the head, which has been checked. */
static void take_stand_in(stand_in *part, ml_reader *from, const myoloop_model *model) {
    part->head = ml_part(model, ML_STAND_IN);
    ml_take(from, model->channels);
    ml_take_factors(&part->factors, from, ml_wearer_of(model)->moments);
    take_predicted(&part->moments, from, part->factors.moments);
    take_predicted(&part->features, from, part->head->features);
    part->slopes_q12 =
        ml_take(from, part->head->features * part->factors.directions * sizeof(int16_t));
}

static int predicted_is_valid(const predicted *values, uint32_t count, uint32_t channels) {
    for (uint32_t n = 0; n < count; n++) {
        if (values->channels[2 * n] >= channels || values->channels[2 * n + 1] >= channels ||
            ml_abs(values->centres_q16[n]) > ML_FEATURE_LIMIT_Q16) {
            return 0;
        }
    }
    return 1;
}

int ml_stand_in_load(myoloop_model *model, ml_reader *from) {
    const ml_stand_in *head = ml_take(from, sizeof *head);
    if (from->short_of_bytes || !ml_wearer_of(model)) return 0;
    if (head->features && head->features != model->features) return 0;
    stand_in part;
    take_stand_in(&part, from, model);
    if (from->short_of_bytes) return 0;
    uint32_t live = 0;
    for (uint32_t n = 0; n < model->channels; n++) live += !ml_dead_channels(model)[n];
    model->parts[ML_STAND_IN].state_bytes =
        ml_lost_bytes(model) + model->channels * sizeof(ml_channel_latch);
    ml_need_scratch(model, part.factors.moments * sizeof(int16_t));
    ml_need_scratch(model, model->window * sizeof(int32_t)); /* for health.c */
    return head->most_out < live && ml_factors_are_valid(&part.factors) &&
           predicted_is_valid(&part.moments, part.factors.moments, model->channels) &&
           predicted_is_valid(&part.features, head->features, model->channels);
}

void ml_stand_in_reset(myoloop_stream *stream) {
    ml_fill(ml_state(stream, ML_STAND_IN), 0, stream->model->parts[ML_STAND_IN].state_bytes);
}

/* Given that some channel is missing. */
static int is_lost(const predicted *values, uint32_t n, const uint8_t *missing) {
    const uint8_t first = values->channels[2 * n], second = values->channels[2 * n + 1];
    return first > second || ml_has_bit(missing, first) || ml_has_bit(missing, second);
}

static void fill_moments(myoloop_stream *stream, const stand_in *part, int32_t *scores_q8) {
    const ml_factors *factors = &part->factors;
    const int32_t *centres_q16 = part->moments.centres_q16;
    int32_t *moments_q16 = ml_window_moments_q16(stream);
    int16_t *deviations_q8 = (int16_t *)stream->scratch;
    ml_lost *lost = ml_state(stream, ML_STAND_IN);
    for (uint32_t n = 0; n < factors->moments; n++) {
        if (is_lost(&part->moments, n, stream->missing)) lost->moments[lost->count++] = (uint16_t)n;
    }
    ml_deviations(factors, moments_q16, centres_q16, deviations_q8);
    ml_complete(factors, deviations_q8, lost->moments, lost->count, scores_q8);
    for (uint32_t index = 0; index < lost->count; index++) {
        const uint32_t n = lost->moments[index];
        const int32_t guess_q16 = centres_q16[n] + deviations_q8[n] * factors->spreads_q8[n];
        moments_q16[n] = ml_clamp_wide(guess_q16, ML_FEATURE_LIMIT_Q16 - 1);
    }
}

static void fill_features(myoloop_stream *stream, const stand_in *part, const int32_t *scores_q8) {
    const uint32_t directions = part->factors.directions;
    for (uint32_t n = 0; n < part->head->features; n++) {
        if (!is_lost(&part->features, n, stream->missing)) continue;
        const int64_t change_q20 =
            ml_weigh_scores(scores_q8, directions, part->slopes_q12 + n * directions, 1);
        const int64_t guess_q16 = part->features.centres_q16[n] + (change_q20 >> (SLOPE_BITS - 8));
        stream->features_q16[n] = ml_clamp_wide(guess_q16, ML_FEATURE_LIMIT_Q16 - 1);
    }
}

/* Gives a channel of raw features the next sound one's samples, reversed, at its own strength. */
static void borrow_signal(myoloop_stream *stream, uint32_t channel) {
    const uint32_t channels = stream->model->channels, window = stream->model->window;
    const int32_t *moments_q16 = ml_window_moments_q16(stream);
    uint32_t donor = channel;
    do {
        if (++donor == channels) donor = 0;
        if (donor == channel) return;
    } while (ml_has_bit(stream->missing, donor));
    const int64_t octaves_q20 =
        (int64_t)(moments_q16[channel] - moments_q16[donor]) * LOG2_E_Q12 >> 8;
    const int32_t bounded_q20 = ml_clamp_wide(octaves_q20, MAX_GAIN_OCTAVES * ML_ONE_Q20);
    const int32_t gain_q8 = (int32_t)ml_exp2(bounded_q20 + 8 * ML_ONE_Q20);
    const int32_t *from_q6 = stream->features_q16 + donor * window;
    int32_t *to_q6 = stream->features_q16 + channel * window;
    for (uint32_t t = 0; t < window; t++) {
        const int64_t borrowed_q14 = (int64_t)from_q6[window - 1 - t] * gain_q8;
        to_q6[t] = ml_clamp_wide(borrowed_q14 >> 8, ML_SIGNAL_LIMIT_Q6);
    }
}

void ml_stand_in_before_network(myoloop_stream *stream) {
    const myoloop_model *model = stream->model;
    int any_missing = 0;
    for (uint32_t n = 0; n < model->channels; n++) {
        if (ml_dead_channels(model)[n]) ml_set_bit(stream->missing, n);
        any_missing |= ml_has_bit(stream->missing, n);
    }
    ((ml_lost *)ml_state(stream, ML_STAND_IN))->count = 0;
    if (!any_missing || stream->decision.fault) return;

    stand_in part;
    int32_t scores_q8[ML_MAX_DIRECTIONS];
    ml_reader from = ml_reread(ml_dead_channels(model));
    take_stand_in(&part, &from, model);
    fill_moments(stream, &part, scores_q8);
    fill_features(stream, &part, scores_q8);
    for (uint32_t n = 0; model->header->feature_kind == ML_RAW && n < model->channels; n++) {
        if (ml_has_bit(stream->missing, n)) borrow_signal(stream, n);
    }
}
