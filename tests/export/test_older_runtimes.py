"""Every network's .tflite, on real windows, on the runtimes that users' projects hold."""

import re
import subprocess
from pathlib import Path

import numpy as np
import pytest

from myoloop_edge import Recording
from myoloop_edge.inference.bundle import Bundle
from myoloop_edge.inference.frontend import extract
from myoloop_edge.inference.litert import Interpreter
from myoloop_export.parity import logit_tolerance, run_tflite_micro
from myoloop_export.quantise import quantise
from myoloop_export.tflite import write_tflite
from myoloop_host.model.architectures import ARCHITECTURES, DEFAULT_ARCHITECTURES
from myoloop_host.training.budget import TrainingBudget, using_budget
from myoloop_host.training.train import train

# The first ran per-channel FULLY_CONNECTED wrongly, and the second refused it.
OLDER_MICRO = ["tflite-micro-0.dev20240228184556", "tflite-micro-0.dev20240917175853"]
RELEASED = Path(__file__).parents[1] / "fixtures/version-1"


@pytest.fixture(scope="module")
def networks(shared):
    """For each network, briefly trained: its graph, its .tflite and windows of a later wearing."""
    fit, test = (Recording.load(shared / f"data/shift/s00/{n}.npz") for n in ("01-fit", "02-test"))
    features_of = {network: name for name, network in DEFAULT_ARCHITECTURES.items()}
    made = {}
    for name in ARCHITECTURES:
        features = "moments" if features_of[name] == "envelope" else features_of[name]
        with using_budget(TrainingBudget(length=0.01)):
            model = train([fit], features=features, network=name)
        features_q16 = extract(model.settings, test.signal.emg).features_q16
        features_q16 = features_q16[:: len(features_q16) // (20 if name == "tcn" else 100)]
        scaling, graph = quantise(model.network, features_q16)
        made[name] = graph, write_tflite(graph), scaling(features_q16)
    return made


@pytest.fixture
def run_older(pi_python, tmp_path):
    """A function from a runtime's name, and networks as above, to each one's logits."""

    def run(runtime, networks):
        if runtime in OLDER_MICRO:
            runtime = pi_python.parents[1] / runtime
            if not runtime.is_dir():
                pytest.skip(f"no {runtime}; `make test` installs it on x86-64 Linux")
        for name, (graph, tflite, inputs) in networks.items():
            (tmp_path / f"{name}.tflite").write_bytes(tflite)
            np.save(tmp_path / f"{name}.inputs.npy", inputs.reshape(-1, *graph.input_shape))
        script = Path(__file__).with_name("older_runtime.py")
        subprocess.run([pi_python, script, runtime, *networks], cwd=tmp_path, check=True)
        return {name: np.load(tmp_path / f"{name}.logits.npy") for name in networks}

    return run


@pytest.mark.parametrize("runtime", [*OLDER_MICRO, "tflite-runtime"])
def test_an_older_runtime_gives_the_graphs_logits(run_older, networks, runtime):
    for name, logits in run_older(runtime, networks).items():
        graph, _, inputs = networks[name]
        assert np.array_equal(logits, graph.run(inputs)), name


@pytest.mark.parametrize("name", ARCHITECTURES)
def test_the_current_runtimes_give_the_same_gestures(networks, name):
    pytest.importorskip("tflite_micro", reason="tflite-micro has only x86-64 Linux wheels")
    graph, tflite, inputs = networks[name]
    expected, found = graph.run(inputs), Interpreter(tflite).run(inputs)
    assert np.array_equal(run_tflite_micro(tflite, graph, inputs), expected)
    assert np.abs(found.astype(int) - expected).max() <= logit_tolerance(graph)
    assert np.mean(found.argmax(axis=1) == expected.argmax(axis=1)) > 0.97


def test_a_released_bundle_is_wrong_on_the_oldest_until_it_is_exported_as_c(
    run_older, myoloop, tmp_path
):
    bundle = Bundle.load(RELEASED / "tsd.bundle")
    emg = Recording.load(RELEASED / "recording.npz").signal.emg
    inputs = bundle.scaling(extract(bundle.settings, emg).features_q16)
    assert myoloop("export", RELEASED / "tsd.bundle", "--c", tmp_path / "c").returncode == 0
    source = (tmp_path / "c/myoloop/myoloop_tflite.c").read_text()
    exported = bytes(map(int, re.findall(r"\d+", source.partition("myoloop_tflite[] =")[2])))
    files = {"released": bundle.tflite, "exported": exported}
    logits = run_older(OLDER_MICRO[0], {n: (bundle.graph, files[n], inputs) for n in files})
    assert not np.array_equal(logits["released"], bundle.graph.run(inputs))
    assert np.array_equal(logits["exported"], bundle.graph.run(inputs))
