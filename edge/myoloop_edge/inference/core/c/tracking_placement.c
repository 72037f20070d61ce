/* Finds the placement under which the postures look most like the gestures. */
#include "myoloop_tracking.h"

#define NEAR_Q8 77
#define FAR_Q8 1500
#define MOVE_MARGIN 8
#define TURN_MARGIN 32
#define REVERSAL_MARGIN 24
#define QUARTER_TURN_DEGREES 90
#define SUPPORT_Q8 200
#define OUTDATED_COST 16
#define LIKE_A_GESTURE 32

static int32_t cost_of(int32_t distance_q8) {
    const int32_t lifted_q8 = ml_min(distance_q8, FAR_Q8) + NEAR_Q8;
    return (ml_log2_q20((uint32_t)lifted_q8) - ml_log2_q20(NEAR_Q8)) >> 15;
}

int ml_is_like_a_gesture(const ml_follower *f, int32_t row, int32_t cost) {
    const int32_t floor_q8 = ml_has_rest(f) ? f->nearest_q8[f->part->rest] : 0;
    return cost_of(f->state->from_rest_q8[row] + floor_q8) - cost > LIKE_A_GESTURE;
}

void ml_score(const ml_follower *f, int32_t row, uint32_t order) {
    const uint32_t first = order * f->part->slides;
    ml_place(f, ml_posture(f, row), (int32_t)first);
    for (uint32_t placement = first; placement < first + f->part->slides; placement++) {
        const int32_t nearest = ml_nearest_gesture(f, (int32_t)placement);
        const uint32_t entry = (uint32_t)row * f->placements + placement;
        f->costs[entry] = (uint8_t)cost_of(f->by_gesture[nearest]);
        f->placed_names[entry] = (uint8_t)nearest;
    }
}

static int is_reversed(const ml_follower *f, int32_t placement) {
    return 2 * ((uint32_t)placement / f->part->slides) >= f->part->orders;
}

static int32_t margin_of(const ml_follower *f, int32_t placement) {
    const int32_t current = f->state->placement;
    if (is_reversed(f, placement) != is_reversed(f, current)) return TURN_MARGIN + REVERSAL_MARGIN;
    int32_t apart_degrees = (int32_t)ml_abs(f->turns_degrees[placement] - f->turns_degrees[current]);
    apart_degrees = ml_min(apart_degrees, 360 - apart_degrees);
    return ml_min(apart_degrees, QUARTER_TURN_DEGREES) * TURN_MARGIN / QUARTER_TURN_DEGREES;
}

static int32_t cost_at(const ml_follower *f, int32_t row, int32_t placement) {
    return f->costs[(uint32_t)row * f->placements + (uint32_t)placement];
}

/* How much less a posture costs at another placement than at the current one. */
static int32_t gain_at(const ml_follower *f, int32_t row, int32_t placement) {
    return cost_at(f, row, f->state->placement) - cost_at(f, row, placement);
}

static int32_t name_at(const ml_follower *f, int32_t row, int32_t placement) {
    return f->placed_names[(uint32_t)row * f->placements + (uint32_t)placement];
}

static int32_t support_q8(const ml_follower *f, int32_t best, int32_t margin) {
    int32_t *credits_q8 = f->by_gesture, total_q8 = 0;
    ml_fill(credits_q8, 0, f->gestures * sizeof *credits_q8);
    for (int32_t row = 0; row < ML_POSTURES; row++) {
        const int32_t name = name_at(f, row, best), cost = cost_at(f, row, best);
        const int32_t more_q8 = ml_weight_q8(f, row) - credits_q8[name];
        if (more_q8 > 0 && !ml_is_rest(f, name) && gain_at(f, row, best) > margin / 4 &&
            ml_is_like_a_gesture(f, row, cost)) {
            credits_q8[name] += more_q8, total_q8 += more_q8;
        }
    }
    return total_q8;
}

static void add_up_costs(const ml_follower *f, int32_t *totals_q8) {
    const uint32_t count = f->placements;
    for (uint32_t n = 0; n < count; n++) totals_q8[n] = 0;
    for (int32_t row = 0; row < ML_POSTURES; row++) {
        const uint8_t *costs = f->costs + (uint32_t)row * count;
        const int32_t weight_q8 = ml_weight_q8(f, row);
        if (!weight_q8) continue;
        ML_UNROLL
        for (uint32_t n = 0; n < count; n++) totals_q8[n] += weight_q8 * costs[n];
    }
}

void ml_choose_placement(const ml_follower *f) {
    ml_tracker_state *state = f->state;
    const int32_t current = state->placement;
    int32_t *totals_q8 = f->sums, best = current, least = 1 << 30;
    add_up_costs(f, totals_q8);
    for (int32_t placement = 0; placement < (int32_t)f->placements; placement++) {
        const int32_t total = totals_q8[placement] >> 8;
        if (placement != current && total < least && total + margin_of(f, placement) < least) {
            best = placement, least = total + margin_of(f, placement);
        }
    }
    const int32_t lead = (totals_q8[current] >> 8) - (totals_q8[best] >> 8);
    const int32_t margin = margin_of(f, best);
    state->rival = (int16_t)(lead > margin / 4 ? best : current);
    if (lead <= MOVE_MARGIN + margin) return;
    if (support_q8(f, best, margin) < SUPPORT_Q8 * ml_min(ml_movements(f), 2)) return;
    for (int32_t row = 0; row < ML_POSTURES; row++) {
        if (margin > TURN_MARGIN / 3 && -gain_at(f, row, best) > OUTDATED_COST) {
            state->counts_q8[row] = 0;
        }
        state->names[row] = (int16_t)name_at(f, row, best);
        state->distances_q8[row] = ML_DISTANCE_LIMIT_Q8;
    }
    state->placement = state->rival = (int16_t)best;
    ml_drop_drift(f);
}
