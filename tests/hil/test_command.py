"""`myoloop hil` as users meet it: golden files, budgets, reports, bad input and the plugin."""

import os
import signal
import subprocess
import sys
import time
from dataclasses import replace
from xml.etree import ElementTree

import psutil
import pytest

from myoloop_bridge.emulators import build_firmware
from myoloop_edge import Recording
from myoloop_edge.inference.bundle import Bundle
from myoloop_edge.inference.engines import with_self_test
from myoloop_hil.plan import make_plan
from myoloop_hil.scenario import find_scenarios
from myoloop_host import evaluate

NAMES = ("rest", "=1+1", "<script>x</script>", "a,b", 'é "q"', "-f", "open")


@pytest.fixture
def awkward(files, tmp_path):
    """The bundle and recording, with names that need care in CSV, XML and HTML."""
    ungated = replace(Bundle.load(files[0]), parts=())  # So that a turned band makes it fail.
    replace(with_self_test(ungated), gestures=NAMES).save(tmp_path / "odd.bundle")
    replace(Recording.load(files[1]), gestures=NAMES).save(tmp_path / "<odd>.npz")
    return tmp_path / "odd.bundle", tmp_path / "<odd>.npz"


def test_scores_are_those_of_evaluate_and_meet_budgets(hil, files):
    budgets = ("accuracy=0.5", "memory_bytes=1000", "instructions=1")
    result = hil(1, *files, "--no-track", *(f"--budget={one}" for one in budgets))
    statuses = [result["checks"][one.partition("=")[0]]["status"] for one in budgets]
    assert statuses == ["passed", "failed", "skipped"]
    expected = evaluate(files[0], Recording.load(files[1])).metrics
    for name in ("accuracy", "rejection_rate", "false_activations_per_hour"):
        assert result["metrics"][name] == expected[name]


def test_golden_files(hil, myoloop, awkward, tmp_path):
    golden, lines = tmp_path / "golden.csv", myoloop("predict", *awkward).stdout.splitlines()
    Recording(Recording.load(awkward[1]).signal).save(awkward[1])

    def check(code, lines, *options, encoding="utf-8"):
        golden.write_text("\r\n".join(lines), encoding)
        found = hil(code, *awkward, "--golden", golden, *options)["checks"]["golden"]
        return found["window"], found["stage"]

    check(0, lines, "--target", "local:litert")
    check(0, lines, "--seconds", 5, encoding="utf-16")
    assert check(1, lines[:-1]) == (276, "windows")
    assert check(1, [*lines[:11], "100,140,open,0.9", *lines[12:]]) == (10, "gesture")
    assert check(1, [*lines[:11], "100,140,rest,0.1", *lines[12:]]) == (10, "confidence")


def test_reports_keep_text_as_text(myoloop, awkward, scenario, tmp_path):
    own = scenario(
        'faults = [{ kind = "turn", at_s = 2.5, degrees = 180, expect = "no wrong gesture" }]'
    )
    junit, page = tmp_path / "hil.xml", tmp_path / "hil.html"
    done = myoloop("hil", *awkward, *own, "--junit", junit, "--report", page)
    assert (done.returncode, done.stdout.splitlines()[-1]) == (1, "0 passed, 1 failed, 0 skipped")
    root = ElementTree.parse(junit).getroot()
    assert (root.get("tests"), root.get("failures")) == ("3", "1")
    assert root.find(".//failure").get("message") in done.stderr
    html = page.read_text()
    assert "<script>" not in html
    assert "&lt;script&gt;" in html
    assert html.count('class="failure"') == 1


def test_a_seed_fixes_the_faults(files):
    signal = Recording.load(files[1]).signal
    (corrupt,) = find_scenarios("standard/corrupt-frames")
    plans = [make_plan(signal, corrupt.faults, 7, seed).steps for seed in (1, 1, 2)]
    assert plans[0] == plans[1] != plans[2]


def test_faults_in_real_time(hil, files, scenario):
    """The budgets leave room for a loaded machine."""
    own = scenario("""
        real_time = true
        seconds = 6
        budgets = { recovery_ms = 60_000 }
        faults = [{ kind = "unplug", at_s = 0.5, for_s = 0.5 }]""")
    result = hil(0, *files, *own)
    assert result["seconds"] >= 6
    assert result["metrics"]["recovery_ms"] >= 300


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("format = 2", "upgrade Myoloop"),
        ("faults = [", "own.toml"),
        ("budget = 3", "unknown key `budget`"),
        ("[budgets]\naccuracy = 90", "from 0 to 1"),
        ("[budgets.qemu]\nspeed = 1", "unknown key `speed`"),
        ('faults = [{ kind = "gremlin", at_s = 1 }]', "must be one of"),
        ('faults = [{ kind = "dead" }]', "`at_s` is missing"),
        ('faults = [{ kind = "dead", at_s = nan }]', "must be a number"),
        ('faults = [{ kind = "dead", at_s = 1, channel = 9 }]', "past the 8"),
        ('faults = [{ kind = "dead", at_s = 12 }]', "before the recording ends"),
        ('faults = [{ kind = "dead", at_s = 2 }, { kind = "hum", at_s = 1 }]', "the next begins"),
        ('faults = [{ kind = "power-loss", at_s = 1 }]', "nothing can run"),
        ('recordings = ["absent.npz"]', "absent.npz"),
        ('recalibration = { signal = "a.npz" }', "needs a `calibration`"),
    ],
)
def test_bad_scenarios_are_refused(refused, files, scenario, text, cause):
    assert cause in refused("hil", *files, *scenario(text))


def test_bad_options_are_refused(refused, files, tmp_path):
    assert "BUNDLE and REC" in refused("hil", files[0])
    assert "unknown target" in refused("hil", *files, "--target", "pi")
    assert "cannot open" in refused("hil", *files, "--target", f"serial:{tmp_path}/absent")
    assert "NAME=NUMBER" in refused("hil", *files, "--budget", "accuracy")
    assert "also an input" in refused("hil", *files, "--junit", files[1])
    assert "needs labels" in refused("hil", *files, "--label-column=none", "--budget=accuracy=1")
    (tmp_path / "bad.csv").write_text("start,end,gesture,confidence\n0,40,rest\n")
    assert "line 2" in refused("hil", *files, "--golden", tmp_path / "bad.csv")


@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGKILL])
def test_no_process_outlives_the_harness(files, tmp_path, how):
    command = [sys.executable, "-m", "myoloop_edge", "soak", *files]
    with psutil.Popen(command, env=os.environ | {"TMPDIR": str(tmp_path)}) as harness:
        deadline = time.monotonic() + 120
        while not (children := harness.children()) and time.monotonic() < deadline:
            time.sleep(0.05)
        harness.send_signal(how)
    assert children
    while any(map(is_alive, children)):
        assert time.monotonic() < deadline
        time.sleep(0.05)


def is_alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def run_pytest(folder, source, *options):
    (folder / "test_own.py").write_text(source)
    return subprocess.run(
        [sys.executable, "-m", "pytest", "-p", "myoloop_hil.plugin", "-q", *options],
        cwd=folder,
        env=os.environ | {"PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"},
        capture_output=True,
        text=True,
    ).stdout


def test_the_plugin_runs_a_users_tests_on_each_target(files, tmp_path):
    source = f"""
FILES = {tuple(map(str, files))}
def test_passes(myoloop_hil):
    result = myoloop_hil.replay(*FILES, seconds=6, faults=[dict(kind="dead", at_s=2.5)])
    assert result.metrics["stop_ms"] > 0
def test_fails(myoloop_hil):
    myoloop_hil.replay(*FILES, seconds=1, budgets=dict(memory_bytes=1))
def test_skips(myoloop_hil):
    myoloop_hil.scenario("standard/power-loss", *FILES)
"""
    said = run_pytest(tmp_path, source, "--myoloop-target=local", "--myoloop-target=local:litert")
    assert "2 failed, 2 passed, 2 skipped" in said
    assert "FAIL  memory_bytes" in said


def test_the_plugin_costs_other_users_nothing(tmp_path):
    source = """
import sys
def test_imports():
    loaded = {name for name in sys.modules if name.startswith(("myoloop", "numpy", "serial"))}
    assert loaded == {"myoloop_hil", "myoloop_hil.plugin"}
"""
    assert "1 passed" in run_pytest(tmp_path, source)


def test_own_firmware_runs_under_qemu_and_a_stale_one_is_named(
    myoloop, cortex_m, files, stored, tmp_path
):
    myoloop("export", files[0], "--c", tmp_path / "c")
    options = ("--target", f"qemu:{build_firmware(tmp_path / 'c')}", "--seconds", 1)
    result = myoloop("hil", *files, *options, "--budget", "instructions=250000")
    assert "ok    instructions" in result.stdout
    stale = myoloop("hil", stored / "tsd.bundle", files[1], *options)
    assert stale.stderr.endswith("the target runs another model\n")
    assert "export --c" in stale.stdout


def test_what_is_given_but_not_used_is_told(myoloop, files, scenario):
    own = scenario(f'bundle = "{files[0]}"\nseconds = 1\nbudgets = {{ recovery_ms = 600 }}')
    result = myoloop("hil", "other.bundle", files[1], *own)
    assert "warning: other.bundle is not tested" in result.stderr
    assert "skip  recovery_ms" in result.stdout
