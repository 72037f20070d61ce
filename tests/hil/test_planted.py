"""The harness can fail: each planted defect is caught, and located."""

import os
import shlex
import sys
import threading
from dataclasses import replace

import numpy as np
import psutil
import pytest

from myoloop_bridge.c_export import write_c
from myoloop_bridge.emulators import QemuBoard
from myoloop_bridge.emulators.qemu import build_firmware
from myoloop_edge import Signal
from myoloop_edge.inference.bundle import Bundle
from myoloop_edge.inference.engines import NumpyEngine, with_self_test
from myoloop_hil import targets


def place(check):
    return check["status"], check["window"], check["stage"]


def on(board, settings=""):
    return "--target", f"serial:{board.port}{settings}"


def test_a_flipped_weight_and_a_wrong_coefficient_in_the_firmware(cortex_m, hil, files, tmp_path):
    """They come after the firmware's own checks, as a bad memory cell would."""
    bundle, emg = Bundle.load(files[0]), Signal.load(files[1]).emg[:600]
    write_c(bundle, tmp_path)
    main = tmp_path / "firmware/main.c"
    sound, start = main.read_text(), "myoloop_link_init_queued("

    def replay(statement):
        main.write_text(sound.replace(start, statement + start))
        with QemuBoard(build_firmware(tmp_path)) as board:
            checks = hil(1, *files, *on(board), "--seconds", 3, "--timeout", 300)["checks"]
        assert checks["model"]["status"] == "passed"
        return place(checks["reference"])

    assert replay("((volatile int32_t *)model.sections_q28)[3] += 1 << 12;") == (
        "failed",
        0,
        "features",
    )

    weights, expected = bundle.graph.layers[0].weights, NumpyEngine(bundle).trace(emg)
    offset = f"(sizeof(myoloop_layer) + 256 + 12 * {len(weights)})"
    found = replay(f"((volatile int8_t *)model.layers[0])[{offset}] ^= 8;")
    flipped = Bundle.load(files[0])
    flipped.graph.layers[0].weights.setflags(write=True)
    flipped.graph.layers[0].weights[0, 0] ^= 8
    pairs = zip(expected, NumpyEngine(flipped).trace(emg), strict=True)
    first = np.argmax([(a.logits != b.logits).any() for a, b in pairs])
    assert found == ("failed", first, "logits")


def test_a_dropped_sample(hil, files, planted):
    """Sample 1003 is skipped, and the counters hide it. Window 97 is the first to hold it."""
    board = planted("""
def drop(self, frame):
    if sample(frame.first) == 1000:
        return replace(frame, emg=frame.emg[[0, 1, 2, 4, 5, 6, 7, 8, 9, 9]])
before("_decide", drop)""")
    assert place(hil(1, *files, *on(board))["checks"]["reference"]) == ("failed", 97, "features")


def test_a_tracker_that_goes_astray_before_any_decision_shows_it(hil, files, planted):
    """The byte that is changed belongs to a posture that is not yet in use."""
    board = planted("""
def spoil(self, frame):
    if sample(frame.first) == 300:
        learnt = bytearray(self._engine.learnt())
        learnt[-9] ^= 1
        self._engine.recall(bytes(learnt))
before("_decide", spoil)""")
    assert place(hil(1, *files, *on(board))["checks"]["reference"]) == ("failed", 27, "tracker")


def test_a_dropped_frame(hil, files, planted):
    board = planted("""
real = Device._push
Device._push = lambda self, frame: sample(frame.first) == 1000 or real(self, frame)""")
    check = hil(1, *files, *on(board))["checks"]["reference"]
    assert place(check) == ("failed", 97, "windows")
    assert "LOST at sample 1000" in check["detail"]


@pytest.mark.parametrize("pace", [[], ["--real-time"]])
def test_a_slow_target(hil, files, planted, pace):
    board = planted('before("_decide", lambda _, f: time.sleep(3 * (sample(f.first) == 100)))')
    result = hil(1, *files, *on(board), *pace, "--budget=deadline_ms=2900", "--seconds", 1)
    assert result["checks"]["reference"]["status"] == "passed"
    assert place(result["checks"]["missed_deadlines"]) == ("failed", 7, None)
    assert result["metrics"]["latency_max_ms"] >= 3000


def test_a_wrong_decision(hil, files, planted):
    board = planted("""
def spoil(self, one):
    if isinstance(one, protocol.Decided) and sample(one.end) == 500:
        return replace(one, intensity_q15=one.intensity_q15 ^ 1)
before("_send", spoil)""")
    check = hil(1, *files, *on(board), "--no-trace")["checks"]["reference"]
    assert place(check) == ("failed", 46, "decision")


def test_litert_has_a_tolerance_and_no_more(hil, files, planted):
    assert "logits off by up to" in str(hil(0, *files, "--target", "local:litert"))
    board = planted(
        """
def spoil(self, one):
    if isinstance(one, protocol.Decided) and sample(one.end) == 500:
        return replace(one, logits=one.logits ^ 16)
before("_send", spoil)""",
        "litert",
    )
    check = hil(1, *files, *on(board, ",runtime=litert"))["checks"]["reference"]
    assert place(check) == ("failed", 46, "logits")


def test_a_target_that_keeps_quiet_about_a_gap(hil, files, planted, scenario):
    board = planted(
        "Device._interrupt = lambda self, _: self._engine.reset() or setattr(self, '_taken', 0)"
    )
    gap = scenario('faults = [{ kind = "lose", at_s = 3, for_s = 0.05 }]')
    assert hil(1, *files, *on(board), *gap)["checks"]["reference"]["stage"] == "notices"


def test_a_target_with_no_watchdog(hil, files, planted, scenario):
    board = planted("Device.tick = lambda *_: None")
    hil(0, *files, *on(board), "--seconds", 1)
    stall = scenario('faults = [{ kind = "stall", at_s = 0.5 }]')
    check = hil(1, *files, *on(board), *stall, "--timeout", 4)["checks"]["target"]
    assert "did not withdraw its decision in a stall" in check["detail"]


def test_a_bundle_that_stops_does_not_go_on(hil, ungated, scenario):
    own = scenario('faults = [{ kind = "dead", at_s = 2.5, expect = "goes on" }]')
    assert "it stopped in window" in hil(1, *ungated, *own)["checks"]["dead at 2.5 s"]["detail"]


def test_unmet_expectations_fail(hil, ungated, scenario):
    result = hil(
        1,
        *ungated,
        *scenario("""
            budgets = { recovery_ms = 250 }
            faults = [
                { kind = "turn", at_s = 2.5, degrees = 90, expect = "no wrong gesture" },
                { kind = "repeat", at_s = 5.5, expect = "no decision" },
                { kind = "lose", at_s = 8.5, for_s = 0.05, expect = "unaffected" },
                { kind = "dead", at_s = 10.6 },
            ]"""),
    )
    details = [one["detail"] for one in result["checks"].values() if one["status"] == "failed"]
    causes = ["wrong_gestures is 0", "stop_ms is", "the stream broke", "recovery_ms is"]
    assert [cause in detail for cause, detail in zip(causes, details, strict=True)] == [True] * 4


def test_a_hung_target_times_out_with_its_last_output_and_is_killed(
    myoloop, files, planted, monkeypatch, tmp_path
):
    hang = """
def hang(self, frame):
    if sample(frame.first) == 50:
        print("stuck in \\x1b the driver", file=sys.stderr, flush=True)
        time.sleep(1000)
before("_decide", hang)"""
    children = set(psutil.Process().children(recursive=True))
    monkeypatch.setattr(
        targets.Local, "_start", lambda self, _: setattr(self, "board", planted(hang))
    )
    done = myoloop("hil", *files, "--timeout", 4, "--junit", tmp_path / "hung.xml")
    assert done.returncode == 1
    assert "after window 1 (sample 50); its last output was: stuck in   the driver" in done.stderr
    assert "the driver" in (tmp_path / "hung.xml").read_text()
    assert set(psutil.Process().children(recursive=True)) <= children


def test_another_model_is_named(hil, files, planted, tmp_path):
    bundle = Bundle.load(files[0])
    scaling = replace(bundle.scaling, gain_q24=-bundle.scaling.gain_q24)
    with_self_test(replace(bundle, scaling=scaling)).save(tmp_path / "other.bundle")
    checks = hil(1, tmp_path / "other.bundle", files[1], *on(planted()))["checks"]
    assert "myoloop deploy" in checks["model"]["detail"]
    assert place(checks["reference"]) == ("failed", 0, "logits")


def test_a_bench_board_is_reset_by_its_power_switch(hil, files, planted, tmp_path):
    board, reset = planted(), "--scenario=standard/board-reset"
    idle = shlex.join([sys.executable, "-c", ""])
    assert "did not restart" in str(hil(1, *files, *on(board, f",power={idle}"), reset))

    # The switch returns once the relay, which is this thread, has opened the pipe for its answer.
    order, answer = tmp_path / "order", tmp_path / "answer"
    os.mkfifo(order)
    os.mkfifo(answer)

    def relay():
        for _ in range(2):
            (board.power_on if order.read_text() == "on\n" else board.power_off)()
            answer.write_text("")

    threading.Thread(target=relay, daemon=True).start()
    switch = shlex.join(["sh", "-c", f'echo "$0" > {order}; cat {answer}'])
    assert hil(0, *files, *on(board, f",power={switch}"), reset)["metrics"]["restart_ms"] > 0


def soak(myoloop, files, *options):
    done = myoloop("soak", *files, "--hours", 0.1, *options)
    return done.returncode, done.stdout


def test_a_soak_crosses_every_wrap(myoloop, files):
    code, said = soak(myoloop, files)
    assert code == 0
    assert "7,255 decisions are bit-identical" in said
    assert "wrapped: samples, bad_frames, gaps, repeats" in said


def test_a_soak_finds_a_leak_and_a_signed_counter(myoloop, files, planted):
    board = planted('kept = []; before("_decide", lambda *_: kept.append(bytearray(b"x" * 1000)))')
    code, said = soak(myoloop, files, *on(board))
    assert (code, "FAIL  memory" in said) == (1, True)
    board = planted("""
def wrap(self, frame):
    if 2**31 <= frame.first < 2**31 + 10:
        self._interrupt(protocol.Notice.LOST)
before("_decide", wrap)""")
    code, said = soak(myoloop, files, *on(board))
    assert (code, "FAIL  reference: window 42" in said) == (1, True)
