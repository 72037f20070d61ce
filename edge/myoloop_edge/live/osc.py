"""Decisions as Open Sound Control messages."""

import re
from collections.abc import Callable

from pythonosc.osc_message_builder import OscMessageBuilder

from myoloop_edge.live.loop import Update
from myoloop_edge.util.errors import InputError

PORT, ADDRESS = "9000", "/myoloop"


def encoder(address: str) -> Callable[[Update], list[bytes]]:
    """One message for each value, below `address`. Not every receiver unpacks OSC's bundles."""
    if not re.fullmatch(r"(/[\w.-]+)+", address, re.ASCII):
        raise InputError(f"the OSC address {address!r} must be like /myoloop or /arm/left")

    def message(name: str, value: str | float, kind: str) -> bytes:
        builder = OscMessageBuilder(f"{address}/{name}")
        builder.add_arg(value, kind)
        return builder.build().dgram

    return lambda update: [
        message("gesture", update.decision.gesture or "", "s"),
        message("index", update.index, "i"),
        message("intensity", update.decision.intensity, "f"),
        message("confidence", update.decision.confidence, "f"),
        message("fault", update.decision.fault or "", "s"),
        message("awake", int(update.decision.awake), "i"),
    ]
