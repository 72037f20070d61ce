"""Writes a bundle as a C project: the library with its model, an example, and a firmware."""

import os
import re
import secrets
import shutil
import textwrap
from collections.abc import Iterable, Mapping
from pathlib import Path
from string import Template

import numpy as np

from myoloop_bridge.toolchain import FIRMWARE, library_sources
from myoloop_edge.inference.bundle import Bundle
from myoloop_edge.inference.core.image import bundle_image, feature_image, memory_bytes
from myoloop_edge.util.errors import InputError
from myoloop_edge.util.files import PathLike

LIBRARY = "myoloop"


def check_folder(folder: PathLike) -> bool:
    """Whether the folder holds an earlier export. One that holds anything else is refused."""
    return holds_export(folder, f"{LIBRARY}/myoloop_model.h", "a C export")


def write_c(bundle: Bundle, folder: PathLike) -> None:
    """In an earlier export only the library's files are replaced, as the rest is the user's."""
    project = {} if check_folder(folder) else render(FIRMWARE / "project", {})
    write_files(folder, library_files(bundle, LIBRARY) | project)


def holds_export(folder: PathLike, known_by: str, kind: str) -> bool:
    """Whether the folder has the file `known_by`. If not, it must be empty or new."""
    target = Path(folder)
    try:
        if (target / known_by).is_file():
            return True
        if os.path.lexists(target) and (not target.is_dir() or any(target.iterdir())):
            raise InputError(f"cannot write {folder}: it is neither an empty folder nor {kind}")
    except OSError as error:
        raise InputError(f"cannot write {folder}: {error.strerror}") from error
    if not target.parent.is_dir():
        raise InputError(f"cannot write {folder}: the folder {target.parent} does not exist")
    return False


def library_files(bundle: Bundle, subfolder: str) -> dict[str, bytes]:
    """The core, the link and the model, by their paths in an export."""
    files = {path.name: path.read_bytes() for path in library_sources()}
    files |= render(FIRMWARE / "model", _values(bundle))
    return {f"{subfolder}/{name}": data for name, data in files.items()}


def render(source: Path, values: Mapping[str, object]) -> dict[str, bytes]:
    """Every file under `source`, by its path there. NAME.in is a template, and gives NAME."""
    files = {}
    for path in filter(Path.is_file, source.rglob("*")):
        data = path.read_bytes()
        if path.suffix == ".in":
            data = Template(data.decode()).substitute(values).encode()
        files[path.relative_to(source).as_posix().removesuffix(".in")] = data
    return files


def write_files(folder: PathLike, files: Mapping[str, bytes]) -> None:
    target = Path(folder)
    # All is written before any of it moves into place, so that a full disk changes nothing.
    partial = target.resolve().parent / f".{secrets.token_hex(8)}.partial"
    if target.exists():
        partial = target / partial.name
    try:
        for name, data in files.items():
            (partial / name).parent.mkdir(parents=True, exist_ok=True)
            (partial / name).write_bytes(data)
        for name in files:
            (target / name).parent.mkdir(parents=True, exist_ok=True)
            (partial / name).replace(target / name)
    except OSError as error:
        raise InputError(f"cannot write {folder}: {error.strerror}") from error
    finally:
        shutil.rmtree(partial, ignore_errors=True)


def _values(bundle: Bundle) -> dict[str, object]:
    settings, image = bundle.settings, bundle_image(bundle)
    features = feature_image(settings)
    return {
        "channels": settings.channels,
        "rate_mhz": round(1000 * settings.rate_hz),
        "window": settings.window,
        "hop": settings.hop,
        "features": len(bundle.scaling.gain_q24),
        "gestures": len(bundle.gestures),
        "gesture_names": "\n".join(
            f"    MYOLOOP_GESTURE_{name} = {index},"
            for index, name in enumerate(_identifiers(bundle.gestures))
        ),
        "memory_bytes": memory_bytes(bundle),
        "image_bytes": len(image),
        "image": _words(image),
        "feature_image_bytes": len(features),
        "feature_image": _words(features),
        "tflite_bytes": len(bundle.tflite),
        "tflite": _listing(map(str, bundle.tflite), 20),
        "offsets": _listing(map(str, bundle.scaling.offset_q16.tolist()), 8),
        "gains": _listing(map(str, bundle.scaling.gain_q24.tolist()), 8),
    }


def _identifiers(names: tuple[str, ...]) -> list[str]:
    """Only letters and digits of a user's names reach the source, or else all are numbered."""
    plain = ["_".join(re.findall("[A-Z0-9]+", name.upper())) for name in names]
    if all(plain) and len(set(plain)) == len(plain):
        return plain
    return [f"{index}_{name}".rstrip("_") for index, name in enumerate(plain)]


def _words(image: bytes) -> str:
    return _listing((f"0x{word:08x}" for word in np.frombuffer(image, "<u4").tolist()), 8)


def _listing(values: Iterable[str], per_line: int) -> str:
    items = list(values)
    lines = (", ".join(items[at : at + per_line]) for at in range(0, len(items), per_line))
    return textwrap.indent(",\n".join(lines), "    ")
