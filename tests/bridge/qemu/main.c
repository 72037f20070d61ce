/* The REPL on a UART, after boot.py and the board's own main.py. */
#include "py/compile.h"
#include "py/gc.h"
#include "py/mphal.h"
#include "py/runtime.h"
#include "py/stackctrl.h"
#include "py/stream.h"
#include "shared/runtime/gchelper.h"
#include "shared/runtime/pyexec.h"

/* QEMU's loader device writes the heap's size in front of it. */
#ifdef __riscv
#define HEAP ((uint32_t *)0x80300000)
#else
#define HEAP ((uint32_t *)0x20100000)
#endif

static uint8_t flash[768 << 10];
extern const char boot_script[];
__asm__(".pushsection .rodata; boot_script: .incbin \"boot.py\"; .byte 0; .popsection");

MP_REGISTER_ROOT_POINTER(mp_obj_t tick_callback);

void on_millisecond(void) {
    if (!MP_STATE_VM(tick_callback)) return;
    mp_sched_lock();
    gc_lock();
    mp_call_function_0(MP_STATE_VM(tick_callback));
    gc_unlock();
    mp_sched_unlock();
}

static mp_obj_t each_millisecond(mp_obj_t callback) {
    MP_STATE_VM(tick_callback) = callback == mp_const_none ? MP_OBJ_NULL : callback;
    return mp_const_none;
}
static MP_DEFINE_CONST_FUN_OBJ_1(each_millisecond_object, each_millisecond);

static void boot(void) {
    mp_obj_dict_t *names = MP_OBJ_TO_PTR(mp_obj_new_dict(0));
    mp_obj_dict_store(names, MP_ROM_QSTR(MP_QSTR_flash),
                      mp_obj_new_bytearray_by_ref(sizeof flash, flash));
    mp_obj_dict_store(names, MP_ROM_QSTR(MP_QSTR_each_millisecond),
                      MP_OBJ_FROM_PTR(&each_millisecond_object));
    mp_lexer_t *lexer =
        mp_lexer_new_from_str_len(MP_QSTR_boot, boot_script, __builtin_strlen(boot_script), 0);
    mp_parse_compile_execute(lexer, MP_PARSE_FILE_INPUT, names, names);
}

int main(void) {
    mp_stack_ctrl_init();
    mp_stack_set_limit(7 << 10); /* An RP2040 has 8 KB. */
    for (;;) {
        gc_init(HEAP + 4, (char *)HEAP + HEAP[0]);
        mp_init();
        boot();
        if (pyexec_mode_kind == PYEXEC_MODE_FRIENDLY_REPL) pyexec_file_if_exists("main.py");
        while (!(pyexec_mode_kind == PYEXEC_MODE_RAW_REPL ? pyexec_raw_repl()
                                                          : pyexec_friendly_repl())) {
        }
        each_millisecond(mp_const_none);
        mp_print_str(&mp_plat_print, "MPY: soft reboot\n");
        gc_sweep_all();
        mp_deinit();
    }
}

void gc_collect(void) {
    gc_collect_start();
    gc_helper_collect_regs_and_stack();
    gc_collect_end();
}

void nlr_jump_fail(void *error) {
    mp_obj_print_exception(&mp_plat_print, error);
    for (;;) sleep_a_moment();
}

/* What arrived while the board slept, as a USB port buffers it. */
static uint8_t received[1024];
static size_t put, taken;

static void receive(void) {
    while (put - taken < sizeof received && uart_has_byte()) {
        received[put++ % sizeof received] = uart_read();
    }
}

uintptr_t mp_hal_stdio_poll(uintptr_t events) {
    receive();
    return events & (MP_STREAM_POLL_WR | (put != taken ? MP_STREAM_POLL_RD : 0));
}

int mp_hal_stdin_rx_chr(void) {
    while (put == taken) {
        if (!uart_has_byte()) sleep_a_moment();
        receive();
    }
    return received[taken++ % sizeof received];
}

mp_uint_t mp_hal_stdout_tx_strn(const char *text, size_t length) {
    for (size_t n = 0; n < length; n++) uart_write(text[n]);
    return length;
}

void mp_hal_delay_us(mp_uint_t duration) {
    for (const mp_uint_t start = mp_hal_ticks_us(); mp_hal_ticks_us() - start < duration;) {
        receive();
        sleep_a_moment();
    }
}

void mp_hal_delay_ms(mp_uint_t duration) { mp_hal_delay_us(1000 * duration); }
mp_uint_t mp_hal_ticks_cpu(void) { return 0; }
uint64_t mp_hal_time_ns(void) { return 0; }
