/* How far each gesture has moved from its placed mean, going by the postures that are like it. */
#include "myoloop_tracking.h"

#define SHARED_LIMIT 8191
#define UNCLAIMED_Q8 1024
#define MAX_CLAIM_Q8 512
#define MIN_WEIGHT_Q8 80
#define SAME_DISTANCE_Q8 50
#define MIN_TRUSTED_Q8 1
#define MAX_TRUSTED_Q8 1500
#define SAME_WEARING_Q8 16
#define TRUSTED_MEDIANS 4
#define VOUCHING_CLEARNESS_Q8 176
#define PRIOR_WEIGHT_Q8 32

void ml_drop_drift(const ml_follower *f) {
    const uint32_t own_values = f->gestures * f->values;
    int16_t *own_drift = f->own_drift;
    ML_UNROLL
    for (uint32_t n = 0; n < own_values; n++) own_drift[n] = 0;
    for (uint32_t n = 0; n < f->values; n++) f->drift_sums[n] = f->shared_drift[n] = 0;
    for (uint32_t n = 0; n < f->gestures; n++) f->nearest_q8[n] = 0;
}

void ml_place_undrifted(const ml_follower *f, const int16_t *pattern) {
    const int16_t *sources = ml_sources_of(f, f->state->placement);
    for (uint32_t n = 0; n < f->coordinates; n++) {
        const int32_t undrifted_q6 = pattern[sources[n]] - f->shared_drift[n];
        f->placed_q6[n] = (int16_t)ml_limited(undrifted_q6, ML_COORDINATE_LIMIT_Q6);
    }
}

void ml_name_posture(const ml_follower *f, int32_t row) {
    ml_tracker_state *state = f->state;
    const int32_t *distances_q8 = f->by_gesture;
    int32_t *claims_q8 = f->sums, name = 0, least = INT32_MAX;
    ml_place_undrifted(f, ml_posture(f, row));
    ml_nearest_gesture(f, state->placement);
    for (uint32_t n = 0; n < f->gestures; n++) claims_q8[n] = 0;
    for (int32_t other = 0; other < ML_POSTURES; other++) {
        if (other != row) claims_q8[state->names[other]] += ml_weight_q8(f, other);
    }
    if (ml_has_rest(f)) claims_q8[f->part->rest] = ML_FULL_WEIGHT_Q8;
    for (int32_t gesture = 0; gesture < (int32_t)f->gestures; gesture++) {
        const int32_t handicap_q8 = UNCLAIMED_Q8 + ml_min(claims_q8[gesture], MAX_CLAIM_Q8);
        const int32_t seeming = distances_q8[gesture] * handicap_q8;
        if (seeming < least) name = gesture, least = seeming;
    }
    state->names[row] = (int16_t)name;
    state->distances_q8[row] = (int16_t)distances_q8[name];
    state->from_rest_q8[row] =
        (int16_t)(ml_has_rest(f) ? distances_q8[f->part->rest] : ML_DISTANCE_LIMIT_Q8);
}

static int32_t clearness_q8(const ml_tracker_state *state, int32_t row) {
    const int32_t from_rest_q8 = state->from_rest_q8[row] + 1;
    return (ml_max(from_rest_q8 - state->distances_q8[row], 0) << 8) / from_rest_q8;
}

/* The largest value that more than half of them reach. */
static int32_t median_q8(const ml_follower *f) {
    const int32_t gestures = (int32_t)f->gestures;
    int32_t median = 0;
    for (int32_t gesture = 0; gesture < gestures; gesture++) {
        const int32_t candidate = f->nearest_q8[gesture];
        int32_t reaching = 0;
        if (ml_is_rest(f, gesture) || candidate <= median) continue;
        for (int32_t other = 0; other < gestures; other++) {
            reaching += !ml_is_rest(f, other) && f->nearest_q8[other] >= candidate;
        }
        if (2 * reaching > ml_movements(f)) median = candidate;
    }
    return median;
}

static int32_t trusted_distance_q8(const ml_follower *f) {
    const ml_tracker_state *state = f->state;
    int32_t vouching = 0, first = -1;
    for (int32_t row = 0; row < ML_POSTURES && vouching < 2; row++) {
        const int32_t name = state->names[row];
        if (name != first && !ml_is_rest(f, name) && ml_weight_q8(f, row) >= MIN_WEIGHT_Q8 &&
            clearness_q8(state, row) >= VOUCHING_CLEARNESS_Q8) {
            vouching++, first = name;
        }
    }
    if (!vouching || vouching < ml_min(ml_movements(f), 2)) return MIN_TRUSTED_Q8;
    const int32_t beyond_q8 = TRUSTED_MEDIANS * ml_max(median_q8(f) - SAME_WEARING_Q8, 0);
    return ml_min(MIN_TRUSTED_Q8 + beyond_q8, MAX_TRUSTED_Q8);
}

static int32_t squared_ratio_q8(int32_t bound, int32_t value) {
    const int32_t ratio_q8 = (bound << 8) / ml_max(value, bound);
    return ratio_q8 * ratio_q8 >> 8;
}

/* Fills in how much each posture counts for this gesture, and returns the sum. */
static int32_t trust(const ml_follower *f, int32_t gesture, int16_t trusts_q8[ML_POSTURES]) {
    const ml_tracker_state *state = f->state;
    int32_t nearest_q8 = INT32_MAX, total_q8 = 0;
    for (int32_t row = 0; row < ML_POSTURES; row++) {
        trusts_q8[row] = 0;
        if (state->names[row] == gesture && ml_weight_q8(f, row) >= MIN_WEIGHT_Q8) {
            nearest_q8 = ml_min(nearest_q8, state->distances_q8[row]);
        }
    }
    f->nearest_q8[gesture] = (int16_t)(nearest_q8 == INT32_MAX ? 0 : nearest_q8);
    if (nearest_q8 == INT32_MAX) return 0;
    const int32_t trusted_q8 = trusted_distance_q8(f);
    for (int32_t row = 0; row < ML_POSTURES; row++) {
        if (state->names[row] != gesture) continue;
        const int32_t distance_q8 = state->distances_q8[row];
        int32_t weight_q8 = ml_weight_q8(f, row);
        if (!ml_is_rest(f, gesture)) {
            weight_q8 = weight_q8 * ml_min(2 * clearness_q8(state, row), ML_FULL_WEIGHT_Q8) >> 8;
        }
        const int32_t rivalry_q8 =
            squared_ratio_q8(nearest_q8 + SAME_DISTANCE_Q8, distance_q8 + SAME_DISTANCE_Q8);
        const int32_t root_q8 = squared_ratio_q8(trusted_q8, distance_q8);
        const int32_t plausibility_q8 = root_q8 * root_q8 >> 8;
        trusts_q8[row] = (int16_t)((weight_q8 * rivalry_q8 >> 8) * plausibility_q8 >> 8);
        total_q8 += trusts_q8[row];
    }
    return total_q8;
}

void ml_refit_drift(const ml_follower *f, int32_t gesture) {
    const uint32_t count = f->values;
    const int16_t *sources = ml_sources_of(f, f->state->placement);
    const int16_t *mean = ml_means_of(f, f->state->placement) + (uint32_t)gesture * count;
    int16_t *own_drift = f->own_drift + (uint32_t)gesture * count, trusts_q8[ML_POSTURES];
    int32_t *sums_q12 = f->sums, shares_q12 = 0;
    const int32_t divisor_q8 = 3 * trust(f, gesture, trusts_q8) / 2 + PRIOR_WEIGHT_Q8;
    for (uint32_t n = 0; n < count; n++) sums_q12[n] = 0;
    for (int32_t row = 0; row < ML_POSTURES; row++) {
        if (!trusts_q8[row]) continue;
        const int16_t *posture = ml_posture(f, row);
        const int32_t share_q12 = (trusts_q8[row] << 12) / divisor_q8;
        shares_q12 += share_q12;
        ML_UNROLL
        for (uint32_t n = 0; n < count; n++) sums_q12[n] += share_q12 * posture[n];
    }
    for (uint32_t n = 0; n < count; n++) {
        const int32_t others = f->drift_sums[n] - own_drift[n];
        const int32_t expected = mean[n] + ml_limited(others >> 1, SHARED_LIMIT);
        const int32_t offset_q12 = sums_q12[sources[n]] - shares_q12 * expected;
        const int32_t limit = n < f->coordinates ? ML_COORDINATE_LIMIT_Q6 : ML_MOMENT_LIMIT_Q10;
        own_drift[n] = (int16_t)(ml_limited(mean[n] + ml_scaled(offset_q12, 1), limit) - mean[n]);
        f->drift_sums[n] = others + own_drift[n];
        f->shared_drift[n] = (int16_t)ml_limited(f->drift_sums[n] >> 1, SHARED_LIMIT);
    }
}
