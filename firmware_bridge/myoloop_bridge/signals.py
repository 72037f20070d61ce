"""Where a MicroPython board gets its signal, as `--signal` says it."""

import re
from typing import Any

from myoloop_bridge.probe import Interpreter
from myoloop_edge.dsp.settings import RATE_TOLERANCE, FeatureSettings
from myoloop_edge.util.errors import InputError
from myoloop_edge.util.key_values import split_options, whole

Wiring = dict[str, Any]
"""The `kind` of input, and the `settings` that myoloop_firmware.py opens it with."""

HOST: Wiring = {"kind": "host", "settings": {}}
_MAX_PINS, _MAX_RATE_HZ = 32, 4000
_FIXED_UART_PINS = ("pyboard", "mimxrt", "nrf")
# Since when machine.Timer takes hard=True. STM32 and nRF have other timers, which always were hard.
_HARD_TIMERS_SINCE = {"rp2": (1, 26), "samd": (1, 27), "mimxrt": (1, 27)}


def parse_signal(text: str) -> Wiring:
    kind, _, argument = text.partition(":")
    if text == "host":
        return HOST
    if kind == "uart":
        port, options = split_options(argument, baud="460800", rx="", tx="")
        settings = {
            "port": whole({"the UART": port}, "the UART", 0, 99),
            "baud": whole(options, "baud", 300, 20_000_000),
            "rx": _pin(options["rx"]) if options["rx"] else None,
        }
        if options["tx"]:
            settings["tx"] = _pin(options["tx"])
        return {"kind": kind, "settings": settings}
    if kind == "adc":
        pins, options = split_options(argument, rate="", timer="-1")
        if pins.count("+") >= _MAX_PINS:
            raise InputError(f"at most {_MAX_PINS} ADC pins can be sampled")
        return {
            "kind": kind,
            "settings": {
                "pins": [_pin(name) for name in pins.split("+")],
                "rate": whole(options, "rate", 1, _MAX_RATE_HZ),
                "timer": whole(options, "timer", -1, 99),
            },
        }
    raise InputError(f"unknown signal {text!r}; use host, uart:N or adc:PIN+PIN,rate=HZ")


def check_signal(wiring: Wiring, model: FeatureSettings) -> None:
    """Refuse pins that the model could never decide on. An armband is checked as it sends."""
    if wiring["kind"] == "adc":
        channels, rate_hz = len(wiring["settings"]["pins"]), wiring["settings"]["rate"]
        if channels != model.channels or abs(rate_hz / model.rate_hz - 1) > RATE_TOLERANCE:
            raise InputError(
                f"the board samples {channels} pins at {rate_hz} Hz, but the model takes "
                f"{model.channels} channels at {model.rate_hz:g} Hz"
            )


def check_wiring(wiring: Wiring, board: Interpreter) -> None:
    """Refuse what this port of MicroPython is known not to offer. The board tries the rest."""
    if wiring["kind"] == "uart":
        _check_uart(wiring["settings"], board.platform)
    elif wiring["kind"] == "adc":
        _check_timers(board)
    elif wiring["kind"] != "host":
        raise InputError(f"the board's signal is {wiring['kind']!r}; give another with --signal")


def _check_uart(settings: dict[str, Any], platform: str) -> None:
    pins = [name for name in ("rx", "tx") if settings.get(name) is not None]
    if pins and platform in _FIXED_UART_PINS:
        raise InputError(
            f"on this board each UART has fixed pins; leave out {pins[0]}=, and wire the armband "
            f"to the RX pin of UART {settings['port']}"
        )
    if platform == "samd" and len(pins) == 1:
        raise InputError("a SAMD's UART needs both its pins; give rx=PIN,tx=PIN")
    if platform == "nrf" and settings["port"]:
        raise InputError("the nRF has only UART 0; use --signal uart:0")


def _check_timers(board: Interpreter) -> None:
    if board.platform == "esp32":
        raise InputError(
            "MicroPython's timers on an ESP32 cannot interrupt the model, so it cannot sample "
            "pins; use an armband on a UART, or `myoloop export --arduino`"
        )
    since = _HARD_TIMERS_SINCE.get(board.platform, (0, 0))
    if board.version < since:
        raise InputError(
            f"sampling pins on this board needs MicroPython {since[0]}.{since[1]} or later, and "
            f"it has {board.version[0]}.{board.version[1]}; install a newer one"
        )


def describe_signal(wiring: Wiring) -> str:
    settings = wiring["settings"]
    if wiring["kind"] == "uart":
        return f"UART {settings['port']} at {settings['baud']} baud"
    if wiring["kind"] == "adc":
        return f"{len(settings['pins'])} ADC pins at {settings['rate']} Hz"
    return "the host"


def _pin(name: str) -> int | str:
    if not re.fullmatch(r"\w{1,16}", name, re.ASCII):
        raise InputError(f"{name!r} is not a pin; give its number or its name, such as 26 or A0")
    return int(name) if name.isdecimal() else name
