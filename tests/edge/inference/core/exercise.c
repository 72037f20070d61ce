/* Runs an image's self-test, and then a number of seeded mutations of it, under the sanitizers.
 * Each mutant gets a right checksum, so that the checks behind the checksum are what is tested.
 * Usage: exercise MUTANTS IMAGE...   Prints how many mutants were accepted. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "myoloop.h"

static uint32_t draw(uint32_t below) {
    static uint64_t state = 1;
    state = state * 6364136223846793005u + 1442695040888963407u;
    return (uint32_t)(state >> 32) % below;
}

/* A self-test is too short for the tracker to learn much. Its signal comes again, with the channels
 * turned, and then negated. */
static void play_on(myoloop_stream *stream) {
    const myoloop_model *model = stream->model;
    int16_t sample[MYOLOOP_MAX_CHANNELS];
    for (uint32_t round = 0; round < 3; round++) {
        for (uint32_t time = 0; time < model->header->test_samples; time++) {
            for (uint32_t n = 0; n < model->channels; n++) {
                sample[n] = model->test_emg[time * model->channels + (n + round) % model->channels];
            }
            if (round == 2) sample[0] = (int16_t)~sample[0];
            myoloop_push(stream, sample, 1);
        }
    }
}

/* Buffers are allocated at their exact sizes, so that any stray access is seen. */
static myoloop_status run(const void *bytes, size_t count) {
    myoloop_model model;
    myoloop_stream stream;
    void *image = memcpy(malloc(count + !count), bytes, count), *memory = NULL;
    myoloop_status status = myoloop_load(&model, image, count);
    if (status == MYOLOOP_OK) {
        memory = malloc(model.memory_bytes);
        if (myoloop_init(&stream, &model, memory, model.memory_bytes - 1) == MYOLOOP_OK) abort();
        if (myoloop_init(&stream, &model, memory, model.memory_bytes) != MYOLOOP_OK) abort();
        status = myoloop_self_test(&stream);
        if (model.parts[2].content) play_on(&stream);
        for (uint32_t n = 0; n < model.gestures; n++) {
            if (strlen(myoloop_gesture_name(&model, (int)n)) > count) abort();
        }
    }
    free(image), free(memory);
    return status;
}

/* The sizes that matter most are in the header, and in the first words of each optional part. */
static uint32_t draw_word(const myoloop_model *sound, size_t bytes) {
    const uint32_t *image = (const uint32_t *)sound->header;
    const uint32_t *part = sound->parts[draw(MYOLOOP_MAX_PARTS)].content;
    const uint32_t words = (uint32_t)bytes / 4;
    if (part && part == sound->parts[2].content && draw(2)) {
        return ((uint32_t)(part - image) + draw(400)) % words; /* the tracker's tables of indices */
    }
    if (part) return ((uint32_t)(part - image) - 2 + draw(12)) % words;
    return draw(draw(2) ? 50 : words);
}

static size_t mutate(uint32_t *words, const myoloop_model *sound, size_t bytes) {
    static const uint32_t edges[] = {0, 1, 2, 16, 255, 256, 4096, 1 << 23, 1 << 30, INT32_MAX,
                                     1u << 31, UINT32_MAX};
    for (uint32_t changes = 1 + draw(3); changes--;) {
        uint32_t *word = words + draw_word(sound, bytes);
        uint32_t choices[] = {edges[draw(12)], *word + 1, *word - 1, *word ^ 1u << draw(32)};
        *word = choices[draw(4)];
    }
    if (!draw(8)) words[2] = (uint32_t)(bytes = draw((uint32_t)bytes) & ~3u);
    if (bytes >= 16) words[3] = myoloop_crc32(0, words + 4, bytes - 16);
    return bytes;
}

int main(int count, char **arguments) {
    static uint32_t image[1 << 20], mutant[1 << 20];
    int accepted = 0;
    for (int n = 2; n < count; n++) {
        FILE *file = fopen(arguments[n], "rb");
        size_t bytes = fread(image, 1, sizeof image, file);
        fclose(file);
        if (run(image, bytes) != MYOLOOP_OK) return fprintf(stderr, "%s fails\n", arguments[n]), 1;
        myoloop_model sound;
        myoloop_load(&sound, image, bytes);
        for (int left = atoi(arguments[1]); left--;) {
            memcpy(mutant, image, bytes);
            myoloop_status status = run(mutant, mutate(mutant, &sound, bytes));
            accepted += status == MYOLOOP_OK || status == MYOLOOP_SELF_TEST_FAILED;
        }
    }
    printf("%d\n", accepted);
    return 0;
}
