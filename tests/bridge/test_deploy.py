"""Deployment to real MicroPython, through real mpremote, onto littlefs."""

import itertools
import json
import re
import shutil
import subprocess
import sys
import time
from contextlib import ExitStack, suppress
from dataclasses import replace

import numpy as np
import pytest

from myoloop_bridge import deploy, deployment, repl
from myoloop_bridge.client import Client
from myoloop_bridge.emulators import MicroPythonBoard
from myoloop_bridge.protocol import Decided, Notice, Option, Samples, model_id
from myoloop_bridge.toolchain import SCRIPTS
from myoloop_edge.data.overrides import Overrides
from myoloop_edge.inference.bundle import Bundle
from myoloop_edge.inference.engines import open_engine
from myoloop_edge.inference.parts.wake import Wake
from myoloop_edge.sources import make_source
from myoloop_edge.util.errors import CheckError, InputError


@pytest.fixture(scope="module")
def ids(bundles):
    return [model_id(Bundle.load(path)) for path in bundles]


@pytest.fixture(scope="module")
def flash(micropython, bundles, tmp_path_factory):
    """The flash of a board that runs the old bundle on its UART."""
    path = tmp_path_factory.mktemp("flash") / "flash"
    with MicroPythonBoard(path) as board:
        assert deploy(bundles[0], board.port, signal="uart:1").slot == "myoloop_a"
    return path


@pytest.fixture
def boards(flash, tmp_path):
    """Makes boards that start from that flash."""
    with ExitStack() as stack:
        yield lambda **sizes: stack.enter_context(
            MicroPythonBoard(shutil.copy(flash, tmp_path / f"{time.monotonic_ns()}"), **sizes)
        )


def running(board):
    with Client(board.port, timeout_s=90) as client:
        return client.info().model


def execute(board, code):
    """Run code in the REPL, and start the board again."""
    output = repl.run_mpremote(board.port, [("exec", code)], board.flash.parent)
    board.reset()
    return output


def once_powerless(board, monkeypatch):
    """Spare the tests the wait for a board that they know is off."""
    wait = subprocess.Popen.wait

    def impatient(process, timeout=None):
        while timeout and board.powered:
            with suppress(subprocess.TimeoutExpired):
                return wait(process, 0.02)
        return wait(process, timeout and 0.01)

    monkeypatch.setattr(subprocess.Popen, "wait", impatient)
    restart = repl.restart
    monkeypatch.setattr(repl, "restart", lambda port, wait_s: restart(port, wait_s * board.powered))


def test_updates_alternate_slots_and_keep_the_wiring(boards, bundles, ids):
    board = boards()
    for index, slot in ((1, "myoloop_b"), (0, "myoloop_a")):
        done = deploy(bundles[index], board.port)
        assert (done.slot, done.signal) == (slot, "UART 1 at 460800 baud")
        assert done.model == running(board) == ids[index]


def test_a_damaged_slot_gives_way_to_the_other_and_is_the_one_replaced(boards, bundles, ids):
    board = boards()
    deploy(bundles[1], board.port)
    execute(
        board,
        "f = open('myoloop_b/myoloop_core.mpy', 'r+b'); f.seek(999); f.write('?!'); f.close()",
    )
    assert running(board) == ids[0]
    assert deploy(bundles[1], board.port).slot == "myoloop_b"


def test_power_lost_at_any_stage_of_an_update_leaves_a_whole_model(
    boards, bundles, ids, monkeypatch
):
    """Halfway through a write to flash: early, amid the copy, and each write of the switch."""
    board = boards()
    board.cut_power_after(flash_writes=10**6)
    deploy(bundles[1], board.port)
    writes = 10**6 - int.from_bytes((board._folder / "fuse").read_bytes(), "little")
    survey, outcomes = deployment._survey(boards().port, board.flash.parent), []
    monkeypatch.setattr(deployment, "_survey", lambda *_: survey)
    for cut in (0, 3, writes // 2, *range(writes - 5, writes)):
        with boards() as board, monkeypatch.context() as patch:
            once_powerless(board, patch)
            board.cut_power_after(flash_writes=cut)
            with pytest.raises(CheckError, match="keeps its last whole model"):
                deploy(bundles[1], board.port)
            assert not board.powered
            board.power_on()
            outcomes.append(ids.index(running(board)))
    # Only the very last write makes the switch, and half of it may be enough.
    assert not any(outcomes[:-1])


def test_a_copy_cut_midway_leaves_the_old_model_and_can_be_done_again(
    boards, bundles, ids, monkeypatch
):
    board = boards()
    with monkeypatch.context() as patch:
        once_powerless(board, patch)
        board.cut_power_after(received_bytes=40_000)
        with pytest.raises(CheckError, match="the update failed"):
            deploy(bundles[1], board.port)
    board.power_on()
    assert running(board) == ids[0]
    assert deploy(bundles[1], board.port).model == running(board) == ids[1]


def test_a_board_whose_host_vanishes_amid_the_copy_starts_again_by_itself(boards, ids, listen):
    board = boards()
    scripts = [("run", SCRIPTS / name) for name in ("myoloop.py", "installer.py")]
    copying = "GUARD_S = 2; prepare('myoloop_b', 1); f = open('myoloop_b/model.bin', 'wb')"
    repl.run_mpremote(board.port, [*scripts, ("exec", copying)], board.flash.parent)
    with Client(board.port) as client:
        listen(client, bool)  # Only running firmware speaks unasked.
        assert client.info().model == ids[0]


def test_an_update_that_another_has_overtaken_spares_the_running_slot(boards, bundles, ids):
    board = boards()
    with pytest.raises(CheckError, match="something else has updated the board"):
        deploy(bundles[0], board.port, progress=lambda _: deploy(bundles[1], board.port))
    assert running(board) == ids[1]


def test_a_copy_that_arrives_damaged_is_not_switched_to(boards, bundles, ids, monkeypatch):
    run = repl.run_mpremote

    def damage(port, commands, folder):
        if (path := folder / "model.bin").exists():
            path.write_bytes(path.read_bytes()[:-1] + b"?")
        return run(port, commands, folder)

    monkeypatch.setattr(repl, "run_mpremote", damage)
    board = boards()
    with pytest.raises(CheckError, match=r"the copy of model\.bin has the wrong hash"):
        deploy(bundles[1], board.port)
    assert running(board) == ids[0]


def test_a_model_that_fails_on_the_board_or_a_wrong_pin_is_not_switched_to(
    boards, bundles, bundle, ids, tmp_path
):
    wrong = replace(bundle.self_test, logits=bundle.self_test.logits ^ 1)
    replace(bundle, self_test=wrong).save(tmp_path / "wrong.bundle")
    board = boards()
    with pytest.raises(CheckError, match="fails its self-test"):
        deploy(tmp_path / "wrong.bundle", board.port)
    with pytest.raises(CheckError, match="invalid pin"):
        deploy(bundles[1], board.port, signal="uart:1,rx=99")
    assert running(board) == ids[0]


def test_a_bundle_that_does_not_fit_is_refused_and_one_that_just_fits_runs(
    micropython, boards, stored, ids, refused
):
    def sizes(board):
        line = refused("deploy", stored / "tsd.bundle", "--port", board.port)
        needed, what, free = re.search(r"needs (\S+) bytes of (\w+).* has (\S+)", line).groups()
        return what, int(needed.replace(",", "")) - int(free.replace(",", ""))

    board = boards(heap_bytes=200 << 10)
    before = board.flash.read_bytes()
    what, short_of_ram = sizes(board)
    assert (what, running(board), board.flash.read_bytes()) == ("RAM", ids[0], before)
    with MicroPythonBoard(flash_bytes=100 << 10) as board:
        what, short_of_flash = sizes(board)
    assert what == "flash"
    # The collector's own tables take a few percent of a heap.
    heap_bytes = (200 << 10) + int(1.03 * short_of_ram) + 1024
    with MicroPythonBoard(None, (100 << 10) + short_of_flash, heap_bytes) as board:
        assert deploy(stored / "tsd.bundle", board.port).model == running(board)


def test_a_users_main_is_kept_and_hears_the_decisions(micropython, bundles, bundle, emg):
    with MicroPythonBoard() as board:
        execute(board, "f = open('main.py', 'w'); f.write('blink = 1'); f.close()")
        assert not deploy(bundles[0], board.port).running
        program = "import myoloop; myoloop.run(lambda name, _: print('<%s>' % name))"
        write = f"f = open('main.py', 'w'); f.write({program!r}); f.close()"
        assert "blink = 1" in execute(board, "print(open('main.py').read());" + write)
        with Client(board.port, timeout_s=90) as client:
            client.configure(0, stall_ms=0)
            name = bundle.gestures[client.replay(emg[:200], 200)[-1].gesture]
            assert client.text.endswith(f"<{name}>\n")
            client.configure(Option.RESTART, stall_ms=0)
            assert client.text.endswith("<None>\n")


def test_a_users_main_hears_when_the_model_wakes(micropython, bundle, emg, tmp_path):
    movement = next(one.gesture for one in open_engine(bundle).push(emg) if one.gesture > 0)
    bundle.with_parts(Wake(movement)).save(tmp_path / "waking.bundle")
    with MicroPythonBoard() as board:
        deploy(tmp_path / "waking.bundle", board.port)
        program = "import myoloop; myoloop.run(None, lambda awake: print('<%s>' % awake))"
        execute(board, f"f = open('main.py', 'w'); f.write({program!r}); f.close()")
        with Client(board.port, timeout_s=90) as client:
            client.configure(Option.RESTART, stall_ms=0)
            assert client.text.endswith("<False>\n")
            assert client.replay(emg[:800], 200)[-1].awake
            assert client.text.endswith("<False>\n<True>\n")


def test_plain_mpremote_reaches_a_running_board(boards):
    board = boards()
    running(board)
    command = [sys.executable, "-m", "mpremote", "connect", board.port, "ls"]
    listing = subprocess.run(command, capture_output=True, text=True, timeout=90, check=True)
    assert {"main.py", "myoloop.py", "myoloop_a/"} <= set(listing.stdout.split())


@pytest.mark.parametrize("signal", ["uart:1", "adc:0+1+2+3+4+5+6+7,rate=200"])
def test_the_boards_own_input_is_decided_and_forwarded(
    boards, bundles, bundle, emg, listen, outcome, signal
):
    board = boards()
    board.play(emg, 200)
    deploy(bundles[0], board.port, signal=signal)
    with Client(board.port, timeout_s=90) as client:
        client.configure(Option.RAW | Option.RESTART, stall_ms=0)

        def unbroken(found):
            """What came since the last gap, which a busy machine may cause."""
            notices = [n for n, one in enumerate(found) if getattr(one, "fault", 0) == Notice.LOST]
            return found[max(notices, default=-1) + 1 :]

        def enough(found):
            return sum(isinstance(one, Decided) for one in unbroken(found)) > 12

        found = unbroken(listen(client, enough, (Samples, Decided)))
        raw = np.concatenate([one.emg for one in found if isinstance(one, Samples)])
        assert raw.tobytes() in np.tile(emg, (2, 1)).tobytes()
        decided = [outcome(one) for one in found if isinstance(one, Decided)]
        assert decided[:12] == open_engine(bundle, "core").push(raw)[:12]

        client.configure(Option.REPLAY | Option.RESTART, stall_ms=20)
        notices = listen(client, lambda found: len(found) > 5)
        assert {one.fault for one in notices} == {Notice.STALLED}


def test_an_adc_that_overruns_its_buffer_shows_a_gap(boards, bundles, emg, listen):
    board = boards()
    board.play(emg, 200)
    deploy(bundles[0], board.port, signal="adc:0+1+2+3+4+5+6+7,rate=200")
    slow = "import myoloop, time; myoloop.run(lambda name, _: name and time.sleep_ms(300))"
    execute(board, f"f = open('main.py', 'w'); f.write({slow!r}); f.close()")

    def gaps(found):
        pairs = itertools.pairwise(found)
        return [
            (b.origin - a.end) % 2**32 for a, b in pairs if a.fault == Notice.LOST and b.is_window
        ]

    with Client(board.port) as client:
        assert 40 <= gaps(listen(client, gaps))[0] < 20_000  # At least the buffer's 200 ms.


def test_the_source_reads_a_board_with_no_model_through_a_reset(boards, emg, monkeypatch):
    board = boards()
    assert deploy(None, board.port).model == 0
    board.play(emg, 200, speed=2)
    source, deadline = make_source(f"serial:{board.port}", Overrides()), time.monotonic() + 90
    monkeypatch.setattr("myoloop_bridge.source._OPEN_TIMEOUT_S", 90)
    try:
        stream = source.open()
        assert (stream.channels, stream.rate_hz, source.info.model) == (8, 200, 0)
        blocks = [source.read()]
        board.power_off()
        board.play(emg[::-1], 200, speed=2)
        board.power_on()
        while not any(block and block.lost for block in blocks[:-1]):
            assert time.monotonic() < deadline
            blocks.append(source.read())
    finally:
        source.close()
    after = next(block for block in blocks if block and block.lost)
    assert blocks[0].samples.tobytes() in emg.tobytes()
    assert after.samples.tobytes() in emg[::-1].tobytes()


def test_the_commands_work_with_no_board(micropython, boards, bundles, bundle, emg, myoloop):
    done = myoloop("deploy", bundles[0], "--port", "emulator")
    assert (done.returncode, f"{model_id(bundle):08x}" in done.stdout) == (0, True)
    assert myoloop("board", "emulate", "--seconds", 0.1).stdout.startswith("/dev/")
    board = boards()
    board.play(emg, 200)
    deadline, lines = time.monotonic() + 90, []
    while not any(line["gesture"] in bundle.gestures for line in lines):
        assert time.monotonic() < deadline
        watched = myoloop("board", "watch", "--port", board.port, "--seconds", 0.5)
        lines = list(map(json.loads, watched.stdout.splitlines()))


def test_bad_input_is_refused_in_a_line(boards, bundles, stored, refused, tmp_path):
    port, path = boards().port, bundles[0]
    assert "No such file" in refused("deploy", path, "--port", tmp_path / "tty")
    assert "not a serial port" in refused("deploy", path, "--port", path)
    assert "a bundle is needed" in refused("deploy", stored / "tsd.model", "--port", port)
    assert "BUNDLE --no-model" in refused("deploy", "--port", port)
    for signal, cause in [
        ("usb", "unknown signal"),
        ("uart:x", "whole number"),
        ("adc:1+2", "rate must be"),
        ("adc:1+');2,rate=200", "not a pin"),
    ]:
        assert cause in refused("deploy", path, "--port", port, "--signal", signal)
    with pytest.raises(InputError, match="2 pins at 200 Hz, but the model takes 8"):
        deploy(path, port, signal="adc:1+2,rate=200")
    assert "not the flash" in refused("board", "emulate", "--flash", path)


def test_a_slot_of_a_later_format_is_left_alone(boards, bundles):
    board = boards()
    manifest = json.dumps({"format": 2, "generation": 5})
    execute(board, f"f = open('myoloop_a/ready.json', 'w'); f.write({manifest!r}); f.close()")
    with pytest.raises(InputError, match="format version 2"):
        deploy(bundles[1], board.port)


def test_watch_shows_what_main_prints_and_where_it_fails(boards, myoloop, tmp_path):
    board = boards()
    (tmp_path / "main.py").write_text(
        "import machine, micropython, myoloop\n"
        "micropython.kbd_intr(-1)\n"
        "led, calls = machine.Pin(25, machine.Pin.OUT), []\n"
        "def act(gesture, intensity):\n"
        "    calls.append(led.on())\n"
        "    print('level', led.value())\n"
        "    if len(calls) > 3: servo.write(0)\n"
        "myoloop.run(act)\n"
    )
    repl.run_mpremote(board.port, [("fs", "cp", "main.py", ":main.py")], tmp_path)
    with Client(board.port, timeout_s=3) as client, pytest.raises(CheckError, match="at its REPL"):
        client.info()
    result = myoloop("board", "watch", "--port", board.port, "--restart", "--seconds", 90)
    assert result.returncode == 1
    assert "board: level 1" in result.stderr
    assert "NameError: name 'servo' isn't defined" in result.stderr.splitlines()[-1]
