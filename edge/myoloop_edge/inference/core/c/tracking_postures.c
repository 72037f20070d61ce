/* The table of postures: what the wearer has held, each once, whatever gesture it is. */
#include "myoloop_tracking.h"

#define BLOCK_Q8 256
#define RADIUS_Q8 180
#define MAX_COUNT_Q8 2048
#define CONFIRMING_HIT 2
#define GESTURE_WEIGHT_Q8 640
#define CROWDED_KEEP_Q8 248
#define GOOD_FIT 56
#define REPERTOIRE_FADE_Q8 300
#define REPLACED_KEEP_Q8 64
#define RENEWED_BITS 15

int32_t ml_add_block(const ml_follower *f, const int16_t *block) {
    ml_tracker_state *state = f->state;
    int32_t row = 0, weakest = 0, least_q8 = 1 << 15;
    for (int32_t other = 0; other < ML_POSTURES; other++) {
        if (state->counts_q8[other] < state->counts_q8[weakest]) weakest = other;
        if (!state->counts_q8[other]) continue;
        const int32_t distance_q8 = ml_pattern_distance_q8(f, ml_posture(f, other), block);
        if (distance_q8 < least_q8) row = other, least_q8 = distance_q8;
    }
    int32_t count_q8 = state->counts_q8[row];
    if (least_q8 > RADIUS_Q8 + RADIUS_Q8 * BLOCK_Q8 / ml_max(count_q8, BLOCK_Q8)) {
        row = weakest, count_q8 = 0;
        state->hits[row] = 0;
    }
    count_q8 += BLOCK_Q8;
    const int32_t share_q12 = (BLOCK_Q8 << 12) / count_q8;
    int16_t *posture = ml_posture(f, row);
    for (uint32_t n = 0; n < f->values; n++) {
        posture[n] = (int16_t)(posture[n] + ml_scaled(block[n] - posture[n], share_q12));
    }
    state->counts_q8[row] = (int16_t)ml_min(count_q8, MAX_COUNT_Q8);
    state->hits[row] = (int16_t)ml_min(state->hits[row] + 1, CONFIRMING_HIT + 1);
    state->renewed[row] = 0;
    return row;
}

static void fade(ml_tracker_state *state, int32_t row, int32_t keep_q8) {
    state->counts_q8[row] = (int16_t)(state->counts_q8[row] * keep_q8 >> 8);
}

void ml_thin_out(const ml_follower *f, int32_t row) {
    ml_tracker_state *state = f->state;
    int32_t total_q8 = 0;
    for (int32_t other = 0; other < ML_POSTURES; other++) {
        if (state->names[other] == state->names[row]) total_q8 += ml_weight_q8(f, other);
    }
    if (total_q8 <= GESTURE_WEIGHT_Q8) return;
    for (int32_t other = 0; other < ML_POSTURES; other++) {
        if (state->names[other] == state->names[row] &&
            state->distances_q8[other] > state->distances_q8[row]) {
            fade(state, other, CROWDED_KEEP_Q8);
        }
    }
}

void ml_fade_older(const ml_follower *f, int32_t row) {
    ml_tracker_state *state = f->state;
    if (state->hits[row] != CONFIRMING_HIT) return;
    const uint8_t *costs = f->costs + (uint32_t)row * f->placements;
    int32_t least_cost = costs[0];
    for (uint32_t n = 1; n < f->placements; n++) least_cost = ml_min(least_cost, costs[n]);
    if (!ml_is_like_a_gesture(f, row, least_cost)) return;
    const int32_t name = state->names[row], bit = 1 << name % RENEWED_BITS;
    const int32_t others_keep_q8 =
        ML_FULL_WEIGHT_Q8 - REPERTOIRE_FADE_Q8 / ml_max((int32_t)f->gestures, 2);
    for (int32_t other = 0; other < ML_POSTURES; other++) {
        if (other == row || (least_cost >= GOOD_FIT && state->renewed[other] & bit)) continue;
        const int replaced =
            state->names[other] == name && state->distances_q8[other] < state->distances_q8[row];
        fade(state, other, replaced ? REPLACED_KEEP_Q8 : others_keep_q8);
        state->renewed[other] = (int16_t)(state->renewed[other] | bit);
    }
}
