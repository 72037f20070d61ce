/* The link on standard input and output, for the sanitizers. Its arguments are a model's image,
 * and whether the bytes are an armband's, or the host is slow, or deaf until the input ends. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "myoloop_link.h"

static void put(void *file, const uint8_t *bytes, size_t count) { fwrite(bytes, 1, count, file); }
static void act(void *file, const myoloop_decision *decision) {}
static uint32_t nothing(void *file) { return 0; }

static int is_deaf;
static uint32_t now;
static uint32_t tick(void *file) { return now += 1000; }
static int is_ready(void *file) { return !is_deaf && rand() % 4; }

int main(int count, char **arguments) {
    static uint32_t image[1 << 18];
    static myoloop_model model;
    static myoloop_stream stream;
    static myoloop_link link;
    static void *memory;
    const size_t bytes = fread(image, 1, sizeof image, fopen(arguments[1], "rb"));
    if (myoloop_load(&model, image, bytes)) return 1;
    if (myoloop_init(&stream, &model, memory = malloc(model.memory_bytes), model.memory_bytes)) return 1;
    const char *mode = count > 2 ? arguments[2] : "";
    const myoloop_peer peer = strcmp(mode, "armband") ? MYOLOOP_HOST : MYOLOOP_ARMBAND;
    const myoloop_board board = {stdout, put, act, nothing, tick, UINT32_MAX, 0};
    static myoloop_outbox outbox = {NULL, 777, 32, is_ready};
    is_deaf = !strcmp(mode, "deaf");
    if (is_deaf || !strcmp(mode, "slow")) {
        outbox.bytes = malloc(outbox.size);
        myoloop_link_init_queued(&link, &stream, &board, &outbox);
    } else {
        myoloop_link_init(&link, &stream, &board);
    }
    uint8_t block[97];
    for (size_t got; (got = fread(block, 1, 1 + rand() % sizeof block, stdin));) {
        myoloop_link_receive(&link, peer, block, got);
        myoloop_link_tick(&link, 0);
    }
    for (is_deaf = 0; link.queued;) myoloop_link_tick(&link, 0);
    return 0;
}
