/* The link on standard input and output, for the sanitizers. Its argument is a model's image. */
#include <stdio.h>
#include <stdlib.h>

#include "myoloop_link.h"

static void put(void *file, const uint8_t *bytes, size_t count) { fwrite(bytes, 1, count, file); }
static void act(void *file, const myoloop_decision *decision) {}
static uint32_t nothing(void *file) { return 0; }

int main(int count, char **arguments) {
    static uint32_t image[1 << 18];
    static myoloop_model model;
    static myoloop_stream stream;
    static myoloop_link link;
    static void *memory;
    const size_t bytes = fread(image, 1, sizeof image, fopen(arguments[1], "rb"));
    if (myoloop_load(&model, image, bytes)) return 1;
    if (myoloop_init(&stream, &model, memory = malloc(model.memory_bytes), model.memory_bytes)) return 1;
    myoloop_link_init(&link, &stream, &(myoloop_board){stdout, put, act, nothing, nothing, 0, 0});
    uint8_t block[97];
    for (size_t got; (got = fread(block, 1, 1 + rand() % sizeof block, stdin));) {
        myoloop_link_receive(&link, count > 2 ? MYOLOOP_ARMBAND : MYOLOOP_HOST, block, got);
    }
    return 0;
}
