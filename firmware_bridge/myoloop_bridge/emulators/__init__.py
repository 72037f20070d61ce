"""Boards that are processes. Each has a serial port, and can be reset or lose its power."""

from myoloop_bridge.emulators.local import LocalBoard
from myoloop_bridge.emulators.micropython import MicroPythonBoard
from myoloop_bridge.emulators.qemu import QemuBoard, build_firmware
from myoloop_bridge.emulators.relay import EmulatedBoard

__all__ = ["EmulatedBoard", "LocalBoard", "MicroPythonBoard", "QemuBoard", "build_firmware"]
