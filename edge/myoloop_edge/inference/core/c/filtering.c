/* The cascade of second-order sections. Each channel keeps the last two values of each node. */
#include "myoloop_private.h"

#define STATE_BITS 12

/* Filters `values` in place. `x` and `y` hold the previous two inputs and outputs, newest first. */
static void run_section(const int32_t *section, int32_t *x, const int32_t *y, int32_t *values,
                        uint32_t count) {
    const int32_t b0 = section[0], b1 = section[1], b2 = section[2];
    const int32_t a1 = -section[3], a2 = -section[4];
    int32_t x1 = x[0], x2 = x[1], y1 = y[0], y2 = y[1];
    for (const int32_t *end = values + count; values != end; values++) {
        int32_t x0 = *values;
        int64_t sum = (1 << 27) + (int64_t)b0 * x0;
        sum += (int64_t)b1 * x1;
        sum += (int64_t)b2 * x2;
        sum += (int64_t)a2 * y2;
        sum += (int64_t)a1 * y1;
        x2 = x1, x1 = x0, y2 = y1;
        *values = y1 = (int32_t)(sum >> 28);
    }
    x[0] = x1, x[1] = x2;
}

void ml_restart_filter(myoloop_stream *stream, uint32_t channel) {
    const size_t values = 2 * (stream->model->header->sections + 1);
    ml_fill(stream->filter_q12 + channel * values, 0, values * sizeof(int32_t));
    stream->filtering[channel / 8] &= (uint8_t)~(1 << channel % 8);
}

void ml_filter(myoloop_stream *stream, const int16_t *samples, uint32_t count) {
    const myoloop_model *model = stream->model;
    const uint32_t channels = model->channels, sections = model->header->sections;
    for (uint32_t channel = 0; channel < channels; channel++) {
        int16_t *raw = stream->raw + channel * model->window + stream->filled;
        int32_t *values = stream->signal_q6 + channel * model->window + stream->filled;
        int32_t *node = stream->filter_q12 + channel * 2 * (sections + 1);
        for (uint32_t t = 0; t < count; t++) {
            raw[t] = samples[t * channels + channel];
            values[t] = raw[t] * (1 << STATE_BITS);
        }
        if (!ml_has_bit(stream->filtering, channel)) node[0] = node[1] = values[0];
        ml_set_bit(stream->filtering, channel);
        for (uint32_t section = 0; section < sections; section++, node += 2) {
            run_section(model->sections_q28 + 5 * section, node, node + 2, values, count);
        }
        node[1] = count > 1 ? values[count - 2] : node[0];
        node[0] = values[count - 1];
        for (uint32_t t = 0; t < count; t++) {
            int32_t rounded = ((values[t] >> (STATE_BITS - ML_SIGNAL_BITS - 1)) + 1) >> 1;
            values[t] = ml_clamp(rounded, -ML_SIGNAL_LIMIT_Q6, ML_SIGNAL_LIMIT_Q6);
        }
    }
}
