/* Finds the channels whose leads are swapped: their correlations have the wrong sign. */
#include "myoloop_tracking.h"

#define ONE_Q10 1024
#define AGREEMENT_MEMORY_BITS 4
#define MIN_GAIN_Q14 2000

void ml_compare_polarity(const ml_follower *f, const int16_t *block, int32_t gesture) {
    const int16_t *sources = ml_sources_of(f, f->state->placement);
    const int16_t *mean = ml_means_of(f, f->state->placement) + (uint32_t)gesture * f->values;
    for (uint32_t partner = 0; partner < 2; partner++) {
        const uint32_t first = f->coordinates + (ML_CHANNEL_DESCRIPTORS + 2 * partner) * f->channels;
        for (uint32_t n = first; n < first + f->channels; n++) {
            const int32_t product_q14 =
                ml_limited(block[sources[n]], ONE_Q10) * ml_limited(mean[n], ONE_Q10) >> 6;
            const uint32_t pair = ((uint32_t)sources[n] - f->coordinates) % f->channels;
            int16_t *agreement_q14 = f->agreement_q14 + partner * f->channels + pair;
            const int32_t step_q14 = (product_q14 - *agreement_q14) >> AGREEMENT_MEMORY_BITS;
            *agreement_q14 = (int16_t)(*agreement_q14 + step_q14);
        }
    }
}

static void chain(const ml_follower *f, uint8_t *flips, uint32_t start) {
    const uint32_t channels = f->channels;
    ml_fill(flips, 0, channels);
    for (uint32_t done = 1; done < channels; done++) {
        const uint32_t channel = (start + done) % channels;
        int32_t vote_q14 = 0;
        for (uint32_t partner = 0; partner < 2; partner++) {
            const uint32_t step = f->part->partner_steps[partner];
            if (step > done) continue;
            const uint32_t earlier = (channel + channels - step) % channels;
            vote_q14 += f->agreement_q14[partner * channels + earlier] * (flips[earlier] ? -1 : 1);
        }
        flips[channel] = vote_q14 < 0;
    }
}

int ml_correct_polarity(const ml_follower *f) {
    const uint32_t channels = f->channels, start = ((uint32_t)f->state->next_channel + 1) % channels;
    uint8_t *flips = (uint8_t *)f->sums;
    int32_t gain_q14 = 0;
    uint32_t negated = 0;
    f->state->next_channel = (int16_t)start;
    chain(f, flips, start);
    for (uint32_t pair = 0; pair < 2 * channels; pair++) {
        if (ml_opposed(f, flips, pair / channels, pair % channels)) gain_q14 -= f->agreement_q14[pair];
    }
    if (gain_q14 <= MIN_GAIN_Q14) return 0;
    for (uint32_t pair = 0; pair < 2 * channels; pair++) {
        if (ml_opposed(f, flips, pair / channels, pair % channels)) {
            f->agreement_q14[pair] = (int16_t)-f->agreement_q14[pair];
        }
    }
    for (uint32_t n = 0; n < channels; n++) negated += f->negated[n] ^= flips[n];
    for (uint32_t n = 0; n < channels; n++) f->negated[n] ^= 2 * negated > channels;
    return 1;
}
