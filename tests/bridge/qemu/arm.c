/* QEMU's microbit, a Cortex-M0, and mps2-an386, a Cortex-M4. */
#include "py/mphal.h"

#define SYSTICK_CONTROL WORD(0xE000E010)
#define SYSTICK_RELOAD WORD(0xE000E014)
#define SYSTICK_VALUE WORD(0xE000E018)

#ifdef __ARM_FP
#define TICKS_PER_US 25
#define UART(offset) WORD(0x40004000 + (offset))

static void start_hardware(void) {
    WORD(0xE000ED88) |= 0xF << 20; /* the FPU */
    UART(0x10) = 16, UART(0x08) = 3;
    (void)UART(0); /* tells QEMU that bytes are welcome */
}

bool uart_has_byte(void) { return UART(4) & 2; }
uint8_t uart_read(void) { return UART(0); }

void uart_write(uint8_t byte) {
    while (UART(4) & 1) continue;
    UART(0) = byte;
}
#else
#define TICKS_PER_US 16
#define UART(offset) WORD(0x40002000 + (offset))

static void start_hardware(void) { UART(0x500) = 4, UART(0) = 1, UART(8) = 1; }
bool uart_has_byte(void) { return UART(0x108); }

uint8_t uart_read(void) {
    UART(0x108) = 0;
    return UART(0x518);
}

void uart_write(uint8_t byte) {
    UART(0x11C) = 0, UART(0x51C) = byte;
    while (!UART(0x11C)) continue;
}
#endif

static volatile uint32_t milliseconds;

static void on_systick(void) {
    milliseconds++;
    on_millisecond();
}

mp_uint_t mp_hal_ticks_ms(void) { return milliseconds; }

mp_uint_t mp_hal_ticks_us(void) {
    uint32_t whole, ticks_left;
    do {
        whole = milliseconds, ticks_left = SYSTICK_VALUE;
    } while (whole != milliseconds);
    return 1000 * whole + 999 - ticks_left / TICKS_PER_US;
}

void sleep_a_moment(void) { __asm__ volatile("wfi"); }

void start(void) {
    start_hardware();
    SYSTICK_RELOAD = 1000 * TICKS_PER_US - 1;
    SYSTICK_CONTROL = 7;
    main();
}

extern char stack_top[];
__attribute__((section(".start"), used)) static void *const vectors[] = {stack_top, start,
                                                                         [15] = on_systick};
