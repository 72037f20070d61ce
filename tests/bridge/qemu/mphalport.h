/* What main.c needs of arm.c or riscv.c, beside mp_hal_ticks_ms and mp_hal_ticks_us. */
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "shared/runtime/interrupt_char.h"

#define WORD(address) (*(volatile uint32_t *)(address))
#define mp_hal_pin_obj_t void *

bool uart_has_byte(void);
uint8_t uart_read(void);
void uart_write(uint8_t byte);
void sleep_a_moment(void);

int main(void);
void on_millisecond(void); /* from an interrupt, where there is one */
