"""The standard suite and real recordings, on each emulated target."""

from dataclasses import replace

import psutil
import pytest

from myoloop_edge import Recording
from myoloop_hil.faults import KINDS
from myoloop_hil.scenario import find_scenarios
from myoloop_host import export, train

NEEDS = {"local": "files", "micropython": "micropython", "qemu": "cortex_m"}


def test_the_standard_suite_has_every_fault():
    assert {fault.kind for one in find_scenarios("standard") for fault in one.faults} == set(KINDS)


@pytest.mark.parametrize("target", NEEDS)
def test_the_standard_suite_passes(hil, request, target):
    request.getfixturevalue(NEEDS[target])
    names = [one.name for one in find_scenarios("standard")]
    if target != "micropython":
        names.remove("whole-loop")
    children = set(psutil.Process().children(recursive=True))
    options = [f"--scenario=standard/{name}" for name in names]
    results = hil(0, *options, "--target", target, "--timeout", 300)
    assert set(psutil.Process().children(recursive=True)) <= children

    skipped = [name for name, result in results.items() if result["status"] == "skipped"]
    assert skipped == ([] if target == "micropython" else ["power-loss"])
    assert ("instructions" in results["clean"]["metrics"]) == (target == "qemu")
    for name in ("dead-electrode", "saturated-electrode", "mains-hum", "lost-frames"):
        metrics = results[name]["metrics"]
        assert metrics["wrong_gestures"] == 0
        assert 200 < metrics["recovery_ms"] <= 1000
        assert name == "mains-hum" or 0 < metrics["stop_ms"] <= 200
        last_fault = list(results[name]["checks"].values())[-1]["detail"]
        assert last_fault.endswith("(expected: goes on)") == (name != "lost-frames")
    if target == "micropython":
        before, after = (results[f"whole-loop, {when}"]["metrics"] for when in ("before", "after"))
        assert after["accuracy"] >= before["accuracy"] + 0.05


def test_a_bundle_of_version_1_must_stop_for_a_faulty_electrode(hil, monday, files, tmp_path):
    export(replace(train([monday], notch_hz=0), version=1), tmp_path / "old.bundle")
    names = "dead-electrode", "saturated-electrode", "mains-hum"
    options = [f"--scenario=standard/{name}" for name in names]
    for result in hil(0, tmp_path / "old.bundle", files[1], *options).values():
        assert 0 < result["metrics"]["stop_ms"] <= 200
        assert list(result["checks"].values())[-1]["detail"].endswith("(expected: no decision)")


@pytest.mark.parametrize(("subject", "target"), [("shift/s00", "qemu"), ("3dc/s01", "micropython")])
def test_real_recordings_are_bit_identical(hil, request, shared, tmp_path, subject, target):
    request.getfixturevalue(NEEDS[target])
    folder = shared / "data" / subject
    export(train([Recording.load(folder / "01-fit.npz")]), tmp_path / "real.bundle")
    options = "--target", target, "--seconds", 10, "--timeout", 300
    result = hil(0, tmp_path / "real.bundle", folder / "02-test.npz", *options)
    assert "197 windows are bit-identical in features" in result["checks"]["reference"]["detail"]


@pytest.mark.parametrize("target", NEEDS)
def test_a_brief_model_is_exact_and_gives_no_wrong_command(
    hil, request, brief_bundle, flicks, tmp_path, target
):
    request.getfixturevalue(NEEDS[target])
    brief_bundle.save(tmp_path / "brief.bundle")
    flicks(2, seed=1).save(tmp_path / "takes.npz")
    options = [f"--scenario=standard/{name}" for name in ("dead-electrode", "lost-frames")]
    results = hil(
        0, tmp_path / "brief.bundle", tmp_path / "takes.npz", *options, "--target", target
    )
    assert [result["metrics"]["wrong_gestures"] for result in results.values()] == [0, 0]
