import json
import zipfile
from dataclasses import replace

import numpy as np
import onnxruntime
import pytest
from ai_edge_litert import schema_py_generated as schema
from hypothesis import given
from hypothesis import strategies as st

from myoloop_edge import CheckError
from myoloop_edge.inference.frontend import extract
from myoloop_edge.inference.litert import Interpreter
from myoloop_export.network import FloatLayer, FloatNetwork, Standardiser
from myoloop_export.onnx_model import write_onnx
from myoloop_export.parity import LOGIT_TOLERANCE, check_runtimes, run_onnx, run_tflite_micro
from myoloop_export.quantise import quantise
from myoloop_export.tflite import write_tflite
from myoloop_host.model.exporting import make_bundle


@pytest.fixture(scope="module", params=["tsd", "spectrogram"])
def exported(request, trained, friday):
    model = trained(request.param)
    bundle = make_bundle(model)
    features_q16 = extract(model.settings, friday.record(1, 2.0).signal.emg).features_q16
    return model, bundle, features_q16, bundle.scaling(features_q16)


@pytest.fixture(scope="module")
def tflite_micro():
    return pytest.importorskip("tflite_micro", reason="tflite-micro has only x86-64 Linux wheels")


def test_the_tflite_file_has_no_float(exported):
    _, bundle, _, _ = exported
    model = schema.ModelT.InitFromPackedBuf(bundle.tflite)
    types, operators = schema.TensorType, schema.BuiltinOperator
    assert {tensor.type for tensor in model.subgraphs[0].tensors} == {types.INT8, types.INT32}
    allowed = {operators.CONV_2D, operators.LEAKY_RELU, operators.RESHAPE}
    assert {code.builtinCode for code in model.operatorCodes} <= allowed
    for layer in bundle.graph.layers:
        assert bundle.tflite.index(layer.weights.tobytes()) % 16 == 0


@pytest.mark.usefixtures("tflite_micro")
def test_outputs_equal_tflite_micros(exported):
    _, bundle, _, inputs = exported
    noise = np.random.default_rng(0).integers(-128, 128, inputs.shape).astype(np.int8)
    inputs = np.concatenate([inputs, noise])
    found = run_tflite_micro(bundle.tflite, bundle.graph, inputs)
    assert np.array_equal(found, bundle.graph.run(inputs))


@pytest.mark.usefixtures("tflite_micro")
@given(seed=st.integers(0, 2**32), convolutional=st.booleans(), size=st.floats(1e-3, 30))
def test_any_network_equals_tflite_micro(random_network, seed, convolutional, size):
    _, graph, inputs = random_network(seed, convolutional, size)
    assert np.array_equal(run_tflite_micro(write_tflite(graph), graph, inputs), graph.run(inputs))


def test_other_runtimes_stay_within_the_tolerance(exported):
    _, bundle, _, inputs = exported
    expected = bundle.graph.run(inputs).astype(int)
    for found in (
        Interpreter(bundle.tflite).run(inputs),
        run_onnx(bundle.onnx, bundle.graph, inputs),
    ):
        assert np.abs(found - expected).max() <= LOGIT_TOLERANCE
        assert np.mean(found.argmax(axis=1) == expected.argmax(axis=1)) > 0.98


def test_onnx_runs_with_default_options(exported):
    _, bundle, _, inputs = exported
    session = onnxruntime.InferenceSession(bundle.onnx)
    (logits,) = session.run(None, {"features": inputs.reshape(-1, *bundle.graph.input_shape)})
    assert np.mean(logits.argmax(axis=1) == bundle.graph.run(inputs).argmax(axis=1)) > 0.95


def test_int8_follows_float_on_a_later_wearing(exported):
    model, bundle, features_q16, inputs = exported
    expected = model.network.probabilities(features_q16).argmax(axis=1)
    assert np.mean(bundle.graph.run(inputs).argmax(axis=1) == expected) > 0.97


@pytest.mark.parametrize("writer", ["tflite", "onnx"])
def test_a_file_that_disagrees_with_the_graph_is_refused(exported, writer):
    _, bundle, _, inputs = exported
    *hidden, last = bundle.graph.layers
    wrong = replace(bundle.graph, layers=(*hidden, replace(last, weights=-last.weights)))
    tflite = write_tflite(wrong) if writer == "tflite" else bundle.tflite
    onnx = write_onnx(wrong) if writer == "onnx" else bundle.onnx
    with pytest.raises(CheckError, match="differs from the quantised network"):
        check_runtimes(bundle.graph, tflite, onnx, inputs[:4])


@pytest.mark.parametrize(("value", "message"), [(1e5, "quantisation breaks"), (np.nan, "finite")])
def test_a_broken_quantisation_is_refused(trained, myoloop, tmp_path, value, message):
    """One huge unit, which the float network ignores, takes all of its layer's int8 range."""
    model = trained()
    first, second, *others = (layer.folded() for layer in model.network.layers)
    first.bias[0], second.weights[:, 0] = value, 0
    broken = replace(model, network=replace(model.network, layers=(first, second, *others)))
    broken.save(tmp_path / "broken.model")
    result = myoloop("export", tmp_path / "broken.model", "-o", tmp_path / "broken.bundle")
    assert (result.returncode, len(result.stderr.splitlines())) == (1, 1)
    assert message in result.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["broken.model"]


def test_a_large_bias_on_tiny_weights_cannot_overflow():
    layer = FloatLayer(np.full((2, 3), 1e-12, np.float32), np.array([5, -5], np.float32))
    standardiser = Standardiser(np.zeros(3, np.float32), np.ones(3, np.float32))
    _, graph = quantise(FloatNetwork((3,), standardiser, (layer,)), np.zeros((1, 3), np.int32))
    output = graph.layers[0].output
    logits = graph.run(np.zeros((1, 3), np.int8)).astype(int)
    assert np.allclose((logits - output.zero) * output.scale, [[5, -5]], atol=0.1)


def test_export_is_repeatable_and_a_plain_zip(myoloop, stored, tmp_path):
    assert myoloop("export", stored / "tsd.model", "-o", tmp_path / "again").returncode == 0
    assert (tmp_path / "again").read_bytes() == (stored / "tsd.bundle").read_bytes()
    with zipfile.ZipFile(tmp_path / "again") as bundle:
        assert {"manifest.json", "model.tflite", "model.onnx"} < set(bundle.namelist())


@pytest.mark.parametrize("name", ["tsd.model", "tsd.bundle"])
def test_inspect_gives_size_and_multiplies(myoloop, stored, name):
    facts = json.loads(myoloop("inspect", stored / name, "--json").stdout)
    assert facts["multiplies"] == 252 * 200 + 2 * 200 * 200 + 200 * 7
    assert facts["file_bytes"] == (stored / name).stat().st_size
    assert "131,800" in myoloop("inspect", stored / name).stdout
