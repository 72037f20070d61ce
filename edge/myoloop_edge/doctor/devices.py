"""Checks of Linux's Bluetooth and serial ports. No port is opened, and no device is spoken to."""

import asyncio
import os
import shlex
import stat
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from myoloop_edge.doctor.finding import Finding, Status
from myoloop_edge.util import linux
from myoloop_edge.util.extras import is_installed

_BLUEZ_TIMEOUT_S = 5.0


def check_devices() -> Iterator[Finding]:
    if sys.platform != "linux":
        yield Finding(Status.NOTE, "devices", "Bluetooth and ports are checked only on Linux")
        return
    yield _check_bluetooth()
    ports = linux.usb_serial_ports()
    if not ports:
        said = "no USB serial device is plugged in; if one is, its cable may carry power only"
        yield Finding(Status.NOTE, "serial ports", said)
    for port in ports:
        yield check_access(port)
        yield from _check_latency(port)


def _check_bluetooth() -> Finding:
    is_needed, blocked = is_installed("myo"), linux.why_bluetooth_is_blocked()
    has_adapter = linux.has_bluetooth_adapter()
    if has_adapter and is_needed:
        return _ask_bluez()
    if blocked:  # A laptop's switch may take its adapter off the bus.
        return Finding(Status.FAILED if is_needed else Status.NOTE, "Bluetooth", *blocked)
    if not has_adapter:
        said = "there is no adapter; a Myo needs one, and its own USB dongle is not one"
        return Finding(Status.NOTE, "Bluetooth", said)
    return Finding(Status.OK, "Bluetooth", "there is an adapter, and it is not blocked")


def _ask_bluez() -> Finding:
    from myoloop_edge.sources import bluez

    try:
        asyncio.run(asyncio.wait_for(bluez.links(start_service=False), _BLUEZ_TIMEOUT_S))
    except bluez.BluetoothError as error:
        return Finding(Status.FAILED, "Bluetooth", error.cause, error.command)
    except TimeoutError:
        said = "the Bluetooth service does not answer"
        return Finding(Status.FAILED, "Bluetooth", said, "sudo systemctl restart bluetooth")
    return Finding(Status.OK, "Bluetooth", "the adapter is on")


def check_access(port: Path) -> Finding:
    if os.access(port, os.R_OK | os.W_OK):
        return Finding(Status.OK, port.name, "this user may read and write it")
    if group := _group_with_access(port):
        said = f"this user may not use it; join the group {group}, then log out and in again"
        command = f'sudo usermod -aG {shlex.quote(group)} "$USER"'
    else:
        said = "only its owner may use it; become that, until it is next unplugged"
        command = f'sudo chown "$USER" {shlex.quote(str(port))}'
    return Finding(Status.FAILED, port.name, said, command)


def _group_with_access(port: Path) -> str | None:
    """Never root's, which nobody should join for the sake of a port."""
    read_and_write = stat.S_IRGRP | stat.S_IWGRP
    with suppress(KeyError, OSError):
        facts = port.stat()
        if facts.st_gid and facts.st_mode & read_and_write == read_and_write:
            return port.group()
    return None


def _check_latency(port: Path) -> Iterator[Finding]:
    """At the usual 16 ms, a Cyton's dongle waits until it has half a second of samples."""
    if (timer := linux.latency_timer(port)) is None:
        return
    file, latency_ms = timer
    if latency_ms > 1:
        said = (
            f"its latency timer is {latency_ms} ms, so a Cyton's samples would come in bursts; "
            "set it each time that it is plugged in"
        )
        yield Finding(Status.NOTE, port.name, said, f"echo 1 | sudo tee {shlex.quote(str(file))}")
