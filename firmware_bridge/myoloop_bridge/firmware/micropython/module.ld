/* One block that runs at any address: the entry first, the loader's two words last. */
ENTRY(on_import)

SECTIONS {
    .text origin : {
        *(.text.entry) *(.text .text.*) *(.rodata .rodata.* .srodata .srodata.*)
        *(.tables)
    }
    /* Made by -pie and never used. Unless they are placed, they land on top of the code. */
    .dynsym : { *(.dynsym) }
    .dynstr : { *(.dynstr) }
    .gnu.hash : { *(.gnu.hash) }
    .hash : { *(.hash) }
    .unmovable : { *(.data .data.* .sdata .sdata.* .bss .bss.* .sbss .sbss.* COMMON .got .rel.* .rela.*) }
    /DISCARD/ : { *(.note.* .comment .eh_frame .ARM.exidx*) }
}

ASSERT(SIZEOF(.unmovable) == 0, "the module must have no variables and no absolute addresses")
