"""The standard suite and real recordings, on each emulated target."""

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
        assert 0 < metrics["stop_ms"] <= 200 < metrics["recovery_ms"] <= 1000
    if target == "micropython":
        before, after = (results[f"whole-loop, {when}"]["metrics"] for when in ("before", "after"))
        assert after["accuracy"] >= before["accuracy"] + 0.05


@pytest.mark.parametrize(("subject", "target"), [("shift/s00", "qemu"), ("3dc/s01", "micropython")])
def test_real_recordings_are_bit_identical(hil, request, shared, tmp_path, subject, target):
    request.getfixturevalue(NEEDS[target])
    folder = shared / "data" / subject
    export(train([Recording.load(folder / "01-fit.npz")]), tmp_path / "real.bundle")
    options = "--target", target, "--seconds", 10, "--timeout", 300
    result = hil(0, tmp_path / "real.bundle", folder / "02-test.npz", *options)
    assert "197 windows are bit-identical in features" in result["checks"]["reference"]["detail"]
