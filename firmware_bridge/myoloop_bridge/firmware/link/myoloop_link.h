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

/* Private. A frame that is arriving. */
typedef struct {
    int16_t frame[9 + MYOLOOP_MAX_SAMPLE_BYTES / 2];
    uint16_t length;
    uint8_t left, code, overflowed;
} myoloop_decoder;

typedef struct {
    uint8_t stop_asked; /* the host has sent Stop */

    /* Private from here. */
    myoloop_board board;
    myoloop_stream *stream;
    myoloop_decoder decoders[2];
    uint32_t next, origin, work, idle_ms, bad_frames, gaps, repeats, crc;
    uint16_t options, stall_ms, out_bytes, block;
    uint8_t counting, running, fed, out[320];
} myoloop_link;

/* Announces the board to the host. With no stream the link only forwards samples. */
void myoloop_link_init(myoloop_link *link, myoloop_stream *stream, const myoloop_board *board);

void myoloop_link_receive(myoloop_link *link, myoloop_peer peer, const uint8_t *bytes,
                          size_t count);

/* Takes `count` samples that the board measured itself, of MYOLOOP_MAX_SAMPLE_BYTES at most.
 * `first` counts every sample that was due before them, also those that were lost, and wraps. */
void myoloop_link_push(myoloop_link *link, uint32_t first, uint32_t rate_mhz, uint32_t channels,
                       const int16_t *samples, uint32_t count);

/* Call it every few milliseconds, after taking in what has arrived. It notices stalls. */
void myoloop_link_tick(myoloop_link *link, uint32_t elapsed_ms);

/* Says "no decision". The next samples start a new stream. */
void myoloop_link_stop(myoloop_link *link);

#ifdef __cplusplus
}
#endif

#endif
