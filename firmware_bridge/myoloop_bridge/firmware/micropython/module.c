/* The core and the link as the MicroPython module myoloop_core, for myoloop_firmware.py alone.
 *
 * All state is in a bytearray that the caller makes, and keeps together with the image. */
#include "myoloop_link.h"
#include "runtime.h"

#define TICKS_MASK 0x3FFFFFFF /* time.ticks_us wraps there */

__attribute__((section(".tables"))) const volatile loader_tables tables = {NULL, NULL};

typedef struct {
    myoloop_model model;
    myoloop_stream stream;
    myoloop_link link;
    object write, act, memory_bytes, ticks_us;
    uint32_t counter; /* of the board's own samples; in Python its upper half would allocate */
    uint64_t memory[];
} state;

static state *state_of(object bytes) { return get_buffer(bytes, WRITABLE).bytes; }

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

/* state_bytes(image): the size of the bytearray. An empty image stands for no model. */
static object state_bytes(size_t count, const object *arguments) {
    const buffer image = get_buffer(arguments[0], READABLE);
    myoloop_model model;
    const int valid = myoloop_load(&model, image.bytes, image.count) == MYOLOOP_OK;
    return from_number((intptr_t)(sizeof(state) + (valid ? model.memory_bytes : 0)));
}

/* start(state, image, write, act, memory_bytes, ticks_us): a myoloop_status. Runs the self-test. */
static object start(size_t count, const object *arguments) {
    const buffer room = get_buffer(arguments[0], WRITABLE);
    const buffer image = get_buffer(arguments[1], READABLE);
    state *self = room.bytes;
    if (room.count < sizeof *self) return from_number(MYOLOOP_TOO_LITTLE_MEMORY);
    if (image.count) {
        const size_t left = room.count - sizeof *self;
        myoloop_status status = myoloop_load(&self->model, image.bytes, image.count);
        if (!status) status = myoloop_init(&self->stream, &self->model, self->memory, left);
        if (!status) status = myoloop_self_test(&self->stream);
        if (status) return from_number(status);
    }
    self->write = arguments[2], self->act = arguments[3];
    self->memory_bytes = arguments[4], self->ticks_us = arguments[5];
    self->counter = (uint32_t)-1000; /* so that the wrap is met at once, and not after weeks */
    myoloop_board board;
    board.context = self, board.write = write_to_host, board.act = act;
    board.memory_bytes = memory_bytes, board.clock = ticks_us;
    board.clock_mask = TICKS_MASK, board.work_unit = MYOLOOP_MICROSECONDS;
    myoloop_link_init(&self->link, image.count ? &self->stream : NULL, &board);
    return from_number(MYOLOOP_OK);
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

/* push(state, lost, rate_mhz, channels, samples, count): samples that follow `lost` missing ones. */
static object push(size_t count, const object *arguments) {
    state *self = state_of(arguments[0]);
    const uint32_t first = self->counter + to_number(arguments[1]), taken = to_number(arguments[5]);
    self->counter = first + taken;
    myoloop_link_push(&self->link, first, to_number(arguments[2]), to_number(arguments[3]),
                      get_buffer(arguments[4], READABLE).bytes, taken);
    return tables.runtime[NONE];
}

/* tick(state, elapsed_ms) */
static object tick(size_t count, const object *arguments) {
    myoloop_link_tick(&state_of(arguments[0])->link, to_number(arguments[1]));
    return tables.runtime[NONE];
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
    define(&name, 6, start);
    define(&name, 4, receive);
    define(&name, 6, push);
    define(&name, 2, tick);
    define(&name, 1, stop);
    define(&name, 2, gesture_name);
    return tables.runtime[NONE];
}
