/* What main.c needs of a board. */
#ifndef BOARD_H
#define BOARD_H

#include "myoloop_link.h"

extern const myoloop_board board;

/* Takes what has arrived, without waiting. On real hardware an interrupt or DMA must gather the
 * bytes meanwhile, in a buffer that lasts for as long as a hop takes. */
size_t board_read(myoloop_peer peer, uint8_t *bytes, size_t room);

/* Whether `board.write` would take a byte without waiting. Only then is it given one, so that a
 * host that stops reading cannot hold up the hand. */
int board_can_write(void *context);

/* The whole milliseconds since the last call. */
uint32_t board_elapsed_ms(void);

/* Sleeps until a byte arrives, or for a few milliseconds. */
void board_sleep(void);

#endif
