"""What Linux says of its radios and serial ports in /sys and /dev. Nothing here changes them."""

from pathlib import Path

ROOT = Path("/")
"""Holds `sys` and `dev`. Tests give a made-up one."""

UNBLOCK_BLUETOOTH = "sudo rfkill unblock bluetooth"


def bluetooth_blocks() -> set[str]:
    """How rfkill blocks any Bluetooth radio: "soft" for a setting, and "hard" for a switch."""
    radios = [
        radio for radio in ROOT.glob("sys/class/rfkill/*") if _read(radio / "type") == "bluetooth"
    ]
    return {kind for radio in radios for kind in ("soft", "hard") if _read(radio / kind) == "1"}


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
