"""The programs in examples/, on simulated signal, gpiozero's mock pins and an X server."""

import ast
import os
import runpy
import signal
import subprocess
import sys
from contextlib import closing
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
from gpiozero import Device
from gpiozero.pins.mock import MockFactory, MockPWMPin
from Xlib import X

from myoloop_edge import Decision, Recording, Signal
from myoloop_edge.data.simulator import Wearing
from myoloop_host import export, train

EXAMPLES = Path(__file__).parents[2] / "examples"
HOP = 10


@pytest.fixture(autouse=True)
def pins(monkeypatch):
    monkeypatch.syspath_prepend(EXAMPLES)
    monkeypatch.setattr(Device, "pin_factory", MockFactory(pin_class=MockPWMPin))
    yield Device.pin_factory
    Device.pin_factory.reset()


@pytest.fixture
def example(monkeypatch, capsys):
    """Runs one as a program, and gives the lines that it prints."""

    def run(name, *arguments):
        monkeypatch.setattr(sys, "argv", [name, *map(str, arguments)])
        runpy.run_path(str(EXAMPLES / f"{name}.py"), run_name="__main__")
        return capsys.readouterr().out.splitlines()

    return run


def decision(gesture, end=0, **facts):
    return Decision(0, end, gesture, 1.0, "fist", 1.0, **facts)


def perform(path, *gestures):
    takes = [Wearing().record(1, 1.0, gestures=[name]).signal.emg for name in gestures]
    Recording(Signal(np.concatenate(takes), Wearing.rate_hz)).save(path)
    return f"file:{path}"


@pytest.mark.parametrize("path", sorted(EXAMPLES.glob("*.py")), ids=lambda path: path.name)
def test_each_is_listed_and_uses_only_public_names(path):
    assert f"({path.name})" in (EXAMPLES / "README.md").read_text()
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("myoloop"):
            assert "." not in node.module
            assert {alias.name for alias in node.names} <= set(import_module(node.module).__all__)
        elif isinstance(node, ast.Import):
            assert not any(alias.name.startswith("myoloop") for alias in node.names)
        elif isinstance(node, ast.Attribute):
            assert not node.attr.startswith("_")


@pytest.mark.parametrize(
    ("name", "files"), [("servo_hand", 2), ("slide_clicker", 2), ("compare_methods", 3)]
)
def test_wrong_arguments_end_in_the_usage_or_the_cause(example, name, files):
    with pytest.raises(SystemExit, match=f"python {name}.py"):
        example(name, "--help")
    with pytest.raises(SystemExit, match="absent"):
        example(name, *["absent"] * files)


def test_own_source_decides_what_is_made_and_forgets_it_at_a_gap(monkeypatch, example):
    made = ("rest", "fist", "rest", "open")
    assert example("own_source") == [f"made {name}, decided {name}" for name in made]

    own_source = import_module("own_source")
    pipeline = own_source.calibrate(sensor := own_source.Sensor())
    sensor.ask_for("fist")
    assert pipeline.push(sensor.read(3.0))[-1].gesture == "fist"
    with monkeypatch.context() as gap:
        gap.setattr(sensor, "read", lambda _: None)
        assert own_source.decide(pipeline, sensor, "fist") is None
    assert pipeline.push(sensor.read(0.05)) == []


def test_the_comparison_shows_what_recalibration_wins(example, shorten_training):
    shorten_training(length=0.05, width=0.1)
    rows = dict(line.rsplit(maxsplit=1) for line in example("compare_methods")[1:])
    accuracy = {name: float(figure.rstrip("%")) for name, figure in rows.items()}
    assert "adabn" in accuracy
    assert accuracy["no recalibration"] + 15 < accuracy["align, the default"]


class TestServoHand:
    @pytest.fixture
    def hand(self):
        with closing(import_module("servo_hand").Hand(rate_hz=200)) as hand:
            yield hand

    @staticmethod
    def after(hand, gesture, hops=1, **facts):
        """Where the servo is told to be, or None if it gets no pulses."""
        for _ in range(hops):
            hand.act(decision(gesture, hand.last_sample + HOP, **facts))
        return hand.servo.value

    def test_the_simulated_wearer_closes_and_opens_it(self, example):
        assert example("servo_hand")[-2:] == ["closed", "open"]

    def test_it_gets_no_pulses_until_it_is_told_to_open(self, hand):
        assert [self.after(hand, name) for name in ("rest", None, "fist")] == [None] * 3
        assert self.after(hand, "open") == -1

    def test_it_keeps_its_grip_at_rest_and_without_a_decision(self, hand):
        self.after(hand, "open")
        grip = self.after(hand, "fist", hops=12)
        assert grip == pytest.approx(0.2)
        assert self.after(hand, "rest", 50) == self.after(hand, "flexion", 50) == grip
        assert self.after(hand, None, 50, withheld="low confidence") == grip
        assert self.after(hand, None, 50, fault="disconnected") == grip

    def test_it_neither_jumps_after_a_gap_nor_passes_its_end(self, hand):
        self.after(hand, "open")
        hand.act(decision("fist", end=10_000))
        assert hand.servo.value == pytest.approx(-0.8)
        assert self.after(hand, "fist", hops=100) == 1

    def test_the_button_opens_it_with_no_signal_and_overrules_a_fist(self, hand):
        self.after(hand, "open")
        assert self.after(hand, "fist", hops=100) == 1
        hand.button.pin.drive_low()
        assert hand.servo.value == self.after(hand, "fist", hops=10) == -1

    def test_when_it_is_stopped_the_pulses_end_and_it_does_not_move(
        self, example, pins, stored, tmp_path, monkeypatch
    ):
        """SIGTERM comes as soon as the servo has begun to close."""
        pulses, pin = [], pins.pin(18)
        set_state = pin._set_state

        def watch(duty):
            set_state(duty)
            pulses.append(duty)
            if len(set(pulses) - {0}) == 2:
                os.kill(os.getpid(), signal.SIGTERM)

        monkeypatch.setattr(pin, "_set_state", watch)
        source = perform(tmp_path / "grip.npz", "open", "fist", "fist", "open")
        before = signal.signal(signal.SIGTERM, lambda *_: pytest.fail("SIGTERM would kill it"))
        try:
            assert example("servo_hand", stored / "tsd.bundle", source) == ["open"]
        finally:
            signal.signal(signal.SIGTERM, before)
        widths = [duty for duty in pulses if duty]
        assert widths == sorted(widths)
        assert widths[0] < widths[-1]
        assert pin.frequency is None


class TestSlideClicker:
    def test_the_simulated_wearer_wakes_it_and_moves_a_slide_each_way(self, example):
        assert example("slide_clicker") == ["awake", "page_up", "page_down", "asleep"]

    def test_only_a_bend_that_starts_from_rest_is_a_click(self):
        taps = []
        clicker = import_module("slide_clicker").Clicker(taps.append)
        waking = decision(None, withheld="the wake gesture")
        for one in (decision("rest"), waking, decision("extension")):
            clicker.act(one)
        assert taps == []
        for gesture in ("rest", "extension", None, "extension", "flexion", "rest", "flexion"):
            clicker.act(decision(gesture))
        assert taps == ["page_down", "page_up"]

    def test_it_presses_a_real_key_once_and_only_when_awake(self, screen, monday, tmp_path):
        export(train([monday], wake="fist"), bundle := tmp_path / "talk.bundle")
        source = perform(tmp_path / "talk.npz", "flexion", "rest", "fist", "rest", "extension")
        subprocess.run([sys.executable, EXAMPLES / "slide_clicker.py", bundle, source], check=True)
        presses = [screen.presses(X.KeyPress, screen.code(key)) for key in ("Prior", "Next")]
        assert (presses, screen.is_released()) == ([0, 1], True)
