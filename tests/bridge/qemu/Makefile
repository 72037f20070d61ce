# A small port of MicroPython to three of QEMU's machines.
# make MICROPYTHON=SOURCES BUILD=FOLDER ARCH=armv6m|armv7emsp|rv32imc
include $(MICROPYTHON)/py/mkenv.mk

ifeq ($(ARCH),rv32imc)
CROSS_COMPILE := riscv64-unknown-elf-
CFLAGS += -march=rv32imc -misa-spec=2.2 -mabi=ilp32 -mcmodel=medany --specs=picolibc.specs
HARDWARE := riscv.c
PLACES := --defsym=rom=0x80000000,--defsym=ram=0x80200000
else
CROSS_COMPILE := arm-none-eabi-
CPU_armv6m := -mcpu=cortex-m0
CPU_armv7emsp := -mcpu=cortex-m4 -mfpu=fpv4-sp-d16 -mfloat-abi=hard
CFLAGS += -mthumb $(CPU_$(ARCH)) --specs=nosys.specs
HARDWARE := arm.c
PLACES := --defsym=rom=0,--defsym=ram=0x20000000
endif

# The Cortex-M4 has FAT, as an STM32 does, and the others littlefs.
ifeq ($(ARCH),armv7emsp)
MICROPY_VFS_FAT := 1
else
MICROPY_VFS_LFS2 := 1
endif

include $(TOP)/py/py.mk
include $(TOP)/extmod/extmod.mk

CFLAGS += -Os -std=gnu99 -DNDEBUG -ffunction-sections -I. -I$(TOP) -I$(BUILD)
RUNTIME := gchelper_generic interrupt_char pyexec stdout_helpers sys_stdio_mphal
SHARED := $(RUNTIME:%=shared/runtime/%.c) shared/readline/readline.c shared/timeutils/timeutils.c
# Only these of extmod, since compiling the rest would double the time.
USED := modbinascii modhashlib modjson modos modselect modtime modvfs vfs vfs_% ff ffunicode lfs2%
EXTMOD := $(foreach path,$(PY_O),$(if $(filter $(USED:=.o),$(notdir $(path))),$(path)))
SRC_QSTR := $(filter $(PY_CORE_O:$(BUILD)/%.o=%.c) $(EXTMOD:$(BUILD)/%.o=%.c),$(SRC_QSTR))
SRC_QSTR += main.c $(SHARED)
OBJ := $(PY_CORE_O) $(EXTMOD) $(addprefix $(BUILD)/,main.o $(HARDWARE:.c=.o) $(SHARED:.c=.o))
.DEFAULT_GOAL := $(BUILD)/micropython.elf

$(BUILD)/micropython.elf: $(OBJ) link.ld
	$(CC) $(CFLAGS) -nostartfiles -T link.ld -Wl,--gc-sections,$(PLACES) $(OBJ) -lm -o $@

$(BUILD)/main.o: boot.py

include $(TOP)/py/mkrules.mk
