"""What Linux says of its radios and serial ports in /sys and /dev. Nothing here changes them."""

from pathlib import Path

ROOT = Path("/")
"""Holds `sys` and `dev`. Tests give a made-up one."""

BLOCKED_BY_RFKILL = ("Bluetooth is blocked by rfkill", "sudo rfkill unblock bluetooth")


def why_bluetooth_is_blocked() -> tuple[str, str] | None:
    """The cause and any command that mends it. Raspberry Pi OS can start with it blocked."""
    radios = [
        radio for radio in ROOT.glob("sys/class/rfkill/*") if _read(radio / "type") == "bluetooth"
    ]
    if any(_read(radio / "hard") == "1" for radio in radios):
        return "Bluetooth is blocked by a switch or a key; turn that on", ""
    return BLOCKED_BY_RFKILL if any(_read(radio / "soft") == "1" for radio in radios) else None


def has_bluetooth_adapter() -> bool:
    return any(ROOT.glob("sys/class/bluetooth/hci*"))


def usb_serial_ports() -> list[Path]:
    return sorted([*ROOT.glob("dev/ttyACM*"), *ROOT.glob("dev/ttyUSB*")])


def latency_timer(port: Path) -> tuple[Path, int] | None:
    """The file that sets how long an FTDI adapter holds bytes back, and its milliseconds."""
    file = ROOT / "sys/bus/usb-serial/devices" / port.resolve().name / "latency_timer"
    text = _read(file)
    return (file, int(text)) if text.isdecimal() else None


def _read(file: Path) -> str:
    """Empty if it cannot be read, as when its device has just been unplugged."""
    try:
        return file.read_text(errors="replace").strip()
    except OSError:
        return ""
