/* The tracker's work for one window: see tracking/follower.py and parts/tracker.py. */
#include "myoloop_tracking.h"

#define MAX_COORDINATES 256
#define MAX_ORDERS 128
#define MAX_SLIDES 4
#define MAX_BLOCK_HOPS 16
#define STEADY_Q8 400
#define SHARPNESS 10
#define RENAMED_A_BLOCK 4

/* Hands out consecutive arrays. With no memory it only adds up their sizes. */
typedef struct {
    uint8_t *memory;
    size_t used;
} arena;

static void *claim(arena *from, size_t bytes) {
    from->used += bytes;
    return from->memory ? from->memory + from->used - bytes : NULL;
}

static void measure(ml_follower *f, const myoloop_model *model) {
    f->part = (const ml_tracker *)ml_part(model, ML_TRACKER);
    f->channels = model->channels, f->gestures = model->gestures;
    f->coordinates = f->part->coordinates, f->placements = f->part->orders * f->part->slides;
    f->values = f->coordinates + ml_wearer_of(model)->moments;
}

/* Each of the next three sets its pointers, and returns how many bytes they span. */
static size_t find_atlas(ml_follower *f, const void *tables) {
    arena atlas = {(uint8_t *)(uintptr_t)tables, 0};
    const size_t row = f->coordinates * sizeof(int16_t), pattern = f->values * sizeof(int16_t);
    f->picks = claim(&atlas, row);
    f->centre_q10 = claim(&atlas, row);
    f->whitening_q6 = claim(&atlas, f->coordinates * row);
    f->sources = claim(&atlas, f->part->orders * pattern);
    f->means = claim(&atlas, f->part->slides * f->gestures * pattern);
    f->turns_degrees = claim(&atlas, f->placements * sizeof(int16_t));
    return atlas.used;
}

static size_t find_state(ml_follower *f, void *memory) {
    arena state = {memory, 0};
    const size_t row = f->coordinates * sizeof(int16_t), pattern = f->values * sizeof(int16_t);
    f->block_sums = claim(&state, f->values * sizeof(int32_t));
    f->drift_sums = claim(&state, f->values * sizeof(int32_t));
    f->state = claim(&state, sizeof *f->state);
    f->previous = claim(&state, row);
    f->recent = claim(&state, row);
    f->postures = claim(&state, ML_POSTURES * pattern);
    f->own_drift = claim(&state, f->gestures * pattern);
    f->shared_drift = claim(&state, pattern);
    f->nearest_q8 = claim(&state, f->gestures * sizeof(int16_t));
    f->agreement_q14 = claim(&state, 2 * f->channels * sizeof(int16_t));
    f->costs = claim(&state, ML_POSTURES * f->placements);
    f->placed_names = claim(&state, ML_POSTURES * f->placements);
    f->negated = claim(&state, f->channels);
    return state.used;
}

static size_t find_scratch(ml_follower *f, void *memory) {
    arena scratch = {memory, 0};
    const int32_t most = ml_max((int32_t)f->values, (int32_t)f->placements);
    f->sums = claim(&scratch, (size_t)ml_max(most, (int32_t)f->gestures) * sizeof(int32_t));
    f->by_gesture = claim(&scratch, f->gestures * sizeof(int32_t));
    f->pattern = claim(&scratch, f->values * sizeof(int16_t));
    f->guides_q10 = claim(&scratch, (f->values - f->coordinates) * sizeof(int16_t));
    f->placed_q6 = claim(&scratch, f->coordinates * sizeof(int16_t));
    f->expected_q6 = claim(&scratch, f->coordinates * sizeof(int16_t));
    return scratch.used;
}

static void open_follower(ml_follower *f, const myoloop_stream *stream) {
    measure(f, stream->model);
    find_atlas(f, f->part + 1);
    find_state(f, ml_state(stream, ML_TRACKER));
    find_scratch(f, stream->scratch);
}

int ml_tracker_load(myoloop_model *model, ml_reader *from) {
    const ml_tracker *part = ml_take(from, sizeof *part);
    if (from->short_of_bytes || !ml_part(model, ML_WEARER) ||
        !ml_within(part->coordinates, 1, MAX_COORDINATES) ||
        !ml_within(part->orders, 1, MAX_ORDERS) || !ml_within(part->slides, 1, MAX_SLIDES) ||
        !ml_within(part->block_hops, 2, MAX_BLOCK_HOPS) || part->rest > model->gestures ||
        part->partner_steps[0] >= model->channels || part->partner_steps[1] >= model->channels) {
        return 0;
    }
    const uint32_t descriptors = ml_wearer_of(model)->moments / model->channels;
    if (part->has_pairs ? descriptors != ML_DESCRIPTORS : descriptors > ML_CHANNEL_DESCRIPTORS) {
        return 0;
    }
    ml_follower f;
    measure(&f, model);
    const void *tables = ml_take(from, find_atlas(&f, NULL));
    if (from->short_of_bytes) return 0;
    find_atlas(&f, tables);
    model->parts[ML_TRACKER].state_bytes = find_state(&f, NULL);
    ml_need_scratch(model, find_scratch(&f, NULL));
    return ml_atlas_is_valid(&f);
}

void ml_tracker_reset(myoloop_stream *stream) {
    ml_follower f;
    open_follower(&f, stream);
    f.state->sound_hops = f.state->mixed_hops = 0;
}

uint32_t myoloop_tracker_crc32(const myoloop_stream *stream) {
    const size_t bytes = ml_is_tracking(stream) ? stream->model->parts[ML_TRACKER].state_bytes : 0;
    return myoloop_crc32(0, ml_state(stream, ML_TRACKER), bytes);
}

static uint32_t channel_source(const ml_follower *f, uint32_t channel) {
    const int16_t *sources = ml_sources_of(f, f->state->placement);
    return (uint32_t)sources[f->coordinates + channel] - f->coordinates;
}

const int32_t *ml_placed_channel_q6(const myoloop_stream *stream, uint32_t channel, int32_t *sign) {
    *sign = 1;
    if (ml_is_tracking(stream)) {
        ml_follower f;
        open_follower(&f, stream);
        channel = channel_source(&f, channel);
        if (f.negated[channel]) *sign = -1;
    }
    return stream->signal_q6 + channel * stream->model->window;
}

static void undo_polarity(const ml_follower *f, int32_t *moments_q16) {
    for (uint32_t partner = 0; partner < 2; partner++) {
        int32_t *plain_q16 = moments_q16 + (ML_CHANNEL_DESCRIPTORS + 2 * partner) * f->channels;
        for (uint32_t n = 0; n < f->channels; n++) {
            if (ml_opposed(f, f->negated, partner, n)) {
                plain_q16[n] *= -1, plain_q16[f->channels + n] *= -1;
            }
        }
    }
}

static void find_guides(const ml_follower *f, int16_t *guides_q10) {
    const int16_t *sources = ml_sources_of(f, f->state->placement);
    const int16_t *mean = ml_means_of(f, f->state->placement);
    mean += (uint32_t)f->state->last_gesture * f->values;
    for (uint32_t n = f->coordinates; n < f->values; n++) guides_q10[n - f->coordinates] = 0;
    for (uint32_t n = f->coordinates; n < f->values; n++) {
        guides_q10[(uint32_t)sources[n] - f->coordinates] = mean[n] >> 1;
    }
}

static void fill_in(const ml_follower *f, int16_t *values_q10, const uint8_t *missing) {
    const uint32_t channels = f->channels, descriptors = (f->values - f->coordinates) / channels;
    int16_t *guides_q10 = f->guides_q10;
    uint8_t *spoilt = (uint8_t *)f->sums;
    find_guides(f, guides_q10);
    for (uint32_t descriptor = 0; descriptor < descriptors; descriptor++) {
        uint32_t step = 0, sound = 0;
        if (descriptor >= ML_CHANNEL_DESCRIPTORS) {
            step = f->part->partner_steps[(descriptor - ML_CHANNEL_DESCRIPTORS) / 2];
        }
        for (uint32_t n = 0; n < channels; n++) {
            spoilt[n] = ml_has_bit(missing, n) || ml_has_bit(missing, (n + step) % channels);
            sound += !spoilt[n];
        }
        for (uint32_t n = 0; sound && n < channels; n++) {
            if (!spoilt[n]) continue;
            uint32_t before = n, after = n;
            while (spoilt[before]) before = (before + channels - 1) % channels;
            while (spoilt[after]) after = (after + 1) % channels;
            const int32_t sides_q10 =
                values_q10[before] - guides_q10[before] + values_q10[after] - guides_q10[after];
            values_q10[n] = (int16_t)ml_limited(guides_q10[n] + (sides_q10 >> 1), ML_MOMENT_LIMIT_Q10);
        }
        values_q10 += channels, guides_q10 += channels;
    }
}

static void weigh_rival(const ml_follower *f) {
    ml_tracker_state *state = f->state;
    if (state->rival == state->placement) {
        state->unsure = 0;
        return;
    }
    ml_place(f, f->recent, state->placement);
    const int32_t here = ml_nearest_gesture(f, state->placement), here_q8 = f->by_gesture[here];
    ml_place(f, f->recent, state->rival);
    const int32_t there = ml_nearest_gesture(f, state->rival);
    if (here != there) {
        state->unsure = f->by_gesture[there] < here_q8;
    } else if (!ml_is_rest(f, here)) {
        state->unsure = 0;
    }
}

/* Leaves in by_gesture how near the window is to each drifted gesture, and returns the sum. */
static int32_t find_nearness_q8(const ml_follower *f) {
    const uint32_t count = f->coordinates;
    const int16_t *mean = ml_means_of(f, f->state->placement), *own_drift = f->own_drift;
    int16_t *expected_q6 = f->expected_q6;
    int32_t least_q8 = INT32_MAX, total_q8 = 0;
    ml_place_undrifted(f, f->pattern);
    for (uint32_t gesture = 0; gesture < f->gestures; gesture++) {
        ML_UNROLL
        for (uint32_t n = 0; n < count; n++) expected_q6[n] = (int16_t)(mean[n] + own_drift[n]);
        f->by_gesture[gesture] = ml_pattern_distance_q8(f, f->placed_q6, expected_q6);
        if (f->by_gesture[gesture] < least_q8) {
            least_q8 = f->by_gesture[gesture];
            f->state->last_gesture = (int16_t)gesture;
        }
        mean += f->values, own_drift += f->values;
    }
    for (uint32_t gesture = 0; gesture < f->gestures; gesture++) {
        const int32_t gap_q8 = (f->by_gesture[gesture] - least_q8) * SHARPNESS;
        f->by_gesture[gesture] = (int32_t)ml_exp2(((8 << 8) - gap_q8) * (1 << 12));
        total_q8 += f->by_gesture[gesture];
    }
    return total_q8;
}

static void map_back(const ml_follower *f, int32_t *moments_q16) {
    const uint32_t first = f->coordinates, count = f->values - first;
    const int16_t *sources = ml_sources_of(f, f->state->placement) + first;
    const int32_t total_q8 = find_nearness_q8(f);
    int32_t *mapped_q16 = f->sums;
    for (uint32_t n = 0; n < count; n++) {
        mapped_q16[n] = moments_q16[(uint32_t)sources[n] - first] - f->shared_drift[first + n] * 64;
    }
    for (uint32_t gesture = 0; gesture < f->gestures; gesture++) {
        const int32_t share_q6 = (f->by_gesture[gesture] << 6) / total_q8;
        if (!share_q6) continue;
        const uint32_t row = gesture * f->values + first;
        const int16_t *slid = ml_means_of(f, f->state->placement) + row;
        const int16_t *own_drift = f->own_drift + row, *unmoved = f->means + row;
        ML_UNROLL
        for (uint32_t n = 0; n < count; n++) {
            mapped_q16[n] -= share_q6 * (slid[n] + own_drift[n] - unmoved[n]);
        }
    }
    for (uint32_t n = 0; n < count; n++) {
        moments_q16[n] = ml_limited(mapped_q16[n], (int32_t)ML_FEATURE_LIMIT_Q16 - 1);
    }
}

static void follow(const ml_follower *f, int32_t *moments_q16, const uint8_t *missing, int stopped) {
    ml_tracker_state *state = f->state;
    int16_t *moments_q10 = f->pattern + f->coordinates;
    if (f->part->has_pairs) undo_polarity(f, moments_q16);
    for (uint32_t n = 0; n < f->values - f->coordinates; n++) {
        moments_q10[n] = (int16_t)ml_limited(moments_q16[n] >> 6, ML_MOMENT_LIMIT_Q10);
    }
    if (missing && !stopped) fill_in(f, moments_q10, missing);
    ml_whiten(f);
    for (uint32_t n = 0; n < f->values; n++) f->block_sums[n] += f->pattern[n];
    const int32_t sound_hops = ml_min(state->sound_hops + 1, 2 * (int32_t)f->part->block_hops);
    state->sound_hops = (int16_t)(stopped ? 0 : sound_hops);
    for (uint32_t n = 0; n < f->coordinates; n++) {
        f->recent[n] = (int16_t)(f->recent[n] + ((f->pattern[n] - f->recent[n]) >> 1));
    }
    weigh_rival(f);
    map_back(f, moments_q16);
}

/* Returns whether the polarity changed. */
static int add_steady_block(const ml_follower *f, const int16_t *block) {
    ml_tracker_state *state = f->state;
    const int32_t row = ml_add_block(f, block);
    state->scoring = (int16_t)(row + 1);
    ml_name_posture(f, row);
    ml_thin_out(f, row);
    if (!f->part->has_pairs) return 0;
    ml_compare_polarity(f, block, state->names[row]);
    if (!ml_correct_polarity(f)) return 0;
    ml_fill(state->counts_q8, 0, sizeof state->counts_q8);
    state->sound_hops = 0;
    ml_drop_drift(f);
    return 1;
}

/* Returns whether the polarity changed. */
static int end_block(const ml_follower *f) {
    ml_tracker_state *state = f->state;
    const int32_t hops = (int32_t)f->part->block_hops, share_q12 = (1 << 12) / hops;
    int16_t *block = f->pattern;
    if (state->scoring) {
        ml_fade_older(f, state->scoring - 1);
        ml_choose_placement(f);
        state->scoring = 0;
    }
    for (uint32_t n = 0; n < f->values; n++) {
        block[n] = (int16_t)ml_scaled(f->block_sums[n], share_q12);
        f->block_sums[n] = 0;
    }
    const int steady = ml_pattern_distance_q8(f, f->previous, block) < STEADY_Q8;
    for (uint32_t n = 0; n < f->coordinates; n++) f->previous[n] = block[n];
    return steady && state->sound_hops == 2 * hops && add_steady_block(f, block);
}

static void rename_some(const ml_follower *f) {
    ml_tracker_state *state = f->state;
    for (uint32_t n = 0; n < RENAMED_A_BLOCK; n++) {
        if (state->counts_q8[state->next_posture]) ml_name_posture(f, state->next_posture);
        state->next_posture = (int16_t)((state->next_posture + 1) % ML_POSTURES);
    }
}

/* Returns whether the polarity changed. */
static int learn(const ml_follower *f) {
    ml_tracker_state *state = f->state;
    const uint32_t hops = f->part->block_hops;
    if ((uint32_t)++state->phase == hops) {
        state->phase = 0;
        rename_some(f);
        return end_block(f);
    }
    for (uint32_t order = (uint32_t)state->phase - 1; state->scoring && order < f->part->orders;
         order += hops - 1) {
        ml_score(f, state->scoring - 1, order);
    }
    ml_refit_drift(f, state->next_gesture);
    state->next_gesture = (int16_t)((state->next_gesture + 1) % (int32_t)f->gestures);
    return 0;
}

static int any_missing(const myoloop_stream *stream) {
    uint8_t bits = 0;
    for (uint32_t n = 0; n < (stream->model->channels + 7) / 8; n++) bits |= stream->missing[n];
    return bits != 0;
}

static void move_missing(const ml_follower *f, uint8_t *missing) {
    uint8_t *before = (uint8_t *)f->sums;
    for (uint32_t n = 0; n < (f->channels + 7) / 8; n++) before[n] = missing[n], missing[n] = 0;
    for (uint32_t n = 0; n < f->channels; n++) {
        if (ml_has_bit(before, channel_source(f, n))) ml_set_bit(missing, n);
    }
}

void ml_tracker_before_network(myoloop_stream *stream) {
    const myoloop_model *model = stream->model;
    const uint32_t kind = model->header->feature_kind;
    const int incomplete = any_missing(stream);
    ml_follower f;
    open_follower(&f, stream);
    ml_tracker_state *state = f.state;
    follow(&f, ml_window_moments_q16(stream), incomplete ? stream->missing : NULL,
           stream->decision.fault);
    if (incomplete) move_missing(&f, stream->missing);
    stream->decision.settled = !(state->unsure || state->mixed_hops);
    stream->decision.turn_degrees = f.turns_degrees[state->placement];
    if (state->mixed_hops) {
        ml_fill(stream->features_q16, 0, model->features * sizeof(int32_t));
        state->mixed_hops--;
    }
    const int16_t *sources = ml_sources_of(&f, state->placement);
    const int negated = learn(&f), moved = ml_sources_of(&f, state->placement) != sources;
    if ((negated || moved) && (kind == ML_TSD || kind == ML_SPECTROGRAM || kind == ML_RAW)) {
        state->mixed_hops = (int16_t)(model->window / model->hop - 1);
    }
}

void ml_tracker_before_vote(myoloop_stream *stream) {
    if (!stream->decision.settled) stream->decision.withheld = MYOLOOP_UNSETTLED;
}

void ml_tracker_after_vote(myoloop_stream *stream) {
    myoloop_decision *decision = &stream->decision;
    if (decision->settled) return;
    decision->gesture = MYOLOOP_NO_GESTURE, decision->intensity_q15 = 0;
    decision->withheld = decision->fault ? MYOLOOP_NOT_WITHHELD : MYOLOOP_UNSETTLED;
}
