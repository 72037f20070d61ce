"""A stand-in for BlueZ and the Myos around it, on a private D-Bus, for the real bleak to talk to.

It keeps the habits of BlueZ that matter. A link outlives the program that made it, but that
program's notifications and scan do not. A connected band does not advertise. An adapter that is off
refuses to scan.
"""

import asyncio
import shutil
import subprocess
import threading
from collections import defaultdict
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import count

import numpy as np
import pytest
from dbus_fast import Message, MessageType, Variant
from dbus_fast.aio import MessageBus

EMG = np.random.default_rng(0).integers(-128, 128, (400, 8))
"""What every band sends, over and over, from the moment that it is told to."""

UUID = "d506{}-a904-deb9-4748-2c7f4a124842".format
_BATTERY_LEVEL = "00002a19-0000-1000-8000-00805f9b34fb"
_HCI0 = "/org/bluez/hci0"
_ADAPTER, _DEVICE = "org.bluez.Adapter1", "org.bluez.Device1"
_SERVICE, _CHARACTERISTIC = "org.bluez.GattService1", "org.bluez.GattCharacteristic1"
_DBUS = "org.freedesktop.DBus"
_SIGNATURES = {bool: "b", int: "n", str: "s", list: "as", bytes: "ay"}
# It names no folder of services, so that nothing can be started through it.
_CONFIG = """<busconfig>
  <listen>unix:path={socket}</listen>
  <auth>EXTERNAL</auth>
  <policy context="default">
    <allow own="*"/><allow send_destination="*"/><allow receive_sender="*"/>
  </policy>
</busconfig>"""


@contextmanager
def private_bus(folder):
    """Gives the address of a new bus whose socket is in `folder`."""
    if not shutil.which("dbus-daemon"):
        pytest.skip("dbus-daemon is not installed")
    (config := folder / "bus.conf").write_text(_CONFIG.format(socket=folder / "socket"))
    command = ["dbus-daemon", "--nofork", "--print-address", f"--config-file={config}"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as daemon:
        try:
            address = daemon.stdout.readline().strip()
            assert address.startswith(f"unix:path={folder}")
            yield address
        finally:
            daemon.terminate()


@dataclass
class Band:
    address: str
    name: str
    service: str = UUID("0001")
    in_reach: bool = True
    skipped_packets: tuple = ()
    connections: int = 0
    commands: list = field(default_factory=list)
    stream: asyncio.Task | None = None

    @property
    def path(self):
        return f"{_HCI0}/dev_{self.address.replace(':', '_')}"

    def characteristic(self, number):
        """0 takes commands, 1 to 4 notify EMG, and 5 is the battery's level."""
        return f"{self.path}/service0010/char{0x11 + number:04x}"


class BlueZ:
    """Runs on a thread of its own. Its public methods are for the test's thread."""

    def __init__(self, address):
        self._address, self._bands, self._objects = address, {}, {}
        self._scanners, self._listeners = set(), defaultdict(set)
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever)
        self.clients = set()
        """The connections to the bus that are open, other than its own."""
        self.calls = []
        self.denies_access = False

    def __enter__(self):
        self._thread.start()
        self._wait(self._start())
        return self

    def __exit__(self, *_):
        self._wait(self._stop())
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    def add_band(self, address, name="Myo", **facts):
        band = Band(address, name, **facts)
        self._do(self._bands.__setitem__, band.path, band)
        return band

    def is_connected(self, band):
        return self._objects.get(band.path, {}).get(_DEVICE, {}).get("Connected", False)

    def is_heard(self, band):
        return bool(self._listeners[band.characteristic(1)])

    def take_away(self, band):
        """It goes out of reach, and BlueZ forgets it."""
        band.in_reach = False
        self._do(self._disconnect, band)
        self._do(self._remove, band.path)

    def lend(self, band):
        """Some program connects, and takes the notifications through a socket, as bleak 2 does."""
        self._do(self._discover, band)
        self._do(self._connect, band)
        self._do(self._change, band.characteristic(1), _CHARACTERISTIC, NotifyAcquired=True)

    def set_adapter(self, **properties):
        self._do(self._change, _HCI0, _ADAPTER, **properties)

    def remove_adapter(self):
        self._do(self._remove, _HCI0)

    def stop_service(self):
        self._wait(self._bus.release_name("org.bluez"))

    def _wait(self, work):
        return asyncio.run_coroutine_threadsafe(work, self._loop).result(60)

    def _do(self, function, *arguments, **keywords):
        async def work():
            function(*arguments, **keywords)

        self._wait(work())

    async def _start(self):
        self._bus = await MessageBus(self._address).connect()
        self._bus.add_message_handler(self._handle)
        rule = ["member=NameOwnerChanged"]
        await self._bus.call(Message(_DBUS, "/", _DBUS, "AddMatch", signature="s", body=rule))
        await self._bus.request_name("org.bluez")
        self._add(_HCI0, _ADAPTER, Powered=True, Roles=["central", "peripheral"])
        self._advertising = asyncio.create_task(self._advertise())

    async def _stop(self):
        tasks = asyncio.all_tasks() - {asyncio.current_task()}
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
        self._bus.disconnect()
        await self._bus.wait_for_disconnect()

    def _handle(self, message):
        if message.member == "NameOwnerChanged" and message.body[0].startswith(":"):
            client, _, owner = message.body
            (self.clients.add if owner else self._forget_client)(client)
        if message.message_type != MessageType.METHOD_CALL:
            return None
        self.calls.append(message.member)
        if self.denies_access:
            return Message.new_error(message, f"{_DBUS}.Error.AccessDenied", "Rejected")
        if message.member == "GetManagedObjects":
            objects = {path: _interfaces(found) for path, found in self._objects.items()}
            return Message.new_method_return(message, "a{oa{sa{sv}}}", [objects])
        if message.path not in self._objects:
            return Message.new_error(message, f"{_DBUS}.Error.UnknownObject", "No such object")
        if error := self._obey(message):
            return Message.new_error(message, f"org.bluez.Error.{error}", error)
        return Message.new_method_return(message)

    def _obey(self, message):
        """Returns the name of BlueZ's error, if there is one."""
        if not self._objects[_HCI0][_ADAPTER]["Powered"]:
            return "NotReady"
        band = self._bands.get(message.path.partition("/service")[0])
        match message.member:
            case "SetDiscoveryFilter":
                pass
            case "StartDiscovery":
                self._scanners.add(message.sender)
            case "StopDiscovery":
                self._scanners.discard(message.sender)
            case "Connect":
                self._connect(band)
            case "Disconnect":
                self._disconnect(band)
            case "StartNotify":
                self._listeners[message.path].add(message.sender)
                self._change(message.path, _CHARACTERISTIC, Notifying=True)
            case "WriteValue" if message.path == band.characteristic(0):
                self._command(band, bytes(message.body[0]).hex())
            case _:
                return "NotSupported"
        return None

    def _forget_client(self, client):
        self.clients.discard(client)
        self._scanners.discard(client)
        for path, listeners in list(self._listeners.items()):
            if listeners == {client}:
                self._change(path, _CHARACTERISTIC, Notifying=False)
            listeners.discard(client)

    async def _advertise(self):
        for turn in count():
            await asyncio.sleep(0.02)
            for band in self._bands.values():
                if not self._scanners or not band.in_reach or self.is_connected(band):
                    continue
                if band.path not in self._objects:
                    self._discover(band)
                self._change(band.path, _DEVICE, RSSI=-60 - turn % 9)

    def _discover(self, band):
        names = {"Address": band.address, "Name": band.name, "Alias": band.name}
        state = {"Connected": False, "ServicesResolved": False, "Paired": False}
        self._add(band.path, _DEVICE, Adapter=_HCI0, UUIDs=[band.service], **names, **state)

    def _connect(self, band):
        band.connections += 1
        self._change(band.path, _DEVICE, Connected=True)
        service = f"{band.path}/service0010"
        self._add(service, _SERVICE, UUID=band.service, Device=band.path, Primary=True)
        uuids = [*map(UUID, ["0401", "0105", "0205", "0305", "0405"]), _BATTERY_LEVEL]
        for number, uuid in enumerate(uuids if band.service == UUID("0001") else []):
            self._add(
                band.characteristic(number),
                _CHARACTERISTIC,
                UUID=uuid,
                Service=service,
                Flags=["notify" if number else "write"],
                Notifying=uuid == _BATTERY_LEVEL,
            )
        self._change(band.path, _DEVICE, ServicesResolved=True)

    def _disconnect(self, band):
        if band.stream:
            band.stream.cancel()
        for path in [path for path in self._objects if path.startswith(f"{band.path}/")][::-1]:
            self._listeners.pop(path, None)
            self._remove(path)
        self._change(band.path, _DEVICE, ServicesResolved=False, Connected=False)

    def _command(self, band, command):
        band.commands.append(command)
        if command == "0103000000" and band.stream:
            band.stream.cancel()
        if command == "0103020000" and (not band.stream or band.stream.cancelling()):
            band.stream = asyncio.create_task(self._stream(band))

    async def _stream(self, band):
        packets, started = EMG.astype(np.int8).reshape(-1, 16), self._loop.time()
        for turn in count():
            await asyncio.sleep(started + (turn + 1) / 100 - self._loop.time())
            path = band.characteristic(1 + turn % 4)
            if self._listeners[path] and turn not in band.skipped_packets:
                self._change(path, _CHARACTERISTIC, Value=packets[turn % len(packets)].tobytes())

    def _add(self, path, interface, **properties):
        self._objects[path] = {interface: properties}
        body = [path, _interfaces(self._objects[path])]
        self._signal("/", "ObjectManager", "InterfacesAdded", "oa{sa{sv}}", body)

    def _remove(self, path):
        body = [path, list(self._objects.pop(path))]
        self._signal("/", "ObjectManager", "InterfacesRemoved", "oas", body)

    def _change(self, path, interface, **properties):
        self._objects[path][interface].update(properties)
        body = [interface, _variants(properties), []]
        self._signal(path, "Properties", "PropertiesChanged", "sa{sv}as", body)

    def _signal(self, path, interface, member, signature, body):
        self._bus.send(Message.new_signal(path, f"{_DBUS}.{interface}", member, signature, body))


def _interfaces(interfaces):
    return {name: _variants(properties) for name, properties in interfaces.items()}


def _variants(properties):
    paths = ("Adapter", "Device", "Service")
    return {
        name: Variant("o" if name in paths else _SIGNATURES[type(value)], value)
        for name, value in properties.items()
    }
