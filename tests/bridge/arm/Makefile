# make MICROPYTHON=SOURCES BUILD=FOLDER CPU=FLAGS
include $(MICROPYTHON)/py/mkenv.mk
CROSS_COMPILE := arm-none-eabi-
include $(TOP)/py/py.mk

CFLAGS += -mthumb $(CPU) -O1 -std=gnu99 -I. -I$(TOP) -I$(BUILD)
SRC_QSTR += main.c
OBJ := $(PY_CORE_O) $(addprefix $(BUILD)/,main.o shared/runtime/gchelper_generic.o)
.DEFAULT_GOAL := $(BUILD)/micropython.elf

$(BUILD)/micropython.elf: $(OBJ)
	$(CC) $(CFLAGS) --specs=rdimon.specs $^ -o $@ \
		-Wl,--section-start=.vectors=0,-Tdata=0x20000000

include $(TOP)/py/mkrules.mk
