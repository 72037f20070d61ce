from concurrent.futures import Future
from types import SimpleNamespace

import pytest

from myoloop_bridge import deploy
from myoloop_bridge.client import Client
from myoloop_bridge.emulators import MicroPythonBoard
from myoloop_bridge.gateway import Gateway
from myoloop_bridge.protocol import model_id
from myoloop_bridge.source import SerialSource
from myoloop_edge import InputError
from myoloop_edge.data.simulator import Wearing
from myoloop_edge.inference.bundle import Bundle
from myoloop_edge.sync.slots import Slots
from myoloop_edge.util.processes import Command
from myoloop_host import train
from myoloop_host.server import fleet


@pytest.fixture
def board(device):
    """Real MicroPython with version 1, and an arm that rests."""
    device.sync()
    try:
        board = MicroPythonBoard()
    except InputError as error:
        pytest.skip(str(error))
    with board:
        deploy(Slots(device.folder).start()[1], board.port, signal="uart:1")
        board.play(Wearing().record(1, 10, gestures=["rest"]).signal.emg, 200)
        yield board


def test_a_gateway_syncs_for_its_board(device, board):
    other = fleet.Calibration.of(train([Wearing().record(2, 2.0, seed=7)]))
    run = ("run", "--sync", device.folder, "--source", f"serial:{board.port}")
    with Command(*run, "--gateway", "--sync-every", 1) as edge:
        edge.until(lambda: device.detail.stored_chunks, "the board's signal")
        fleet.publish(device.store, device.id, other)
        edge.until_logged("deployed version 2")
    with Client(board.port) as client:
        assert client.info().model == model_id(Bundle.load(Slots(device.folder).start()[1]))
    assert sum("deployed" in line for line in edge.err) == 1


def test_a_gateway_needs_a_board(device, refused):
    assert "needs a board" in refused(
        "run", "--sync", device.folder, "--source", "sim", "--gateway"
    )


def test_a_failed_deployment_reaches_the_operator_and_is_not_hurried(device, tmp_path):
    device.sync()
    source, errands = SerialSource(str(tmp_path / "unplugged"), 115200), []

    def interrupt(errand):
        errands.append(done := Future())
        done.set_result(errand())
        return done

    gateway = Gateway(SimpleNamespace(source=source, interrupt=interrupt), device.folder)
    for _ in range(2):
        source.info = SimpleNamespace(model=0)
        gateway(*Slots(device.folder).start())
    device.sync()
    assert len(errands) == 1
    assert "the board did not take version 1" in device.detail.problem
