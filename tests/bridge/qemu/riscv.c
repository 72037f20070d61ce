/* QEMU's virt. Its timer only ends a sleep: as on an ESP32, there is no hard interrupt. */
#include "py/mphal.h"

#define UART(offset) (*(volatile uint8_t *)(0x10000000 + (offset)))
#define TIME (*(volatile uint64_t *)0x0200BFF8)
#define ALARM (*(volatile uint64_t *)0x02004000)
#define TICKS_PER_US 10

bool uart_has_byte(void) { return UART(5) & 1; }
uint8_t uart_read(void) { return UART(0); }

void uart_write(uint8_t byte) {
    while (!(UART(5) & 0x20)) continue;
    UART(0) = byte;
}

mp_uint_t mp_hal_ticks_us(void) { return TIME / TICKS_PER_US; }
mp_uint_t mp_hal_ticks_ms(void) { return TIME / (1000 * TICKS_PER_US); }

void sleep_a_moment(void) {
    ALARM = TIME + 1000 * TICKS_PER_US;
    __asm__ volatile("csrs mie, %0; wfi" : : "r"(1 << 7));
}

__attribute__((section(".start"), naked)) void start(void) { __asm__("la sp, stack_top; j main"); }
