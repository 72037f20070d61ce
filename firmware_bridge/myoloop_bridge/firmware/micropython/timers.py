"""A timer whose interrupt is hard, on each port. A soft one would wait for the network."""

import sys

import machine

TYPE_CHECKING = False  # MicroPython skips annotations, and has no `typing`.
if TYPE_CHECKING:
    from collections.abc import Callable

# Nearly every STM32 has timer 2, and on the nRF the Bluetooth stack and PWM may take 0 and 1.
HARDWARE_TIMER = 2
nrf_callback = [None]


def on_nrf_timer(timer: object) -> None:
    """The nRF's timers refuse a method."""
    nrf_callback[0](timer)


def start_timer(number: int, rate: float, callback: Callable[[object], None]) -> object:
    """`number` is -1 for the port's default. The callback must not allocate."""
    hardware = HARDWARE_TIMER if number < 0 else number
    if sys.platform == "pyboard":
        import pyb

        return pyb.Timer(hardware, freq=rate, callback=callback)  # machine.Timer counts whole ms.
    if sys.platform == "nrf":
        nrf_callback[0] = callback
        timer = machine.Timer(hardware, period=round(1_000_000 / rate), callback=on_nrf_timer)
        timer.start()
        return timer
    timer = machine.Timer(number)
    try:
        timer.init(freq=rate, callback=callback, hard=True)
    except TypeError:
        raise OSError("this input needs a MicroPython whose Timer takes hard=True") from None
    return timer
