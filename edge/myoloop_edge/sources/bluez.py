"""What BlueZ, Linux's Bluetooth service, knows and bleak does not tell.

That is why no adapter is usable, and which devices are connected already. BlueZ keeps a link when
the program that made it is killed. The device then does not advertise, so no scan finds it.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from bleak.backends.bluezdbus.utils import get_dbus_authenticator
from bleak.backends.device import BLEDevice
from dbus_fast import BusType, Message, MessageFlag, MessageType, unpack_variants
from dbus_fast.aio import MessageBus
from dbus_fast.errors import AuthError, DBusError, InvalidAddressError

from myoloop_edge.util import linux

_INSTALL = "sudo apt install bluez && sudo systemctl enable --now bluetooth"


class BluetoothError(OSError):
    """Bluetooth cannot be used. It may be later: at boot, the service and the radio come late."""

    def __init__(self, cause: str, command: str = "") -> None:
        super().__init__(f"{cause}; run {command}" if command else cause)
        self.cause, self.command = cause, command


@dataclass(frozen=True)
class Link:
    """A connected device."""

    device: BLEDevice
    """Given this in place of an address, bleak uses the link and waits for no advertisement."""
    service_uuids: list[str]
    in_use: bool
    """Whether a living program listens to it. BlueZ ends a program's notifications when it dies."""


async def links(start_service: bool = True) -> list[Link]:
    """The devices that are connected. Raises BluetoothError if no adapter is on.

    With `start_service`, the system may start BlueZ in order to answer, as it would for bleak.
    """
    objects = await _managed_objects(start_service)

    def having(interface: str) -> Iterator[tuple[str, dict[str, Any]]]:
        return ((path, found[interface]) for path, found in objects.items() if interface in found)

    _check_powered([adapter for _, adapter in having("org.bluez.Adapter1")])
    heard = [
        path
        for path, characteristic in having("org.bluez.GattCharacteristic1")
        if characteristic.get("Notifying") or characteristic.get("NotifyAcquired")
        # BlueZ itself listens to standard characteristics, such as the battery's level.
        if not characteristic["UUID"].startswith("0000")
    ]
    return [
        Link(
            BLEDevice(device["Address"], device.get("Name"), {"path": path, "props": device}),
            device.get("UUIDs", []),
            in_use=any(characteristic.startswith(f"{path}/") for characteristic in heard),
        )
        for path, device in having("org.bluez.Device1")
        if device["Connected"]
    ]


def _check_powered(adapters: list[dict[str, Any]]) -> None:
    if any(adapter["Powered"] for adapter in adapters):
        return
    if blocked := linux.why_bluetooth_is_blocked():
        raise BluetoothError(*blocked)
    # A container may have no /sys to look in. Newer versions of BlueZ tell it themselves.
    if any(adapter.get("PowerState") == "off-blocked" for adapter in adapters):
        raise BluetoothError(*linux.BLOCKED_BY_RFKILL)
    if adapters:
        raise BluetoothError("the Bluetooth adapter is off", "bluetoothctl power on")
    raise BluetoothError("there is no Bluetooth adapter, which the Myo's own USB dongle is not")


async def _managed_objects(start_service: bool) -> dict[str, dict[str, dict[str, Any]]]:
    """The properties of each interface of each of BlueZ's objects."""
    question = Message(
        "org.bluez",
        "/",
        "org.freedesktop.DBus.ObjectManager",
        "GetManagedObjects",
        flags=MessageFlag.NONE if start_service else MessageFlag.NO_AUTOSTART,
    )
    try:
        bus = MessageBus(bus_type=BusType.SYSTEM, auth=get_dbus_authenticator())
        try:
            await bus.connect()
            reply = await bus.call(question)
        finally:
            bus.disconnect()
    except (OSError, EOFError, AuthError, DBusError, InvalidAddressError) as error:
        cause = f"the Bluetooth service cannot be reached on D-Bus ({error})"
        raise BluetoothError(cause, _INSTALL) from error
    if reply.error_name == "org.freedesktop.DBus.Error.AccessDenied":
        cause = "this user may not use Bluetooth until they join its group and log in again"
        raise BluetoothError(cause, 'sudo usermod -aG bluetooth "$USER"')
    if reply.message_type == MessageType.ERROR:
        raise BluetoothError("the Bluetooth service is not running", _INSTALL)
    objects: dict[str, dict[str, dict[str, Any]]] = unpack_variants(reply.body[0])
    return objects
