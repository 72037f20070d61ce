"""A Myo over Bluetooth LE: `myo:ADDRESS`. Only the band with that address is ever connected."""

import asyncio
import sys
from collections import deque
from collections.abc import Coroutine
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from bleak import BleakClient, BleakScanner
from bleak.backends.device import BLEDevice
from bleak.exc import BleakError

from myoloop_edge.data.overrides import Overrides
from myoloop_edge.sources.base import READ_TIMEOUT_S, Block, Source, Stream
from myoloop_edge.sources.packet_counter import PacketCounter
from myoloop_edge.util.errors import InputError

if TYPE_CHECKING:
    from myoloop_edge.sources.bluez import Link

Result = TypeVar("Result")

_UUID = "d506{}-a904-deb9-4748-2c7f4a124842"
_SERVICE, _COMMAND = _UUID.format("0001"), _UUID.format("0401")
_EMG = [_UUID.format(f"0{turn}05") for turn in (1, 2, 3, 4)]
_NEVER_SLEEP, _NORMAL_SLEEP = b"\x09\x01\x01", b"\x09\x01\x00"
_STAY_UNLOCKED, _VIBRATE = b"\x0a\x01\x02", b"\x03\x01\x01"
# Mode 2 is EMG at 200 Hz less mains hum. Mode 1, which some clients use, is an envelope.
_EMG_ON, _EMG_OFF = b"\x01\x03\x02\x00\x00", b"\x01\x03\x00\x00\x00"
_SCAN_S, _CONNECT_S, _GOODBYE_S = 4.0, 20.0, 2.0


class Myo(Source):
    def __init__(self, address: str) -> None:
        self._address = address
        self._greeted = False
        self._runner = asyncio.Runner()
        self._client: BleakClient | None = None
        self._blocks: deque[Block] = deque()
        self._notified = asyncio.Event()

    def open(self) -> Stream:
        if not self._address:
            raise InputError(self._run(_bands_in_reach(), _SCAN_S + _CONNECT_S))
        self._run(self._connect(), _CONNECT_S)
        return Stream(8, 200.0, "ring")

    def read(self) -> Block | None:
        if not self._blocks:
            if not (self._client and self._client.is_connected):
                raise OSError(f"the Myo {self._address} has disconnected")
            self._notified.clear()
            with suppress(TimeoutError):
                self._runner.get_loop().run_until_complete(
                    asyncio.wait_for(self._notified.wait(), READ_TIMEOUT_S)
                )
        return self._blocks.popleft() if self._blocks else None

    def close(self) -> None:
        client, self._client = self._client, None
        try:
            if client and client.is_connected:
                with suppress(OSError):
                    self._run(_send(client, _EMG_OFF, _NORMAL_SLEEP), _GOODBYE_S)
            if client:  # Also after the band has gone, or bleak keeps a connection to D-Bus.
                self._run(client.disconnect(), _GOODBYE_S)
        finally:
            self._runner.close()
            self._runner, self._notified = asyncio.Runner(), asyncio.Event()
            self._blocks.clear()

    async def _connect(self) -> None:
        left_connected = await self._left_connected()
        client = self._client = BleakClient(left_connected or self._address)
        await client.connect()
        if client.services.get_characteristic(_COMMAND) is None:
            raise InputError(f"{self._address} is not a Myo")
        if left_connected:  # It still streams, and would be heard in part while we subscribe.
            await _send(client, _EMG_OFF)
        counter = PacketCounter(len(_EMG))
        for index, uuid in enumerate(_EMG):
            await client.start_notify(uuid, partial(self._receive, counter, index))
        # The band forgets all this when it disconnects. The buzz shows whose arm it is on.
        await _send(
            client, _NEVER_SLEEP, _STAY_UNLOCKED, *[_VIBRATE] * (not self._greeted), _EMG_ON
        )
        self._greeted = True

    async def _left_connected(self) -> BLEDevice | None:
        """The band, if a program that was killed has left it connected to this machine."""
        for link in await _links():
            if link.device.address.upper() != self._address.upper():
                continue
            if _SERVICE not in link.service_uuids and link.service_uuids:
                raise InputError(f"{self._address} is not a Myo")
            if link.in_use:  # That program may be driving a hand, so its link is left alone.
                raise OSError(
                    f"another program is using the Myo {self._address}; stop that first "
                    "(for Myoloop's service, run sudo systemctl stop myoloop)"
                )
            return link.device
        return None

    def _receive(self, counter: PacketCounter, index: int, _: object, data: bytearray) -> None:
        if len(data) == 16:
            samples = np.frombuffer(data, np.int8).reshape(2, 8).astype(np.int16)
            self._blocks.append(Block(samples, 2 * counter.missed(index)))
            self._notified.set()

    def _run(self, work: Coroutine[Any, Any, Result], timeout_s: float) -> Result:
        try:
            return self._runner.get_loop().run_until_complete(asyncio.wait_for(work, timeout_s))
        except TimeoutError as error:
            raise OSError(f"the Myo {self._address} does not answer; move it to wake it") from error
        except (BleakError, EOFError) as error:
            raise OSError(f"Bluetooth: {error}") from error


async def _send(client: BleakClient, *commands: bytes) -> None:
    for command in commands:
        await client.write_gatt_char(_COMMAND, command, response=True)


async def _links() -> "list[Link]":
    """The devices that are connected already. Only Linux keeps a link after its program ends."""
    if sys.platform != "linux":
        return []
    from myoloop_edge.sources import bluez

    return await bluez.links()


async def _bands_in_reach() -> str:
    connected = [link.device for link in await _links() if _SERVICE in link.service_uuids]
    advertising = await BleakScanner.discover(_SCAN_S, service_uuids=[_SERVICE])
    bands = {band.address: band for band in connected + advertising}.values()
    if not bands:
        return (
            "no Myo is in reach; move it to wake it, and use a Bluetooth adapter, "
            "which the Myo's own USB dongle is not"
        )
    listed = " or ".join(f"myo:{band.address} ({band.name or 'unnamed'})" for band in bands)
    return f"name your own band, so that nobody else's is used: --source {listed}"


def make(argument: str, overrides: Overrides) -> Source:
    return Myo(argument)
