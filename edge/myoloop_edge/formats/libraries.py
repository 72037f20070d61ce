"""What the readers that stand on another project's library share."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from myoloop_edge.formats.header import Header
from myoloop_edge.formats.vocabulary import kind_of, unit_of, with_unit
from myoloop_edge.util.errors import InputError, MyoloopError
from myoloop_edge.util.files import MAX_UNPACKED_BYTES


@contextmanager
def library_reading(kind: str) -> Iterator[None]:
    """Whatever the library raises is damage: these raise anything, down to a bare Exception."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except MyoloopError:
        raise
    except Exception as error:
        raise InputError(f"the {kind} file is truncated or damaged ({error})") from error


def check_fits_memory(path: Path, kind: str) -> None:
    if path.stat().st_size > MAX_UNPACKED_BYTES:
        raise InputError(f"{kind} files are read whole, up to {MAX_UNPACKED_BYTES >> 30} GiB")


def signals_header(names: Sequence[str], units: Sequence[str], rate_hz: float | None) -> Header:
    """For a format that has signals alone, with names and units, and no time or counters."""
    header = Header([], rate_hz=rate_hz, labelled=False)
    volts = any(unit_of([unit]) for unit in units)
    for index, (name, unit) in enumerate(zip(names, units, strict=True)):
        header.names.append(with_unit(name, unit) if name else "")
        kind = kind_of(header.names[-1])
        if kind == "label":
            header.labelled = True
        elif volts and unit and not unit_of([unit]) and kind != "emg":
            header.kinds[index] = "measure"
        elif not kind:
            header.kinds[index] = "channel"
    if not any(names) and len(set(units)) == 1:
        header.unit = unit_of(units)
    return header
