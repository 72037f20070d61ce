import json
from dataclasses import replace

import pytest

from myoloop_bridge import deploy, protocol, repl
from myoloop_bridge.device import Device
from myoloop_bridge.emulators import MicroPythonBoard
from myoloop_edge.inference import core
from myoloop_edge.inference.bundle import Bundle

# For each release: the bundle that its board ran, and how many frames the board sent.
EXCHANGES = {"version-1": ("moments.bundle", 17), "version-2": ("held.bundle", 24)}


@pytest.mark.holding("board/model.image")
def test_the_core_runs_an_old_image(folder):
    assert core.open_stream((folder / "board/model.image").read_bytes()).self_test()


def test_old_frames_are_understood_and_get_the_old_answers(folder):
    def comparable(data):
        """Without what depends on the machine."""
        varying = {protocol.Decided: {"work": 0}, protocol.Info: {"memory_bytes": 0}}
        messages = protocol.Decoder().feed(data)
        return [protocol.encode(replace(one, **varying.get(type(one), {}))) for one in messages]

    (bundle, frames), answers = EXCHANGES[folder.name], []
    device = Device(Bundle.load(folder / bundle), answers.append)
    device.receive((folder / "board/from-host.frames").read_bytes())
    expected = comparable((folder / "board/from-board.frames").read_bytes())
    assert len(expected) == frames
    assert comparable(b"".join(answers)) == expected


@pytest.mark.holding("board/ready.json")
def test_an_update_keeps_an_old_slot_and_its_wiring(micropython, folder):
    """The slot lacks its firmware, which is built code, so only its model is checked."""
    ready = json.loads((folder / "board/ready.json").read_text())
    ready["files"] = {"model.bin": ready["files"]["model.bin"]}
    (slot := folder / "myoloop_a").mkdir()
    (slot / "ready.json").write_text(json.dumps(ready))
    (folder / "board/model.image").rename(slot / "model.bin")
    with MicroPythonBoard() as board:
        repl.run_mpremote(board.port, [("fs", "cp", "-r", slot.name, ":")], folder)
        done = deploy(folder / "tsd.bundle", board.port)
    assert (done.slot, done.signal, done.running) == ("myoloop_b", "UART 2 at 115200 baud", True)
