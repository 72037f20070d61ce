"""A BrainFlow board: `brainflow:BOARD[,serial_port=...]`, by BrainFlow's name or number."""

import re
import time
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.resources import files
from typing import Any

from brainflow import board_shim
from brainflow.board_shim import BoardIds, BoardShim, BrainFlowInputParams
from brainflow.exit_codes import BrainFlowError

from myoloop_edge.data.overrides import Overrides
from myoloop_edge.sources.base import READ_TIMEOUT_S, Block, Source, Stream
from myoloop_edge.sources.packet_counter import PacketCounter
from myoloop_edge.util.errors import InputError
from myoloop_edge.util.key_values import split_options, whole

_POLL_S = 0.004
_TEXT_SETTINGS = ("serial_port", "mac_address", "ip_address", "serial_number", "other_info")
_NUMBER_SETTINGS = ("ip_port", "ip_protocol", "timeout")

# On Python 3.11 BrainFlow fails to find its own library, and falls back on pkg_resources, which
# setuptools no longer ships. Asking for the package instead of the module finds it.
board_shim.files = lambda _: files("brainflow")


class BrainFlowBoard(Source):
    def __init__(self, board_id: int, parameters: Any, commands: str) -> None:
        BoardShim.disable_board_logger()
        self._facts = BoardShim.get_board_descr(board_id)
        if "emg_channels" not in self._facts:
            raise InputError(f"BrainFlow lists no EMG channels for {BoardIds(board_id).name}")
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
        deadline = time.monotonic() + READ_TIMEOUT_S
        with _as_os_error():
            while not self._board.get_board_data_count():
                if time.monotonic() > deadline:
                    return None
                time.sleep(_POLL_S)
            data = self._board.get_board_data()  # Drains, so that nothing is seen twice.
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


def make(argument: str, overrides: Overrides) -> Source:
    defaults = dict.fromkeys((*_TEXT_SETTINGS, "config"), "") | dict.fromkeys(_NUMBER_SETTINGS, "0")
    name, options = split_options(argument, **defaults)
    boards = {one.name.lower().removesuffix("_board"): one.value for one in BoardIds}
    del boards["no"]
    known = boards | {str(number): number for number in boards.values()}
    key = re.sub("(?<=.)-", "_", name.lower()).removesuffix("_board")
    if key not in known:
        raise InputError(f"unknown BrainFlow board {name!r}; it has {', '.join(sorted(boards))}")
    parameters = BrainFlowInputParams()
    for setting in _TEXT_SETTINGS:
        setattr(parameters, setting, options[setting])
    for setting in _NUMBER_SETTINGS:
        setattr(parameters, setting, whole(options, setting, 0, 65535))
    return BrainFlowBoard(known[key], parameters, options["config"])
