"""The keyboard and mouse output, on an X server of its own."""

import os
import signal
import subprocess
import sys
import time
from contextlib import ExitStack

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from Xlib import X

from myoloop_edge import Decision, InputError
from myoloop_edge.data.simulator import Wearing
from myoloop_edge.live.keys.mapping import Action, parse_mapping
from myoloop_edge.live.loop import Update
from myoloop_edge.live.outputs import open_output

GESTURES = ("rest", "fist", "open", "flexion", "Hand Up")
MAPPING = """
fist = { key = "shift+W", button = "left" }
open = { tap = "t", click = "right" }
flexion = { move = [200, -100] }
"hand up" = { scroll = [0, 30] }
"""


def holds_fist(screen):
    return screen.down() == ({screen.code("Shift_L"), screen.code("w")}, True)


@pytest.fixture
def mapping(tmp_path):
    (tmp_path / "keys.toml").write_text(MAPPING, "utf-8-sig")
    return tmp_path / "keys.toml"


def update(gesture, intensity=1.0, fault=None):
    return Update(Decision(0, 0, gesture, intensity, "", 1.0, fault), 0, 0.0)


def test_keys_are_held_with_a_gesture_and_released_without(screen, mapping, until):
    with ExitStack() as stack:
        send = open_output(f"keys:{mapping}", GESTURES, stack).send
        for ending in (update("rest"), update(None), update(None, fault="stalled")):
            until(lambda: send(update("fist")) or holds_fist(screen))
            until(lambda: send(ending) or screen.is_released())  # noqa: B023
        until(lambda: send(update("fist")) or holds_fist(screen))
    assert screen.is_released()


def test_a_tap_comes_once_for_each_gesture(screen, mapping):
    flicker = [update("open")] * 3 + [update(None), update(None, fault="stalled"), update("open")]
    with ExitStack() as stack:
        send = open_output(f"keys:{mapping}", GESTURES, stack).send
        for one in (*flicker, update("rest"), update("open")):
            send(one)
    assert screen.presses(X.KeyPress, screen.code("t")) == screen.presses(X.ButtonPress, 3) == 2
    assert screen.is_released()


def test_the_pointer_and_the_wheel_move_with_intensity(screen, mapping, until):
    start = screen.pointer()
    with ExitStack() as stack:
        send = open_output(f"keys:{mapping}", GESTURES, stack).send
        for _ in range(10):
            send(update("flexion", 0.0))
            time.sleep(0.02)
        assert screen.pointer() == start
        began = time.monotonic()
        until(lambda: send(update("flexion", 0.25)) or screen.pointer()[0] >= start[0] + 40)
        assert time.monotonic() - began > 0.7  # 40 pixels at 50 a second.
        until(lambda: send(update("Hand Up")) or screen.presses(X.ButtonPress, 5) >= 2)
    right, down = (now - before for now, before in zip(screen.pointer(), start, strict=True))
    assert down == pytest.approx(-right / 2, abs=1)


@pytest.mark.parametrize("name", ["SIGTERM", "SIGKILL", "SIGSTOP"])
def test_no_signal_leaves_a_key_down(screen, stored, tmp_path, until, name):
    Wearing().record(1, 90.0, gestures=["fist"]).save(tmp_path / "fist.npz")
    (tmp_path / "keys.toml").write_text(MAPPING.split("\n")[1])
    command = [sys.executable, "-m", "myoloop_edge", "run", stored / "tsd.bundle", "--quiet"]
    command += ["--source", tmp_path / "fist.npz", "--output", f"keys:{tmp_path / 'keys.toml'}"]
    with subprocess.Popen(command) as run:
        try:
            until(lambda: holds_fist(screen))
            os.kill(run.pid, getattr(signal, name))
            until(screen.is_released)
        finally:
            run.kill()


def test_what_cannot_be_pressed_is_refused_at_the_start(screen, mapping, monkeypatch):
    mapping.write_text('fist = { key = "spcae" }')
    with ExitStack() as stack, pytest.raises(InputError, match=r"unknown key 'spcae'.*space"):
        open_output(f"keys:{mapping}", GESTURES, stack)
    monkeypatch.delenv("DISPLAY")
    with ExitStack() as stack, pytest.raises(InputError, match="DISPLAY"):
        open_output(f"keys:{mapping}", GESTURES, stack)


def test_the_manuals_mapping_is_valid(pytestconfig):
    page = (pytestconfig.rootpath / "docs/guides/live.md").read_text()
    example = page.partition("## Control the keyboard")[2].split("```")[1]
    gestures = ("fist", "open", "flexion", "extension", "thumb up")
    assert tuple(parse_mapping(example.removeprefix("text"), gestures)) == gestures


def test_a_mapping_is_parsed():
    assert parse_mapping(
        '[FIST]\nkey = "Ctrl + +"\nclick = "middle"\nmove = [1, -2.5]', GESTURES
    ) == {"fist": Action(("ctrl", "+"), ("button:middle",), (1.0, -2.5))}


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("", "maps no gesture"),
        ("fist: space", "not TOML"),
        ('wave = { key = "w" }', "no gesture 'wave'; it has rest, fist"),
        ('fist = { key = "w" }\nFist = { key = "s" }', "twice"),
        ('fist = "w"', "fist: give it some of key"),
        ('fist = { key = "two words" }', "no key"),
        ('fist = { click = "fourth" }', "left, right, middle"),
        ("fist = { move = [nan, 0] }", "right, down"),
        ("fist = " + "[" * 5000, "not TOML"),
        ("#" * 70_000, "limit"),
    ],
    ids=range(10),
)
def test_a_wrong_mapping_is_named(text, said):
    with pytest.raises(InputError, match=said):
        parse_mapping(text, GESTURES)


VALUES = st.sampled_from(
    ['"w"', '"a+"', '"+"', '"\\n"', '"left"', "1", "true", "[1, 2]", "[1e999, 0]", "[[], {}]", "{}"]
) | st.text("+ aé_\\\"'[],1", max_size=8).map('"{}"'.format)
FIELDS = st.sampled_from(["key", "tap", "button", "click", "move", "scroll", "key.x", "'"])


@settings(max_examples=300)
@given(st.dictionaries(FIELDS, VALUES, max_size=2), st.integers(0, 60), st.text(max_size=1))
def test_any_mapping_is_parsed_or_refused_in_words(fields, at, stray):
    text = "[fist]\n" + "".join(f"{name} = {value}\n" for name, value in fields.items())
    try:
        (action,) = parse_mapping(text[:at] + stray + text[at:], GESTURES).values()
    except InputError:
        return
    assert all(key.isprintable() and key.strip() for key in (*action.held, *action.tapped))
    assert all(abs(speed) <= 10_000 for speed in (*action.move, *action.scroll))
