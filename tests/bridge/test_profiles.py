"""Deployment to boards with the signatures, timers, blocking writes and flash of real ports."""

import time
from dataclasses import replace

import pytest

from myoloop_bridge import deploy, repl
from myoloop_bridge.client import Client
from myoloop_bridge.emulators import MicroPythonBoard
from myoloop_bridge.native import ARMV6M
from myoloop_bridge.probe import Interpreter
from myoloop_bridge.profiles import GENERIC, PROFILES
from myoloop_bridge.protocol import BAUD, REPL_BAUD, Notice, Option, Samples, model_id
from myoloop_bridge.signals import check_wiring, parse_signal
from myoloop_edge.data.overrides import Overrides
from myoloop_edge.inference.bundle import Bundle
from myoloop_edge.sources import make_source
from myoloop_edge.util.errors import CheckError, InputError

pytestmark = pytest.mark.usefixtures("micropython")

PINS = "adc:0+1+2+3+4+5+6+7,rate=200"
NAMED_PINS = "adc:A0+A1+A2+A3+A4+A5+A6+A7,rate=200"
PULSING = """
import machine, myoloop, sys
pin = machine.Pin("A8" if sys.platform == "pyboard" else 20, machine.Pin.OUT)
myoloop.run(lambda name, _: name and pin.on())
"""


def write_main(board, program):
    code = f"f = open('main.py', 'w'); f.write({program!r}); f.close()"
    repl.run_mpremote(board.port, [("exec", code)], board.flash.parent)


def until(condition):
    deadline = time.monotonic() + 90
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def running(board):
    with Client(board.port, timeout_s=90) as client:
        return client.info().model


@pytest.mark.parametrize(
    ("name", "signal"),
    [
        ("rp2", PINS),
        ("stm32", NAMED_PINS),
        ("samd", "uart:1,rx=5,tx=4"),
        ("nrf", "uart:0"),
        ("teensy", "uart:1"),
        ("generic", "uart:1"),
    ],
)
def test_the_hand_goes_on_when_the_host_stops_reading_or_is_unplugged(
    bundles, emg, listen, name, signal
):
    with MicroPythonBoard(profile=PROFILES[name]) as board:
        board.play(emg, 200, speed=2)
        write_main(board, PULSING)
        deploy(bundles[0], board.port, signal=signal)
        with Client(board.port, timeout_s=90) as client:
            client.configure(Option.RAW)  # which fills every buffer within a second
            for cable in ("pulled", "unread"):
                before = listen(client, bool, Samples)[-1]
                board.set_cable(cable)
                enough = board.pin_writes + 24
                until(lambda enough=enough: board.pin_writes >= enough)
                client.read(0)
                board.set_cable("reading")
                client.info()
                after = listen(client, bool, Samples)[-1]
                assert (after.first - before.first) % 2**32 > 200
        # Only a board whose USB controller the firmware does not know waits, and only once.
        assert board.blocked_writes == (name == "generic")


@pytest.mark.parametrize("name", ["rp2", "stm32"])
def test_a_plain_write_does_block_on_these_boards(name):
    with MicroPythonBoard(profile=PROFILES[name]) as board:
        write_main(board, "import sys\nwhile True: sys.stdout.buffer.write(bytes(45))")
        board.set_cable("pulled")
        board.reset()
        until(lambda: board.blocked_writes >= 2)


@pytest.mark.parametrize(
    ("name", "pin", "rate"), [("rp2", 26, 512), ("stm32", "A0", 2000), ("nrf", 2, 512)]
)
def test_a_timer_that_can_give_the_rate_does(emg, listen, name, pin, rate):
    with MicroPythonBoard(profile=PROFILES[name]) as board:
        board.play(emg, 200)
        deploy(None, board.port, signal=f"adc:{pin},rate={rate}")
        with Client(board.port, timeout_s=90) as client:
            client.configure(Option.RAW)
            frames = listen(client, lambda found: len(found) > 40, Samples)
    assert {frame.rate_mhz for frame in frames} == {1000 * rate}


def test_a_timer_of_whole_milliseconds_is_measured_and_refused():
    with MicroPythonBoard(profile=PROFILES["samd"]) as board:
        with pytest.raises(CheckError, match=r"1000 Hz in place of 512; .* 500"):
            deploy(None, board.port, signal="adc:2,rate=512")
        assert deploy(None, board.port, signal="adc:2,rate=500").running


def test_a_rate_that_goes_wrong_later_stops_the_gestures(bundles, emg, listen, tmp_path):
    with MicroPythonBoard(tmp_path / "flash") as board:
        deploy(bundles[0], board.port, signal=PINS)
    with MicroPythonBoard(tmp_path / "flash", profile=replace(GENERIC, slowdown=2)) as board:
        board.play(emg, 200)
        with Client(board.port, timeout_s=90) as client:
            heard = listen(client, lambda all: sum(n.fault == Notice.MISMATCH for n in all) > 30)
    assert not any(one.is_window for one in heard)


@pytest.mark.parametrize(
    ("platform", "version", "signal", "remedy"),
    [
        ("pyboard", (1, 27), "uart:1,rx=5", "leave out rx="),
        ("mimxrt", (1, 27), "uart:1,rx=5", "leave out rx="),
        ("samd", (1, 27), "uart:1,rx=5", "rx=PIN,tx=PIN"),
        ("nrf", (1, 27), "uart:1", "uart:0"),
        ("rp2", (1, 25, 0), PINS, r"needs MicroPython 1\.26"),
        ("samd", (1, 26, 1), PINS, r"needs MicroPython 1\.27"),
        ("esp32", (1, 27), PINS, "armband on a UART"),
    ],
)
def test_what_a_port_lacks_is_refused_with_a_remedy(platform, version, signal, remedy):
    with pytest.raises(InputError, match=remedy):
        check_wiring(parse_signal(signal), Interpreter(version, platform, "", ARMV6M))


def test_a_nucleo_is_found_at_its_own_baud_rate_and_its_flash_is_too_small(
    bundles, emg, myoloop, refused
):
    with MicroPythonBoard(None, 96 << 10, profile=PROFILES["nucleo"]) as board:
        assert "leave out rx=" in refused(
            "deploy", "--no-model", "--port", board.port, "--signal", "uart:1,rx=A10"
        )
        deploy(None, board.port, signal="uart:1")
        board.play(emg, 200)
        with Client(board.port, BAUD, 1) as client, pytest.raises(CheckError, match="no answer"):
            client.info()
        assert myoloop("board", "watch", "--port", board.port, "--seconds", 0.1).returncode == 0
        source = make_source(f"serial:{board.port}", Overrides())
        try:
            assert (source.open().channels, source._client.baud) == (8, REPL_BAUD)
        finally:
            source.close()
    with MicroPythonBoard(profile=PROFILES["nucleo"]) as board:
        line = refused("deploy", bundles[0], "--port", board.port)
    assert "bytes of flash" in line
    assert "export --c" in line


def test_a_board_that_is_too_slow_keeps_its_model(bundles):
    with MicroPythonBoard(profile=replace(GENERIC, slowdown=20_000)) as board:
        assert deploy(None, board.port).hop_ms == 0
        with pytest.raises(CheckError, match=r"too slow .* may take 35\.0; use a faster board"):
            deploy(bundles[0], board.port)
        assert running(board) == 0


def test_a_board_with_room_for_one_model_is_updated_after_a_warning(
    bundles, bundle, myoloop, tmp_path
):
    old, new = (model_id(Bundle.load(path)) for path in bundles)
    wrong = replace(bundle.self_test, logits=bundle.self_test.logits ^ 1)
    replace(bundle, self_test=wrong).save(tmp_path / "wrong.bundle")
    with MicroPythonBoard(profile=PROFILES["stm32"]) as board:
        first = myoloop("deploy", bundles[0], "--port", board.port, "--signal", "uart:3")
        assert (first.returncode, "warning" in first.stderr) == (0, False)
        with pytest.raises(InputError, match="would fit in place of the old model"):
            deploy(bundles[1], board.port, keep_old=True)
        with pytest.raises(CheckError, match=r"fails its self-test\. The old model was put back"):
            deploy(tmp_path / "wrong.bundle", board.port)
        assert running(board) == old
        second = myoloop("deploy", bundles[1], "--port", board.port)
        assert second.stderr.startswith("warning: the board has room for one model only")
        assert (running(board), "UART 3" in second.stdout) == (new, True)


def test_an_only_model_that_a_power_cut_took_leaves_its_wiring(bundles, monkeypatch):
    with MicroPythonBoard(None, 160 << 10) as board:
        deploy(bundles[0], board.port, signal="uart:3")
        with monkeypatch.context() as patch:
            run = repl.run_mpremote

            def cut_after_evicting(port, commands, folder):
                evicting = [n for n, words in enumerate(commands) if "evict" in str(words[1])]
                output = run(port, commands[: evicting[0] + 1] if evicting else commands, folder)
                if evicting:
                    patch.setattr(repl, "run_mpremote", unplugged)
                    unplugged()
                return output

            def unplugged(*_):
                raise CheckError("the port is gone")

            patch.setattr(repl, "run_mpremote", cut_after_evicting)
            with pytest.raises(CheckError, match="may have no model: deploy again"):
                deploy(bundles[1], board.port)
        board.reset()
        assert deploy(bundles[1], board.port).signal == "UART 3 at 460800 baud"
