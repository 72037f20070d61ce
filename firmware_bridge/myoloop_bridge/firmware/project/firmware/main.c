/* Decides on the samples of an armband or a host, and speaks Myoloop's serial protocol. */
#include "board.h"
#include "myoloop_model.h"

static myoloop_model model;
static myoloop_stream stream;
static myoloop_link link;
static uint64_t memory[MYOLOOP_MEMORY_BYTES / 8];
static uint8_t unsent[1280]; /* the longest frame of samples, and a few decisions */
static const myoloop_outbox outbox = {unsent, sizeof unsent, 1, board_can_write};

/* For a port that lacks it. Its writes may then hold up the hand. */
__attribute__((weak)) int board_can_write(void *context) {
    (void)context;
    return 1;
}

static void complain_for_ever(const char *text) {
    size_t length = 0;
    while (text[length]) length++;
    for (;;) {
        board.write(board.context, (const uint8_t *)text, length);
        for (uint32_t waited_ms = 0; waited_ms < 500; waited_ms += board_elapsed_ms()) board_sleep();
    }
}

static size_t serve(myoloop_peer peer) {
    uint8_t bytes[64];
    const size_t count = board_read(peer, bytes, sizeof bytes);
    myoloop_link_receive(&link, peer, bytes, count);
    return count;
}

int main(void) {
    if (myoloop_load(&model, myoloop_image, sizeof myoloop_image) != MYOLOOP_OK ||
        myoloop_init(&stream, &model, memory, sizeof memory) != MYOLOOP_OK) {
        complain_for_ever("myoloop: the model is damaged\n");
    }
    if (myoloop_self_test(&stream) != MYOLOOP_OK) {
        complain_for_ever("myoloop: the model fails its self-test\n");
    }
    myoloop_link_init_queued(&link, &stream, &board, &outbox);
    board_elapsed_ms();
    for (;;) {
        const size_t count = serve(MYOLOOP_HOST) + serve(MYOLOOP_ARMBAND);
        myoloop_link_tick(&link, board_elapsed_ms());
        if (!count && !link.queued) board_sleep();
    }
}
