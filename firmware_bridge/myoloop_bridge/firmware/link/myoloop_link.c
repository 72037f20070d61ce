/* docs/reference/protocol.md specifies this. myoloop_bridge/device.py is its twin in Python. */
#include "myoloop_link.h"

#include "myoloop_private.h"

enum { SAMPLES = 'S', ASK = 'A', CONFIGURE = 'C', PING = 'P', STOP = 'X' };
enum { DECIDED = 'D', INFO = 'I', PONG = 'O' };
enum { TRACE = 1, RAW = 2, REPLAY = 4, RESTART = 8, FORGET = 16, FROZEN = 32 };

#define HEAD_BYTES 4u
#define CRC_BYTES 4u
#define SAMPLES_HEAD_BYTES 10u
#define REPEAT_SAMPLES 128u
#define STALL_MS 150

/* The outbox, a ring. */

#define PATIENCE_WORK 1000000u

static uint8_t *queued_byte(const myoloop_link *link, uint32_t index) {
    const uint32_t at = link->oldest + index, size = link->outbox.size;
    return link->outbox.bytes + (at < size ? at : at - size);
}

static void dequeue(myoloop_link *link, uint32_t count) {
    link->oldest = (uint32_t)(queued_byte(link, count) - link->outbox.bytes);
    link->queued -= count;
}

static void send_queued(myoloop_link *link) {
    const uint32_t piece_bytes = link->outbox.piece_bytes;
    uint8_t piece[MYOLOOP_MAX_PIECE_BYTES];
    while (link->queued) {
        const uint32_t count = link->queued < piece_bytes ? link->queued : piece_bytes;
        const int would_pad_a_frame = count < piece_bytes && *queued_byte(link, count - 1);
        if (would_pad_a_frame || !link->outbox.ready(link->board.context)) return;
        for (uint32_t n = 0; n < piece_bytes; n++) piece[n] = n < count ? *queued_byte(link, n) : 0;
        dequeue(link, count);
        link->host_is_deaf = 0;
        link->board.write(link->board.context, piece, piece_bytes);
    }
}

static void await_room(myoloop_link *link) {
    const myoloop_board *board = &link->board;
    const uint32_t since = board->clock(board->context);
    while (link->queued == link->outbox.size && !link->host_is_deaf) {
        const uint32_t waited = (board->clock(board->context) - since) & board->clock_mask;
        link->host_is_deaf = waited >= PATIENCE_WORK;
        send_queued(link);
    }
}

static void make_room(myoloop_link *link) {
    if (link->serving_host) send_queued(link);
    if (link->serving_host && link->options & TRACE) await_room(link);
    if (link->queued < link->outbox.size) return;
    /* Up to the next zero, which also ends a frame of which the host has had a part. */
    do {
        dequeue(link, 1);
    } while (link->queued && *queued_byte(link, 0));
}

static void enqueue(myoloop_link *link, const uint8_t *bytes, uint32_t count) {
    while (count--) {
        if (link->queued == link->outbox.size) make_room(link);
        *queued_byte(link, link->queued) = *bytes++;
        link->queued++;
    }
}

/* Sending. A frame is stuffed on its way out, so it can be of any length. `out` holds finished
 * blocks, and from `block` on the open one, whose first byte is yet to be set to its length. */

#define BLOCK_BYTES 255

static void flush(myoloop_link *link) {
    if (link->outbox.size) {
        enqueue(link, link->out, link->out_bytes);
    } else {
        link->board.write(link->board.context, link->out, link->out_bytes);
    }
    link->out_bytes = 0;
}

static void close_block(myoloop_link *link) {
    link->out[link->block] = (uint8_t)(link->out_bytes - link->block);
}

static void put_bytes(myoloop_link *link, const void *bytes, size_t count) {
    link->crc = myoloop_crc32(link->crc, bytes, count);
    for (const uint8_t *byte = (const uint8_t *)bytes; count--; byte++) {
        if (*byte) link->out[link->out_bytes++] = *byte;
        if (*byte && link->out_bytes - link->block < BLOCK_BYTES) continue;
        close_block(link);
        if (link->out_bytes >= sizeof link->out - BLOCK_BYTES) flush(link);
        link->block = link->out_bytes++;
    }
}

static void put(myoloop_link *link, uint32_t value, size_t bytes) {
    put_bytes(link, &value, bytes);
}

static void begin_frame(myoloop_link *link, uint32_t kind) {
    link->out[0] = 0;
    link->block = 1, link->out_bytes = 2, link->crc = 0;
    put(link, MYOLOOP_PROTOCOL_VERSION, 2);
    put(link, kind, 2);
}

static void end_frame(myoloop_link *link) {
    put(link, link->crc, CRC_BYTES);
    close_block(link);
    link->out[link->out_bytes++] = 0;
    flush(link);
}

static void send_info(myoloop_link *link, uint32_t token) {
    static const myoloop_header no_model = {0};
    const myoloop_header *header = link->stream ? link->stream->model->header : &no_model;
    const uint32_t memory_bytes = link->board.memory_bytes(link->board.context);
    begin_frame(link, INFO);
    put(link, token, 4);
    put(link, link->options, 2);
    put(link, link->stall_ms, 2);
    put(link, header->crc32, 4);
    put(link, header->channels, 2);
    put(link, header->rate_mhz, 4);
    put(link, header->window, 2);
    put(link, header->hop, 2);
    put(link, memory_bytes, 4);
    put(link, link->bad_frames, 4);
    put(link, link->gaps, 4);
    put(link, link->repeats, 4);
    put(link, link->board.work_unit, 1);
    put(link, header->gestures, 1);
    if (header->gestures) put_bytes(link, link->stream->model->names, header->names_bytes);
    end_frame(link);
}

static void put_status(myoloop_link *link, const myoloop_decision *decision) {
    uint32_t out_bytes = sizeof decision->channels_out;
    while (out_bytes && !decision->channels_out[out_bytes - 1]) out_bytes--;
    put(link, decision->withheld, 1);
    put(link, decision->awake, 1);
    put(link, decision->settled, 1);
    put(link, (uint16_t)decision->turn_degrees, 2);
    put(link, out_bytes, 1);
    put_bytes(link, decision->channels_out, out_bytes);
}

/* The hand comes first, and then the host. `traced` is the stream, or NULL for no arrays. */
static void announce(myoloop_link *link, const myoloop_decision *decision, uint32_t end,
                     const myoloop_stream *traced) {
    link->board.act(link->board.context, decision);
    begin_frame(link, DECIDED);
    put(link, end, 4);
    put(link, link->origin, 4);
    put(link, link->work, 4);
    put(link, (uint16_t)decision->gesture, 2);
    put(link, decision->intensity_q15, 2);
    put(link, (uint16_t)decision->top_gesture, 2);
    put(link, decision->confidence_q15, 2);
    put(link, decision->fault, 1);
    put(link, decision->fault_channel, 1);
    put(link, traced ? traced->model->features : 0, 4);
    put(link, traced ? traced->model->gestures : 0, 2);
    if (traced) {
        put_bytes(link, traced->features_q16, traced->model->features * sizeof(int32_t));
        put_bytes(link, traced->logits, traced->model->gestures);
    }
    put_status(link, decision);
    const uint32_t tracker_crc32 = traced ? myoloop_tracker_crc32(traced) : 0;
    if (tracker_crc32) put(link, tracker_crc32, 4);
    end_frame(link);
    link->work = 0;
}

/* The stream. */

static void interrupt(myoloop_link *link, uint8_t notice) {
    myoloop_decision none;
    ml_fill(&none, 0, sizeof none);
    none.gesture = none.top_gesture = MYOLOOP_NO_GESTURE, none.fault = notice;
    none.awake = !link->stream || !ml_part(link->stream->model, ML_WAKE), none.settled = 1;
    if (link->running) myoloop_reset(link->stream);
    link->running = 0, link->work = 0;
    announce(link, &none, link->next, NULL);
}

static int fits(const myoloop_model *model, uint32_t rate_mhz, uint32_t channels) {
    const uint32_t expected = model->rate_mhz;
    const uint32_t off = rate_mhz > expected ? rate_mhz - expected : expected - rate_mhz;
    return channels == model->channels && off <= expected / 50;
}

static void decide(myoloop_link *link, uint32_t first, const int16_t *samples, uint32_t count) {
    const myoloop_board *board = &link->board;
    myoloop_stream *stream = link->stream;
    if (!link->running) link->origin = first;
    link->running = 1;
    for (uint32_t done = 0; done < count;) {
        const int16_t *rest = samples + done * stream->model->channels;
        const uint32_t before = board->clock(board->context);
        done += (uint32_t)myoloop_push(stream, rest, count - done);
        link->work += (board->clock(board->context) - before) & board->clock_mask;
        if (stream->decided) {
            announce(link, &stream->decision, first + done, link->options & TRACE ? stream : NULL);
        }
    }
}

static void take(myoloop_link *link, myoloop_peer peer, uint32_t first, uint32_t rate_mhz,
                 uint32_t channels, const int16_t *samples, uint32_t count) {
    if (peer == MYOLOOP_ARMBAND && link->options & REPLAY) return;
    if (link->counting && link->next - (first + count) < REPEAT_SAMPLES) {
        link->repeats++;
        return;
    }
    if (link->counting && first != link->next) {
        link->gaps++;
        interrupt(link, MYOLOOP_LOST);
    }
    link->counting = link->fed = 1;
    link->next = first + count;
    if (link->stream && fits(link->stream->model, rate_mhz, channels)) {
        decide(link, first, samples, count);
    } else if (link->stream) {
        interrupt(link, MYOLOOP_MISMATCH);
    }
    if (link->options & RAW) {
        begin_frame(link, SAMPLES);
        put(link, first, 4);
        put(link, rate_mhz, 4);
        put(link, channels, 2);
        put_bytes(link, samples, count * channels * sizeof(int16_t));
        end_frame(link);
    }
}

/* Receiving. */

static uint32_t get(const uint8_t *bytes, size_t count) {
    uint32_t value = 0;
    while (count--) value = value << 8 | bytes[count];
    return value;
}

/* Returns 0 if the payload is too short for its kind. Unknown kinds are passed over. */
static int obey(myoloop_link *link, uint32_t kind, const uint8_t *payload, uint32_t bytes) {
    if (bytes < (kind == CONFIGURE ? 8u : kind == ASK || kind == PING ? 4u : 0u)) return 0;
    if (kind == CONFIGURE) {
        const uint32_t options = get(payload + 4, 2);
        const int forgets = options & FORGET || (options ^ link->options) & FROZEN;
        link->options = (uint16_t)(options & (TRACE | RAW | REPLAY | FROZEN));
        link->stall_ms = (uint16_t)get(payload + 6, 2), link->idle_ms = 0;
        if (forgets || options & RESTART) myoloop_link_stop(link);
        if (forgets && link->stream) myoloop_restart(link->stream, !(options & FROZEN));
    }
    if (kind == CONFIGURE || kind == ASK) send_info(link, get(payload, 4));
    if (kind == PING) {
        begin_frame(link, PONG);
        put_bytes(link, payload, 4);
        end_frame(link);
    }
    if (kind == STOP) {
        link->stop_asked = 1;
        myoloop_link_stop(link);
    }
    return 1;
}

/* Returns 0 for a bad frame. */
static int open_frame(myoloop_link *link, myoloop_peer peer) {
    const myoloop_decoder *decoder = &link->decoders[peer];
    const uint8_t *frame = (const uint8_t *)decoder->frame, *payload = frame + HEAD_BYTES;
    if (decoder->overflowed || decoder->left || decoder->length < HEAD_BYTES + CRC_BYTES) return 0;
    const uint32_t bytes = decoder->length - HEAD_BYTES - CRC_BYTES, kind = get(frame + 2, 2);
    if (myoloop_crc32(0, frame, HEAD_BYTES + bytes) != get(payload + bytes, CRC_BYTES) ||
        get(frame, 2) != MYOLOOP_PROTOCOL_VERSION) {
        return 0;
    }
    if (kind != SAMPLES) return peer != MYOLOOP_HOST || obey(link, kind, payload, bytes);
    if (bytes <= SAMPLES_HEAD_BYTES) return 0;
    const uint32_t channels = get(payload + 8, 2), sample_bytes = bytes - SAMPLES_HEAD_BYTES;
    if (!channels || sample_bytes % (2 * channels)) return 0;
    take(link, peer, get(payload, 4), get(payload + 4, 4), channels,
         decoder->frame + (HEAD_BYTES + SAMPLES_HEAD_BYTES) / 2, sample_bytes / (2 * channels));
    return 1;
}

static void keep(myoloop_decoder *decoder, uint8_t byte) {
    if (decoder->length == sizeof decoder->frame) {
        decoder->overflowed = 1;
    } else {
        ((uint8_t *)decoder->frame)[decoder->length++] = byte;
    }
}

void myoloop_link_receive(myoloop_link *link, myoloop_peer peer, const uint8_t *bytes,
                          size_t count) {
    myoloop_decoder *decoder = &link->decoders[peer];
    link->serving_host = peer == MYOLOOP_HOST;
    for (; count--; bytes++) {
        if (!*bytes) {
            if (decoder->code && !open_frame(link, peer)) link->bad_frames++;
            decoder->length = decoder->left = decoder->code = decoder->overflowed = 0;
        } else if (decoder->left) {
            keep(decoder, *bytes);
            decoder->left--;
        } else {
            /* A block begins. The one before it stood for a zero too, unless it was full. */
            if (decoder->code && decoder->code != 255) keep(decoder, 0);
            decoder->code = *bytes, decoder->left = (uint8_t)(*bytes - 1);
        }
    }
    link->serving_host = 0;
}

/* Byte by byte, as an assignment may call memcpy. */
static void copy(void *to, const void *from, size_t count) {
    while (count--) ((uint8_t *)to)[count] = ((const uint8_t *)from)[count];
}

void myoloop_link_init_queued(myoloop_link *link, myoloop_stream *stream,
                              const myoloop_board *board, const myoloop_outbox *outbox) {
    ml_fill(link, 0, sizeof *link);
    copy(&link->board, board, sizeof *board);
    if (outbox) copy(&link->outbox, outbox, sizeof *outbox);
    link->stream = stream, link->stall_ms = STALL_MS;
    send_info(link, 0);
}

void myoloop_link_init(myoloop_link *link, myoloop_stream *stream, const myoloop_board *board) {
    myoloop_link_init_queued(link, stream, board, NULL);
}

void myoloop_link_push(myoloop_link *link, uint32_t first, uint32_t rate_mhz, uint32_t channels,
                       const int16_t *samples, uint32_t count) {
    if (count) take(link, MYOLOOP_ARMBAND, first, rate_mhz, channels, samples, count);
}

void myoloop_link_tick(myoloop_link *link, uint32_t elapsed_ms) {
    /* Time spent on samples that did come is no stall, however long it was. */
    link->idle_ms = link->fed ? 0 : link->idle_ms + elapsed_ms;
    link->fed = 0;
    if (link->stall_ms && link->idle_ms >= link->stall_ms) {
        link->idle_ms = 0;
        interrupt(link, MYOLOOP_STALLED);
    }
    send_queued(link);
}

void myoloop_link_stop(myoloop_link *link) {
    link->counting = 0;
    interrupt(link, MYOLOOP_STOPPED);
}
