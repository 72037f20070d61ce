import json
from dataclasses import replace

import numpy as np
import pytest

from myoloop_edge import InputError, Pipeline, Recording
from myoloop_edge.inference.labels import runs
from myoloop_host import Model, adapt, export, train

HOPS_A_SECOND = 20


@pytest.fixture(scope="module")
def model(monday):
    return train([monday], wake=monday.gestures[1].upper())


@pytest.fixture(scope="module")
def bundle_file(model, tmp_path_factory):
    export(model, path := tmp_path_factory.mktemp("wake") / "bundle")
    return path


@pytest.fixture(scope="module")
def perform(monday):
    """From gestures' numbers to a second of each in turn."""
    seconds = {
        g: monday.signal.emg[start + 100 : start + 300] for start, _, g in runs(monday.label)
    }
    return lambda *gestures: np.concatenate([seconds[gesture] for gesture in gestures])


def each_second(decisions):
    """The decision near the end of each."""
    return decisions[HOPS_A_SECOND - 5 :: HOPS_A_SECOND]


@pytest.mark.parametrize("runtime", ["core", "litert"])
def test_commands_count_from_the_wake_gesture_until_five_seconds_after_the_last(
    bundle_file, monday, perform, runtime
):
    _, wake, a, b, *_ = monday.gestures
    emg = perform(2, 0, 1, 0, 2, 0, 0, 0, 0, 3, 0, 0, 0, 0, 0, 0, 2)
    decisions = Pipeline.load(bundle_file, runtime=runtime).push(emg)
    asleep, listening = ("rest", None, False), ("rest", None, True)
    assert [(one.gesture, one.withheld, one.awake) for one in each_second(decisions)] == [
        (None, "asleep", False),
        asleep,
        (None, "the wake gesture", True),
        listening,
        (a, None, True),
        *[listening] * 4,
        (b, None, True),
        *[listening] * 5,
        asleep,
        (None, "asleep", False),
    ]
    assert wake not in {one.gesture for one in decisions}
    last_command = max(n for n, one in enumerate(decisions) if one.gesture == b)
    first_asleep = next(n for n, one in enumerate(decisions) if n > last_command and not one.awake)
    assert first_asleep - last_command == 5 * HOPS_A_SECOND


def test_a_held_command_keeps_it_awake_and_a_gap_does_not(bundle_file, monday, perform):
    pipeline = Pipeline.load(bundle_file)
    assert pipeline.push(perform(1, *[2] * 8))[-1].gesture == monday.gestures[2]
    pipeline.reset()
    assert pipeline.push(perform(2))[-1].withheld == "asleep"


def test_it_outlives_saving_and_recalibration(model, monday, friday, tmp_path):
    model.save(tmp_path / "model")
    result = adapt(Model.load(tmp_path / "model"), [friday.record(2).signal])
    assert result.accepted
    export(result.model, tmp_path / "bundle")
    assert result.model.wake == monday.gestures[1]
    assert not Pipeline.load(tmp_path / "bundle").push(monday.signal.emg[:100])[-1].awake


def test_run_says_whether_it_is_awake(myoloop, bundle_file, monday, perform, tmp_path):
    Recording(replace(monday.signal, emg=perform(2, 1, 2))).save(tmp_path / "signal.npz")
    result = myoloop(
        "run", bundle_file, "--source", f"file:{tmp_path / 'signal.npz'}", "--speed", "max"
    )
    lines = [json.loads(line) for line in result.stdout.splitlines()]
    assert [line["awake"] for line in [*each_second(lines), lines[-1]]] == [
        False,
        True,
        True,
        False,
    ]
    states = [line.split(" ", 1)[1] for line in result.stderr.splitlines()]
    assert states.index("no decision: asleep") < states.index("awake")


@pytest.mark.parametrize(
    ("name", "cause"), [("snap", "'snap' is not among the gestures"), ("Rest", "'Rest' is rest")]
)
def test_a_wake_gesture_that_cannot_be_one_is_refused(refused, stored, tmp_path, name, cause):
    assert cause in refused(
        "train", stored / "monday.npz", "--wake", name, "-o", tmp_path / "model"
    )


def test_the_only_movement_cannot_be_the_wake_gesture(monday):
    label = np.where(monday.label > 1, -1, monday.label)
    with pytest.raises(InputError, match="no gesture is left to be a command"):
        train([replace(monday, label=label, gestures=monday.gestures[:2])], wake=monday.gestures[1])
