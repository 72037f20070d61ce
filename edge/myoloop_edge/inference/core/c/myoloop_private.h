/* What the files of the core share. Each follows the numpy module of the same name, which gives
 * the number formats and the reasons why nothing overflows. Right shifts of negative values must
 * round down and narrowing casts must wrap, as they do with GCC, Clang, IAR and Arm Compiler. */
#ifndef MYOLOOP_PRIVATE_H
#define MYOLOOP_PRIVATE_H

#include "myoloop.h"

#define ML_ONE_Q20 ((int32_t)1 << 20)
#define ML_SIGNAL_BITS 6
#define ML_SIGNAL_LIMIT_Q6 (((int32_t)1 << 22) - 1)
#define ML_FEATURE_LIMIT_Q16 ((uint32_t)1 << 23)
#define ML_DESCRIPTORS 7 /* moments for each channel */
#define ML_ROW_MULTIPLE 16 /* rows of weights are padded with zeros to a multiple of this */

/* A microcontroller has no vectors, and a branch costs it little. */
#if (defined(__ARM_ARCH_PROFILE) && __ARM_ARCH_PROFILE == 'M') || defined(__XTENSA__) || \
    (defined(__riscv) && __riscv_xlen == 32) || defined(MYOLOOP_PLAIN_C)
#define ML_SCALAR
#endif

/* Before a loop over a window. Without vectors, counting is much of such a loop. */
#if defined(ML_SCALAR) && __GNUC__ >= 8
#define ML_UNROLL _Pragma("GCC unroll 4")
#else
#define ML_UNROLL
#endif

/* ML_APART keeps a tight loop out of its caller, whose variables would take its registers. */
#ifdef __GNUC__
#define ML_APART __attribute__((noinline))
#define ML_USUALLY(condition) __builtin_expect(!!(condition), 1)
#else
#define ML_APART
#define ML_USUALLY(condition) (condition)
#endif

enum { ML_TSD = 1, ML_SPECTROGRAM = 2, ML_MOMENTS = 3, ML_RAW = 4, ML_ENVELOPE = 5, ML_CONTOUR = 6 };

/* The tags of the optional parts. */
enum { ML_WEARER = 1, ML_TRACKER = 2, ML_STAND_IN = 3, ML_GATE = 4, ML_BRIEF = 5, ML_WAKE = 6 };

static inline size_t ml_round_up(size_t value, size_t power_of_two) {
    return (value + power_of_two - 1) & ~(power_of_two - 1);
}

static inline int ml_within(uint32_t value, uint32_t low, uint32_t high) {
    return low <= value && value <= high;
}

/* Sets of channels have a bit for each. */
static inline int ml_has_bit(const uint8_t *bits, uint32_t n) { return bits[n / 8] >> n % 8 & 1; }
static inline void ml_set_bit(uint8_t *bits, uint32_t n) { bits[n / 8] |= (uint8_t)(1 << n % 8); }

static inline uint32_t ml_abs(int32_t value) {
#ifdef ML_SCALAR
    return (uint32_t)(value ^ value >> 31) - (uint32_t)(value >> 31);
#else
    return value < 0 ? 0u - (uint32_t)value : (uint32_t)value;
#endif
}

static inline uint64_t ml_abs64(int64_t value) {
    return value < 0 ? 0u - (uint64_t)value : (uint64_t)value;
}

static inline int32_t ml_clamp(int32_t value, int32_t low, int32_t high) {
#ifdef ML_SCALAR
    if (ML_USUALLY((uint32_t)value - (uint32_t)low <= (uint32_t)high - (uint32_t)low)) return value;
#endif
    return value < low ? low : value > high ? high : value;
}

static inline int32_t ml_clamp_wide(int64_t value, int32_t limit) {
    return value < -limit ? -limit : value > limit ? limit : (int32_t)value;
}

/* The whole product. A Cortex-M0 multiplies only 32 bits, and the compiler's routine for it is a
 * general one of 64 by 64, so there it is made from halves, in which no step overflows. */
static inline int64_t ml_product(int32_t a, int32_t b) {
#if defined(__ARM_ARCH_6M__) || defined(__ARM_ARCH_8M_BASE__) || defined(MYOLOOP_PLAIN_C)
    const int32_t a_high = a >> 16, a_low = a & 0xFFFF, b_high = b >> 16, b_low = b & 0xFFFF;
    const int32_t carried = a_high * b_low + (int32_t)((uint32_t)a_low * (uint32_t)b_low >> 16);
    const int32_t middle = a_low * b_high + (carried & 0xFFFF);
    const int32_t high = a_high * b_high + (carried >> 16) + (middle >> 16);
    return (int64_t)((uint64_t)(uint32_t)high << 32 | (uint32_t)a * (uint32_t)b);
#else
    return (int64_t)a * b;
#endif
}

/* A feature as the network's input. It and its offset are under 2^23, so the steps fit int32. */
static inline int8_t ml_input(int32_t feature_q16, int32_t offset_q16, int32_t gain_q24) {
    const int64_t scaled_q24 = ml_product(feature_q16 - offset_q16, gain_q24);
    return (int8_t)ml_clamp((int32_t)((scaled_q24 + (1 << 23)) >> 24), -127, 127);
}

static inline void ml_fill(void *memory, int8_t value, size_t bytes) {
    for (size_t n = 0; n < bytes; n++) ((int8_t *)memory)[n] = value;
}

/* Images are aligned to 4 bytes only, so they hold a 64-bit value as two words. */
static inline uint64_t ml_join(const uint32_t words[2]) {
    return (uint64_t)words[1] << 32 | words[0];
}

/* The position of the highest set bit of a value that is not 0. */
static inline int ml_floor_log2(uint32_t value) {
#if defined(__GNUC__) && !defined(MYOLOOP_PLAIN_C) && !defined(__ARM_ARCH_6M__) && \
    (!defined(__riscv) || defined(__riscv_zbb)) /* the others would call the compiler's library */
    return 31 - __builtin_clz(value);
#else
    int position = 0;
    for (int step = 16; step; step >>= 1) {
        if (value >> (position + step)) position += step;
    }
    return position;
#endif
}

/* fixed.c */
extern const int16_t ml_ln_square_q10[512 + 1];
int32_t ml_log2_q20(uint64_t value);
uint32_t ml_exp2(int32_t value_q20);
int32_t ml_ln_q16(int32_t log2_q20);
uint32_t ml_divide(uint64_t value, uint64_t divisor, int quotient_bits);

/* image.c. ml_take gives the next array of an image; look at short_of_bytes before reading it. */
typedef struct {
    const uint8_t *next;
    size_t left;
    int short_of_bytes;
} ml_reader;

const void *ml_take(ml_reader *from, uint64_t bytes);

/* A reader for arrays that the loader has checked, to find them again. */
static inline ml_reader ml_reread(const void *first) {
    const ml_reader from = {(const uint8_t *)first, UINT32_MAX, 0};
    return from;
}

/* The stream's scratch memory is every stage's in turn, and keeps nothing between them. */
static inline void ml_need_scratch(myoloop_model *model, size_t bytes) {
    if (bytes > model->scratch_bytes) model->scratch_bytes = bytes;
}

/* Sums over a window are made a hop at a time, so that each sample is visited once. A stage keeps
 * `count` sums for each of the past hops; this sets them aside, after the earlier stages'. */
static inline void ml_need_sums(myoloop_model *model, size_t count) {
    model->sums += count * model->past_hops;
}

/* Gives the sums of the window that a hop ends, and keeps the hop's in place of the oldest. `own`
 * are its sums as if nothing came before it. `seam` are those of the terms that reach back into
 * the last hop, so they are kept with that hop's, and leave the window when it does. */
static inline void ml_add_hop(const myoloop_stream *stream, int64_t *restrict past,
                              const int64_t *own, const int64_t *seam, int64_t *restrict window,
                              size_t count) {
    const size_t hops = stream->model->past_hops;
    int64_t *oldest = past + stream->slot * count;
    int64_t *last = (stream->slot ? oldest : past + hops * count) - count;
    ML_UNROLL
    for (size_t n = 0; n < count; n++) last[n] += seam[n], window[n] = own[n];
    for (size_t hop = 0; hop < hops; hop++, past += count) {
        ML_UNROLL
        for (size_t n = 0; n < count; n++) window[n] += past[n];
    }
    ML_UNROLL
    for (size_t n = 0; n < count; n++) oldest[n] = own[n];
}

/* Where a channel's last complete hop starts, in the stream's raw and filtered windows. */
static inline size_t ml_newest_hop(const myoloop_stream *stream, uint32_t channel) {
    return channel * stream->model->window + stream->filled - stream->model->hop;
}

/* stream.c */
size_t ml_lay_out(const myoloop_model *model, myoloop_stream *stream, uint8_t *memory);
uint64_t ml_channel_level_q6(const myoloop_stream *stream, uint32_t channel);

/* filtering.c: from the newest hop of the raw windows to that of the filtered ones. */
size_t ml_filter_state_bytes(const myoloop_model *model);
void ml_filter_plan(myoloop_model *model);
void ml_filter_hop(myoloop_stream *stream);
void ml_restart_filter(myoloop_stream *stream, uint32_t channel);

/* A feature set has a `plan`, which checks its parameters and asks for sums and scratch, and a
 * `hop`, which runs after every hop and fills in a complete window. Its sums come first. */
int ml_tsd_plan(myoloop_model *model);
void ml_tsd_hop(myoloop_stream *stream);
int ml_spectrogram_plan(myoloop_model *model);
void ml_spectrogram_hop(myoloop_stream *stream);
int ml_moments_plan(myoloop_model *model);
void ml_moments_hop(myoloop_stream *stream);
int ml_moments_fit(myoloop_model *model, const uint32_t steps[2], uint32_t count);
void ml_moments(myoloop_stream *stream, const uint32_t steps[2], int64_t *past,
                int32_t *moments_q16);
int ml_raw_plan(myoloop_model *model);
void ml_raw_hop(myoloop_stream *stream);
int ml_envelope_fit(const myoloop_model *model, uint32_t count);
void ml_envelope(const myoloop_stream *stream, int32_t *features_q16);
int ml_envelope_plan(myoloop_model *model);
void ml_envelope_hop(myoloop_stream *stream);

/* graph.c. The arrays of a layer follow its myoloop_layer in the image. */
typedef struct {
    int32_t bias, multiplier_q31, shift;
} ml_output;

static inline uint32_t ml_row_bytes(const myoloop_layer *layer) {
    return (uint32_t)ml_round_up(layer->kernel_height * layer->kernel_width * layer->depth,
                                 ML_ROW_MULTIPLE);
}
static inline uint32_t ml_output_width(const myoloop_layer *layer) {
    return layer->dilation ? layer->width : layer->width - layer->kernel_width + 1;
}
static inline const int8_t *ml_activation_table(const myoloop_layer *layer) {
    return (const int8_t *)(layer + 1);
}
static inline const ml_output *ml_outputs(const myoloop_layer *layer) {
    return (const ml_output *)(const void *)(ml_activation_table(layer) + 256);
}
static inline const int8_t *ml_weights(const myoloop_layer *layer) {
    return (const int8_t *)(ml_outputs(layer) + layer->outputs);
}
size_t ml_layer_scratch_bytes(const myoloop_layer *layer);
void ml_prepare_graph(myoloop_stream *stream);
void ml_run_graph(myoloop_stream *stream);

/* health.c keeps the range of each hop of each raw window, and how many samples are at its ends. */
typedef struct {
    int16_t low, high;
    uint16_t at_low, at_high;
} ml_range;

void ml_health_plan(myoloop_model *model);
void ml_health_hop(myoloop_stream *stream);

/* health.c and decisions.c fill in stream->decision. */
void ml_find_fault(myoloop_stream *stream);
void ml_find_top(myoloop_stream *stream);
void ml_decide(myoloop_stream *stream);

/* parts.c. A part's state is aligned to 8 bytes, starts as zeros, and outlives myoloop_reset. */
int ml_load_parts(myoloop_model *model, ml_reader *from);
void ml_reset_parts(myoloop_stream *stream);
void ml_parts_before_network(myoloop_stream *stream);
void ml_parts_before_vote(myoloop_stream *stream);
void ml_parts_after_vote(myoloop_stream *stream);

static inline const void *ml_part(const myoloop_model *model, int tag) {
    return model->parts[tag].content;
}
static inline void *ml_state(const myoloop_stream *stream, int tag) {
    return stream->part_states + stream->model->parts[tag].state_offset;
}

/* wearer.c. The means and then the spreads follow an ml_wearer, each gestures x moments. */
typedef struct {
    uint32_t moments;
    uint32_t beside; /* 0 if the features are the moments */
    uint32_t partner_steps[2];
} ml_wearer;

static inline const ml_wearer *ml_wearer_of(const myoloop_model *model) {
    return (const ml_wearer *)ml_part(model, ML_WEARER);
}
static inline const int32_t *ml_means_q16(const myoloop_model *model, uint32_t gesture) {
    const ml_wearer *wearer = ml_wearer_of(model);
    return (const int32_t *)(wearer + 1) + gesture * wearer->moments;
}
static inline const int32_t *ml_spreads_q16(const myoloop_model *model, uint32_t gesture) {
    return ml_means_q16(model, model->gestures + gesture);
}
int32_t *ml_window_moments_q16(const myoloop_stream *stream);
int ml_wearer_load(myoloop_model *model, ml_reader *from);
void ml_wearer_hop(myoloop_stream *stream);

/* tracker.c */
static inline int ml_is_tracking(const myoloop_stream *stream) {
    return ml_part(stream->model, ML_TRACKER) && !stream->frozen;
}
int ml_tracker_load(myoloop_model *model, ml_reader *from);
void ml_tracker_reset(myoloop_stream *stream);
void ml_tracker_before_network(myoloop_stream *stream);
void ml_tracker_before_vote(myoloop_stream *stream);
void ml_tracker_after_vote(myoloop_stream *stream);
/* The window of the channel that now stands for this one of the bundle's, and 1 or -1 to multiply
 * it by. With no tracker, that is the channel itself. */
const int32_t *ml_placed_channel_q6(const myoloop_stream *stream, uint32_t channel, int32_t *sign);

/* factors.c. A count of directions that is too large makes the reader short of bytes. */
#define ML_DIRECTION_BITS 14
#define ML_MAX_DIRECTIONS 16

typedef struct {
    uint32_t moments, directions;
    const int16_t *spreads_q8, *directions_q14;
} ml_factors;

void ml_take_factors(ml_factors *factors, ml_reader *from, uint32_t moments);
int ml_factors_are_valid(const ml_factors *factors);
void ml_deviations(const ml_factors *factors, const int32_t *moments_q16,
                   const int32_t *centres_q16, int16_t *deviations_q8);
/* What some scores imply for one value, whose weights lie `stride` apart. */
int64_t ml_weigh_scores(const int32_t *scores_q8, uint32_t count, const int16_t *weights,
                        uint32_t stride);
/* Fills in the deviations whose indices are `lost`, if any, and gives the scores of them all. */
void ml_complete(const ml_factors *factors, int16_t *deviations_q8, const uint16_t *lost,
                 uint32_t lost_count, int32_t *scores_q8);
uint64_t ml_distance_q8(const ml_factors *factors, const int16_t *deviations_q8,
                        const int32_t *scores_q8);

/* stand_in.c. Its state is an ml_lost, and then a latch for each channel, which health.c works. */
typedef struct {
    uint32_t most_out;
    uint32_t features; /* how many it predicts from the moments: all, or none */
} ml_stand_in;

typedef struct {
    uint8_t standing, hops_left, restart_due;
} ml_channel_latch;

typedef struct {
    uint16_t count, moments[]; /* the indices of this window's moments that were guessed */
} ml_lost;

static inline size_t ml_lost_bytes(const myoloop_model *model) {
    return sizeof(ml_lost) + ml_wearer_of(model)->moments * sizeof(uint16_t);
}
static inline ml_channel_latch *ml_channel_latches(const myoloop_stream *stream) {
    uint8_t *state = (uint8_t *)ml_state(stream, ML_STAND_IN);
    return (ml_channel_latch *)(state + ml_lost_bytes(stream->model));
}
static inline const uint8_t *ml_dead_channels(const myoloop_model *model) {
    return (const uint8_t *)ml_part(model, ML_STAND_IN) + sizeof(ml_stand_in);
}
int ml_stand_in_load(myoloop_model *model, ml_reader *from);
void ml_stand_in_reset(myoloop_stream *stream);
void ml_stand_in_before_network(myoloop_stream *stream);

/* gate.c */
int ml_gate_load(myoloop_model *model, ml_reader *from);
void ml_gate_reset(myoloop_stream *stream);
void ml_gate_before_vote(myoloop_stream *stream);

/* wake.c */
int ml_wake_load(myoloop_model *model, ml_reader *from);
void ml_wake_reset(myoloop_stream *stream);
void ml_wake_after_vote(myoloop_stream *stream);

/* brief.c. The contour has a plan but no hop: the brief part fills it in. */
int ml_contour_plan(myoloop_model *model);
int ml_brief_load(myoloop_model *model, ml_reader *from);
void ml_brief_reset(myoloop_stream *stream);
void ml_brief_before_network(myoloop_stream *stream);
void ml_brief_before_vote(myoloop_stream *stream);
void ml_brief_after_vote(myoloop_stream *stream);

/* Whether the features are those of an envelope, or the contour of those. */
static inline int ml_takes_envelope(const myoloop_header *header) {
    return header->feature_kind == ML_ENVELOPE ||
           (header->feature_kind == ML_CONTOUR && header->feature_parameters[3]);
}

#endif
