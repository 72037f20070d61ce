/* Finds the watched channels that are flat, saturated or swamped by mains hum. */
#include "myoloop_private.h"

#define SATURATED_SPAN 128
#define MAY_CLIP 2
#define ENVELOPE 3

/* A sample times a Q7 value fits 32 bits, which vectorises better. But a Cortex-M4 multiplies and
 * adds 64 bits in one instruction. */
#if defined(__ARM_FEATURE_DSP) && !defined(__ARM_NEON)
typedef int64_t product;
#else
typedef int32_t product;
#endif

static int is_flat(const int16_t *raw, uint32_t count) {
    for (uint32_t t = 1; t < count; t++) {
        if (raw[t] != raw[0]) return 0;
    }
    return 1;
}

#ifdef ML_SCALAR

/* With no vectors one pass is quicker, as most samples lie between the ends so far. */
static void find_range(ml_range *range, const int16_t *raw, uint32_t count) {
    int32_t low = raw[0], high = raw[0];
    uint32_t at_low = 0, at_high = 0, above_low = 0, values_between = 0;
    for (const int16_t *end = raw + count; raw != end; raw++) {
        const int32_t sample = *raw;
        if ((uint32_t)sample - above_low < values_between) continue;
        if (sample < low) low = sample, at_low = 0;
        if (sample > high) high = sample, at_high = 0;
        at_low += sample == low, at_high += sample == high;
        above_low = (uint32_t)(low + 1);
        values_between = high > low ? (uint32_t)(high - low - 1) : 0;
    }
    range->low = (int16_t)low, range->at_low = (uint16_t)at_low;
    range->high = (int16_t)high, range->at_high = (uint16_t)at_high;
}

#else

static void find_range(ml_range *range, const int16_t *raw, uint32_t count) {
    int16_t low = raw[0], high = raw[0];
    uint16_t at_low = 0, at_high = 0;
    for (uint32_t t = 0; t < count; t++) {
        low = raw[t] < low ? raw[t] : low;
        high = raw[t] > high ? raw[t] : high;
    }
    for (uint32_t t = 0; t < count; t++) at_low += raw[t] == low, at_high += raw[t] == high;
    range->low = low, range->at_low = at_low;
    range->high = high, range->at_high = at_high;
}

#endif

static ml_range *ranges_of(const myoloop_stream *stream, uint32_t channel) {
    return (ml_range *)stream->ranges + channel * (stream->model->past_hops + 1);
}

void ml_health_hop(myoloop_stream *stream) {
    const uint32_t hop = stream->model->hop, newest = stream->filled / hop - 1;
    for (uint32_t channel = 0; channel < stream->model->channels; channel++) {
        const int16_t *raw = stream->raw + ml_newest_hop(stream, channel);
        find_range(ranges_of(stream, channel) + newest, raw, hop);
    }
}

/* How many samples of a window are at the two ends of a wide range, and where its middle is. */
static uint32_t count_extremes(const myoloop_stream *stream, uint32_t channel, int32_t *middle) {
    const ml_range *range = ranges_of(stream, channel), *last = range + stream->model->past_hops;
    int32_t low = range->low, high = range->high;
    uint32_t at_low = 0, at_high = 0;
    for (; range <= last; range++) {
        if (range->low < low) low = range->low, at_low = 0;
        if (range->high > high) high = range->high, at_high = 0;
        if (range->low == low) at_low += range->at_low;
        if (range->high == high) at_high += range->at_high;
    }
    *middle = (low + high) >> 1;
    return high - low < SATURATED_SPAN ? 0 : at_low + at_high;
}

typedef struct {
    int64_t real, imaginary;
} tone;

ML_APART static void add_tone(tone *sum, const int32_t *x, uint32_t count, const int8_t *cosine,
                              uint32_t window) {
    const int8_t *sine = cosine + window;
    int64_t real = sum->real, imaginary = sum->imaginary;
    ML_UNROLL
    for (uint32_t t = 0; t < count; t++) {
        real += (product)x[t] * cosine[t];
        imaginary += (product)x[t] * sine[t];
    }
    sum->real = real, sum->imaginary = imaginary;
}

static int64_t energy_q12(const int32_t *x, uint32_t count) {
    int64_t sum = 0;
    ML_UNROLL
    for (uint32_t t = 0; t < count; t++) sum += ml_product(x[t], x[t]);
    return sum;
}

static uint64_t power_of(const tone *sum) {
    const int32_t re = (int32_t)(sum->real >> 11), im = (int32_t)(sum->imaginary >> 11);
    return (uint64_t)(ml_product(re, re) + ml_product(im, im));
}

static uint64_t power_of_hum(uint64_t energy_q12, uint32_t count, uint32_t sixteenths) {
    return ((energy_q12 >> 8) * count >> 5) * sixteenths;
}

/* A signal in the older half of a window gives a tone whose square is at most the signal's energy
 * times a gain: the larger eigenvalue of the cosine's and sine's Gram matrix, which Gershgorin's
 * circles bound. Each sum is under 2^25. */
void ml_health_plan(myoloop_model *model) {
    for (uint32_t mains = 0; mains < 2; mains++) {
        const int8_t *cosine = model->mains_q7 + 2 * mains * model->window;
        const int8_t *sine = cosine + model->window;
        int32_t cosines = 0, sines = 0, cross = 0;
        for (uint32_t t = 0; t < model->window / 2; t++) {
            cosines += cosine[t] * cosine[t], sines += sine[t] * sine[t];
            cross += cosine[t] * sine[t];
        }
        const uint32_t gain_q14 = (uint32_t)(cosines > sines ? cosines : sines) + ml_abs(cross);
        model->mains_gains_q0[mains] = (gain_q14 >> 14) + 1;
    }
}

/* The most power that a window can have, given its newer half's and its older half's energy. Its
 * tone is at most the sum of the halves' and a rounding of root 2, and for any three numbers
 * (a + b + c)^2 <= 5 a^2 + 4/3 b^2 + 20 c^2. Here 11/8 stands for 4/3. All is under 2^63. */
static uint64_t most_power(uint64_t newer_power, uint64_t older_q12, uint32_t gain_q0) {
    const uint64_t older_power = ((older_q12 >> 8) + 1) * gain_q0;
    return 5 * newer_power + 11 * ((older_power >> 3) + 1) + 40;
}

/* The newer half comes first. In EMG that nearly always shows that the whole cannot be hum. */
static int is_hum(const myoloop_model *model, const int32_t *x, uint64_t floor_q12) {
    const uint32_t window = model->window, older = window / 2, newer = window - older;
    const uint64_t newer_q12 = (uint64_t)energy_q12(x + older, newer);
    const uint64_t older_q12 = (uint64_t)energy_q12(x, older), whole_q12 = newer_q12 + older_q12;
    if (whole_q12 <= floor_q12) return 0;
    const uint64_t newer_limit = power_of_hum(newer_q12, newer, 13);
    const uint64_t whole_limit = power_of_hum(whole_q12, window, 11);
    for (uint32_t mains = 0; mains < 2; mains++) {
        const int8_t *cosine = model->mains_q7 + 2 * mains * window;
        tone sum;
        sum.real = sum.imaginary = 0;
        add_tone(&sum, x + older, newer, cosine + older, window);
        const uint64_t newer_power = power_of(&sum);
        if (newer_q12 > floor_q12 && newer_power > newer_limit) return 1;
        if (most_power(newer_power, older_q12, model->mains_gains_q0[mains]) <= whole_limit) continue;
        add_tone(&sum, x, older, cosine, window);
        if (power_of(&sum) > whole_limit) return 1;
    }
    return 0;
}

static myoloop_fault channel_fault(const myoloop_stream *stream, uint32_t channel) {
    const myoloop_model *model = stream->model;
    const uint32_t window = model->window, flat = model->header->flat_samples;
    const int16_t *raw = stream->raw + channel * window;
    if (!model->watched[channel]) return MYOLOOP_FAULT_NONE;
    const int32_t *signal_q6 = stream->signal_q6 + channel * window;
    const uint64_t floor_q12 = ml_join(model->hum_floor_q12 + 2 * channel);
    const int lies_flat = is_flat(raw, flat) || is_flat(raw + window - flat, flat);
    if (model->watched[channel] == ENVELOPE) {
        const int dead = lies_flat && (uint64_t)energy_q12(signal_q6, window) < floor_q12;
        return dead ? MYOLOOP_FAULT_FLAT : MYOLOOP_FAULT_NONE;
    }
    if (lies_flat) return MYOLOOP_FAULT_FLAT;
    int32_t middle;
    const uint32_t extreme = count_extremes(stream, channel, &middle);
    if (model->watched[channel] != MAY_CLIP && 2 * extreme > window) return MYOLOOP_FAULT_SATURATED;
    if (ml_part(model, ML_STAND_IN) && 8 * extreme > window + 16) {
        int32_t *centred_q6 = (int32_t *)stream->scratch;
        for (uint32_t t = 0; t < window; t++) {
            centred_q6[t] = (raw[t] - middle) * (1 << ML_SIGNAL_BITS);
        }
        if (is_hum(model, centred_q6, floor_q12)) return MYOLOOP_FAULT_HUM;
    }
    if (is_hum(model, signal_q6, floor_q12)) return MYOLOOP_FAULT_HUM;
    return MYOLOOP_FAULT_NONE;
}

/* Any fault stops the decisions, until none of it is left in the window: latches.FaultLatch. */
static void latch_first_fault(myoloop_stream *stream) {
    const myoloop_model *model = stream->model;
    myoloop_decision *decision = &stream->decision;
    for (uint32_t channel = 0; channel < model->channels; channel++) {
        const myoloop_fault fault = channel_fault(stream, channel);
        if (!fault) continue;
        stream->restart_due |= !stream->standing || fault != MYOLOOP_FAULT_HUM;
        stream->standing = (uint8_t)(model->window / model->hop);
        decision->fault = (uint8_t)fault, decision->fault_channel = (uint8_t)channel;
        return;
    }
    if (!stream->standing) {
        decision->fault = decision->fault_channel = 0;
        return;
    }
    for (uint32_t channel = 0; stream->restart_due && channel < model->channels; channel++) {
        ml_restart_filter(stream, channel);
    }
    stream->standing--, stream->restart_due = 0;
}

/* A channel's fault as it stands: latches.ChannelLatch. */
static uint8_t latch_channel(myoloop_stream *stream, uint32_t channel) {
    ml_channel_latch *latch = ml_channel_latches(stream) + channel;
    const myoloop_fault fault = channel_fault(stream, channel);
    if (fault) {
        latch->standing = (uint8_t)fault;
        latch->hops_left = (uint8_t)(stream->model->window / stream->model->hop);
        latch->restart_due |= fault != MYOLOOP_FAULT_HUM;
    } else if (latch->hops_left) {
        if (latch->restart_due) ml_restart_filter(stream, channel);
        latch->hops_left--, latch->restart_due = 0;
    } else {
        latch->standing = MYOLOOP_FAULT_NONE;
    }
    return latch->standing;
}

/* Faulty channels are left out, and only too many of them stop the decisions: StandIn.admit. */
static void leave_out_faulty_channels(myoloop_stream *stream) {
    const myoloop_model *model = stream->model;
    const ml_stand_in *stand_in = ml_part(model, ML_STAND_IN);
    myoloop_decision *decision = &stream->decision;
    uint32_t out = 0, live = 0, sound = 0;
    ml_fill(decision->channels_out, 0, (model->channels + 7) / 8);
    for (uint32_t channel = 0; channel < model->channels; channel++) {
        const uint8_t fault = latch_channel(stream, channel);
        const uint8_t is_dead = ml_dead_channels(model)[channel];
        if (fault && !out++) decision->fault = fault, decision->fault_channel = (uint8_t)channel;
        if (fault) ml_set_bit(decision->channels_out, channel);
        if (fault || is_dead) {
            ml_set_bit(stream->missing, channel);
            stream->level_q6 -= ml_channel_level_q6(stream, channel);
        }
        live += !is_dead, sound += !fault && !is_dead;
    }
    stream->level_q6 = stream->level_q6 * ((live << 8) / (sound + !sound)) >> 8;
    if (out <= stand_in->most_out) decision->fault = decision->fault_channel = 0;
}

void ml_find_fault(myoloop_stream *stream) {
    const myoloop_model *model = stream->model;
    ml_fill(stream->missing, 0, (model->channels + 7) / 8);
    if (ml_part(model, ML_STAND_IN)) {
        leave_out_faulty_channels(stream);
    } else {
        latch_first_fault(stream);
    }
    /* The level of silence is signed: at -1 nothing is silent. */
    const int64_t silence_q6 = (int64_t)ml_join(model->header->silence_q6);
    if (!stream->decision.fault && (int64_t)stream->level_q6 <= silence_q6) {
        stream->decision.fault = MYOLOOP_FAULT_SILENT;
    }
}
