/* The core and the link as the MicroPython module myoloop_core, for myoloop_firmware.py alone.
 *
 * All state is in a bytearray that the caller makes, and keeps together with the image. */
#include "myoloop_link.h"
#include "runtime.h"

#define TICKS_MASK 0x3FFFFFFF /* time.ticks_us wraps there */
#define CTRL_C 3

/* TinyUSB polls as writable if one byte fits. But it empties its buffer in packets of 64, or
 * wholly, so if every write has 32 bytes, room for one byte is room for all. */
#define PIECE_BYTES 32

__attribute__((section(".tables"))) const volatile loader_tables tables = {NULL, NULL};

typedef struct {
    myoloop_model model;
    myoloop_stream stream;
    myoloop_link link;
    object can_write, write, act, memory_bytes, ticks_us;
    uint32_t counter; /* of the board's own samples; in Python its upper half would allocate */
    uint32_t rehearsed; /* samples of the test signal */
    uint64_t memory[];  /* the stream's, and then the outbox */
} state;

static state *state_of(object bytes) { return get_buffer(bytes, WRITABLE).bytes; }

static int can_write(void *self) { return to_number(call(((state *)self)->can_write, 0, NULL)); }

static void write_to_host(void *self, const uint8_t *bytes, size_t count) {
    const object view = view_bytes(bytes, count);
    call(((state *)self)->write, 1, &view);
}

static void act(void *self, const myoloop_decision *decision) {
    const object values[] = {from_number(decision->gesture), from_number(decision->intensity_q15),
                             from_number(decision->awake)};
    call(((state *)self)->act, 3, values);
}

static uint32_t memory_bytes(void *self) {
    return to_number(call(((state *)self)->memory_bytes, 0, NULL));
}

static uint32_t ticks_us(void *self) { return to_number(call(((state *)self)->ticks_us, 0, NULL)); }

/* Two of the longest frames of samples, and one window's trace. */
static size_t outbox_bytes(uint32_t features) {
    return 2 * MYOLOOP_MAX_SAMPLE_BYTES + 128 + features * sizeof(int32_t);
}

/* state_bytes(image): the size of the bytearray. An empty image stands for no model. */
static object state_bytes(size_t count, const object *arguments) {
    const buffer image = get_buffer(arguments[0], READABLE);
    myoloop_model model;
    const int valid = myoloop_load(&model, image.bytes, image.count) == MYOLOOP_OK;
    const size_t more = valid ? model.memory_bytes + outbox_bytes(model.features) : outbox_bytes(0);
    return from_number((intptr_t)(sizeof(state) + more));
}

/* start(state, image, can_write, write, act, memory_bytes, ticks_us): a myoloop_status. `state`
 * is all zeros. Runs the self-test. */
static object start(size_t count, const object *arguments) {
    const buffer room = get_buffer(arguments[0], WRITABLE);
    const buffer image = get_buffer(arguments[1], READABLE);
    state *self = room.bytes;
    if (room.count < sizeof *self + outbox_bytes(0)) return from_number(MYOLOOP_TOO_LITTLE_MEMORY);
    const size_t left = room.count - sizeof *self - outbox_bytes(0);
    if (image.count) {
        myoloop_status status = myoloop_load(&self->model, image.bytes, image.count);
        if (!status) status = myoloop_init(&self->stream, &self->model, self->memory, left);
        if (!status) status = myoloop_self_test(&self->stream);
        if (status) return from_number(status);
    }
    self->can_write = arguments[2], self->write = arguments[3], self->act = arguments[4];
    self->memory_bytes = arguments[5], self->ticks_us = arguments[6];
    self->counter = (uint32_t)-1000; /* so that the wrap is met at once, and not after weeks */
    myoloop_board board;
    board.context = self, board.write = write_to_host, board.act = act;
    board.memory_bytes = memory_bytes, board.clock = ticks_us;
    board.clock_mask = TICKS_MASK, board.work_unit = MYOLOOP_MICROSECONDS;
    myoloop_outbox outbox;
    outbox.bytes = (uint8_t *)self->memory + self->model.memory_bytes;
    outbox.size = (uint32_t)(room.count - sizeof *self - self->model.memory_bytes);
    outbox.piece_bytes = PIECE_BYTES, outbox.ready = can_write;
    myoloop_link_init_queued(&self->link, image.count ? &self->stream : NULL, &board, &outbox);
    return from_number(MYOLOOP_OK);
}

/* rehearse(state): takes the test signal, looped, up to the next decision, and tells nobody. */
static object rehearse(size_t count, const object *arguments) {
    state *self = state_of(arguments[0]);
    const uint32_t length = self->model.header ? self->model.header->test_samples : 0;
    while (length) {
        const int16_t *samples = self->model.test_emg + self->rehearsed * self->model.channels;
        self->rehearsed += (uint32_t)myoloop_push(&self->stream, samples, length - self->rehearsed);
        if (self->rehearsed == length) self->rehearsed = 0;
        if (self->stream.decided) break;
    }
    return tables.runtime[NONE];
}

/* read(stream, block, filled): how full the block is now. The stream must have a byte ready. More
 * are taken for as long as they are ready, but none after a Ctrl-C, as those may be for the REPL. */
static object read(size_t count, const object *arguments) {
    const object stream = arguments[0];
    const stream_methods *methods = get_stream(stream);
    const buffer block = get_buffer(arguments[1], WRITABLE);
    uint8_t *bytes = block.bytes;
    size_t filled = to_number(arguments[2]);
    int error;
    while (filled < block.count && methods->read(stream, bytes + filled, 1, &error) == 1) {
        if (bytes[filled++] == CTRL_C) break;
        if (methods->control(stream, POLL, POLL_READABLE, &error) != POLL_READABLE) break;
    }
    return from_number((intptr_t)filled);
}

/* receive(state, peer, bytes, count): whether the host has sent Stop. */
static object receive(size_t count, const object *arguments) {
    myoloop_link *link = &state_of(arguments[0])->link;
    const myoloop_peer peer = to_number(arguments[1]) ? MYOLOOP_ARMBAND : MYOLOOP_HOST;
    const buffer data = get_buffer(arguments[2], READABLE);
    const size_t filled = to_number(arguments[3]);
    myoloop_link_receive(link, peer, data.bytes, filled < data.count ? filled : data.count);
    return from_number(link->stop_asked);
}

/* push(state, lost, rate_mhz, channels, samples, start, count): `count` samples from `start` on,
 * which follow `lost` missing ones. */
static object push(size_t count, const object *arguments) {
    state *self = state_of(arguments[0]);
    const uint32_t first = self->counter + to_number(arguments[1]), taken = to_number(arguments[6]);
    const uint32_t channels = to_number(arguments[3]);
    const int16_t *samples = get_buffer(arguments[4], READABLE).bytes;
    self->counter = first + taken;
    myoloop_link_push(&self->link, first, to_number(arguments[2]), channels,
                      samples + to_number(arguments[5]) * channels, taken);
    return tables.runtime[NONE];
}

/* tick(state, elapsed_ms): how many bytes the host has yet to take. */
static object tick(size_t count, const object *arguments) {
    myoloop_link *link = &state_of(arguments[0])->link;
    myoloop_link_tick(link, to_number(arguments[1]));
    return from_number((intptr_t)link->queued);
}

/* stop(state) */
static object stop(size_t count, const object *arguments) {
    myoloop_link_stop(&state_of(arguments[0])->link);
    return tables.runtime[NONE];
}

/* gesture_name(state, index): its bytes, or None past the last. */
static object gesture_name(size_t count, const object *arguments) {
    const int index = (int)to_number(arguments[1]);
    const char *name = myoloop_gesture_name(&state_of(arguments[0])->model, index);
    size_t length = 0;
    while (name && name[length]) length++;
    return name ? view_bytes(name, length) : tables.runtime[NONE];
}

/* In the order of the names in native.py. */
__attribute__((section(".text.entry"))) object on_import(void) {
    size_t name = 0;
    define(&name, 1, state_bytes);
    define(&name, 7, start);
    define(&name, 1, rehearse);
    define(&name, 3, read);
    define(&name, 4, receive);
    define(&name, 7, push);
    define(&name, 2, tick);
    define(&name, 1, stop);
    define(&name, 2, gesture_name);
    return tables.runtime[NONE];
}
