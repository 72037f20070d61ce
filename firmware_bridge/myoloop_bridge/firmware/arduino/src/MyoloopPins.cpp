#include "MyoloopPins.h"

namespace {

const char DAMAGED[] = "the model fails its self-test: export it again";
const char SLOW_PINS[] = "analogRead is too slow: use fewer channels or a lower rate";
const char LATE[] = "samples are late: take them from a timer, or use a lower rate";
const char WRONG_RATE[] = "samples are not taken at the model's rate: check the timer";
const char BEHIND[] = "samples were lost: the model or the rest of loop() is too slow";
const char ELECTRODE[] = "an electrode is silent, flat, saturated or humming";

/* After so long without a sample, a whole one is missing. */
const uint32_t GAP_US = 2 * MyoloopPins::PERIOD_US;

/* For what one side writes and the other reads. */
template <typename T> T fetch(const T &shared) { return __atomic_load_n(&shared, __ATOMIC_ACQUIRE); }
template <typename T> void publish(T &shared, T value) {
    __atomic_store_n(&shared, value, __ATOMIC_RELEASE);
}

/* The quickest of a few rounds, as the first sets up the ADC and any may be interrupted. */
uint32_t time_to_read_us(const uint8_t *pins) {
    uint32_t quickest_us = ~(uint32_t)0;
    for (int attempt = 0; attempt < 4; attempt++) {
        const uint32_t start_us = micros();
        for (int channel = 0; channel < MYOLOOP_CHANNELS; channel++) analogRead(pins[channel]);
        const uint32_t taken_us = micros() - start_us;
        if (taken_us < quickest_us) quickest_us = taken_us;
    }
    return quickest_us;
}

}  // namespace

bool MyoloopPins::begin(const uint8_t (&pins)[MYOLOOP_CHANNELS]) {
    if (myoloop_load(&model_, myoloop_image, sizeof myoloop_image) != MYOLOOP_OK ||
        myoloop_init(&stream_, &model_, memory_, sizeof memory_) != MYOLOOP_OK ||
        myoloop_self_test(&stream_) != MYOLOOP_OK) {
        problem_ = DAMAGED;
        return false;
    }
    /* A timer that takes all of the processor would leave no time to report that. */
    if (time_to_read_us(pins) > PERIOD_US - PERIOD_US / 10) {
        problem_ = SLOW_PINS;
        return false;
    }
    sampled_us_ = scheduled_us_ = span_start_us_ = micros();
    publish(pins_, &pins[0]);
    return true;
}

void MyoloopPins::poll() {
    if (!fetch(pins_)) return;
    const uint32_t waited_us = micros() - scheduled_us_;
    if (waited_us < PERIOD_US) return;
    /* After a gap the schedule starts afresh, as missed samples cannot be made up. */
    scheduled_us_ += waited_us < GAP_US ? PERIOD_US : waited_us;
    sample();
}

void MyoloopPins::sample() {
    const uint8_t *pins = fetch(pins_);
    if (!pins) return;
    const char *gap = check_clock(micros());
    const uint32_t following = (head_ + 1) % SLOTS;
    if (following == fetch(tail_)) {
        publish(dropped_, dropped_ + 1);
        return;
    }
    ring_[head_].gap = gap;
    for (int channel = 0; channel < MYOLOOP_CHANNELS; channel++) {
        const int value = analogRead(pins[channel]);
        ring_[head_].counts[channel] = (int16_t)(value > 32767 ? 32767 : value);
    }
    publish(head_, following);
}

/* The rate is measured over the length of a window, so none is completed at a wrong rate. */
const char *MyoloopPins::check_clock(uint32_t now_us) {
    const bool is_late = now_us - sampled_us_ > GAP_US;
    publish(sampled_us_, now_us);
    if (!is_late && ++span_periods_ < MYOLOOP_WINDOW - 1) return nullptr;
    const uint32_t span_us = now_us - span_start_us_, nominal_us = span_periods_ * PERIOD_US;
    span_start_us_ = now_us, span_periods_ = 0;
    if (is_late) return LATE;
    /* 5%, as `myoloop run` allows, and a period for either end's being late. */
    const uint32_t slack_us = nominal_us / 20 + PERIOD_US;
    return span_us > nominal_us + slack_us || span_us + slack_us < nominal_us ? WRONG_RATE : nullptr;
}

bool MyoloopPins::update() {
    if (!pins_) return false;
    const bool has_news = decide();
    /* These come after the decision, as making it may be what took too long. */
    const uint32_t dropped = fetch(dropped_), sampled_us = fetch(sampled_us_);
    if (dropped != dropped_seen_) {
        dropped_seen_ = dropped;
        publish(tail_, fetch(head_));
        myoloop_reset(&stream_);
        return let_go(BEHIND) || has_news;
    }
    if ((uint32_t)micros() - sampled_us > GAP_US) return let_go(LATE) || has_news;
    return has_news;
}

/* Takes waiting samples up to the next window's end, or the next gap. */
bool MyoloopPins::decide() {
    for (const uint32_t head = fetch(head_); tail_ != head;) {
        const char *gap = ring_[tail_].gap;
        if (gap) myoloop_reset(&stream_);
        myoloop_push(&stream_, ring_[tail_].counts, 1);
        publish(tail_, (tail_ + 1) % SLOTS);
        if (gap) return let_go(gap);
        if (stream_.decided) {
            problem_ = stream_.decision.fault ? ELECTRODE : nullptr;
            return decided_ = true;
        }
    }
    return false;
}

/* Returns whether that is news. */
bool MyoloopPins::let_go(const char *problem) {
    const bool is_news = problem != problem_;
    decided_ = false, problem_ = problem;
    return is_news;
}
