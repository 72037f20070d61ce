import csv
import io
import json
import os
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from myoloop_edge import InputError, Pipeline, Signal
from myoloop_edge.inference.bundle import Bundle
from myoloop_export.tflite import write_tflite


@pytest.fixture(scope="module", params=["core", "litert"])
def pipeline(request, stored):
    return Pipeline.load(stored / "tsd.bundle", runtime=request.param)


@given(cuts=st.lists(st.integers(0, 600), max_size=40))
def test_block_size_changes_no_decision(pipeline, monday, cuts):
    emg = monday.signal.emg[:600]
    pipeline.reset()
    whole = pipeline.push(emg)
    pipeline.reset()
    assert [(one.start, one.end) for one in whole] == [(n, n + 40) for n in range(0, 561, 10)]
    assert [one for block in np.split(emg, sorted(cuts)) for one in pipeline.push(block)] == whole


def test_decisions_follow_the_gestures_and_their_strength(pipeline, monday):
    pipeline.reset()
    decisions = pipeline.push(monday.signal.emg)
    right = [one.gesture == monday.gestures[monday.label[one.start]] for one in decisions]
    assert np.mean(right) > 0.85
    fist = monday.signal.emg[monday.label == monday.gestures.index("fist")]
    weak, strong = (
        np.mean([one.intensity for one in pipeline.push(np.rint(fist * gain))[10:] if one.gesture])
        for gain in (0.85, 1.15)
    )
    assert 0 < weak < strong - 0.2


def test_a_signal_that_goes_flat_gives_no_decision(pipeline, monday):
    pipeline.reset()
    assert pipeline.push(monday.signal.emg[:300])[-1].gesture is not None
    flat = pipeline.push(np.zeros((400, 8), dtype=np.int16))
    assert {one.gesture for one in flat[3:]} == {None}


@pytest.mark.parametrize(
    ("samples", "message"),
    [
        (np.zeros((5, 7), dtype=np.int16), "7 channels, but the model takes 8"),
        (np.zeros(8, dtype=np.int16), "samples x channels"),
        (np.full((5, 8), 0.001), "whole int16 counts"),
        (np.full((5, 8), np.nan), "whole int16 counts"),
        (np.full((5, 8), 40_000), "beyond int16"),
    ],
)
def test_bad_samples_are_refused(pipeline, samples, message):
    with pytest.raises(InputError, match=message):
        pipeline.push(samples)


@pytest.mark.parametrize("runtime", ["core", "litert"])
def test_the_self_test_catches_what_checksums_cannot(stored, tmp_path, runtime):
    """These bundles were wrong before their checksums were made."""
    bundle = Bundle.load(stored / "tsd.bundle")
    sections_q28 = bundle.settings.sections_q28.copy()
    sections_q28[1, 3] += 1 << 16
    *hidden, last = bundle.graph.layers
    graph = replace(bundle.graph, layers=(*hidden, replace(last, weights=last.weights[::-1])))
    for wrong, message in [
        (replace(bundle, settings=replace(bundle.settings, sections_q28=sections_q28)), "features"),
        (replace(bundle, graph=graph, tflite=write_tflite(graph)), "logit"),
    ]:
        wrong.save(tmp_path / "wrong.bundle")
        with pytest.raises(InputError, match=f"self-test.*{message}"):
            Pipeline.load(tmp_path / "wrong.bundle", runtime=runtime)


def test_predict_prints_each_windows_top_gesture(myoloop, stored):
    result = myoloop("predict", stored / "tsd.bundle", stored / "friday.npz")
    header, *rows = csv.reader(io.StringIO(result.stdout))
    frozen = Pipeline.load(stored / "tsd.bundle", track=False)
    decisions = frozen.push(Signal.load(stored / "friday.npz").emg)
    assert header == ["start", "end", "gesture", "confidence"]
    assert rows == [
        [str(one.start), str(one.end), one.top_gesture, f"{one.confidence:.4f}"]
        for one in decisions
    ]


def test_predict_keeps_names_from_running_as_formulas(myoloop, stored, tmp_path):
    bundle = Bundle.load(stored / "tsd.bundle")
    replace(bundle, gestures=('=A1,"x"', *bundle.gestures[1:])).save(tmp_path / "named.bundle")
    result = myoloop("predict", tmp_path / "named.bundle", stored / "monday.npz")
    assert '\'=A1,"x"' in {row[2] for row in csv.reader(io.StringIO(result.stdout))}


def test_the_edge_imports_nothing_of_the_host(stored):
    script = "import sys; from myoloop_edge.commands.cli import main; main(); print(*sys.modules)"
    command = [sys.executable, "-c", script, "inspect", stored / "tsd.bundle"]
    output = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert "passed" in output
    assert not {"torch", "scipy", "onnx", "myoloop_host"} & set(output.splitlines()[-1].split())


def test_a_base_install_runs_on_tflite_runtime_and_numpy_1(myoloop, pi_python, stored):
    def on_pi(*arguments):
        command = [pi_python, "-m", "myoloop_edge", *arguments]
        environment = {**os.environ, "MYOLOOP_CORE": "0"}
        return subprocess.run(command, capture_output=True, text=True, env=environment)

    facts = json.loads(on_pi("inspect", stored / "tsd.bundle", "--json").stdout)
    assert "tflite-runtime" in facts["runtime"]
    predict = ("predict", stored / "tsd.bundle", stored / "friday.npz")
    there, here = (
        np.array([*csv.reader(io.StringIO(run(*predict).stdout))]) for run in (on_pi, myoloop)
    )
    assert np.mean(there[:, 2] == here[:, 2]) > 0.99
    training = on_pi("train", stored / "monday.npz", "-o", stored / "never.model")
    assert training.returncode == 2
    assert "pip install" in training.stderr
    assert "[host]" in training.stderr
    for command, extra in (("deploy", "board"), ("hil", "hil"), ("serve", "host-lite")):
        helped = on_pi(command, "--help")
        assert (helped.returncode, f"\n  myoloop {command} " in helped.stdout) == (0, True)
        assert f"[{extra}]" in helped.stderr
