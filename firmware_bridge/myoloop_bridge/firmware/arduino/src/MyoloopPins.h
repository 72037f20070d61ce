/* Runs the exported model on analog pins.
 *
 * One side samples, with `sample` or `poll`. The other decides, with `update`. They may run in
 * different tasks or on different cores, and neither ever waits. A sample is analogRead's value as
 * it is, so the calibration must have been recorded at the same resolution. */
#ifndef MYOLOOP_PINS_H
#define MYOLOOP_PINS_H

#include <Arduino.h>

#include "myoloop_model.h"

static_assert(sizeof(int) >= 4, "Myoloop needs a 32-bit board");

/* It holds all of the model's working memory, so make it a global, not a local. */
class MyoloopPins {
  public:
    static const uint32_t PERIOD_US = (1000000000 + MYOLOOP_RATE_MHZ / 2) / MYOLOOP_RATE_MHZ;

    /* Takes a pin for each channel, in an array that outlives it. If it fails, see `problem`. */
    bool begin(const uint8_t (&pins)[MYOLOOP_CHANNELS]);

    /* Reads the pins now. Call it from a timer, every PERIOD_US. */
    void sample();

    /* Reads the pins if that is due. Without a timer, call it at least every PERIOD_US. */
    void poll();

    /* Call it from `loop`. It is true after each window, and as soon as samples are lost or late. */
    bool update();

    /* A MYOLOOP_GESTURE_..., or MYOLOOP_NO_GESTURE, on which you should let go. */
    int gesture() const { return decided_ ? stream_.decision.gesture : MYOLOOP_NO_GESTURE; }

    /* The gesture's name in UTF-8, or nullptr. */
    const char *name() const { return decided_ ? myoloop_gesture_name(&model_, gesture()) : nullptr; }

    /* From 0 to 255, as analogWrite takes it. It is 0 at rest, and without a gesture. */
    int intensity() const { return decided_ ? stream_.decision.intensity_q15 * 255 >> 15 : 0; }

    /* What stops it from deciding, in words, or nullptr. */
    const char *problem() const { return problem_; }

  private:
    struct Sample {
        int16_t counts[MYOLOOP_CHANNELS];
        const char *gap; /* why it does not follow on from the last, or nullptr */
    };

    /* One hop can arrive while another is decided, and one more may wait. Older signal is stale. */
    static const uint32_t SLOTS = 2 * MYOLOOP_HOP + 2;

    const char *check_clock(uint32_t now_us);
    bool decide();
    bool let_go(const char *problem);

    const uint8_t *pins_ = nullptr; /* set last by `begin`, as sampling starts with it */

    /* Only the side that samples writes these. */
    Sample ring_[SLOTS];
    uint32_t head_ = 0, dropped_ = 0;
    uint32_t sampled_us_ = 0, scheduled_us_ = 0; /* when the last sample was taken, and was due */
    uint32_t span_start_us_ = 0, span_periods_ = 0; /* over which the rate is being measured */

    /* Only the side that decides writes these. */
    uint32_t tail_ = 0, dropped_seen_ = 0;
    bool decided_ = false;
    const char *problem_ = nullptr;
    myoloop_model model_;
    myoloop_stream stream_;
    alignas(8) uint8_t memory_[MYOLOOP_MEMORY_BYTES];
};

#endif
