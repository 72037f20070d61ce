"""A BrainFlow board: `brainflow:BOARD[,serial_port=...]`, by BrainFlow's name or number."""

import math
import re
import sys
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.resources import files
from pathlib import Path
from typing import Any

from brainflow import board_shim
from brainflow.board_shim import BoardIds, BoardShim, BrainFlowInputParams
from brainflow.exit_codes import BrainFlowError

from myoloop_edge.data.overrides import Overrides
from myoloop_edge.sources.base import READ_TIMEOUT_S, Block, Source, Stream
from myoloop_edge.sources.packet_counter import PacketCounter
from myoloop_edge.util.errors import InputError
from myoloop_edge.util.extras import pip_install
from myoloop_edge.util.key_values import split_options, whole

_POLL_S = 0.004
_TEXT_SETTINGS = ("serial_port", "mac_address", "ip_address", "serial_number", "other_info", "file")
_NUMBER_SETTINGS = ("ip_port", "ip_protocol", "timeout")
# These pass on another board's data, which `master_board` names. Each needs these settings too.
_RELAYS = {
    BoardIds.PLAYBACK_FILE_BOARD.value: ("file",),
    BoardIds.STREAMING_BOARD.value: ("ip_address", "ip_port"),
}

# On Python 3.11 BrainFlow fails to find its own library, and falls back on pkg_resources, which
# setuptools no longer ships. Asking for the package instead of the module finds it.
board_shim.files = lambda _: files("brainflow")


BUILD_COMMAND = (
    "sudo apt install git cmake g++ && git clone https://github.com/brainflow-dev/brainflow && "
    f"python3 brainflow/tools/build.py && {pip_install('./brainflow/python_package')}"
)


def library_fault() -> str | None:
    """Why BrainFlow's compiled library does not load, if it does not. BUILD_COMMAND mends it."""
    try:
        BoardShim.disable_board_logger()
    except OSError as error:
        # Of a library for another processor, Linux's loader says that there is no such file.
        library = Path(str(board_shim.files("brainflow")), "lib/libBoardController.so")
        built_for, running_on = _elf_machine(library), _elf_machine(Path(sys.executable))
        if built_for and running_on and built_for != running_on:
            return (
                "BrainFlow's library was built for another processor "
                "(on Linux, its wheel serves x86-64 only)"
            )
        return f"BrainFlow's library does not load ({error})"
    return None


def _elf_machine(path: Path) -> bytes | None:
    """The code for the processor in the header of a Linux program or library."""
    try:
        with path.open("rb") as file:
            header = file.read(20)
    except OSError:
        return None
    return header[18:] if header.startswith(b"\x7fELF") else None


class BrainFlowBoard(Source):
    def __init__(self, board_id: int, parameters: Any, commands: str) -> None:
        if fault := library_fault():
            raise InputError(f"{fault}; to build it here, run {BUILD_COMMAND}")
        origin = parameters.master_board if board_id in _RELAYS else board_id
        self._facts = BoardShim.get_board_descr(origin)
        if "emg_channels" not in self._facts:
            raise InputError(f"BrainFlow lists no EMG channels for {BoardIds(origin).name}")
        # A file's end looks like a stall, after which the feed would play it again.
        self._rows_left = math.inf
        if board_id == BoardIds.PLAYBACK_FILE_BOARD.value:
            self._rows_left = _count_rows(Path(parameters.file), self._facts["num_rows"])
        self._board, self._commands = BoardShim(board_id, parameters), commands
        self._counter = PacketCounter(256)

    def open(self) -> Stream:
        with _as_os_error():
            self._board.prepare_session()
            if self._commands:
                self._board.config_board(self._commands)
            self._board.start_stream()
        self._counter = PacketCounter(256)
        channels, rate_hz = len(self._facts["emg_channels"]), self._facts["sampling_rate"]
        return Stream(channels, float(rate_hz), unit="uV")

    def read(self) -> Block | None:
        if self._rows_left <= 0:
            raise EOFError
        deadline = time.monotonic() + READ_TIMEOUT_S
        with _as_os_error():
            while not self._board.get_board_data_count():
                if time.monotonic() > deadline:
                    return None
                time.sleep(_POLL_S)
            data = self._board.get_board_data()  # Drains, so that nothing is seen twice.
        self._rows_left -= data.shape[1]
        counts = data[self._facts["package_num_channel"]].astype(int).tolist()
        return Block(data[self._facts["emg_channels"]].T, sum(map(self._counter.missed, counts)))

    def close(self) -> None:
        with _as_os_error():
            if self._board.is_prepared():
                self._board.release_session()


@contextmanager
def _as_os_error() -> Iterator[None]:
    try:
        yield
    except BrainFlowError as error:
        raise OSError(f"BrainFlow: {error}") from error


def _count_rows(path: Path, columns: int) -> int:
    """Of a file that BrainFlow wrote, which it would skip in silence if it were another board's."""
    try:
        with path.open("rb") as file:
            widths = Counter(len(re.split(b"[\t,]", line.strip())) for line in file)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    if not widths[columns]:
        raise InputError(f"{path} does not have the {columns} columns of its master_board")
    return widths[columns]


def _board_id(name: str) -> int:
    boards = {board.name.lower().removesuffix("_board"): board.value for board in BoardIds}
    del boards["no"]
    known = boards | {str(number): number for number in boards.values()}
    known["playback"] = boards["playback_file"]
    key = re.sub("(?<=.)-", "_", name.lower()).removesuffix("_board")
    if key not in known:
        raise InputError(f"unknown BrainFlow board {name!r}; it has {', '.join(sorted(boards))}")
    return int(known[key])


def make(argument: str, overrides: Overrides) -> Source:
    defaults = dict.fromkeys((*_TEXT_SETTINGS, "master_board", "config"), "")
    defaults |= dict.fromkeys(_NUMBER_SETTINGS, "0")
    name, options = split_options(argument, **defaults)
    board_id, parameters = _board_id(name), BrainFlowInputParams()
    for setting in _TEXT_SETTINGS:
        setattr(parameters, setting, options[setting])
    for setting in _NUMBER_SETTINGS:
        setattr(parameters, setting, whole(options, setting, 0, 65535))
    if board_id in _RELAYS:
        needed = (*_RELAYS[board_id], "master_board")
        if any(options[setting] == defaults[setting] for setting in needed):
            raise InputError(
                f"brainflow:{name} needs {', '.join(f'{setting}=' for setting in needed)}"
            )
        parameters.master_board = _board_id(options["master_board"])
        if parameters.master_board in _RELAYS:
            raise InputError("master_board must name the board that measured the signal")
    return BrainFlowBoard(board_id, parameters, options["config"])
