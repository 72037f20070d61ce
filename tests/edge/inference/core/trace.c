/* Runs int16 samples through an image, and writes every stage of each window as int32.
 * Usage: trace IMAGE SAMPLES */
#include <stdio.h>
#include <stdlib.h>

#include "myoloop.h"

static size_t slurp(const char *path, void *into, size_t room) {
    FILE *file = fopen(path, "rb");
    size_t bytes = fread(into, 1, room, file);
    fclose(file);
    return bytes;
}

static void put(int32_t value) { fwrite(&value, sizeof value, 1, stdout); }

int main(int count, char **arguments) {
    static uint32_t image[1 << 20];
    static int16_t samples[1 << 20];
    myoloop_model model;
    myoloop_stream stream;
    if (count != 3 || myoloop_load(&model, image, slurp(arguments[1], image, sizeof image))) return 1;
    if (myoloop_init(&stream, &model, malloc(model.memory_bytes), model.memory_bytes)) return 2;
    if (myoloop_self_test(&stream)) return 3;
    const size_t total = slurp(arguments[2], samples, sizeof samples) / 2 / model.channels;
    for (size_t done = 0; done < total;) {
        done += myoloop_push(&stream, samples + done * model.channels, total - done);
        if (!stream.decided) continue;
        const myoloop_decision *one = &stream.decision;
        for (uint32_t n = 0; n < model.features; n++) put(stream.features_q16[n]);
        for (uint32_t n = 0; n < model.gestures; n++) put(stream.logits[n]);
        put(one->gesture), put(one->intensity_q15), put(one->top_gesture);
        put(one->confidence_q15), put(one->fault), put(one->fault_channel);
        put(one->withheld), put(one->awake), put(one->settled), put(one->turn_degrees);
        put(one->channels_out[0] | one->channels_out[1] << 8);
        put((int32_t)myoloop_tracker_crc32(&stream));
    }
    return 0;
}
