/* What the tracker's files share. Each function follows the one of the same name in
 * myoloop_edge/inference/tracking, which gives the reasons for its steps and its constants. */
#ifndef MYOLOOP_TRACKING_H
#define MYOLOOP_TRACKING_H

#include "myoloop_private.h"

#define ML_POSTURES 24
#define ML_FULL_WEIGHT_Q8 256
#define ML_FULL_BLOCKS 5
#define ML_COORDINATE_LIMIT_Q6 1400
#define ML_MOMENT_LIMIT_Q10 (12 << 10)
#define ML_DISTANCE_LIMIT_Q8 32767
#define ML_CHANNEL_DESCRIPTORS 3

/* The start of the part. The atlas's tables follow it. */
typedef struct {
    uint32_t coordinates, orders, slides, block_hops;
    uint32_t rest; /* the number of gestures if none is rest */
    uint32_t has_pairs, partner_steps[2];
} ml_tracker;

/* The part of the state whose size is fixed. */
typedef struct {
    int16_t placement, rival, unsure, phase, sound_hops, mixed_hops, scoring;
    int16_t next_posture, next_gesture, next_channel, last_gesture;
    int16_t counts_q8[ML_POSTURES], hits[ML_POSTURES], renewed[ML_POSTURES], names[ML_POSTURES];
    int16_t distances_q8[ML_POSTURES], from_rest_q8[ML_POSTURES];
} ml_tracker_state;

/* Where everything is, for one stream. */
typedef struct {
    const ml_tracker *part;
    uint32_t channels, gestures, coordinates, placements;
    uint32_t values; /* in a pattern */
    /* The atlas. */
    const int16_t *picks, *centre_q10, *whitening_q6, *sources, *means, *turns_degrees;
    /* The state. */
    int32_t *block_sums, *drift_sums;
    ml_tracker_state *state;
    int16_t *previous, *recent, *postures, *own_drift, *shared_drift, *nearest_q8, *agreement_q14;
    uint8_t *costs, *placed_names, *negated;
    /* Scratch: a value for each of a pattern's, gesture or placement; then as their names say. */
    int32_t *sums, *by_gesture;
    int16_t *pattern, *guides_q10, *placed_q6, *expected_q6;
} ml_follower;

static inline int32_t ml_limited(int32_t value, int32_t limit) {
    return ml_clamp(value, -limit, limit);
}
static inline int32_t ml_min(int32_t a, int32_t b) { return a < b ? a : b; }
static inline int32_t ml_max(int32_t a, int32_t b) { return a > b ? a : b; }
static inline int32_t ml_scaled(int32_t value, int32_t share_q12) {
    return (value * share_q12 + (1 << 11)) >> 12;
}

static inline const int16_t *ml_sources_of(const ml_follower *f, int32_t placement) {
    return f->sources + (uint32_t)placement / f->part->slides * f->values;
}
/* The first gesture's. The others follow. */
static inline const int16_t *ml_means_of(const ml_follower *f, int32_t placement) {
    return f->means + (uint32_t)placement % f->part->slides * f->gestures * f->values;
}
static inline int16_t *ml_posture(const ml_follower *f, int32_t row) {
    return f->postures + (uint32_t)row * f->values;
}
static inline int32_t ml_weight_q8(const ml_follower *f, int32_t row) {
    return ml_min(f->state->counts_q8[row] / ML_FULL_BLOCKS, ML_FULL_WEIGHT_Q8);
}
static inline int ml_is_rest(const ml_follower *f, int32_t gesture) {
    return (uint32_t)gesture == f->part->rest;
}
static inline int ml_has_rest(const ml_follower *f) { return f->part->rest < f->gestures; }
static inline int32_t ml_movements(const ml_follower *f) {
    return (int32_t)f->gestures - ml_has_rest(f);
}
/* Whether just one of a channel and its partner is marked. */
static inline int ml_opposed(const ml_follower *f, const uint8_t *marks, uint32_t partner,
                             uint32_t channel) {
    return marks[channel] ^ marks[(channel + f->part->partner_steps[partner]) % f->channels];
}

/* tracking_atlas.c */
int ml_atlas_is_valid(const ml_follower *f);
void ml_whiten(const ml_follower *f);
int32_t ml_pattern_distance_q8(const ml_follower *f, const int16_t *a, const int16_t *b);
/* Puts a pattern's coordinates in placed_q6, in the bundle's order of channels. */
void ml_place(const ml_follower *f, const int16_t *pattern, int32_t placement);
/* The gesture nearest to placed_q6. It leaves the distance from each in by_gesture. */
int32_t ml_nearest_gesture(const ml_follower *f, int32_t placement);

/* tracking_postures.c */
int32_t ml_add_block(const ml_follower *f, const int16_t *block);
void ml_thin_out(const ml_follower *f, int32_t row);
void ml_fade_older(const ml_follower *f, int32_t row);

/* tracking_placement.c */
int ml_is_like_a_gesture(const ml_follower *f, int32_t row, int32_t cost);
void ml_score(const ml_follower *f, int32_t row, uint32_t order);
void ml_choose_placement(const ml_follower *f);

/* tracking_polarity.c */
void ml_compare_polarity(const ml_follower *f, const int16_t *block, int32_t gesture);
int ml_correct_polarity(const ml_follower *f);

/* tracking_drift.c */
void ml_drop_drift(const ml_follower *f);
/* As ml_place at the current placement, and less the shared drift. */
void ml_place_undrifted(const ml_follower *f, const int16_t *pattern);
void ml_name_posture(const ml_follower *f, int32_t row);
void ml_refit_drift(const ml_follower *f, int32_t gesture);

#endif
