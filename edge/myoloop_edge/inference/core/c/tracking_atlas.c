/* How each gesture looks under each placement, and how two patterns are compared. */
#include "myoloop_kernels.h"
#include "myoloop_tracking.h"

#define CENTRED_LIMIT_Q10 8191
#define WHITENING_LIMIT_Q6 (1u << 18)

static int all_within(const int16_t *values, uint32_t count, int32_t low, int32_t high) {
    for (uint32_t n = 0; n < count; n++) {
        if (values[n] < low || values[n] > high) return 0;
    }
    return 1;
}

int ml_atlas_is_valid(const ml_follower *f) {
    const uint32_t count = f->coordinates, moments = f->values - count;
    const int32_t first = (int32_t)count;
    int valid = all_within(f->picks, count, 0, (int32_t)moments - 1) &&
                all_within(f->turns_degrees, f->placements, -180, 180);
    for (uint32_t order = 0; order < f->part->orders; order++) {
        const int16_t *sources = f->sources + order * f->values;
        valid = valid && all_within(sources, count, 0, first - 1) &&
                all_within(sources + count, moments, first, (int32_t)f->values - 1) &&
                all_within(sources + count, f->channels, first, first + (int32_t)f->channels - 1);
    }
    for (uint32_t row = 0; row < count; row++) {
        uint32_t magnitude = 0;
        for (uint32_t n = 0; n < count; n++) magnitude += ml_abs(f->whitening_q6[row * count + n]);
        valid = valid && magnitude <= WHITENING_LIMIT_Q6;
    }
    for (uint32_t row = 0; row < f->part->slides * f->gestures; row++) {
        const int16_t *mean = f->means + row * f->values;
        valid = valid && all_within(mean, count, -ML_COORDINATE_LIMIT_Q6, ML_COORDINATE_LIMIT_Q6) &&
                all_within(mean + count, moments, -ML_MOMENT_LIMIT_Q10, ML_MOMENT_LIMIT_Q10);
    }
    return valid;
}

/* Works out the pattern's coordinates from its moments. */
void ml_whiten(const ml_follower *f) {
    const uint32_t count = f->coordinates;
    const int32_t first_correlation = ML_CHANNEL_DESCRIPTORS * (int32_t)f->channels;
    const int16_t *moments_q10 = f->pattern + count;
    int16_t *centred_q10 = f->placed_q6;
    for (uint32_t n = 0; n < count; n++) {
        int32_t picked_q10 = moments_q10[f->picks[n]];
        if (f->picks[n] >= first_correlation && picked_q10 < 0) picked_q10 = -picked_q10;
        centred_q10[n] = (int16_t)ml_limited(picked_q10 - f->centre_q10[n], CENTRED_LIMIT_Q10);
    }
    for (uint32_t n = 0; n < count; n++) {
        const int32_t sum_q16 = ml_small_dot(f->whitening_q6 + n * count, centred_q10, count);
        f->pattern[n] = (int16_t)ml_limited(sum_q16 >> 10, ML_COORDINATE_LIMIT_Q6);
    }
}

int32_t ml_pattern_distance_q8(const ml_follower *f, const int16_t *a, const int16_t *b) {
    const uint32_t total_q12 = (uint32_t)ml_sum_of_squared_gaps(a, b, f->coordinates);
    return ml_min((int32_t)((total_q12 >> 4) / f->coordinates), ML_DISTANCE_LIMIT_Q8);
}

void ml_place(const ml_follower *f, const int16_t *pattern, int32_t placement) {
    const int16_t *sources = ml_sources_of(f, placement);
    int16_t *placed_q6 = f->placed_q6;
    const uint32_t count = f->coordinates;
    ML_UNROLL
    for (uint32_t n = 0; n < count; n++) placed_q6[n] = pattern[sources[n]];
}

int32_t ml_nearest_gesture(const ml_follower *f, int32_t placement) {
    const int16_t *mean = ml_means_of(f, placement);
    int32_t *distances_q8 = f->by_gesture, nearest = 0;
    for (int32_t gesture = 0; gesture < (int32_t)f->gestures; gesture++, mean += f->values) {
        distances_q8[gesture] = ml_pattern_distance_q8(f, f->placed_q6, mean);
        if (distances_q8[gesture] < distances_q8[nearest]) nearest = gesture;
    }
    return nearest;
}
