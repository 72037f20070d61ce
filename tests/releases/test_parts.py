"""Models, bundles and images with the optional parts of version 2.

`held` has a wake gesture, activity to ignore and swapped leads. Its recording is of a turned band,
and loses an electrode for a while. `tsd` decides on that same recording.
"""

import csv
from dataclasses import asdict

import pytest

from myoloop_edge import Pipeline, Recording, Signal
from myoloop_edge.inference import core
from myoloop_edge.inference.bundle import Bundle
from myoloop_edge.inference.decisions import as_decision
from myoloop_edge.inference.engines import NumpyEngine
from myoloop_edge.inference.parts import PARTS
from myoloop_host import Model, adapt, export

pytestmark = pytest.mark.holding("held.bundle")
RECORDINGS = {"held": "held", "tsd": "held", "brief": "brief", "envelope": "envelope"}
MODELS = ("held", "brief", "envelope")


def samples(folder, name):
    return Signal.load(folder / f"{RECORDINGS[name]}.npz").emg


def assert_as_stored(decisions, folder, name):
    """Only the stored fields are compared, so that `Decision` may gain more."""

    def written(value):
        return "" if value is None else f"{value:.5f}" if isinstance(value, float) else str(value)

    with (folder / f"{name}.decisions.csv").open(newline="") as file:
        stored = list(csv.DictReader(file))
    assert len(stored) > 200
    for decision, row in zip(map(asdict, decisions), stored, strict=True):
        assert {field: written(decision[field]) for field in row} == row


def as_decisions(outcomes, bundle):
    window, hop = bundle.settings.window, bundle.settings.hop
    return [
        as_decision(outcome, index * hop, index * hop + window, bundle.gestures)
        for index, outcome in enumerate(outcomes)
    ]


@pytest.mark.parametrize("name", RECORDINGS)
def test_a_bundle_decides_what_it_did(folder, name):
    emg, path = samples(folder, name), folder / f"{name}.bundle"
    assert_as_stored(Pipeline.load(path).push(emg), folder, name)
    bundle = Bundle.load(path)
    assert_as_stored(as_decisions(NumpyEngine(bundle).push(emg), bundle), folder, name)


@pytest.mark.parametrize("name", RECORDINGS)
def test_an_image_decides_what_it_did(folder, name):
    image = (folder / f"board/{name}.image").read_bytes()
    assert core.open_stream(image).self_test()
    outcomes = core.open_stream(image).push(samples(folder, name))
    assert_as_stored(as_decisions(outcomes, Bundle.load(folder / f"{name}.bundle")), folder, name)


def test_the_bundles_hold_every_part_of_version_2(folder):
    bundles = [Bundle.load(folder / f"{name}.bundle") for name in RECORDINGS]
    assert {type(part) for bundle in bundles for part in bundle.parts} == set(PARTS[:6])


def test_a_model_keeps_what_version_2_added(folder):
    held, brief, envelope = (Model.load(folder / f"{name}.model") for name in MODELS)
    assert (held.version, held.wake, held.anchors[-1].placement.flipped) == (2, "fist", (1,))
    assert held.ignored_seconds == pytest.approx(12, abs=0.5)
    assert (brief.settings.brief, tuple(brief.settings.notch_hz)) == (True, (50, 60))
    assert (envelope.settings.name, envelope.architecture) == ("envelope", "laplace")


@pytest.mark.parametrize("name", MODELS)
def test_a_model_adapts_and_exports_with_the_same_parts(folder, name):
    signal = Recording.load(folder / f"{name}.npz").signal
    result = adapt(Model.load(folder / f"{name}.model"), [signal])
    assert result.accepted, result.reason
    export(result.model, folder / "new.bundle")
    old, new = (Bundle.load(folder / f"{stem}.bundle").parts for stem in (name, "new"))
    assert {part.NAME for part in old} <= {part.NAME for part in new}
