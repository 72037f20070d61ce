"""The families of boards that the emulator imitates, as MicroPython's sources describe them.

firmware/emulator gives each `platform` its port's own signatures and quirks.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Profile:
    name: str
    platform: str
    """`sys.platform`."""
    chip: str
    flash_bytes: int
    fat: bool = False
    """Whether the filesystem is FAT, and not littlefs."""
    frame_register: int | None = None
    """The address of the number of USB's latest frame."""
    console_baud: int | None = None
    """Of a REPL that is on a UART, and not on USB."""
    version: tuple[int, int, int] = (1, 27, 0)
    slowdown: int = 1
    """By how much `time.ticks_us` runs fast, which makes the board seem slow to itself."""


GENERIC = Profile("generic", "generic", "Emulated board", 2 << 20)
"""A roomy board of no known family, with TinyUSB."""

PROFILES = {
    profile.name: profile
    for profile in (
        GENERIC,
        Profile("rp2", "rp2", "Pico with RP2040", 1408 << 10, frame_register=0x50110048),
        Profile("stm32", "pyboard", "PYBv1.1 with STM32F405RG", 112 << 10, fat=True),
        Profile("nucleo", "pyboard", "STM32F411xE", 64 << 10, fat=True, console_baud=115200),
        Profile("samd", "samd", "ItsyBitsy with SAMD51G19A", 2 << 20, frame_register=0x41000010),
        Profile("nrf", "nrf", "XIAO with NRF52840", 256 << 10, frame_register=0x40027520),
        Profile("teensy", "mimxrt", "Teensy with MIMXRT1062", 1 << 20, frame_register=0x402E014C),
    )
}
