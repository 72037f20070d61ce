LIBRARY := $(filter-out myoloop/myoloop_tflite.c,$(wildcard myoloop/*.c))
HEADERS := $(wildcard myoloop/*.h firmware/*.h)
COMMON := -std=c99 -O2 -Wall -Wextra -Imyoloop
CORTEX := m4
BARE_METAL := -mthumb -mcpu=cortex-$(CORTEX) -ffreestanding -fno-tree-loop-distribute-patterns -nostdlib

.PHONY: qemu

example: example.c $(LIBRARY) $(HEADERS)
	$(CC) $(COMMON) $(CFLAGS) $(filter %.c,$^) -o $@

firmware.elf: firmware/main.c firmware/mps2.c firmware/mps2.ld $(LIBRARY) $(HEADERS)
	arm-none-eabi-gcc $(COMMON) $(BARE_METAL) -T firmware/mps2.ld $(filter %.c,$^) -lgcc -o $@

# Prints the name of the board's serial port.
qemu: firmware.elf
	qemu-system-arm -M mps2-an386 -display none -monitor none -serial pty -icount shift=6 -kernel $<
