/* A factor model of the moments, which the gate and the stand-in share. */
#include "myoloop_kernels.h"

#define ROUNDS 2

void ml_take_factors(ml_factors *factors, ml_reader *from, uint32_t moments) {
    const uint32_t *directions = ml_take(from, sizeof *directions);
    if (!from->short_of_bytes && *directions > ML_MAX_DIRECTIONS) from->short_of_bytes = 1;
    factors->moments = moments;
    factors->directions = from->short_of_bytes ? 0 : *directions;
    factors->spreads_q8 = ml_take(from, (1 + factors->directions) * moments * sizeof(int16_t));
    factors->directions_q14 = factors->spreads_q8 + (from->short_of_bytes ? 0 : moments);
}

int ml_factors_are_valid(const ml_factors *factors) {
    for (uint32_t n = 0; n < factors->moments; n++) {
        if (factors->spreads_q8[n] < 1) return 0;
    }
    return 1;
}

void ml_deviations(const ml_factors *factors, const int32_t *moments_q16,
                   const int32_t *centres_q16, int16_t *deviations_q8) {
    for (uint32_t n = 0; n < factors->moments; n++) {
        const int32_t deviation_q8 = (moments_q16[n] - centres_q16[n]) / factors->spreads_q8[n];
        deviations_q8[n] = (int16_t)ml_clamp(deviation_q8, -INT16_MAX, INT16_MAX);
    }
}

int64_t ml_weigh_scores(const int32_t *scores_q8, uint32_t count, const int16_t *weights,
                        uint32_t stride) {
    int64_t sum = 0;
    ML_UNROLL
    for (uint32_t k = 0; k < count; k++) sum += ml_product(scores_q8[k], weights[k * stride]);
    return sum;
}

/* Only the lost deviations change from round to round, so the others' sums are made once. */
void ml_complete(const ml_factors *factors, int16_t *deviations_q8, const uint16_t *lost,
                 uint32_t lost_count, int32_t *scores_q8) {
    const uint32_t moments = factors->moments, directions = factors->directions;
    int64_t known_q22[ML_MAX_DIRECTIONS];
    for (uint32_t n = 0; n < lost_count; n++) deviations_q8[lost[n]] = 0;
    for (uint32_t k = 0; k < directions; k++) {
        known_q22[k] = ml_dot(factors->directions_q14 + k * moments, deviations_q8, moments);
        scores_q8[k] = (int32_t)(known_q22[k] >> ML_DIRECTION_BITS);
    }
    for (uint32_t round = 0; lost_count && round < ROUNDS; round++) {
        for (uint32_t n = 0; n < lost_count; n++) {
            const int64_t implied_q22 =
                ml_weigh_scores(scores_q8, directions, factors->directions_q14 + lost[n], moments);
            const int64_t implied_q8 = implied_q22 >> ML_DIRECTION_BITS;
            const int64_t guess_q8 = (3 * implied_q8 - deviations_q8[lost[n]]) >> 1;
            deviations_q8[lost[n]] = (int16_t)ml_clamp_wide(guess_q8, INT16_MAX);
        }
        for (uint32_t k = 0; k < directions; k++) {
            const int16_t *direction_q14 = factors->directions_q14 + k * moments;
            int64_t sum_q22 = known_q22[k];
            ML_UNROLL
            for (uint32_t n = 0; n < lost_count; n++) {
                sum_q22 += (int32_t)deviations_q8[lost[n]] * direction_q14[lost[n]];
            }
            scores_q8[k] = (int32_t)(sum_q22 >> ML_DIRECTION_BITS);
        }
    }
}

uint64_t ml_distance_q8(const ml_factors *factors, const int16_t *deviations_q8,
                        const int32_t *scores_q8) {
    int64_t distance_q16 = ml_dot(deviations_q8, deviations_q8, factors->moments);
    for (uint32_t k = 0; k < factors->directions; k++) {
        distance_q16 -= (int64_t)scores_q8[k] * scores_q8[k];
    }
    return distance_q16 < 0 ? 0 : (uint64_t)distance_q16 >> 8;
}
