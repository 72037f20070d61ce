/* Myoloop's signal path in portable C99: filter, features, int8 network and decision rule.
 *
 * It uses no heap, no floating point, no writable globals and no C library. Its results equal
 * those of the numpy specification in myoloop_edge, and its logits those of TFLite Micro.
 *
 *     myoloop_model model;
 *     myoloop_stream stream;
 *     if (myoloop_load(&model, image, image_bytes) != MYOLOOP_OK) ...
 *     if (myoloop_init(&stream, &model, memory, memory_bytes) != MYOLOOP_OK) ...
 *     if (myoloop_self_test(&stream) != MYOLOOP_OK) ...
 *     for (;;) {
 *         myoloop_push(&stream, next_sample(), 1);
 *         if (stream.decided) act(stream.decision.gesture, stream.decision.intensity_q15);
 *     }
 */
#ifndef MYOLOOP_H
#define MYOLOOP_H

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

#define MYOLOOP_IMAGE_VERSION 2 /* the newest; every earlier one runs too */
#define MYOLOOP_MAX_CHANNELS 256
#define MYOLOOP_MAX_PARTS 8
#define MYOLOOP_MAX_LAYERS 8
#define MYOLOOP_MAX_VOTERS 128
#define MYOLOOP_NO_GESTURE (-1)

typedef enum {
    MYOLOOP_OK = 0,
    MYOLOOP_NOT_AN_IMAGE = 1,
    MYOLOOP_NEWER_IMAGE = 2,
    MYOLOOP_DAMAGED_IMAGE = 3, /* truncated, or its checksum is wrong */
    MYOLOOP_INVALID_IMAGE = 4, /* a size or a value is out of range */
    MYOLOOP_MISALIGNED = 5,
    MYOLOOP_TOO_LITTLE_MEMORY = 6,
    MYOLOOP_SELF_TEST_FAILED = 7
} myoloop_status;

typedef enum {
    MYOLOOP_FAULT_NONE = 0,
    MYOLOOP_FAULT_SILENT = 1,
    MYOLOOP_FAULT_FLAT = 2,
    MYOLOOP_FAULT_SATURATED = 3,
    MYOLOOP_FAULT_HUM = 4
} myoloop_fault;

/* Why there is no gesture, though there is no fault. An image of version 1 gives no reason. */
typedef enum {
    MYOLOOP_NOT_WITHHELD = 0,
    MYOLOOP_LOW_CONFIDENCE = 1,
    MYOLOOP_UNKNOWN_GESTURE = 2,
    MYOLOOP_ASLEEP = 3,
    MYOLOOP_UNSETTLED = 4,
    MYOLOOP_WAKE_GESTURE = 5,
    MYOLOOP_VOTE_PENDING = 6 /* this window is confident, but its gesture has no majority yet */
} myoloop_withheld;

typedef struct {
    int16_t gesture;         /* what to act on, or MYOLOOP_NO_GESTURE */
    uint16_t intensity_q15;  /* 0 to 32768 */
    int16_t top_gesture;     /* the network's choice, before rejection and the vote */
    uint16_t confidence_q15; /* of top_gesture, 0 to 32768 */
    uint8_t fault;           /* a myoloop_fault; with one, there is no gesture */
    uint8_t fault_channel;   /* with a fault, the first faulty channel, from 0 */
    uint8_t withheld;        /* a myoloop_withheld */
    uint8_t awake;           /* 0 while it waits for its wake gesture */
    uint8_t settled;         /* 0 while it is unsure how the band sits */
    int16_t turn_degrees;    /* how far it has found the band turned, -180 to 180 */
    /* Channel n, from 0, is out if channels_out[n / 8] >> n % 8 & 1. */
    uint8_t channels_out[MYOLOOP_MAX_CHANNELS / 8];
} myoloop_decision;

/* Private. The start of an image; myoloop_edge/inference/core/image.py describes the rest. */
typedef struct {
    uint32_t magic, version, bytes, crc32;
    uint32_t channels, rate_mhz, window, hop, sections;
    uint32_t feature_kind, features, feature_parameters[4], table_bytes;
    uint32_t layers, gestures, voters, reject_below_q15, flat_samples, silence_q6[2];
    uint32_t test_samples, test_crc32, names_bytes;
} myoloop_header;

/* Private. A dense layer is a 1 x 1 convolution of a 1 x 1 input. */
typedef struct {
    uint32_t height, width, depth, kernel_height, kernel_width, outputs;
    uint32_t dilation; /* along the width, of a causal convolution; 0 for any other layer */
    int32_t input_zero, zero;
} myoloop_layer;

/* Private. An optional part of an image, and where a stream keeps that part's state. */
typedef struct {
    const void *content; /* NULL if the image has no such part */
    size_t state_bytes, state_offset;
} myoloop_part;

/* A checked view of an image, which must outlive it and may stay in flash. */
typedef struct {
    uint32_t channels, rate_mhz, window, hop, features, gestures; /* window and hop in samples */
    size_t memory_bytes; /* what myoloop_init needs; the same on every processor */

    /* Private from here. */
    const myoloop_header *header;
    const int32_t *sections_q28, *offset_q16, *gain_q24;
    const int16_t *table, *test_emg;
    const uint16_t *softmax_q15;
    const uint32_t *levels_q6, *hum_floor_q12;
    const uint8_t *watched;
    const int8_t *mains_q7;
    const char *names;
    const myoloop_layer *layers[MYOLOOP_MAX_LAYERS];
    uint32_t past_hops;         /* of a window: all but its newest */
    uint32_t rows;              /* of weights, in all layers */
    uint32_t mains_gains_q0[2]; /* see health.c */
    size_t sums, level_sums, wearer_sums; /* how many in all, and where these two stages' start */
    size_t scratch_bytes, activation_bytes, part_states_bytes;
    myoloop_part parts[MYOLOOP_MAX_PARTS]; /* by tag */
} myoloop_model;

typedef struct {
    /* Whether the last push completed a window. If so, the next four describe it. */
    uint8_t decided;
    myoloop_decision decision;
    int32_t *features_q16; /* model->features of them */
    int8_t *logits;        /* model->gestures of them */
    uint64_t level_q6;

    /* Private from here. */
    const myoloop_model *model;
    int64_t *sums;
    void *scratch;
    int32_t *filter_q12, *signal_q6;
    uint32_t *row_terms;
    void *ranges;
    int16_t *raw;
    uint32_t filled, hop_end, slot, next_vote;
    uint8_t standing, restart_due;
    uint8_t filtering[MYOLOOP_MAX_CHANNELS / 8]; /* clear for a channel that starts afresh */
    int8_t votes[MYOLOOP_MAX_VOTERS];
    uint8_t *part_states, frozen;
    uint8_t missing[MYOLOOP_MAX_CHANNELS / 8]; /* as Batch.missing in parts/base.py */
} myoloop_stream;

/* Checks an image, which must be aligned to 4 bytes. No accepted image, whatever else is wrong
 * with it, can make the other functions read or write out of bounds. */
myoloop_status myoloop_load(myoloop_model *model, const void *image, size_t image_bytes);

/* Starts a stream that has learnt nothing. `memory` must be aligned to 8 bytes. It and `model`
 * must outlive the stream. */
myoloop_status myoloop_init(myoloop_stream *stream, const myoloop_model *model, void *memory,
                            size_t memory_bytes);

/* Starts a new stream. Call it after any gap in the samples. What the tracker has learnt about
 * the band is kept. */
void myoloop_reset(myoloop_stream *stream);

/* Starts a new stream that has learnt nothing, as myoloop_init does. With `track` 0 it is frozen
 * until the next call: it does not follow how the band sits, though its image could. */
void myoloop_restart(myoloop_stream *stream, int track);

/* The CRC-32 of all that the tracker has learnt, to compare with the specification's; 0 if the
 * stream is frozen or its image has no tracker. */
uint32_t myoloop_tracker_crc32(const myoloop_stream *stream);

/* Takes up to `count` samples of model->channels values each, and returns how many it took. It
 * stops where a window ends, and then sets stream->decided: call it again with the remainder.
 * Window n covers samples [n * hop, n * hop + window) since the last reset. */
size_t myoloop_push(myoloop_stream *stream, const int16_t *samples, size_t count);

/* Runs the image's test signal, compares every feature and logit, and leaves the stream as
 * myoloop_init does. */
myoloop_status myoloop_self_test(myoloop_stream *stream);

/* The gesture's name in UTF-8, or NULL for MYOLOOP_NO_GESTURE. */
const char *myoloop_gesture_name(const myoloop_model *model, int gesture);

/* The CRC-32 of zlib. Start with 0, and pass the result on to continue. */
uint32_t myoloop_crc32(uint32_t crc, const void *bytes, size_t count);

#ifdef __cplusplus
}
#endif

#endif
