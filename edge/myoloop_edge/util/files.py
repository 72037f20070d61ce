"""Atomic writes, and guarded reads of the zip files that hold everything Myoloop stores."""

import os
import secrets
import tokenize
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO, TypeAlias

from myoloop_edge.util.errors import InputError, MyoloopError

PathLike: TypeAlias = str | os.PathLike[str]

MAX_UNPACKED_BYTES = 4 << 30

# What zipfile, numpy and json raise on bytes that are not what they claim to be.
DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    tokenize.TokenError,
    ArithmeticError,
    AttributeError,
    EOFError,
    LookupError,
    MemoryError,
    OSError,
    RuntimeError,
    SyntaxError,
    TypeError,
    ValueError,
)


def check_output(path: PathLike, inputs: Iterable[PathLike] = ()) -> None:
    """Refuse, before any long work, an output that cannot be written or would replace an input."""
    target = Path(path)
    if target.is_dir():
        raise InputError(f"cannot write {path}: it is a folder")
    if not target.parent.is_dir():
        raise InputError(f"cannot write {path}: the folder {target.parent} does not exist")
    if not os.access(target.parent, os.W_OK):
        raise InputError(f"cannot write {path}: no permission to write in {target.parent}")
    if target.exists() and not target.is_file():
        raise InputError(f"cannot write {path}: it is not a regular file")
    if target.exists() and any(
        Path(given_path).exists() and target.samefile(given_path) for given_path in inputs
    ):
        raise InputError(f"cannot write {path}: it is also an input")


@contextmanager
def atomic_write(path: PathLike) -> Iterator[BinaryIO]:
    """Yield a file that replaces `path` once it is whole and on disk, or else leaves no trace."""
    check_output(path)
    target = Path(path)
    partial = target.with_name(f".{secrets.token_hex(8)}.partial")
    try:
        with partial.open("xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(target)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from error
    finally:
        partial.unlink(missing_ok=True)


@contextmanager
def parsing(what: str) -> Iterator[None]:
    """Report a parser's failure as damage to `what`.

    Put only the calls of zipfile, json or numpy in the block: it would hide a bug in other code.
    """
    try:
        yield
    except MyoloopError:
        raise
    except DAMAGE as error:
        raise InputError(f"{what} is truncated or damaged ({error})") from error


@contextmanager
def open_zip(path: PathLike, kind: str) -> Iterator[zipfile.ZipFile]:
    """Open a stored `kind` of thing, whose members are then read under `parsing`.

    Myoloop's own errors from the block gain the file's name. Any other passes unchanged.
    """
    try:
        file = Path(path).open("rb")  # noqa: SIM115
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    try:
        with file, _checked_zip(file, kind) as archive:
            yield archive
    except MyoloopError as error:
        raise type(error)(f"{path}: {error}") from error


def _checked_zip(file: BinaryIO, kind: str) -> zipfile.ZipFile:
    with parsing(f"the {kind}"):
        archive = zipfile.ZipFile(file) if file.read(2) == b"PK" else None
    if archive is None:
        advice = "; `read` takes other layouts" if kind == "recording" else ""
        raise InputError(f"not a Myoloop {kind} (it is not a zip or .npz file){advice}")
    unpacked = sum(member.file_size for member in archive.infolist())
    if unpacked > MAX_UNPACKED_BYTES:
        raise InputError(
            f"unpacks to {unpacked / 2**30:.1f} GiB; the limit is {MAX_UNPACKED_BYTES >> 30} GiB"
        )
    with parsing(f"the {kind}"):
        for member in archive.infolist():
            archive.open(member).close()  # Compares its name with the directory's.
    return archive


def check_version(kind: str, found: object, newest: int) -> None:
    """Refuse a format version that this release cannot read."""
    if type(found) is not int or found < 1:
        raise InputError(f"the {kind} has no valid format version")
    if found > newest:
        raise InputError(
            f"the {kind} has format version {found}, newer than the {newest} "
            "that this Myoloop reads; upgrade Myoloop"
        )
