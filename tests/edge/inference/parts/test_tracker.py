import json
from dataclasses import replace

import numpy as np
import pytest

from myoloop_edge import InputError, Pipeline, Recording
from myoloop_edge.data.simulator import Wearing
from myoloop_edge.inference.bundle import Bundle
from myoloop_edge.inference.core.image import bundle_image
from myoloop_edge.inference.engines import CoreEngine, NumpyEngine, with_self_test
from myoloop_edge.inference.labels import runs
from myoloop_edge.inference.parts.tracker import Tracker
from myoloop_host import train
from myoloop_host.bench import tracking
from myoloop_host.bench.electrode_faults import FAULTS
from myoloop_host.bench.playing import play
from myoloop_host.evaluation.commands import find_commands
from myoloop_host.model.exporting import make_bundle

SWAPPED = np.int16([1, -1, 1, 1, -1, -1, 1, 1])
WAYS_TO_WEAR = {
    "turned": (lambda emg: np.roll(emg, 3, axis=1), 135),
    "the other way round": (lambda emg: emg[:, ::-1], 0),
    "with swapped leads": (lambda emg: emg * SWAPPED, 0),
    "with other gains": (lambda emg: np.int16(emg * [2, 1, 3, 1, 0.7, 2, 1.5, 1]), 0),
    "all at once": (lambda emg: np.roll(emg * SWAPPED, -2, axis=1) * np.int16(2), -90),
}


@pytest.fixture(scope="module")
def bundle(trained):
    return make_bundle(trained("moments"))


def worn(change, repetitions=2, seed=1):
    recording = Wearing().record(repetitions, 2.0, seed)
    emg = np.ascontiguousarray(change(recording.signal.emg))
    return replace(recording, signal=replace(recording.signal, emg=emg))


def holding(gesture, seconds, turn_degrees=0):
    return Wearing(turn_degrees=turn_degrees).record(1, seconds, 5, [gesture]).signal.emg


@pytest.mark.parametrize("way", WAYS_TO_WEAR)
def test_it_finds_how_the_band_sits(bundle, way):
    change, degrees = WAYS_TO_WEAR[way]
    _, tracked = play(bundle, worn(change), worn(change, seed=2))
    (frozen,) = play(bundle.frozen(), worn(change, seed=2))
    assert set(tracked.turn_degrees) == {degrees}
    assert tracked.right > 80 > frozen.right
    (unmoved,) = play(bundle.frozen(), worn(np.copy, seed=2))
    assert tracked.wrong < unmoved.wrong + 1


def test_a_band_that_has_not_moved_is_usable_from_the_first_window(bundle):
    emg = worn(np.copy).signal.emg
    tracked, frozen = (Pipeline(one).push(emg) for one in (bundle, bundle.frozen()))
    assert {(one.settled, one.turn_degrees) for one in tracked} == {(True, 0)}
    assert tracked[:40] == frozen[:40]
    assert np.mean([a.gesture == b.gesture for a, b in zip(tracked, frozen, strict=True)]) > 0.98


def test_while_unsure_it_says_so_and_holds_back(bundle):
    """One gesture alone may be an unknown movement. Frozen, this one moves the hand wrongly."""
    emg = holding("flexion", 20, turn_degrees=180)
    assert Pipeline(bundle.frozen().with_gate(0)).push(emg)[-1].gesture == "extension"
    emg = np.vstack([holding("fist", 3, turn_degrees=180), emg])
    decisions = Pipeline(bundle.with_gate(0)).push(emg)
    unsure = [one for one in decisions if not one.settled]
    assert {(one.gesture, one.withheld) for one in unsure} == {(None, "the band has not settled")}
    assert (decisions[-1].gesture, decisions[-1].settled) == ("flexion", True)


def test_one_movement_does_not_move_the_band_and_does_not_stop_the_hand(bundle):
    pipeline = Pipeline(bundle)
    assert {one.turn_degrees for one in pipeline.push(holding("fist", 120, 90))} == {0}
    assert not pipeline.push(holding("fist", 2, 90))[-1].settled
    assert pipeline.push(holding("open", 1))[-1].gesture == "open"


def test_it_follows_a_band_that_moves_while_worn_and_comes_back(bundle):
    turned, _ = WAYS_TO_WEAR["turned"]
    parts = [worn(change, 3, seed) for seed, change in enumerate([np.copy, turned, np.copy])]
    played = play(bundle, *parts)
    assert [one.turn_degrees[-1] for one in played] == [0, 135, 0]


def test_a_gap_keeps_what_it_knows(bundle):
    pipeline = Pipeline(bundle)
    pipeline.push(Wearing(turn_degrees=90).record(2, 2.0, 1).signal.emg)
    pipeline.reset()
    decisions = pipeline.push(holding("flexion", 1, 90))
    assert (decisions[0].turn_degrees, decisions[-1].gesture) == (-90, "flexion")


@pytest.mark.parametrize("features", ["moments", "tsd", "spectrogram", "raw"])
def test_every_network_is_given_moved_channels_as_the_specification_moves_them(trained, features):
    bundle = make_bundle(trained(features))
    change, _ = WAYS_TO_WEAR["turned"]
    sound = worn(np.copy).signal.emg
    emg = np.ascontiguousarray(change(sound * SWAPPED))
    core, specification = CoreEngine(bundle), NumpyEngine(bundle)
    found = [one for block in np.array_split(emg, 37) for one in core.trace(block)]
    expected = specification.trace(emg)
    assert [one[2:] for one in found] == [one[2:] for one in expected]
    assert np.array_equal([one[0] for one in found], [one[0] for one in expected])
    assert core.learnt() == specification.learnt()
    unmoved = CoreEngine(bundle.frozen()).push(sound)[-200:]
    tops = [[one.top_gesture for one in run] for run in (unmoved, [one[2] for one in found[-200:]])]
    assert np.mean(np.equal(*tops)) > 0.95


def test_it_serves_a_brief_model(brief_bundle, flicks):
    first, later = (flicks(4, seed) for seed in (1, 2))
    made = [later.gestures[gesture] for _, _, gesture in runs(later.label) if gesture > 0]
    for bundle in (brief_bundle.frozen(), brief_bundle):
        pipeline = Pipeline(bundle)
        pipeline.push(np.roll(first.signal.emg, 2, axis=1))
        decisions = pipeline.push(np.roll(later.signal.emg, 2, axis=1))
        commands = [one.gesture for one in find_commands(decisions, bundle.gestures)]
        assert (commands == made) == (bundle is brief_bundle)


def test_a_real_wearer_needs_no_host_even_with_faulty_electrodes(shared):
    folder = shared / "data/shift/s08"
    scores = tracking.score_putting_on(folder) | tracking.score_faults(folder)
    assert scores["Accuracy, frozen"] < 50 < 95 < scores["Accuracy"]
    assert scores["Accuracy, moved while worn"] > scores["Accuracy"] - 3
    assert scores["Wrong early"] < 8
    assert all(scores[f"Right, {fault}"] > scores["Right"] - 8 > 75 for fault in FAULTS)


def test_rest_one_gesture_and_noise_do_not_drag_a_real_wearer_away(shared):
    first, fit, test = (
        Recording.load(shared / f"data/shift/s08/{name}.npz")
        for name in ("01-fit", "02-fit", "02-test")
    )
    bundle, emg = make_bundle(train([first])), fit.signal.emg
    usual = play(bundle, fit, test)[-1]
    noise = np.random.default_rng(0).integers(-100, 100, (60_000, 8), np.int16)
    held = [np.tile(emg[fit.label == gesture], (50, 1)) for gesture in (2, 4)]
    for between in (*held, noise):
        played = play(bundle, fit, Recording(replace(fit.signal, emg=between)), test)
        assert set(played[1].turn_degrees) == {usual.turn_degrees[0]}
        assert played[2].accuracy > usual.accuracy - 2


@pytest.mark.parametrize("block_hops", [2, 6])
def test_the_self_test_is_that_of_the_frozen_bundle(bundle, block_hops):
    tracker = replace(bundle.need(Tracker), block_hops=block_hops)
    tests = (with_self_test(one).self_test for one in (bundle.with_parts(tracker), bundle.frozen()))
    assert np.array_equal(*(test.features_q16 for test in tests))


def test_the_commands_freeze_it(myoloop, bundle, tmp_path):
    bundle.save(tmp_path / "b")
    Wearing(turn_degrees=-90).record(2, 2.0, 1).save(tmp_path / "worn.npz")
    run = ("run", tmp_path / "b", "--source", f"file:{tmp_path / 'worn.npz'}", "--speed", "max")
    for flags, turns in ((), {0, 90}), (("--no-track",), {0}):
        result = myoloop(*run, *flags)
        lines = map(json.loads, result.stdout.splitlines())
        assert turns <= {line["turn_degrees"] for line in lines} <= {*turns, 75, 105}
        assert ("the band has settled, turned by" in result.stderr) == (not flags)
    myoloop("export", tmp_path / "b", "--c", tmp_path / "tracking")
    myoloop("export", tmp_path / "b", "--c", tmp_path / "frozen", "--no-track")
    sizes = [
        next((tmp_path / name).rglob("myoloop_model.c")).stat().st_size
        for name in ("frozen", "tracking")
    ]
    assert sizes[0] < sizes[1]


@pytest.mark.parametrize(
    ("table", "value"),
    [("picks", 56), ("sources", -1), ("sources", 96), ("means", 20_000), ("turns_degrees", 181)],
)
def test_both_loaders_refuse_tables_that_are_out_of_range(bundle, tmp_path, table, value):
    bundle.save(tmp_path / "whole")
    loaded = Bundle.load(tmp_path / "whole")
    assert bundle_image(loaded) == bundle_image(bundle)
    getattr(loaded.need(Tracker).atlas, table).flat[-1] = value
    loaded.save(tmp_path / "spoilt")
    with pytest.raises(InputError, match="tracker's tables are out of range"):
        Bundle.load(tmp_path / "spoilt")
    with pytest.raises(InputError, match="C core refuses"):
        CoreEngine(loaded)
