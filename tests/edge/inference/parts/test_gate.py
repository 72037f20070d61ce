from dataclasses import replace

import numpy as np
import pytest

from myoloop_edge import InputError, Pipeline, Recording
from myoloop_edge.inference.bundle import Bundle
from myoloop_edge.inference.core.image import bundle_image
from myoloop_edge.inference.labels import window_labels
from myoloop_edge.inference.parts.factors import Factors
from myoloop_host import export, train
from myoloop_host.bench.daily import first_gestures
from myoloop_host.bench.unknown_movements import only_gestures
from myoloop_host.evaluation.commands import find_commands
from myoloop_host.model.exporting import make_bundle
from myoloop_host.model.factors import AddedSpread, fit_factors


@pytest.fixture(scope="module")
def taught(monday, tmp_path_factory):
    """A bundle that knows the first four gestures."""
    export(
        train([only_gestures(monday, [0, 1, 2, 3])]),
        path := tmp_path_factory.mktemp("gate") / "bundle",
    )
    return path


def shares(path, recording, known, **options):
    """Of known movements, the share decided rightly; of the others, the share given a movement."""
    decisions = Pipeline.load(path, **options).push(recording.signal.emg)
    truth = window_labels(Bundle.load(path).settings, recording.label)
    pairs = [(one.gesture, label) for one, label in zip(decisions, truth, strict=True) if label > 0]
    right = [said == recording.gestures[label] for said, label in pairs if label in known]
    false = [said not in (None, "rest") for said, label in pairs if label not in known]
    return np.mean(right), np.mean(false)


@pytest.mark.parametrize("runtime", ["core", "litert"])
def test_a_movement_that_was_never_taught_is_not_a_known_gesture(taught, monday, runtime):
    decisions = Pipeline.load(taught, runtime=runtime).push(monday.signal.emg)
    truth = window_labels(Bundle.load(taught).settings, monday.label)
    unknown = [one for one, label in zip(decisions, truth, strict=True) if label > 3]
    said = [(one.gesture, one.fault, one.withheld) for one in unknown]
    assert said.count((None, None, "not a known gesture")) > 0.7 * len(said)
    assert all((one.gesture is None) == (one.withheld is not None) for one in decisions)


def test_low_confidence_is_told_apart(taught, monday):
    decisions = Pipeline.load(taught, reject_below=1, gate=0).push(monday.signal.emg[:400])
    assert {(one.gesture, one.withheld) for one in decisions} == {(None, "low confidence")}


def test_strictness_trades_misses_against_false_gestures_of_a_real_wearer(shared, tmp_path):
    fit, test = (Recording.load(shared / f"data/3dc/s07/02-{n}.npz") for n in ("fit", "test"))
    known = [0, 2, 4, 6, 7, 8]
    export(train([only_gestures(fit, known)]), tmp_path / "bundle")
    curve = [shares(tmp_path / "bundle", test, known, gate=gate) for gate in (0, 0.5, None, 2)]
    right, false = np.transpose(curve)
    assert all(np.diff(right) <= 0)
    assert all(np.diff(false) < 0)
    assert right[2] > 0.9
    assert false[2] < 0.2 < 0.4 < false[0]


def test_it_grows_stricter_amid_activity_that_it_refuses(shared):
    """A gap clears its memory. So the same activity gives more commands in pieces than whole."""
    folder = shared / "data/daily/s05"
    bundle = make_bundle(train([first_gestures(Recording.load(folder / "01-fit.npz"), 5)])).frozen()
    life, pipeline, in_pieces = (
        Recording.load(folder / "life-b.npz").signal.emg,
        Pipeline(bundle),
        0,
    )
    whole = len(find_commands(pipeline.push(life), bundle.gestures))
    for piece in np.array_split(life, 100):
        pipeline.reset()
        in_pieces += len(find_commands(pipeline.push(piece), bundle.gestures))
    assert in_pieces > 2 * whole
    assert 12 * whole < 500  # An hour is twelve times as long.


def test_export_stores_the_strictness_for_a_board(myoloop, stored, tmp_path):
    assert (
        myoloop("export", stored / "tsd.model", "-o", tmp_path / "b", "--gate", 2).returncode == 0
    )
    strict, usual = Bundle.load(tmp_path / "b"), Bundle.load(stored / "tsd.bundle")
    assert bundle_image(strict) == bundle_image(usual.with_gate(2)) != bundle_image(usual)
    assert "gate 2" in myoloop("inspect", tmp_path / "b").stdout


@pytest.mark.parametrize("gate", [-1, 17, float("nan")])
def test_a_senseless_strictness_is_refused(taught, gate):
    with pytest.raises(InputError, match="strictness must be 0 to 16"):
        Pipeline.load(taught, gate=gate)


def test_a_bundle_with_no_gate_says_so(trained):
    bundle = make_bundle(replace(trained("moments"), version=1))
    assert bundle.with_gate(0) is bundle
    with pytest.raises(InputError, match="has no gate"):
        bundle.with_gate(2)


def test_the_integer_distance_is_mahalanobiss():
    random = np.random.default_rng(0)
    loadings = random.normal(0, 0.4, (40, 5))
    factors: Factors = fit_factors(loadings @ loadings.T, 40, AddedSpread(channel=0.1, pair=0.1))
    differences = random.normal(size=(50, 5)) @ loadings.T + random.normal(0, 0.1, (50, 40))
    precision = np.linalg.inv(loadings @ loadings.T + 0.1**2 * np.eye(40))
    expected = np.einsum("wi,ij,wj->w", differences, precision, differences)
    found_q8 = factors.distances_q8(factors.deviations_q8(np.rint(differences * 2**16).astype(int)))
    assert found_q8 / 256 == pytest.approx(expected, rel=0.1)
