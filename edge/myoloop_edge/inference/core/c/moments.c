/* Moments: each channel's strength, spectral shape, and likeness to two partner channels. */
#include "myoloop_private.h"

#define FLOOR_Q12 16
#define PARTNERS 2

/* A channel's sums: the energies of its signal and of its first and second differences, and then,
 * for each partner, the products of their signals and of their first differences. */
enum { ENERGIES = 3, SUMS = ENERGIES + 2 * PARTNERS };

/* `steps` are the partners' distances, and `count` is how many moments are expected. */
int ml_moments_fit(myoloop_model *model, const uint32_t steps[2], uint32_t count) {
    ml_need_sums(model, SUMS * model->channels);
    ml_need_scratch(model, model->channels * (SUMS * sizeof(int64_t) + 2 * sizeof(int32_t)));
    return steps[0] < model->channels && steps[1] < model->channels &&
           count == ML_DESCRIPTORS * model->channels;
}

int ml_moments_plan(myoloop_model *model) {
    return ml_moments_fit(model, model->header->feature_parameters, model->features);
}

static int64_t square(int32_t value) { return ml_product(value, value); }

static void sum_energies(int64_t sums[ENERGIES], const int32_t *x, uint32_t count) {
    int64_t plain = square(x[0]) + square(x[1]), first = square(x[1] - x[0]), second = 0;
    ML_UNROLL
    for (size_t t = 2; t < count; t++) {
        const int32_t step = x[t] - x[t - 1];
        plain += square(x[t]);
        first += square(step);
        second += square(step - (x[t - 1] - x[t - 2]));
    }
    sums[0] = plain, sums[1] = first, sums[2] = second;
}

static void sum_products(int64_t sums[2], const int32_t *a, const int32_t *b, uint32_t count) {
    int64_t plain = ml_product(a[0], b[0]), first = 0;
    ML_UNROLL
    for (size_t t = 1; t < count; t++) {
        plain += ml_product(a[t], b[t]);
        first += ml_product(a[t] - a[t - 1], b[t] - b[t - 1]);
    }
    sums[0] = plain, sums[1] = first;
}

static uint32_t partner_of(const myoloop_model *model, uint32_t channel, uint32_t step) {
    return channel + step < model->channels ? channel + step : channel + step - model->channels;
}

/* Gives the sums of the window that a channel's newest hop ends. */
static void add_channel(const myoloop_stream *stream, const uint32_t steps[2], uint32_t channel,
                        int64_t *past, int64_t window[SUMS]) {
    const myoloop_model *model = stream->model;
    const int32_t *x = stream->signal_q6 + ml_newest_hop(stream, channel);
    const int has_past = stream->filled > model->hop;
    int64_t own[SUMS], seam[SUMS];
    for (int n = 0; n < SUMS; n++) seam[n] = 0;
    sum_energies(own, x, model->hop);
    if (has_past) {
        const int32_t before = x[-1] - x[-2], across = x[0] - x[-1], after = x[1] - x[0];
        seam[1] = square(across);
        seam[2] = square(across - before) + square(after - across);
    }
    for (uint32_t partner = 0; partner < PARTNERS; partner++) {
        const uint32_t other = partner_of(model, channel, steps[partner]);
        const int32_t *y = stream->signal_q6 + ml_newest_hop(stream, other);
        sum_products(own + ENERGIES + 2 * partner, x, y, model->hop);
        if (has_past) seam[ENERGIES + 2 * partner + 1] = ml_product(x[0] - x[-1], y[0] - y[-1]);
    }
    ml_add_hop(stream, past, own, seam, window, SUMS);
}

static int32_t correlation_q16(int64_t cross, int32_t log_a, int32_t log_b) {
    int32_t log_size = ml_log2_q20(ml_abs64(cross)) - ((log_a + log_b) >> 1);
    int32_t size_q16 = (int32_t)ml_exp2(log_size + 16 * ML_ONE_Q20);
    return cross < 0 ? -size_q16 : cross > 0 ? size_q16 : 0;
}

/* `kept` is room for two logarithms a channel. */
static void describe_channels(const myoloop_model *model, const uint32_t steps[2],
                              const int64_t *sums, int32_t *kept, int32_t *moments_q16) {
    const uint32_t channels = model->channels;
    const int32_t log_unit = ml_log2_q20(model->window) + 2 * ML_SIGNAL_BITS * ML_ONE_Q20;
    for (uint32_t n = 0; n < channels; n++) {
        int32_t logs[ENERGIES];
        for (uint32_t order = 0; order < ENERGIES; order++) {
            logs[order] = ml_log2_q20((uint64_t)sums[SUMS * n + order] + FLOOR_Q12 * model->window);
        }
        moments_q16[n] = ml_ln_q16((logs[0] - log_unit) >> 1);
        moments_q16[channels + n] = ml_ln_q16((logs[1] - logs[0]) >> 1);
        moments_q16[2 * channels + n] = ml_ln_q16((logs[2] - logs[1]) >> 1);
        kept[2 * n] = logs[0], kept[2 * n + 1] = logs[1];
    }
    for (uint32_t kind = ENERGIES; kind < SUMS; kind++) {
        const uint32_t partner = (kind - ENERGIES) / 2, order = (kind - ENERGIES) % 2;
        for (uint32_t n = 0; n < channels; n++) {
            const uint32_t other = partner_of(model, n, steps[partner]);
            moments_q16[kind * channels + n] =
                correlation_q16(sums[SUMS * n + kind], kept[2 * n + order], kept[2 * other + order]);
        }
    }
}

void ml_moments(myoloop_stream *stream, const uint32_t steps[2], int64_t *past,
                int32_t *moments_q16) {
    const myoloop_model *model = stream->model;
    int64_t *sums = (int64_t *)stream->scratch;
    for (uint32_t n = 0; n < model->channels; n++) {
        add_channel(stream, steps, n, past + n * SUMS * model->past_hops, sums + n * SUMS);
    }
    if (stream->filled < model->window) return;
    describe_channels(model, steps, sums, (int32_t *)(sums + SUMS * model->channels), moments_q16);
}

void ml_moments_hop(myoloop_stream *stream) {
    ml_moments(stream, stream->model->header->feature_parameters, stream->sums, stream->features_q16);
}
