/* Temporal-spatial descriptors, of each pair of channels' difference and of each channel.
 *
 * A window keeps only its lagged sums, from which the energies of its differences follow. */
#include "myoloop_kernels.h"

#define DESCRIPTORS 7
#define WARPED_BITS 8
#define LOG2_10_Q20 3483294

typedef struct {
    int64_t total, energy, first_energy, second_energy, cross;
} tsd_sums;

typedef struct {
    int32_t log2_q20[DESCRIPTORS]; /* the first three still lack the group's spread */
    int32_t m0_q16;
} tsd_logs;

/* Where the tracker has found a channel, in the filtered windows, and 1 or -1 to multiply it by. */
typedef struct {
    int32_t offset, sign;
} tsd_source;

static uint32_t count_signals(const myoloop_model *model) {
    return model->channels * (model->channels + 1) / 2;
}

/* Each signal is described twice: plain, and warped. */
int ml_tsd_plan(myoloop_model *model) {
    const size_t signals = count_signals(model);
    ml_need_sums(model, 2 * signals * ML_LAGGED_SUMS);
    ml_need_scratch(model, 2 * signals * sizeof(tsd_logs) + 2 * (model->hop + 2) * sizeof(int32_t) +
                               model->channels * sizeof(tsd_source));
    return model->features == DESCRIPTORS * signals;
}

/* Multiplies out the squared differences of a window that has zeros before it, and ends in these
 * two values. A signal delayed by one sample or two has the energy of all but those. The lagged
 * sums are under 2^58, and no step here is 16 times as large. */
static void sums_from_lags(tsd_sums *sums, const int64_t lags[ML_LAGGED_SUMS], int32_t before_last,
                           int32_t last) {
    const int64_t energy = lags[ML_LAG_0], delayed_energy = energy - ml_product(last, last);
    const int64_t twice_delayed_energy = delayed_energy - ml_product(before_last, before_last);
    const int64_t delayed_lag_1 = lags[ML_LAG_1] - ml_product(last, before_last);
    sums->total = lags[ML_TOTAL];
    sums->energy = energy;
    sums->first_energy = energy + delayed_energy - 2 * lags[ML_LAG_1];
    sums->second_energy = energy + twice_delayed_energy + 2 * lags[ML_LAG_2] +
                          4 * (delayed_energy - lags[ML_LAG_1] - delayed_lag_1);
    sums->cross = energy - 2 * lags[ML_LAG_1] + lags[ML_LAG_2];
}

typedef struct {
    uint32_t samples;
    int32_t log_samples, log_steps;
} tsd_window;

/* The first three logarithms are left as the energies', for describe_moments. */
static void describe(tsd_logs *logs, const tsd_sums *sums, const tsd_window *window, int bits) {
    const int32_t unit = 2 * bits * ML_ONE_Q20, steps = 2 * window->log_steps;
    const uint64_t total = ml_abs64(sums->total);
    const uint64_t centred = (uint64_t)sums->energy - ml_divide(total, window->samples, 23) * total;
    logs->log2_q20[0] = ml_log2_q20((uint64_t)sums->energy) - unit;
    logs->log2_q20[1] = ml_log2_q20((uint64_t)sums->first_energy) - unit - steps;
    logs->log2_q20[2] = ml_log2_q20((uint64_t)sums->second_energy) - unit - steps;
    logs->log2_q20[5] = ((ml_log2_q20(centred) - window->log_steps) >> 1) -
                        (ml_log2_q20(total) - window->log_samples);
    logs->log2_q20[6] = ml_log2_q20(ml_abs64(sums->first_energy - sums->cross)) - unit;
}

/* Rounds down. The logarithms are far above -2^30, so the lifted value is never negative. */
static int32_t divide_log(int32_t value_q20, int32_t divisor) {
    const int32_t lift = (1 << 30) / divisor;
    return (int32_t)((uint32_t)(value_q20 + lift * divisor) / (uint32_t)divisor) - lift;
}

/* Each step here waits for the last, so a loop of its own lets a processor overlap the signals. */
static void describe_moments(tsd_logs *logs, uint32_t count) {
    for (; count; count--, logs++) {
        const int32_t e0 = logs->log2_q20[0], e1 = logs->log2_q20[1], e2 = logs->log2_q20[2];
        const int32_t log_m0 = divide_log(e0, 20) + LOG2_10_Q20;
        const int32_t m0 = (int32_t)ml_exp2(log_m0 + 20 * ML_ONE_Q20);
        const int32_t m2 = (int32_t)ml_exp2(divide_log(e1, 20) + LOG2_10_Q20 + 20 * ML_ONE_Q20);
        const int32_t m4 = (int32_t)ml_exp2(divide_log(e2, 20) + LOG2_10_Q20 + 20 * ML_ONE_Q20);
        const int32_t gap2 = ml_log2_q20(ml_abs(m0 - m2)) - 20 * ML_ONE_Q20;
        const int32_t gap4 = ml_log2_q20(ml_abs(m0 - m4)) - 20 * ML_ONE_Q20;
        logs->m0_q16 = m0 >> 4;
        logs->log2_q20[0] = log_m0;
        logs->log2_q20[1] = gap2;
        logs->log2_q20[2] = gap4;
        logs->log2_q20[3] = log_m0 - gap2 - gap4;
        logs->log2_q20[4] = divide_log(2 * e1 - e0 - e2, 40);
    }
}

/* `logs` alternates between plain and warped, so one kind is every second entry. */
static int32_t log_spread(const tsd_logs *logs, uint32_t count) {
    uint64_t total = 0, squares = 0;
    if (count <= 2) return 0;
    for (uint32_t n = 0; n < count; n++) total += (uint32_t)logs[2 * n].m0_q16;
    int32_t mean = (int32_t)ml_divide(total, count, 23);
    for (uint32_t n = 0; n < count; n++) {
        int32_t deviation = logs[2 * n].m0_q16 - mean;
        squares += (uint64_t)((int64_t)deviation * deviation);
    }
    return ((ml_log2_q20(squares) - ml_log2_q20(count - 1)) >> 1) - 16 * ML_ONE_Q20;
}

ML_APART static void blend_group(int32_t *features_q16, const tsd_logs *logs, uint32_t count) {
    const int32_t plain_spread = log_spread(logs, count);
    const int32_t warped_spread = log_spread(logs + 1, count);
    for (int kind = 0; kind < DESCRIPTORS; kind++) {
        for (uint32_t n = 0; n < count; n++) {
            int32_t a = logs[2 * n].log2_q20[kind] - (kind < 3 ? plain_spread : 0);
            int32_t b = logs[2 * n + 1].log2_q20[kind] - (kind < 3 ? warped_spread : 0);
            uint32_t sum = ml_abs(a) + ml_abs(b);
            int32_t blend = (int32_t)ml_divide(ml_abs64(ml_product(a, b)), sum + !sum, 26);
            *features_q16++ = ml_ln_q16((a ^ b) < 0 ? -blend : blend);
        }
    }
}

/* Describes the window that one signal's hop ends. Two samples of the last hop precede `v`. */
static void advance(const myoloop_stream *stream, const int32_t *v, int64_t *past, tsd_logs *logs,
                    const tsd_window *window, int bits) {
    const uint32_t hop = stream->model->hop;
    int64_t own[ML_LAGGED_SUMS], seam[ML_LAGGED_SUMS], lags[ML_LAGGED_SUMS];
    seam[ML_TOTAL] = seam[ML_LAG_0] = 0;
    seam[ML_LAG_1] = ml_product(v[0], v[-1]);
    seam[ML_LAG_2] = ml_product(v[0], v[-2]) + ml_product(v[1], v[-1]);
    ml_lagged_sums(own, v, hop);
    ML_UNROLL
    for (int kind = 0; kind < ML_LAGGED_SUMS; kind++) own[kind] -= seam[kind];
    ml_add_hop(stream, past, own, seam, lags, ML_LAGGED_SUMS);
    if (stream->filled < window->samples) return;
    tsd_sums sums;
    sums_from_lags(&sums, lags, v[hop - 2], v[hop - 1]);
    describe(logs, &sums, window, bits);
}

/* One source less another. Each is under 2^22. */
static void subtract(int32_t *to, const int32_t *signal_q6, tsd_source from, tsd_source less,
                     size_t count) {
    const int32_t *a = signal_q6 + from.offset, *b = signal_q6 + less.offset;
    if (from.sign == 1 && less.sign == 1) {
        ML_UNROLL
        for (size_t t = 0; t < count; t++) to[t] = a[t] - b[t];
    } else {
        ML_UNROLL
        for (size_t t = 0; t < count; t++) to[t] = from.sign * a[t] - less.sign * b[t];
    }
}

void ml_tsd_hop(myoloop_stream *stream) {
    const myoloop_model *model = stream->model;
    const uint32_t channels = model->channels, signals = count_signals(model);
    const uint32_t pairs = signals - channels, length = model->hop + 2;
    const size_t sums_a_signal = ML_LAGGED_SUMS * model->past_hops;
    const tsd_window window = {model->window, ml_log2_q20(model->window),
                               ml_log2_q20(model->window - 1)};
    tsd_logs *logs = (tsd_logs *)stream->scratch;
    int32_t *plain = (int32_t *)(logs + 2 * signals), *warped = plain + length;
    tsd_source *sources = (tsd_source *)(warped + length);
    /* The stream's first hop has nothing before it, and its seam is in no window. */
    const uint32_t missing = stream->filled == model->hop ? 2 : 0, present = length - missing;
    const int32_t *recent_q6 = stream->signal_q6 + stream->filled - present;
    const tsd_source nothing = {0, 0};

    for (uint32_t n = 0; n < channels; n++) {
        const int32_t *placed_q6 = ml_placed_channel_q6(stream, n, &sources[n].sign);
        sources[n].offset = (int32_t)(placed_q6 - stream->signal_q6);
    }
    plain[0] = plain[1] = 0;
    for (uint32_t n = 0, left = 0, right = 1; n < signals; n++) {
        const int is_pair = n < pairs;
        subtract(plain + missing, recent_q6, sources[is_pair ? left : n - pairs],
                 is_pair ? sources[right] : nothing, present);
        if (++right == channels) right = ++left + 1;
        ml_warp(warped, plain, length);
        int64_t *past = stream->sums + 2 * n * sums_a_signal;
        advance(stream, plain + 2, past, logs + 2 * n, &window, ML_SIGNAL_BITS);
        advance(stream, warped + 2, past + sums_a_signal, logs + 2 * n + 1, &window, WARPED_BITS);
    }
    if (stream->filled == model->window) {
        describe_moments(logs, 2 * signals);
        blend_group(stream->features_q16, logs, pairs);
        blend_group(stream->features_q16 + DESCRIPTORS * pairs, logs + 2 * pairs, channels);
    }
}
