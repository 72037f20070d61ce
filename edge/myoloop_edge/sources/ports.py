"""Serial ports, as `PORT[,baud=N]`."""

import serial

from myoloop_edge.sources.base import READ_TIMEOUT_S
from myoloop_edge.util.errors import InputError
from myoloop_edge.util.key_values import whole

BAUD = "115200"


def make_port(name: str, options: dict[str, str]) -> serial.Serial:
    """A port that is not yet open, and that no second Myoloop can open while it is."""
    if not name:
        raise InputError("a serial port must be named, such as /dev/ttyACM0 or COM3")
    port = serial.Serial(
        baudrate=whole(options, "baud", 50, 12_000_000),
        timeout=READ_TIMEOUT_S,
        write_timeout=1,
        exclusive=True,
    )
    port.port = name
    return port


def open_port(port: serial.Serial) -> None:
    try:
        port.open()
    except Exception as error:  # Besides OSError, pyserial lets ValueError and termios.error out.
        reason = getattr(error.__context__, "strerror", None) or error
        if isinstance(error.__context__, PermissionError):
            reason = f"{reason}; `myoloop doctor` shows how to get access"
        raise OSError(f"cannot open {port.port}: {reason}") from error
