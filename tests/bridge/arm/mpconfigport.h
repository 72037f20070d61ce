/* Just enough of a MicroPython port to import a native module on QEMU, through semihosting. */
#include <alloca.h>
#include <stdint.h>

#define MICROPY_CONFIG_ROM_LEVEL MICROPY_CONFIG_ROM_LEVEL_CORE_FEATURES
#define MICROPY_ENABLE_GC 1
#define MICROPY_EMIT_THUMB 1
#define MICROPY_PERSISTENT_CODE_LOAD 1
#define MICROPY_READER_POSIX 1
#define MICROPY_HELPER_LEXER_UNIX 1
#define MICROPY_PY_BUILTINS_BYTES_HEX 1
#define MICROPY_PY_IO 0
#define MICROPY_PY_SYS_PLATFORM "qemu"
#define MICROPY_MAKE_POINTER_CALLABLE(pointer) ((void *)((uintptr_t)(pointer) | 1))
#define MICROPY_MPHALPORT_H <stddef.h>
#define MP_STATE_PORT MP_STATE_VM
#define mp_hal_pin_obj_t void *

typedef intptr_t mp_int_t;
typedef uintptr_t mp_uint_t;
typedef long mp_off_t;
