/* A simulated board for the example, with a clock of its own. It reads int16 samples from standard
 * input, and prints a line for each time that the sketch sets its LED or prints.
 *
 * Its settings are environment variables. It is linked with --wrap=myoloop_push. */
#include <stdio.h>
#include <stdlib.h>

#include "MyoloopPins.h"
#include "esp_timer.h"

extern MyoloopPins emg;
SerialPort Serial;

static long setting(const char *name, long otherwise) {
    return getenv(name) ? atol(getenv(name)) : otherwise;
}

static const long READ_US = setting("READ_US", 5);           /* of one analogRead */
static const long DECIDE_US = setting("DECIDE_US", 100);     /* of one window */
static const long TIMER_PERCENT = setting("TIMER_PERCENT", 100); /* of the period asked for */
static const long PAUSE_AT = setting("PAUSE_AT", -1);        /* the sample at which loop() pauses */
static const long TIMER_STOPS_AT = setting("TIMER_STOPS_AT", -1);
static const long ASK_AT_US = setting("ASK_AT_US", -1);      /* when a computer sends a line */
static const long PAUSE_US = 500000, LOOP_US = 50;

static long now_us, samples, timer_period_us, timer_due_us;
static bool is_set_up, has_asked;
static void (*timer_callback)(void *);

/* Time passes for the sketch's main task, while its timer or its second core goes on. */
static void spend(long duration_us) {
    for (const long end_us = now_us + duration_us; now_us < end_us; now_us += 10) {
        if (timer_period_us && now_us >= timer_due_us && samples != TIMER_STOPS_AT) {
            timer_due_us += timer_period_us;
            timer_callback(nullptr);
        }
#ifdef ARDUINO_ARCH_RP2040
        loop1();
#endif
    }
}

/* It wraps after two seconds. */
uint32_t micros() { return (uint32_t)(now_us - 2000000); }

int analogRead(uint8_t pin) {
    static int16_t counts[MYOLOOP_CHANNELS];
    now_us += READ_US;
    if (is_set_up && pin == A0) {
        if (!fread(counts, sizeof counts, 1, stdin)) exit(0);
        samples++;
    }
    return counts[pin - A0];
}

void pinMode(uint8_t, uint8_t) {}

void digitalWrite(uint8_t, uint8_t level) {
    const char *problem = emg.problem() ? emg.problem() : "";
    printf("led\t%ld\t%d\t%d\t%d\t%s\n", now_us, level, emg.gesture(), emg.intensity(), problem);
}

void SerialPort::begin(unsigned long) {}

int SerialPort::read() {
    if (ASK_AT_US < 0 || now_us < ASK_AT_US || has_asked) return -1;
    has_asked = true;
    return '\n';
}

size_t SerialPort::println(const char *text) { return (size_t)printf("serial\t%s\n", text); }

int esp_timer_create(const esp_timer_create_args_t *settings, esp_timer_handle_t *) {
    timer_callback = settings->callback;
    return 0;
}

int esp_timer_start_periodic(esp_timer_handle_t, uint64_t period_us) {
    timer_period_us = (long)period_us * TIMER_PERCENT / 100;
    timer_due_us = now_us + timer_period_us;
    return 0;
}

extern "C" size_t __real_myoloop_push(myoloop_stream *, const int16_t *, size_t);
extern "C" size_t __wrap_myoloop_push(myoloop_stream *stream, const int16_t *from, size_t count) {
    const size_t taken = __real_myoloop_push(stream, from, count);
    if (stream->decided) spend(DECIDE_US);
    return taken;
}

int main() {
    setup();
    is_set_up = true;
    for (bool has_paused = false; now_us < 30000000; spend(LOOP_US)) {
        loop();
        if (samples == PAUSE_AT && !has_paused) has_paused = true, spend(PAUSE_US);
    }
}
