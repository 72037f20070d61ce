/* Temporal-spatial descriptors. Each sample is visited once: a hop's sums are added to every
 * window that is still open, which takes one slot for each hop of a window but the last. */
#include "myoloop_private.h"

#define DESCRIPTORS 7
#define WARPED_BITS 8
#define LN4_Q10 1420
#define LOG2_10_Q20 3483294

typedef struct {
    int64_t total, energy, first_energy, second_energy, cross;
} tsd_sums;

typedef struct {
    int32_t log2_q20[DESCRIPTORS]; /* the first three still lack the group's spread */
    int32_t m0_q16;
} tsd_logs;

static uint32_t count_signals(const myoloop_model *model) {
    return model->channels * (model->channels + 1) / 2;
}

int ml_tsd_plan(myoloop_model *model) {
    size_t signals = count_signals(model), slots = model->window / model->hop - 1;
    model->sums_bytes = slots * signals * 2 * sizeof(tsd_sums);
    model->scratch_bytes = signals * 2 * sizeof(tsd_logs) + 2 * (model->hop + 2) * sizeof(int32_t);
    return model->features == DESCRIPTORS * signals;
}

static int32_t warp_q8(int32_t value_q6) {
    uint32_t magnitude = ml_abs(value_q6);
    int dropped = ml_floor_log2(magnitude | 256) - 8;
    int32_t ln_square_q10 = ml_ln_square_q10[magnitude >> dropped] + dropped * LN4_Q10;
    return (ln_square_q10 * ln_square_q10) >> 12;
}

/* The sums over v[2] to v[count + 1]; v[0] and v[1] are the samples before. */
static void sum_samples(tsd_sums *sums, const int32_t *v, uint32_t count) {
    int64_t total = 0, energy = 0, first_energy = 0, second_energy = 0, cross = 0;
    for (uint32_t t = 0; t < count; t++) {
        int32_t value = v[t + 2], first = value - v[t + 1], second = first - (v[t + 1] - v[t]);
        total += value;
        energy += (int64_t)value * value;
        first_energy += (int64_t)first * first;
        second_energy += (int64_t)second * second;
        cross += (int64_t)value * second;
    }
    sums->total = total, sums->energy = energy, sums->cross = cross;
    sums->first_energy = first_energy, sums->second_energy = second_energy;
}

static void add_sums(tsd_sums *to, const tsd_sums *a, const tsd_sums *b) {
    to->total = a->total + b->total;
    to->energy = a->energy + b->energy;
    to->first_energy = a->first_energy + b->first_energy;
    to->second_energy = a->second_energy + b->second_energy;
    to->cross = a->cross + b->cross;
}

/* What changes in a hop's sums when zeros precede it, as they do at the start of a window. */
static void opening_change(tsd_sums *change, const int32_t *v) {
    int32_t first = v[2] - v[1], second = first - (v[1] - v[0]);
    int32_t next = v[3] - v[2] - first, next_opening = v[3] - 2 * v[2];
    int64_t square = (int64_t)v[2] * v[2];
    change->total = change->energy = 0;
    change->first_energy = square - (int64_t)first * first;
    change->second_energy = square - (int64_t)second * second +
                            (int64_t)next_opening * next_opening - (int64_t)next * next;
    change->cross = square - (int64_t)v[2] * second + (int64_t)v[3] * (next_opening - next);
}

typedef struct {
    uint32_t samples;
    int32_t log_samples, log_steps;
} tsd_window;

static void describe(tsd_logs *logs, const tsd_sums *sums, const tsd_window *window, int bits) {
    const int32_t unit = 2 * bits * ML_ONE_Q20, steps = 2 * window->log_steps;
    int32_t e0 = ml_log2_q20((uint64_t)sums->energy) - unit;
    int32_t e1 = ml_log2_q20((uint64_t)sums->first_energy) - unit - steps;
    int32_t e2 = ml_log2_q20((uint64_t)sums->second_energy) - unit - steps;
    int32_t log_m0 = ml_floor_divide(e0, 20) + LOG2_10_Q20;
    int32_t m0 = (int32_t)ml_exp2(log_m0 + 20 * ML_ONE_Q20);
    int32_t m2 = (int32_t)ml_exp2(ml_floor_divide(e1, 20) + LOG2_10_Q20 + 20 * ML_ONE_Q20);
    int32_t m4 = (int32_t)ml_exp2(ml_floor_divide(e2, 20) + LOG2_10_Q20 + 20 * ML_ONE_Q20);
    int32_t gap2 = ml_log2_q20(ml_abs(m0 - m2)) - 20 * ML_ONE_Q20;
    int32_t gap4 = ml_log2_q20(ml_abs(m0 - m4)) - 20 * ML_ONE_Q20;
    uint64_t total = ml_abs64(sums->total);
    uint64_t centred = (uint64_t)sums->energy - ml_divide(total, window->samples, 23) * total;
    logs->m0_q16 = m0 >> 4;
    logs->log2_q20[0] = log_m0;
    logs->log2_q20[1] = gap2;
    logs->log2_q20[2] = gap4;
    logs->log2_q20[3] = log_m0 - gap2 - gap4;
    logs->log2_q20[4] = ml_floor_divide(2 * e1 - e0 - e2, 40);
    logs->log2_q20[5] = ((ml_log2_q20(centred) - window->log_steps) >> 1) -
                        (ml_log2_q20(total) - window->log_samples);
    logs->log2_q20[6] = ml_log2_q20(ml_abs64(sums->first_energy - sums->cross)) - unit;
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

static void blend_group(int32_t *features_q16, const tsd_logs *logs, uint32_t count) {
    const int32_t plain_spread = log_spread(logs, count);
    const int32_t warped_spread = log_spread(logs + 1, count);
    for (int kind = 0; kind < DESCRIPTORS; kind++) {
        for (uint32_t n = 0; n < count; n++) {
            int32_t a = logs[2 * n].log2_q20[kind] - (kind < 3 ? plain_spread : 0);
            int32_t b = logs[2 * n + 1].log2_q20[kind] - (kind < 3 ? warped_spread : 0);
            uint32_t sum = ml_abs(a) + ml_abs(b);
            int32_t blend = (int32_t)ml_divide((uint64_t)ml_abs(a) * ml_abs(b), sum + !sum, 26);
            *features_q16++ = ml_ln_q16((a ^ b) < 0 ? -blend : blend);
        }
    }
}

/* Adds one signal's hop to its slots, and describes the window that this completes. */
static void advance(const myoloop_stream *stream, const int32_t *v, tsd_sums *slots,
                    tsd_logs *logs, const tsd_window *window, int bits) {
    const uint32_t hop = stream->model->hop, count = window->samples / hop - 1;
    tsd_sums sums, other;
    sum_samples(&sums, v, hop);
    if (stream->filled == window->samples) {
        add_sums(&other, slots + stream->slot, &sums);
        describe(logs, &other, window, bits);
    }
    for (uint32_t slot = 0; slot < count; slot++) add_sums(slots + slot, slots + slot, &sums);
    opening_change(&other, v);
    add_sums(slots + stream->slot, &other, &sums);
}

void ml_tsd_hop(myoloop_stream *stream) {
    const myoloop_model *model = stream->model;
    const uint32_t channels = model->channels, signals = count_signals(model);
    const uint32_t length = model->hop + 2, count = model->window / model->hop - 1;
    const tsd_window window = {model->window, ml_log2_q20(model->window),
                               ml_log2_q20(model->window - 1)};
    tsd_logs *logs = (tsd_logs *)stream->scratch;
    tsd_sums *slots = (tsd_sums *)stream->sums;
    int32_t *plain = (int32_t *)(logs + 2 * signals), *warped = plain + length;
    /* The stream's first hop has nothing before it, and no open window that would care. */
    const uint32_t missing = stream->filled == model->hop ? 2 : 0, present = length - missing;
    const uint32_t recent = stream->filled - present;

    for (uint32_t n = 0, left = 0, right = 1; n < signals; n++) {
        int32_t *to = plain + missing, sign_a, sign_b;
        plain[0] = plain[1] = 0;
        if (n < signals - channels) {
            const int32_t *a = ml_placed_channel_q6(stream, left, &sign_a) + recent;
            const int32_t *b = ml_placed_channel_q6(stream, right, &sign_b) + recent;
            for (uint32_t t = 0; t < present; t++) to[t] = sign_a * a[t] - sign_b * b[t];
            if (++right == channels) right = ++left + 1;
        } else {
            const int32_t *a = ml_placed_channel_q6(stream, n + channels - signals, &sign_a);
            for (uint32_t t = 0; t < present; t++) to[t] = sign_a * a[recent + t];
        }
        for (uint32_t t = 0; t < length; t++) warped[t] = warp_q8(plain[t]);
        advance(stream, plain, slots + 2 * n * count, logs + 2 * n, &window, ML_SIGNAL_BITS);
        advance(stream, warped, slots + (2 * n + 1) * count, logs + 2 * n + 1, &window, WARPED_BITS);
    }
    if (stream->filled == model->window) {
        const uint32_t pairs = signals - channels;
        blend_group(stream->features_q16, logs, pairs);
        blend_group(stream->features_q16 + DESCRIPTORS * pairs, logs + 2 * pairs, channels);
    }
}
