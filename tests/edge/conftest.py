import os
import time
import tty

import numpy as np
import pytest

from myoloop_edge.util import linux


@pytest.fixture
def pty():
    """The board's end of a pseudo-terminal, and the name of the port at the other."""
    board, port = os.openpty()
    tty.setraw(port)
    yield board, os.ttyname(port)
    os.close(board)
    os.close(port)


@pytest.fixture
def until():
    """Waits, for as long as a loaded machine may need, for a function to give something true."""

    def wait(found):
        deadline = time.monotonic() + 60
        while not (result := found()):
            assert time.monotonic() < deadline
            time.sleep(0.005)
        return result

    return wait


@pytest.fixture
def take(until):
    """Reads at least so many samples from a source. Gives them, and how many were reported lost."""

    def read(source, count):
        blocks = []

        def enough():
            blocks.extend(filter(None, [source.read()]))
            return sum(len(block.samples) for block in blocks) >= count

        until(enough)
        return np.concatenate([one.samples for one in blocks]), sum(one.lost for one in blocks)

    return read


@pytest.fixture
def machine(tmp_path, monkeypatch):
    """A made-up /sys and /dev. The function puts files in a folder of it, and gives the folder."""
    monkeypatch.setattr(linux, "ROOT", tmp_path / "machine")

    def add(folder, **files):
        (path := linux.ROOT / folder).mkdir(parents=True, exist_ok=True)
        for name, text in files.items():
            (path / name).write_text(f"{text}\n")
        return path

    return add


@pytest.fixture
def bluez(machine, tmp_path_factory, monkeypatch):
    """A stand-in BlueZ with one adapter, on a D-Bus of this test's own."""
    from bluez_stand_in import BlueZ, private_bus

    machine("sys/class/bluetooth/hci0")
    with private_bus(tmp_path_factory.mktemp("bus")) as address, BlueZ(address) as service:
        monkeypatch.setenv("DBUS_SYSTEM_BUS_ADDRESS", address)
        yield service


@pytest.fixture
def foreign_brainflow(tmp_path, monkeypatch):
    """BrainFlow as a Pi has it: the start of its real library, marked for another processor."""
    from myoloop_edge.sources.brainflow_board import board_shim

    with (board_shim.files("brainflow") / "lib/libBoardController.so").open("rb") as file:
        library = bytearray(file.read(4096))
    library[18] = 243  # RISC-V.
    (tmp_path / "brainflow/lib").mkdir(parents=True)
    (tmp_path / "brainflow/lib/libBoardController.so").write_bytes(library)
    monkeypatch.setattr(board_shim, "files", lambda _: tmp_path / "brainflow")
    monkeypatch.setattr(board_shim.BoardControllerDLL, "_BoardControllerDLL__instance", None)
    monkeypatch.setenv("LD_LIBRARY_PATH", "")  # BrainFlow adds to it.


@pytest.fixture
def lsl(tmp_path_factory, monkeypatch):
    """pylsl on loopback alone, in a session that no other test run shares."""
    from myoloop_edge.sources import lsl

    config = tmp_path_factory.getbasetemp() / "lsl_api.cfg"
    config.write_text(f"{lsl._QUIET}{lsl._THIS_MACHINE}SessionID = test{os.getpid()}\n")
    monkeypatch.setenv("LSLAPICFG", str(config))
    return lsl.load_pylsl(network=False)
