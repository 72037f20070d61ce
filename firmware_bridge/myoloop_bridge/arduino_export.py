"""Writes a bundle as a library for the Arduino IDE and PlatformIO, with an example."""

import re
from importlib.metadata import version
from pathlib import Path

from myoloop_bridge.c_export import holds_export, library_files, render, write_files
from myoloop_bridge.toolchain import FIRMWARE
from myoloop_edge.inference.bundle import Bundle
from myoloop_edge.util.errors import InputError
from myoloop_edge.util.files import PathLike

_FOLDER_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9_.-]{0,62}")  # From the library specification.
_USERS_OWN = ("examples/", "README.md")


def check_folder(folder: PathLike) -> bool:
    """Whether the folder holds an earlier export. One that holds anything else is refused."""
    is_earlier = holds_export(folder, "src/MyoloopPins.h", "an Arduino export")
    if not _FOLDER_NAME.fullmatch(Path(folder).resolve().name):
        raise InputError(
            f"cannot write {folder}: Arduino needs a library's folder to be named with up to 63 "
            "of A-Z, a-z, 0-9, '_', '.' and '-', and to start with a letter or digit"
        )
    return is_earlier


def write_arduino(bundle: Bundle, folder: PathLike) -> None:
    """In an earlier export the example and the README are kept, as they are the user's."""
    pins = ", ".join(f"A{channel}" for channel in range(bundle.settings.channels))
    files = render(FIRMWARE / "arduino", {"version": version("myoloop"), "pins": pins})
    if check_folder(folder):
        files = {name: data for name, data in files.items() if not name.startswith(_USERS_OWN)}
    write_files(folder, files | library_files(bundle, "src"))
