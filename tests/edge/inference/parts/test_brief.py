from dataclasses import replace

import numpy as np
import pytest

from myoloop_edge import InputError, Pipeline
from myoloop_edge.data.simulator import Wearing
from myoloop_edge.inference.bundle import Bundle
from myoloop_edge.inference.core.image import bundle_image, memory_bytes
from myoloop_edge.inference.engines import CoreEngine, NumpyEngine
from myoloop_edge.inference.labels import runs
from myoloop_edge.inference.parts.brief import Brief
from myoloop_host import train
from myoloop_host.evaluation.commands import find_commands
from myoloop_host.model.exporting import make_bundle


def commands(bundle, emg):
    return [one.gesture for one in find_commands(Pipeline(bundle).push(emg), bundle.gestures)]


def made(recording):
    return [recording.gestures[label] for _, _, label in runs(recording.label) if label > 0]


def test_each_gesture_is_one_short_run_soon_after_its_end(brief_bundle, flicks):
    takes = flicks(3, seed=1)
    decisions = Pipeline(brief_bundle).push(takes.signal.emg)
    decided = np.array([takes.gestures.index(one.gesture) for one in decisions])
    found = [run for run in runs(decided) if run[2]]
    expected = [run for run in runs(takes.label) if run[2]]
    assert [run[2] for run in found] == [run[2] for run in expected]
    for (first, last, _), (_, end, _) in zip(found, expected, strict=True):
        assert last - first == 4
        assert decisions[first].end - end < 0.4 * takes.signal.rate_hz
        assert decisions[first].intensity > 0.3
    assert all(one.intensity == 0 for one in decisions if one.gesture == "rest")


def test_the_core_and_the_specification_agree_on_commands_refusals_and_faults(brief_bundle, flicks):
    emg = np.vstack([flicks(2, seed=1).signal.emg, Wearing().go_about(20, 1).emg])
    emg[1300:1400] = 0
    emg[2500:3500, 2] = 0
    expected = NumpyEngine(brief_bundle).push(emg)
    engine = CoreEngine(brief_bundle)
    assert [one for block in np.array_split(emg, 77) for one in engine.push(block)] == expected
    assert {one.gesture for one in expected} == {-1, 0, 1, 2, 3, 4}
    assert any(one.withheld for one in expected)
    assert any(one.fault for one in expected)


def test_it_goes_on_through_a_dead_electrode(brief_bundle, flicks):
    takes = flicks(3, seed=1)
    takes.signal.emg[:, 5] = 0
    assert commands(brief_bundle, takes.signal.emg) == made(takes)


def test_a_long_hold_is_not_a_string_of_commands(brief_bundle):
    rest, fist = (Wearing().record(1, s, 0, [name]) for name, s in (("rest", 2), ("fist", 30)))
    assert len(commands(brief_bundle, np.vstack([rest.signal.emg, fist.signal.emg]))) <= 1


def test_a_gesture_that_a_gap_cuts_gives_no_command(brief_bundle):
    take = Wearing().record_brief(1, 3, ["fist"])
    end = np.flatnonzero(take.label)[-1]
    assert commands(brief_bundle, take.signal.emg) == ["fist"]
    pipeline = Pipeline(brief_bundle)
    decisions = pipeline.push(take.signal.emg[: end - 30])
    pipeline.reset()
    decisions += pipeline.push(take.signal.emg[end - 30 :])
    assert not find_commands(decisions, brief_bundle.gestures)


def test_a_stricter_gate_refuses_more(brief_bundle, flicks):
    emg = flicks(2, seed=1).signal.emg
    assert len(commands(brief_bundle.with_gate(16), emg)) < len(commands(brief_bundle, emg))


def test_a_brief_gesture_can_wake_it(flicks):
    bundle = make_bundle(train([flicks()], brief=True, wake="fist"))
    script = ["flexion", "fist", "extension", "radial", "rest", "rest", "rest", "flexion"]
    takes = [Wearing().record_brief(1, seed, [name]) for seed, name in enumerate(script, 1)]
    assert commands(bundle, np.vstack([one.signal.emg for one in takes])) == ["extension", "radial"]


@pytest.mark.parametrize(
    "wearing",
    [
        {"channels": 10, "rate_hz": 1000},
        {"channels": 3, "rate_hz": 130},
        {"channels": 4, "rate_hz": 500, "envelope": True},
        {"channels": 3, "rate_hz": 10, "envelope": True},
    ],
    ids=str,
)
def test_other_armbands(flicks, wearing):
    bundle, takes = make_bundle(train([flicks(**wearing)], brief=True)), flicks(2, 1, **wearing)
    assert commands(bundle, takes.signal.emg) == made(takes)
    assert memory_bytes(bundle) < 30_000


def test_it_is_stored_whole_and_is_needed(brief_bundle, tmp_path):
    brief_bundle.save(tmp_path / "whole")
    assert bundle_image(Bundle.load(tmp_path / "whole")) == bundle_image(brief_bundle)
    parts = tuple(part for part in brief_bundle.parts if not isinstance(part, Brief))
    without = replace(brief_bundle, parts=parts)
    without.save(tmp_path / "without")
    with pytest.raises(InputError, match="no brief part"):
        Bundle.load(tmp_path / "without")
    with pytest.raises(InputError, match="C core refuses"):
        CoreEngine(without)
