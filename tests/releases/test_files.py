import json
import zipfile
from dataclasses import replace

import numpy as np
import pytest

from myoloop_edge import Pipeline, Recording
from myoloop_edge.inference.bundle import FORMAT_VERSION, Bundle
from myoloop_host import Model, adapt, evaluate, export

pytestmark = pytest.mark.holding("recording.npz")


@pytest.mark.parametrize("name", ["moments", "tsd", "spectrogram", "raw"])
def test_a_bundle_predicts_what_it_did(myoloop, folder, name):
    assert Pipeline.load(folder / f"{name}.bundle", runtime="litert").channels == 2
    result = myoloop("predict", folder / f"{name}.bundle", folder / "recording.npz")
    assert result.stdout == (folder / f"{name}.csv").read_text()


def test_a_model_adapts_and_exports(folder, tmp_path):
    model = Model.load(folder / "adapted.model")
    recording = Recording.load(folder / "recording.npz")
    assert (len(model.wearings), len(model.anchors)) == (1, 1)
    export(adapt(model, [recording.signal]).model, tmp_path / "bundle")
    assert evaluate(tmp_path / "bundle", recording).metrics["accuracy"] > 0.9


def test_a_model_keeps_its_version_and_its_decisions_until_it_is_recalibrated(folder, tmp_path):
    with zipfile.ZipFile(folder / "adapted.model") as file:
        stated = json.loads(file.read("manifest.json"))["format_version"]
    Model.load(folder / "adapted.model").save(tmp_path / "model")
    model, signal = Model.load(tmp_path / "model"), Recording.load(folder / "recording.npz").signal
    export(model, tmp_path / "bundle")
    assert Bundle.load(tmp_path / "bundle").version == model.version == stated
    flat = replace(signal, emg=0 * signal.emg)
    assert adapt(model, [flat]).model.version == model.version
    accepted = adapt(model, [signal])
    export(accepted.model, tmp_path / "bundle")
    assert (accepted.accepted, Bundle.load(tmp_path / "bundle").version) == (True, FORMAT_VERSION)


def test_a_retrained_model_keeps_its_causal_layers_and_earlier_calibration(folder):
    model = Model.load(folder / "retrained.model")
    assert [layer.dilation for layer in model.network.layers] == [1, 2, 4, 0]
    assert len(model.earlier) == 1
    assert evaluate(model, Recording.load(folder / "recording.npz")).metrics["accuracy"] > 0.99


def test_a_recording_keeps_every_optional_key(folder):
    recording, plain = (Recording.load(folder / f"{n}.npz") for n in ("every-key", "recording"))
    signal = recording.signal
    assert (signal.scale, signal.unit, signal.offset.tolist()) == (0.25, "mV", [1.5, -2])
    assert (signal.envelope, signal.layout) == (True, "grid:2x1")
    assert np.array_equal(signal.emg, plain.signal.emg[::30])
    assert np.array_equal(recording.label, plain.label[::30])
    assert recording.values["angle"].tolist() == list(range(60))


def test_a_scenario_runs_and_its_results_keep_their_keys(myoloop, folder):
    old = json.loads((folder / "results.json").read_text())
    new = json.loads(myoloop("hil", "--scenario", folder / "scenario.toml", "--json").stdout)
    assert new["passed"]
    (was,), (now,) = old["results"], new["results"]
    for before, after in [(old, new), (was, now), (was["metrics"], now["metrics"])]:
        assert before.keys() <= after.keys()
    for before, after in zip(was["checks"], now["checks"], strict=True):
        assert (before | {"detail": after["detail"]}).items() <= after.items()
