/* Reads samples from standard input, a line of whole numbers each, and prints the decisions.
 *
 *     make example && ./example < samples.csv
 */
#include <stdio.h>

#include "myoloop_model.h"

static myoloop_model model;
static myoloop_stream stream;
static uint64_t memory[MYOLOOP_MEMORY_BYTES / 8];

/* Returns how many channels it read. On a board, this is where you read the ADC or the radio. */
static int read_sample(int16_t sample[MYOLOOP_CHANNELS]) {
    int count = 0;
    while (count < MYOLOOP_CHANNELS && scanf("%hd ,", &sample[count]) == 1) count++;
    return count;
}

int main(void) {
    myoloop_status status = myoloop_load(&model, myoloop_image, sizeof myoloop_image);
    if (status == MYOLOOP_OK) status = myoloop_init(&stream, &model, memory, sizeof memory);
    if (status == MYOLOOP_OK) status = myoloop_self_test(&stream);
    if (status != MYOLOOP_OK) {
        fprintf(stderr, "the model does not start: status %d\n", (int)status);
        return 1;
    }

    int16_t sample[MYOLOOP_CHANNELS];
    int count;
    unsigned long end = 0;
    while ((count = read_sample(sample)) == MYOLOOP_CHANNELS) {
        /* After a gap in the samples, call myoloop_reset and let go of the last gesture. */
        myoloop_push(&stream, sample, 1);
        end++;
        if (!stream.decided) continue;
        const char *name = myoloop_gesture_name(&model, stream.decision.gesture);
        printf("%lu\t%s\t%u%%\n", end, name ? name : "-", stream.decision.intensity_q15 * 100u >> 15);
    }
    if (!count && feof(stdin)) return 0;
    fprintf(stderr, "sample %lu is not %d whole numbers\n", end + 1, MYOLOOP_CHANNELS);
    return 2;
}
