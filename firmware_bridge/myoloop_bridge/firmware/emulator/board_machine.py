"""The modules `machine` and `time`, with the signatures of the profile's port."""

import time

from board_setup import FOLDER, PLATFORM, PROFILE, UART_DESCRIPTOR, die
from board_timers import NrfTimer, Timer, now_us

TICKS_SPAN = 1 << 30
NRF_BUFFER_BYTES = 63
UART_SETTINGS = {"pyboard": ("rxbuf",), "mimxrt": ("rxbuf",), "nrf": ()}.get(
    PLATFORM, ("rxbuf", "rx", "tx")
)
analog_file, uart_file = open(FOLDER + "/analog", "rb"), open(UART_DESCRIPTOR, "rb")
pins_file = open(FOLDER + "/pins", "ab")


class Time:
    """Ticks wrap as on a 32-bit board, and first do so a second after the start."""

    def __init__(self) -> None:
        self.zero_us = time.ticks_us() + 1_000_000

    def __getattr__(self, name: str) -> object:
        return getattr(time, name)

    def ticks_us(self) -> int:
        return (now_us() - self.zero_us) * PROFILE["slowdown"] % TICKS_SPAN

    def ticks_ms(self) -> int:
        return (now_us() - self.zero_us) // 1000 % TICKS_SPAN

    def ticks_diff(self, later: int, earlier: int) -> int:
        return (later - earlier + TICKS_SPAN // 2) % TICKS_SPAN - TICKS_SPAN // 2


class Pin:
    """Its writes are only counted. STM32's have names, and the others numbers."""

    IN, OUT, PULL_UP, PULL_DOWN = 0, 1, 1, 2

    def __init__(self, name: int | str, mode: int = -1, pull: int = -1, value: int = 0) -> None:
        if not (isinstance(name, str) if PLATFORM == "pyboard" else name in range(64)):
            raise ValueError("invalid pin")
        self.level = value

    def value(self, level: object = None) -> int:
        if level is not None:
            self.level = int(bool(level))
            pins_file.write(b"1" if level else b"0")
        return self.level

    def on(self) -> None:
        self.value(1)

    def off(self) -> None:
        self.value(0)


class Uart:
    def __init__(
        self, port: int, baud: int, *, timeout: int = 0, timeout_char: int = 0, **more: object
    ) -> None:
        if any(name not in UART_SETTINGS for name in more):
            raise TypeError("extra keyword arguments given")
        if PLATFORM == "samd" and ("rx" not in more or "tx" not in more):
            raise ValueError("invalid or missing rx/tx")
        while uart_file.read(4096):  # Nobody was listening to these.
            pass

    def readinto(self, block: bytearray) -> int | None:
        return uart_file.readinto(block)

    def deinit(self) -> None:
        pass


class NrfUart(Uart):
    """It overruns unless it is read before the line can have filled its buffer."""

    def __init__(self, port: int, baud: int, **settings: object) -> None:
        if port:
            raise ValueError("UART doesn't exist")
        super().__init__(port, baud, **settings)
        self.full_us, self.read_us = 10_000_000 * NRF_BUFFER_BYTES // baud, now_us()
        self.overrun = bytearray(256)

    def readinto(self, block: bytearray) -> int | None:
        count = uart_file.readinto(block, min(len(block), NRF_BUFFER_BYTES))
        while now_us() - self.read_us > self.full_us and uart_file.readinto(self.overrun):
            pass
        self.read_us = now_us()
        return count


class Adc:
    """Every pin reads the next value of one looping signal."""

    def __init__(self, pin: object) -> None:
        self.value = bytearray(2)
        analog_file.seek(0)

    def read_u16(self) -> int:
        if not analog_file.readinto(self.value):
            analog_file.seek(0)
            analog_file.readinto(self.value)
        return (self.value[1] << 8 | self.value[0]) ^ 0x8000


class Registers:
    def __init__(self, stdout: object) -> None:
        self.stdout = stdout

    def __getitem__(self, address: int) -> int:
        if address != PROFILE["frame_register"]:
            raise SystemExit("hard fault")
        return self.stdout.frame_number()


class Machine:
    def __init__(self, stdout: object) -> None:
        self.Pin, self.ADC, self.mem32 = Pin, Adc, Registers(stdout)
        self.UART, self.Timer = (NrfUart, NrfTimer) if PLATFORM == "nrf" else (Uart, Timer)

    def reset(self) -> None:
        die("USR2")
