/* The features of a usual board, less the modules that neither Myoloop nor mpremote uses. */
#include <alloca.h>
#include <stdint.h>

#define MICROPY_CONFIG_ROM_LEVEL MICROPY_CONFIG_ROM_LEVEL_EXTRA_FEATURES
#define MICROPY_ENABLE_GC 1
#define MICROPY_PERSISTENT_CODE_LOAD 1
#define MICROPY_LONGINT_IMPL MICROPY_LONGINT_IMPL_MPZ
#define MICROPY_FLOAT_IMPL MICROPY_FLOAT_IMPL_FLOAT
#define MICROPY_OPT_COMPUTED_GOTO 1
#define MICROPY_VFS 1
#define MICROPY_READER_VFS 1
#define MICROPY_FATFS_ENABLE_LFN 1
#define MICROPY_FATFS_RPATH 2
#define MICROPY_FATFS_NORTC 1
#define MICROPY_PY_UCTYPES 0
#define MICROPY_PY_MATH 0
#define MICROPY_PY_CMATH 0
#define MICROPY_PY_BUILTINS_COMPLEX 0
#define MICROPY_PY_BINASCII_CRC32 0
#define MICROPY_PY_SYS_PLATFORM "qemu"
#define MICROPY_HW_BOARD_NAME "QEMU"
#define MICROPY_HW_MCU_NAME "no chip"
#define MP_STATE_PORT MP_STATE_VM
#define MP_SSIZE_MAX INT32_MAX

#ifdef __riscv
#define MICROPY_EMIT_RV32 1
#else
#define MICROPY_EMIT_THUMB 1
#define MICROPY_MAKE_POINTER_CALLABLE(pointer) ((void *)((uintptr_t)(pointer) | 1))
#endif

typedef intptr_t mp_int_t;
typedef uintptr_t mp_uint_t;
typedef long mp_off_t;
