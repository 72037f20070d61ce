/* QEMU's mps2-an386, a Cortex-M4: the host is on UART 0 and an armband on UART 1.
 *
 * QEMU holds bytes back until they are read, so nothing here needs an interrupt handler, and none
 * disturbs the count of instructions. Interrupts stay masked, and only end the sleep. */
#include "board.h"

#define WORD(address) (*(volatile uint32_t *)(address))
#define SYSTICK_CONTROL WORD(0xE000E010)
#define SYSTICK_RELOAD WORD(0xE000E014)
#define INTERRUPT_ENABLE WORD(0xE000E100)
#define INTERRUPT_CLEAR WORD(0xE000E280)
#define INTERRUPT_STATE WORD(0xE000ED04)
#define RESET_CONTROL WORD(0xE000ED0C)
#define TIMER_CONTROL WORD(0x40000000)
#define TIMER_VALUE WORD(0x40000004)
#define TIMER_RELOAD WORD(0x40000008)
#define LEDS WORD(0x40028000)

#define TICKS_PER_MS 25000u
#define RECEIVE_INTERRUPTS 5u /* of both UARTs */
#define UNUSED_STACK 0xA5A5A5A5u

typedef volatile struct {
    uint32_t data, state, control, interrupts, divider;
} uart;

enum { SEND_FULL = 1, RECEIVED = 2 };
enum { SEND = 1, RECEIVE = 2, INTERRUPT_ON_RECEIVE = 8 };

extern uint32_t data_load[], data_start[], data_end[], bss_end[], stack_start[], stack_end[];
int main(void);

static uart *uart_of(myoloop_peer peer) { return (uart *)(0x40004000 + 0x1000 * peer); }

/* The timer counts down and wraps every 172 seconds; this does neither. */
static uint64_t ticks(void) {
    static uint64_t total;
    return total += (uint32_t)(~TIMER_VALUE - total);
}

/* With `-icount shift=6` an instruction takes 64 ns, and a tick is 40 ns. */
static uint32_t instructions(void *context) {
    (void)context;
    return (uint32_t)(ticks() * 5 / 8);
}

int board_can_write(void *context) {
    (void)context;
    return !(uart_of(MYOLOOP_HOST)->state & SEND_FULL);
}

static void write_to_host(void *context, const uint8_t *bytes, size_t count) {
    while (count--) {
        while (!board_can_write(context)) continue;
        uart_of(MYOLOOP_HOST)->data = *bytes++;
    }
}

/* Drive your hand here. This board lights an LED while there is a gesture. */
static void act(void *context, const myoloop_decision *decision) {
    (void)context;
    LEDS = decision->gesture != MYOLOOP_NO_GESTURE;
}

/* All variables, and the deepest that the stack has been. */
static uint32_t memory_bytes(void *context) {
    const uint32_t *deepest = stack_start;
    (void)context;
    while (*deepest == UNUSED_STACK) deepest++;
    return 4 * (uint32_t)((bss_end - data_start) + (stack_end - deepest));
}

const myoloop_board board = {
    NULL, write_to_host, act, memory_bytes, instructions, UINT32_MAX, MYOLOOP_INSTRUCTIONS,
};

size_t board_read(myoloop_peer peer, uint8_t *bytes, size_t room) {
    size_t count = 0;
    while (count < room && uart_of(peer)->state & RECEIVED) {
        bytes[count++] = (uint8_t)uart_of(peer)->data;
    }
    return count;
}

uint32_t board_elapsed_ms(void) {
    static uint32_t counted;
    const uint32_t elapsed_ms = ((uint32_t)ticks() - counted) / TICKS_PER_MS;
    counted += elapsed_ms * TICKS_PER_MS;
    return elapsed_ms;
}

void board_sleep(void) {
    uart *host = uart_of(MYOLOOP_HOST), *armband = uart_of(MYOLOOP_ARMBAND);
    host->interrupts = RECEIVED, armband->interrupts = RECEIVED;
    INTERRUPT_CLEAR = RECEIVE_INTERRUPTS;
    INTERRUPT_STATE = 1u << 25; /* SysTick is no longer pending */
    if (!((host->state | armband->state) & RECEIVED)) __asm__ volatile("wfi");
}

static void restart(void) {
    RESET_CONTROL = 0x05FA0004;
    for (;;) continue;
}

void start(void) {
    volatile uint32_t here = 0, *word = data_start;
    __asm__ volatile("cpsid i");
    for (const uint32_t *from = data_load; word < data_end;) *word++ = *from++;
    while (word < bss_end) *word++ = 0;
    for (word = stack_start; (uintptr_t)word + 64 < (uintptr_t)&here;) *word++ = UNUSED_STACK;

    for (myoloop_peer peer = MYOLOOP_HOST; peer <= MYOLOOP_ARMBAND; peer++) {
        uart_of(peer)->divider = 1000 * TICKS_PER_MS / 460800;
        uart_of(peer)->control = SEND | RECEIVE | INTERRUPT_ON_RECEIVE;
        (void)uart_of(peer)->data; /* tells QEMU that bytes are welcome */
    }
    INTERRUPT_ENABLE = RECEIVE_INTERRUPTS;
    TIMER_RELOAD = UINT32_MAX;
    TIMER_VALUE = 2000 * TICKS_PER_MS; /* so that the wrap is met at once */
    TIMER_CONTROL = 1;
    SYSTICK_RELOAD = 10 * TICKS_PER_MS;
    SYSTICK_CONTROL = 7; /* on, from the processor's clock, with its interrupt */
    main();
}

/* Any fault restarts the board. */
__attribute__((section(".vectors"), used)) static const struct {
    uint32_t *stack;
    void (*handlers[3])(void);
} vectors = {stack_end, {start, restart, restart}};
