"""Where decisions go, by the name that `--output` gives them."""

import json
import logging
import socket
import sys
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from pathlib import Path

from myoloop_edge.live.keys import open_keys
from myoloop_edge.live.loop import Output, Update
from myoloop_edge.live.outlet import write_through
from myoloop_edge.sources.lsl import load_pylsl
from myoloop_edge.util.errors import InputError
from myoloop_edge.util.key_values import split_options, whole

LIBEMG_HOST, LIBEMG_PORT = "127.0.0.1", "12346"
_SERIAL_BACKLOG_BYTES = 32

log = logging.getLogger("myoloop")


def as_json(update: Update) -> str:
    one, windowed = update.decision, update.latency_ms is not None
    return json.dumps(
        {
            "time": round(update.time, 4),
            "start": one.start,
            "end": one.end,
            "gesture": one.gesture,
            "index": update.index,
            "intensity": round(one.intensity, 4),
            "top_gesture": one.top_gesture if windowed else None,
            "confidence": round(one.confidence, 4),
            "fault": one.fault,
            "withheld": one.withheld,
            "channels_out": one.channels_out,
            "awake": one.awake,
            "settled": one.settled,
            "turn_degrees": one.turn_degrees,
            "latency_ms": None if update.latency_ms is None else round(update.latency_ms, 2),
        }
    )


def _as_libemg(options: dict[str, str]) -> Callable[[Update], bytes]:
    """LibEMG's line: the class index or -1, and the velocity unless that is turned off.

    Whether the device is awake follows only if it is asked for, as LibEMG expects no more.
    """
    with_velocity, with_awake = (whole(options, key, 0, 1) for key in ("velocity", "awake"))

    def line(update: Update) -> bytes:
        velocity = f" {round(update.decision.intensity, 3):g}" if with_velocity else ""
        awake = f" {update.decision.awake:d}" if with_awake else ""
        return f"{update.index}{velocity}{awake}\n".encode()

    return line


def _forgiving(name: str, send: Callable[[Update], object]) -> Callable[[Update], None]:
    """An output that fails must not stop the others. Say when it fails, and when it is back."""
    failing = False

    def attempt(update: Update) -> None:
        nonlocal failing
        try:
            send(update)
        except OSError as error:
            if not failing:
                log.warning("the output to %s fails: %s", name, error)
            failing = True
        else:
            if failing:
                log.info("the output to %s works again", name)
            failing = False

    return attempt


def _json(path: str, gestures: Sequence[str], stack: ExitStack) -> Output:
    if not path:
        return Output(lambda update: write_through(sys.stdout, as_json(update) + "\n"), is_log=True)
    if Path(path).is_file():
        with Path(path).open("rb") as before:
            if before.read(1) not in (b"", b"{"):
                raise InputError(f"cannot append JSON lines to {path}: it holds something else")
    file = stack.enter_context(Path(path).open("a", encoding="utf-8"))  # noqa: SIM115
    send = _forgiving(path, lambda update: write_through(file, as_json(update) + "\n"))
    return Output(send, is_log=True)


def _udp(argument: str, gestures: Sequence[str], stack: ExitStack) -> Output:
    where, options = split_options(argument, velocity="1", awake="0")
    line = _as_libemg(options)
    return _datagrams(where, LIBEMG_PORT, lambda update: [line(update)], stack)


def _osc(argument: str, gestures: Sequence[str], stack: ExitStack) -> Output:
    from myoloop_edge.live import osc  # Needs python-osc.

    where, options = split_options(argument, address=osc.ADDRESS)
    return _datagrams(where, osc.PORT, osc.encoder(options["address"]), stack)


def _datagrams(
    where: str, default_port: str, encode: Callable[[Update], list[bytes]], stack: ExitStack
) -> Output:
    """Send to `HOST:PORT`, `HOST` or `PORT`. With no host, it is this machine."""
    host, colon, port = where.rpartition(":")
    if not colon and not where.isdecimal():
        host, port = where, default_port
    host = host.strip("[]") or LIBEMG_HOST
    number = whole({"the port": port}, "the port", 1, 65535)
    try:
        found = socket.getaddrinfo(host, number, type=socket.SOCK_DGRAM)
    except (OSError, UnicodeError) as error:
        raise InputError(f"cannot send UDP to {host!r}: {error}") from error
    family, *_, address = min(found, key=lambda resolved: resolved[0] != socket.AF_INET)
    sender = stack.enter_context(socket.socket(family, socket.SOCK_DGRAM))

    def send(update: Update) -> None:
        for datagram in encode(update):
            sender.sendto(datagram, address)

    return Output(_forgiving(f"{host}:{port}", send))


def _serial(argument: str, gestures: Sequence[str], stack: ExitStack) -> Output:
    from myoloop_edge.sources.ports import BAUD, make_port, open_port  # Needs pyserial.

    name, options = split_options(argument, baud=BAUD, velocity="1", awake="0")
    port, line = make_port(name, options), _as_libemg(options)
    open_port(port)
    stack.callback(port.close)

    def send(update: Update) -> None:
        try:
            if not port.is_open:
                open_port(port)
            # On a slow line, gestures would wait in the driver and arrive ever later.
            if port.out_waiting < _SERIAL_BACKLOG_BYTES * (2 if update.index < 0 else 1):
                port.write(line(update))
        except OSError:
            port.close()
            raise

    return Output(_forgiving(name, send))


def _lsl(argument: str, gestures: Sequence[str], stack: ExitStack) -> Output:
    name, options = split_options(argument, network="0", awake="0")
    lsl, name = load_pylsl(bool(whole(options, "network", 0, 1))), name or "Myoloop"
    labels = ["index", "intensity", "confidence"] + ["awake"] * whole(options, "awake", 0, 1)
    info = lsl.StreamInfo(name, "Gestures", len(labels), lsl.IRREGULAR_RATE, "float32", name)
    info.set_channel_labels(labels)
    names = info.desc().append_child("gestures")
    for gesture in gestures:
        names.append_child_value("gesture", gesture)
    try:
        outlet = lsl.StreamOutlet(info)
    except RuntimeError as error:
        raise InputError(f"LSL: {error}") from error

    def send(update: Update) -> None:
        one = update.decision
        outlet.push_sample([update.index, one.intensity, one.confidence, one.awake][: len(labels)])

    return Output(send)


OUTPUTS = {
    "json": _json,
    "udp": _udp,
    "serial": _serial,
    "lsl": _lsl,
    "osc": _osc,
    "keys": open_keys,
}


def open_output(text: str, gestures: Sequence[str], stack: ExitStack) -> Output:
    """The output for `NAME` or `NAME:ARGUMENT`, which `stack` will close."""
    name, _, argument = text.partition(":")
    if name not in OUTPUTS:
        raise InputError(f"unknown output {text!r}; use {', '.join(OUTPUTS)}")
    return OUTPUTS[name](argument, gestures, stack)
