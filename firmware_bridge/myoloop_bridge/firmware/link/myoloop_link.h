/* The board's end of Myoloop's serial protocol, around one stream of the core.
 *
 * It checks frames and sample counters, runs the stream, and says "no decision" when samples are
 * lost, late or of the wrong kind. Like the core it has no heap, no globals and no C library. It
 * needs a little-endian processor. Call it from one thread, and not from an interrupt. */
#ifndef MYOLOOP_LINK_H
#define MYOLOOP_LINK_H

#include "myoloop.h"

#ifdef __cplusplus
extern "C" {
#endif

#define MYOLOOP_PROTOCOL_VERSION 1
#define MYOLOOP_MAX_SAMPLE_BYTES 1024
#define MYOLOOP_MAX_PIECE_BYTES 32

/* The faults of a decision that no window led to. Smaller ones are myoloop_faults. */
enum { MYOLOOP_LOST = 16, MYOLOOP_STALLED = 17, MYOLOOP_MISMATCH = 18, MYOLOOP_STOPPED = 19 };

enum { MYOLOOP_MICROSECONDS = 0, MYOLOOP_INSTRUCTIONS = 1 };

/* Where bytes came from. An armband can send only samples. */
typedef enum { MYOLOOP_HOST = 0, MYOLOOP_ARMBAND = 1 } myoloop_peer;

/* What the link needs of a board. */
typedef struct {
    void *context;
    void (*write)(void *context, const uint8_t *bytes, size_t count); /* to the host */
    void (*act)(void *context, const myoloop_decision *decision);
    uint32_t (*memory_bytes)(void *context);
    uint32_t (*clock)(void *context); /* counts work_units, and wraps after clock_mask */
    uint32_t clock_mask;
    uint8_t work_unit;
} myoloop_board;

/* Holds what the host has yet to take, so that deciding does not wait for it. When it is full, the
 * oldest frames are dropped. The one exception is a host that sends the samples itself and has
 * asked for their trace, as a test does: it is waited for, for a million work units at most. */
typedef struct {
    uint8_t *bytes;
    uint32_t size;
    /* Each write has so many bytes, from 1 to MYOLOOP_MAX_PIECE_BYTES. Zeros fill up the last. */
    uint32_t piece_bytes;
    int (*ready)(void *context); /* whether the board's `write` would take a piece at once */
} myoloop_outbox;

/* Private. A frame that is arriving. */
typedef struct {
    int16_t frame[9 + MYOLOOP_MAX_SAMPLE_BYTES / 2];
    uint16_t length;
    uint8_t left, code, overflowed;
} myoloop_decoder;

typedef struct {
    uint8_t stop_asked; /* the host has sent Stop */
    uint32_t queued;    /* bytes in the outbox */

    /* Private from here. */
    myoloop_board board;
    myoloop_outbox outbox;
    uint32_t oldest; /* where the queued bytes start */
    myoloop_stream *stream;
    myoloop_decoder decoders[2];
    uint32_t next, origin, work, idle_ms, bad_frames, gaps, repeats, crc;
    uint16_t options, stall_ms, out_bytes, block;
    uint8_t counting, running, fed, serving_host, host_is_deaf, out[320];
} myoloop_link;

/* Announces the board to the host. With no stream the link only forwards samples.
 * Frames go straight to the board's `write`, so deciding waits whenever that does. */
void myoloop_link_init(myoloop_link *link, myoloop_stream *stream, const myoloop_board *board);

/* The same, but frames go to the outbox, and myoloop_link_tick sends them. */
void myoloop_link_init_queued(myoloop_link *link, myoloop_stream *stream,
                              const myoloop_board *board, const myoloop_outbox *outbox);

void myoloop_link_receive(myoloop_link *link, myoloop_peer peer, const uint8_t *bytes,
                          size_t count);

/* Takes `count` samples that the board measured itself, of MYOLOOP_MAX_SAMPLE_BYTES at most.
 * `first` counts every sample that was due before them, also those that were lost, and wraps. */
void myoloop_link_push(myoloop_link *link, uint32_t first, uint32_t rate_mhz, uint32_t channels,
                       const int16_t *samples, uint32_t count);

/* Call it every few milliseconds, after taking in what has arrived. It notices stalls, and
 * sends what the host will take from the outbox. */
void myoloop_link_tick(myoloop_link *link, uint32_t elapsed_ms);

/* Says "no decision". The next samples start a new stream. */
void myoloop_link_stop(myoloop_link *link);

#ifdef __cplusplus
}
#endif

#endif
