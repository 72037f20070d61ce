/* Runs script.py from QEMU's working folder. */
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "py/builtin.h"
#include "py/compile.h"
#include "py/gc.h"
#include "py/mphal.h"
#include "py/runtime.h"
#include "py/stackctrl.h"
#include "shared/runtime/gchelper.h"

static uint64_t heap[(2 << 20) / 8];
void _start(void);

static void reset(void) {
#ifdef __ARM_FP
    *(volatile uint32_t *)0xE000ED88 |= 0xF << 20;
#endif
    _start();
}

__attribute__((section(".vectors"), used)) static void *const vectors[] = {
    (void *)0x20300000, reset, abort, abort};

int main(void) {
    nlr_buf_t failure;
    mp_stack_ctrl_init();
    gc_init(heap, (char *)heap + sizeof heap);
    mp_init();
    if (nlr_push(&failure)) {
        mp_obj_print_exception(&mp_plat_print, failure.ret_val);
        return 1;
    }
    mp_lexer_t *lexer = mp_lexer_new_from_file(qstr_from_str("script.py"));
    mp_parse_compile_execute(lexer, MP_PARSE_FILE_INPUT, mp_globals_get(), mp_locals_get());
    return 0;
}

void gc_collect(void) {
    gc_collect_start();
    gc_helper_collect_regs_and_stack();
    gc_collect_end();
}

mp_import_stat_t mp_import_stat(const char *path) {
    return strcmp(path, "myoloop_core.mpy") ? MP_IMPORT_STAT_NO_EXIST : MP_IMPORT_STAT_FILE;
}

void mp_hal_stdout_tx_strn_cooked(const char *text, size_t length) { write(1, text, length); }

void nlr_jump_fail(void *value) { abort(); }
