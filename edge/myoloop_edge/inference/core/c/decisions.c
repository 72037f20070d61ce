/* Confidence, rejection, the majority vote and intensity. */
#include "myoloop_private.h"

void ml_find_top(myoloop_stream *stream) {
    const myoloop_model *model = stream->model;
    const int8_t *logits = stream->logits;
    uint32_t top = 0, total_q15 = 0;
    for (uint32_t n = 1; n < model->gestures; n++) top = logits[n] > logits[top] ? n : top;
    for (uint32_t n = 0; n < model->gestures; n++) {
        total_q15 += model->softmax_q15[logits[top] - logits[n]];
    }
    stream->decision.top_gesture = (int16_t)top;
    stream->decision.confidence_q15 = (uint16_t)(((uint32_t)1 << 30) / total_q15);
}

/* Boyer and Moore's pairing leaves the only vote that can have a majority; then it is counted. */
static int16_t majority(const int8_t *votes, uint32_t voters) {
    int8_t leader = MYOLOOP_NO_GESTURE;
    uint32_t lead = 0, count = 0;
    for (uint32_t n = 0; n < voters; n++) {
        if (!lead) leader = votes[n];
        lead = votes[n] == leader ? lead + 1 : lead - 1;
    }
    for (uint32_t n = 0; n < voters; n++) count += votes[n] == leader;
    return 2 * count > voters ? leader : MYOLOOP_NO_GESTURE;
}

static uint16_t intensity_q15(const uint32_t *levels_q6, uint64_t level_q6) {
    const uint64_t low = ml_join(levels_q6), high = ml_join(levels_q6 + 2);
    if (high <= low || level_q6 <= low) return 0;
    if (level_q6 >= high) return 1 << 15;
    return (uint16_t)ml_divide((level_q6 - low) << 15, high - low, 15);
}

void ml_decide(myoloop_stream *stream) {
    const myoloop_header *header = stream->model->header;
    myoloop_decision *decision = &stream->decision;
    const int votes = !decision->withheld && decision->confidence_q15 >= header->reject_below_q15;
    stream->votes[stream->next_vote] = votes ? (int8_t)decision->top_gesture : MYOLOOP_NO_GESTURE;
    if (++stream->next_vote == header->voters) stream->next_vote = 0;
    if (decision->fault) ml_fill(stream->votes, MYOLOOP_NO_GESTURE, header->voters);

    decision->gesture = majority(stream->votes, header->voters);
    decision->intensity_q15 = 0;
    if (decision->gesture != MYOLOOP_NO_GESTURE) {
        const uint32_t *levels_q6 = stream->model->levels_q6 + 4 * decision->gesture;
        decision->intensity_q15 = intensity_q15(levels_q6, stream->level_q6);
    }
    if (decision->gesture != MYOLOOP_NO_GESTURE || decision->fault || header->version == 1) {
        decision->withheld = MYOLOOP_NOT_WITHHELD;
    } else if (!decision->withheld) {
        decision->withheld = votes ? MYOLOOP_VOTE_PENDING : MYOLOOP_LOW_CONFIDENCE;
    }
}
