/* QEMU loads each section in place, and a new process has its RAM cleared. */
ENTRY(start)

SECTIONS {
    .text rom : { KEEP(*(.start)) *(.text* .rodata* .srodata*) }
    .ARM.exidx : { *(.ARM.exidx*) }
    .data ram : { *(.data* .sdata*) }
    .bss : { *(.bss* .sbss* COMMON) . = ALIGN(16) + 16K; stack_top = .; end = .; }
}
