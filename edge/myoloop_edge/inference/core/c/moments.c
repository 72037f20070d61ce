/* Moments: each channel's strength, spectral shape, and likeness to two partner channels. */
#include "myoloop_private.h"

#define FLOOR_Q12 16
#define PARTNERS 2

/* `steps` are the partners' distances, and `count` is how many moments are expected. */
int ml_moments_fit(myoloop_model *model, const uint32_t steps[2], uint32_t count) {
    ml_need_scratch(model, 2 * model->channels * sizeof(int32_t));
    return steps[0] < model->channels && steps[1] < model->channels &&
           count == ML_DESCRIPTORS * model->channels;
}

int ml_moments_plan(myoloop_model *model) {
    return ml_moments_fit(model, model->header->feature_parameters, model->features);
}

/* log2 of the energies of the signal and of its first and second differences. */
static void log_energies(int32_t logs[3], const int32_t *x, uint32_t window) {
    const int32_t floor_q12 = FLOOR_Q12 * (int32_t)window, opening = x[1] - x[0];
    int64_t e0 = floor_q12 + (int64_t)x[0] * x[0] + (int64_t)x[1] * x[1];
    int64_t e1 = floor_q12 + (int64_t)opening * opening, e2 = floor_q12;
    ML_UNROLL
    for (size_t t = 2; t < window; t++) {
        int32_t first = x[t] - x[t - 1], second = first - (x[t - 1] - x[t - 2]);
        e0 += (int64_t)x[t] * x[t];
        e1 += (int64_t)first * first;
        e2 += (int64_t)second * second;
    }
    logs[0] = ml_log2_q20((uint64_t)e0);
    logs[1] = ml_log2_q20((uint64_t)e1);
    logs[2] = ml_log2_q20((uint64_t)e2);
}

static void cross_products(int64_t sums[2], const int32_t *a, const int32_t *b, uint32_t window) {
    int64_t plain = (int64_t)a[0] * b[0], first = 0;
    ML_UNROLL
    for (size_t t = 1; t < window; t++) {
        plain += (int64_t)a[t] * b[t];
        first += (int64_t)(a[t] - a[t - 1]) * (b[t] - b[t - 1]);
    }
    sums[0] = plain, sums[1] = first;
}

static int32_t correlation_q16(int64_t cross, int32_t log_a, int32_t log_b) {
    int32_t log_size = ml_log2_q20(ml_abs64(cross)) - ((log_a + log_b) >> 1);
    int32_t size_q16 = (int32_t)ml_exp2(log_size + 16 * ML_ONE_Q20);
    return cross < 0 ? -size_q16 : cross > 0 ? size_q16 : 0;
}

void ml_moments(myoloop_stream *stream, const uint32_t steps[2], int32_t *moments_q16) {
    const uint32_t channels = stream->model->channels, window = stream->model->window;
    const int32_t log_unit = ml_log2_q20(window) + 2 * ML_SIGNAL_BITS * ML_ONE_Q20;
    int32_t *kept = (int32_t *)stream->scratch;

    for (uint32_t n = 0; n < channels; n++) {
        int32_t logs[3];
        log_energies(logs, stream->signal_q6 + n * window, window);
        moments_q16[n] = ml_ln_q16((logs[0] - log_unit) >> 1);
        moments_q16[channels + n] = ml_ln_q16((logs[1] - logs[0]) >> 1);
        moments_q16[2 * channels + n] = ml_ln_q16((logs[2] - logs[1]) >> 1);
        kept[2 * n] = logs[0], kept[2 * n + 1] = logs[1];
    }
    for (uint32_t partner = 0; partner < PARTNERS; partner++) {
        for (uint32_t n = 0; n < channels; n++) {
            uint32_t other = n + steps[partner];
            int64_t sums[2];
            if (other >= channels) other -= channels;
            cross_products(sums, stream->signal_q6 + n * window, stream->signal_q6 + other * window,
                           window);
            for (uint32_t order = 0; order < 2; order++) {
                moments_q16[(3 + 2 * partner + order) * channels + n] =
                    correlation_q16(sums[order], kept[2 * n + order], kept[2 * other + order]);
            }
        }
    }
}

void ml_moments_hop(myoloop_stream *stream) {
    if (stream->filled < stream->model->window) return;
    ml_moments(stream, stream->model->header->feature_parameters, stream->features_q16);
}
