import pytest

from myoloop_bridge import deploy, probe
from myoloop_bridge.client import Client
from myoloop_bridge.emulators import MicroPythonBoard
from myoloop_edge.util.errors import CheckError, InputError


def test_a_board_is_described_and_left_running(micropython):
    with MicroPythonBoard() as board:
        deploy(None, board.port)
        assert probe.check_board(board.port).startswith("MicroPython 1.")
        with Client(board.port, timeout_s=90) as client:
            assert client.info().model == 0


@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        (("micropython", (1, 22, 2), "rp2", "Pico", 4614, []), r"version 6\.2"),
        (("micropython", (1, 26, 0), "samd", "XIAO", 4870, ["hashlib"]), "lacks hashlib"),
        (("circuitpython", (9, 2, 0), "RP2040", "Pico", 774, []), "install MicroPython"),
    ],
)
def test_an_interpreter_that_does_not_suffice_is_refused_with_the_cause(answer, cause):
    with pytest.raises(InputError, match=cause):
        probe.read_probe(repr(answer))


def test_an_answer_cut_anywhere_is_garbled():
    line = repr(("micropython", (1, 26, 0), "rp2", "Pico", 4870, []))
    assert str(probe.read_probe(line)) == "MicroPython 1.26.0 on rp2 (armv6m): Pico"
    for cut in range(1, len(line)):
        for part in (line[:cut], line[cut:]):
            with pytest.raises(CheckError, match="garbled"):
                probe.read_probe(part)
