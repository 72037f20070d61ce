"""The Arduino library, with a minimal Arduino.h: compiled for boards, and run on a simulation."""

import json
import shutil
import subprocess
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import NamedTuple

import pytest

from myoloop_bridge.arduino_export import write_arduino
from myoloop_edge.inference.engines import NumpyEngine

STAND_IN = Path(__file__).with_name("arduino")
SKETCH = "examples/AnalogPins/AnalogPins.ino"
STRICT = ["-Wall", "-Wextra", "-Wshadow", "-Werror", f"-I{STAND_IN}", "-Isrc"]
CPP = ["-std=gnu++11", "-fno-exceptions", "-fno-rtti"]
# The example samples from a timer, from the second core, or from loop().
TIMER, SECOND_CORE, LOOP = "-DARDUINO_ARCH_ESP32", "-DARDUINO_ARCH_RP2040", "-DARDUINO_ARCH_OTHER"
PERIOD_US = 5000
SAMPLES = 3009  # The last nine complete no window, and leave time to decide the one before.
NO_GESTURE = -1


class Led(NamedTuple):
    """What the library said, each time that the sketch acted."""

    at_us: int
    lit: int
    gesture: int
    intensity: int
    problem: str


def run(folder, *command, **options):
    if not shutil.which(command[0]):
        pytest.skip(f"{command[0]} is not installed")
    return subprocess.run(command, cwd=folder, check=True, stdout=subprocess.PIPE, **options).stdout


@pytest.fixture
def library(bundle, tmp_path):
    write_arduino(bundle, tmp_path / "Myoloop")
    return tmp_path / "Myoloop"


@pytest.fixture(scope="module")
def simulate(bundle, emg, tmp_path_factory):
    """Runs the example on board.cpp. Returns what it did to the LED, and what it printed."""
    write_arduino(bundle, folder := tmp_path_factory.mktemp("arduino"))
    sanitizers = ["-fsanitize=address,undefined", "-fno-sanitize-recover=all"]
    run(folder, "gcc", "-c", *folder.glob("src/*.c"))
    run(folder, "g++", "-c", *CPP, *STRICT, *sanitizers, "src/MyoloopPins.cpp")

    @cache
    def program(sampler):
        inputs = [*folder.glob("*.o"), STAND_IN / "board.cpp", "-xc++", SKETCH]
        options = [*CPP, *STRICT, *sanitizers, sampler, "-Wl,--wrap=myoloop_push"]
        run(folder, "g++", *options, *inputs, "-o", path := folder / f"board{sampler}")
        return path

    def simulate(sampler, signal=emg[:SAMPLES], **settings):
        environment = {name.upper(): str(value) for name, value in settings.items()}
        output = run(folder, program(sampler), input=signal.tobytes(), env=environment)
        rows = [line.split("\t") for line in output.decode().splitlines()]
        leds = [Led(*map(int, row[1:5]), row[5]) for row in rows if row[0] == "led"]
        return leds, [row[1] for row in rows if row[0] == "serial"]

    return simulate


@pytest.fixture(scope="module")
def gripping(simulate):
    """A sample at which the LED has been lit for a while, and stays so."""
    leds, _ = simulate(TIMER)
    first = next(n for n in range(len(leds)) if all(led.lit for led in leds[n : n + 20]))
    return leds[first + 4].at_us // PERIOD_US


@pytest.mark.parametrize(
    ("prefix", "flags"),
    [
        ("arm-none-eabi-", ["-mthumb", "-mcpu=cortex-m0plus", SECOND_CORE]),
        ("arm-none-eabi-", ["-mthumb", "-mcpu=cortex-m4", LOOP]),
        ("riscv64-unknown-elf-", ["-march=rv32imc", "-mabi=ilp32", TIMER]),
    ],
    ids=["cortex-m0plus", "cortex-m4", "rv32imc"],
)
def test_it_compiles_for_a_board_and_needs_only_arduino(library, prefix, flags):
    """As Arduino does: all of src/, its C as C, and the rest and the sketch as C++."""
    flags = [*flags, *STRICT, "-Os", "-ffreestanding"]
    run(library, f"{prefix}gcc", "-c", "-std=gnu11", *flags, *library.glob("src/*.c"))
    run(library, f"{prefix}g++", "-c", *CPP, *flags, *library.glob("src/*.cpp"), "-xc++", SKETCH)
    objects = library.glob("*.o")
    run(library, f"{prefix}gcc", *flags, "-nostdlib", "-r", *objects, "-lgcc", "-o", "linked")
    undefined = run(library, f"{prefix}nm", "-uCj", "linked", text=True).splitlines()
    names = {symbol.split("(")[0].split("::")[0] for symbol in undefined}
    arduino = {"micros", "analogRead", "pinMode", "digitalWrite", "Serial", "SerialPort"}
    assert arduino <= names <= arduino | {"esp_timer_create", "esp_timer_start_periodic", "memset"}


@pytest.mark.parametrize(
    ("sampler", "decide_us"), [(TIMER, 30_000), (SECOND_CORE, 30_000), (LOOP, 8_000)]
)
def test_with_no_computer_it_decides_as_the_specification(
    simulate, bundle, emg, sampler, decide_us
):
    """The board's clock wraps on the way, and a decision takes longer than a sample's period."""
    leds, printed = simulate(sampler, decide_us=decide_us)
    outcomes = NumpyEngine(bundle).push(emg[:SAMPLES])
    expected = [(one.gesture, one.intensity_q15 * 255 >> 15, "") for one in outcomes]
    assert [led[2:] for led in leds] == expected
    assert [led.lit for led in leds] == [intensity > 0 for _, intensity, _ in expected]
    assert {led.lit for led in leds} == {0, 1}
    assert not printed


def test_it_names_the_gesture_when_asked(simulate, bundle, gripping):
    leds, printed = simulate(TIMER, ask_at_us=gripping * PERIOD_US)
    gesture = next(led.gesture for led in leds if led.at_us >= gripping * PERIOD_US)
    assert printed == [bundle.gestures[gesture]]


@pytest.mark.parametrize(
    ("sampler", "settings", "cause"),
    [
        (LOOP, {"decide_us": 11_000}, "samples are late"),
        (TIMER, {"timer_percent": 50}, "not taken at the model's rate"),
        (TIMER, {"timer_percent": 112}, "not taken at the model's rate"),
        (TIMER, {"decide_us": 150_000}, "too slow"),
        (TIMER, {"read_us": 600}, "analogRead is too slow"),
    ],
)
def test_a_board_that_cannot_keep_time_never_acts_and_says_why(simulate, sampler, settings, cause):
    leds, (printed,) = simulate(sampler, ask_at_us=3_000_000, **settings)
    assert cause in printed
    assert all(cause in led.problem and led.gesture == NO_GESTURE for led in leds)


@pytest.mark.parametrize(("sampler", "cause"), [(TIMER, "were lost"), (LOOP, "are late")])
def test_after_a_pause_it_lets_go_and_waits_for_a_new_window(
    simulate, bundle, gripping, sampler, cause
):
    leds, _ = simulate(sampler, pause_at=gripping + 1)
    (stop,) = (n for n, led in enumerate(leds) if led.problem)
    assert (leds[stop - 1].lit, leds[stop].lit, cause in leds[stop].problem) == (1, 0, True)
    assert leds[stop].at_us - leds[stop - 1].at_us > 500_000
    assert leds[stop + 1].at_us - leds[stop].at_us > (bundle.settings.window - 2) * PERIOD_US
    assert any(led.lit for led in leds[stop:])


def test_it_lets_go_when_the_timer_stops(simulate, gripping):
    *_, before, last = simulate(TIMER, timer_stops_at=gripping)[0]
    assert (before.lit, last.lit, last.gesture) == (1, 0, NO_GESTURE)
    assert last.at_us < (gripping + 3) * PERIOD_US


def test_pins_that_are_not_connected_give_no_gesture(simulate, emg):
    leds, _ = simulate(LOOP, 0 * emg[:500] + 512)
    assert {(led.gesture, led.problem[:12]) for led in leds} == {(NO_GESTURE, "an electrode")}


def test_the_manifests_have_what_arduino_and_platformio_require(library):
    lines = (library / "library.properties").read_text().splitlines()
    properties = dict(line.split("=", 1) for line in lines)
    assert {"name", "version", "author", "maintainer", "sentence", "paragraph", "url"} < {
        *properties
    }
    manifest = json.loads((library / "library.json").read_text())
    assert (manifest["name"], manifest["version"]) == (properties["name"], properties["version"])
    assert all(part.isdigit() for part in manifest["version"].split("."))
    assert (library / "src" / properties["includes"]).is_file()
    # Windows and macOS take names that differ in case for the same file.
    names = [path.name.lower() for path in library.glob("src/*")]
    assert len(set(names)) == len(names)


def test_a_second_export_replaces_the_model_and_keeps_the_sketch(bundle, myoloop, tmp_path):
    bundle.save(first := tmp_path / "first")
    replace(bundle, gestures=(*bundle.gestures[:-1], "snap")).save(second := tmp_path / "second")
    folder = tmp_path / "Myoloop"
    assert myoloop("export", first, "--arduino", folder, "--c", tmp_path / "c").returncode == 0
    (folder / SKETCH).write_text("mine")
    assert myoloop("export", second, "--arduino", folder).returncode == 0
    assert "MYOLOOP_GESTURE_SNAP = 6," in (folder / "src/myoloop_model.h").read_text()
    assert (folder / SKETCH).read_text() == "mine"


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--arduino", "."], "neither an empty folder nor an Arduino export"),
        (["--arduino", "mine.txt"], "neither an empty folder"),
        (["--arduino", "loop"], "neither an empty folder"),
        (["--arduino", "loop/a"], "does not exist"),
        (["--arduino", "no/such"], "does not exist"),
        (["--arduino", "My Hand"], "Arduino needs a library's folder to be named"),
        (["--arduino", "a" * 300], "too long"),
        (["--arduino", ""], "say what to write"),
        (["--arduino", "a", "--c", "./a"], "separate folders"),
        (["--arduino", "a", "-o", "a"], "both the bundle and a folder"),
        (["--arduino", "a", "--gate", "-1"], "gate"),
    ],
)
def test_bad_options_write_nothing(bundles, refused, monkeypatch, tmp_path, options, cause):
    monkeypatch.chdir(tmp_path)
    Path("mine.txt").write_text("mine")
    Path("loop").symlink_to("loop")
    assert cause in refused("export", bundles[0], *options)
    assert {path.name for path in tmp_path.iterdir()} == {"mine.txt", "loop"}
