"""A model for a new wearer: the default, the per-frame ConvNet and EMGSense."""

import json
from copy import deepcopy
from dataclasses import replace

import numpy as np
import onnxruntime
import pytest
import torch

from myoloop_edge import Recording, Signal
from myoloop_edge.data.simulator import Wearing
from myoloop_edge.inference.labels import window_labels
from myoloop_host import Model, evaluate, train, transfer
from myoloop_host.model.exporting import make_bundle
from myoloop_host.model.feature_design import design_features, filtered
from myoloop_host.model.stored_signal import StoredSignal
from myoloop_host.new_wearer import augmentation, emgsense, frames
from myoloop_host.new_wearer.cnn_lstm import CnnLstm
from myoloop_host.new_wearer.transfer import TRANSFERS
from myoloop_host.training.budget import FULL_BUDGET, TrainingBudget, using_budget
from myoloop_host.training.loop import Pool, batch_norms, seeded


@pytest.fixture(scope="module")
def others(record):
    return [record(person=n) for n in (1, 2)]


@pytest.fixture(scope="module")
def files(others, record, tmp_path_factory):
    folder = tmp_path_factory.mktemp("people")
    for name, recording in zip("abw", (*others, record()), strict=True):
        recording.save(folder / f"{name}.npz")
    return [folder / "w.npz", "--from", folder / "a.npz", folder / "b.npz"]


@pytest.fixture(scope="module")
def rectified(record):
    """Like `record`. A tiny network learns rectified frames in a few steps."""

    def make(**settings):
        one = record(**settings)
        return replace(one, signal=replace(one.signal, emg=np.abs(one.signal.emg), envelope=True))

    return make


@pytest.fixture(scope="module")
def multi_stream(rectified):
    sources = [rectified(day=1), rectified(day=2, gain=4)]
    with using_budget(TrainingBudget(length=0.25, width=0.25)):
        return transfer(sources, [rectified(gain=8).signal], method="multi-stream")


def share_right(teacher, recording):
    truth = window_labels(teacher.settings, recording.label)
    return np.mean((teacher.probabilities(recording.signal).argmax(axis=1) == truth)[truth >= 0])


def test_the_default_reads_a_new_wearer_whose_band_is_turned(accuracy):
    others = [Wearing(person).record(2, 1.5) for person in (1, 2, 3)]
    use, test = (Wearing(turn_degrees=90).record(2, 2.0, seed) for seed in (0, 1))
    model = transfer(others, [use.signal]).model
    assert accuracy(model, test) > accuracy(train(others), test) + 0.3


def test_a_gesture_that_the_wearer_never_used_is_kept(accuracy):
    others, use = (
        [Wearing(day=day, drift=0.1).record(2, 1.5) for day in (1, 2)],
        Wearing().record(2),
    )
    result = transfer(others, [replace(use.signal, emg=use.signal.emg[use.label != 2])])
    assert "extension" not in result.details["gestures_seen"]
    assert accuracy(result.model, Wearing().record(1, seed=1)) > 0.85


@pytest.mark.parametrize("method", TRANSFERS[1:])
def test_each_teacher_gives_onnx_and_a_student(myoloop, files, tmp_path, method, shorten_training):
    outputs = ["-o", tmp_path / "model", "--onnx", tmp_path / "big.onnx"]
    shorten_training(length=0.02, width=0.05)
    result = myoloop("transfer", *files, *outputs, "--method", method, "--json")
    assert json.loads(result.stdout)["method"] == method
    assert make_bundle(Model.load(tmp_path / "model")).gestures == Recording.load(files[0]).gestures
    assert onnxruntime.InferenceSession(tmp_path / "big.onnx").get_outputs()[0].shape[1] == 4


def test_the_wearers_labels_change_nothing(myoloop, files, tmp_path, shorten_training):
    Recording(Signal.load(files[0])).save(tmp_path / "bare.npz")
    shorten_training(length=0.02, width=0.05)
    for name, path in (("a", files[0]), ("b", tmp_path / "bare.npz")):
        myoloop("transfer", path, *files[1:], "-o", tmp_path / name, "--method", "emgsense")
    assert (tmp_path / "a").read_bytes() == (tmp_path / "b").read_bytes()


def test_what_cannot_be_transferred(refused, files, record, tmp_path):
    out, one = ["-o", tmp_path / "model"], record()
    assert "no network" in refused("transfer", *files, *out, "--onnx", tmp_path / "x")
    assert "fine-tuned" in refused("transfer", *files, *out, "--fine-tune", files[0])
    for recording, message in [
        (record(1, 0.5), "too short"),
        (record(gain=0), "flat"),
        (record(channels=4), "4 channels"),
    ]:
        recording.save(tmp_path / "bad.npz")
        assert message in refused("transfer", tmp_path / "bad.npz", *files[1:], *out)
    replace(one, label=one.label.clip(max=2)).save(tmp_path / "bad.npz")
    assert "source 3: the gesture 'fist'" in refused("transfer", *files, tmp_path / "bad.npz", *out)
    assert not (tmp_path / "model").exists()


def test_locally_connected_weights_belong_to_one_electrode():
    with seeded(0):
        layer, values = frames.LocallyConnected(3, 8).eval(), torch.ones(3, 1, 8).requires_grad_()
    outputs = layer(values)
    outputs[1].sum().backward()
    assert values.grad.abs().sum((1, 2)).nonzero().tolist() == [[1]]
    assert not torch.allclose(outputs[0], outputs[1])


def test_each_stream_is_normalised_by_its_own_statistics():
    """So a wearing that is a hundred times as strong gives the same loss."""
    inputs = np.random.default_rng(0).normal(size=(50, 8)).astype(np.float32)

    def loss(gain):
        with seeded(0):
            pools = [Pool(one * inputs, np.arange(50) % 3, batch=50) for one in (1, gain)]
            network = frames.FrameNetwork((2, 4), 3, TrainingBudget(width=0.1))
            return frames.StreamsLoss(network, pools, 10)().item()

    assert loss(100) == pytest.approx(loss(1), abs=1e-3)


def test_dropout_keeps_half_of_the_units_and_their_mean():
    with seeded(0):
        values = frames.HalfDropout()(torch.ones(1001, 99))
    assert values.unique().tolist() == [0, 2]
    assert torch.all((values.mean(0) - 1).abs() < 0.15)


def test_shifts_are_by_one_electrode_and_repeat_the_edge():
    with seeded(0):
        moved = frames.shifted(torch.arange(6).repeat(100, 1), (2, 3))
    found = {"".join(map(str, row)) for row in moved.tolist()}
    assert found == {"012345", "012012", "345345", "001334", "122455"}


def test_voting_beats_single_frames_and_the_student_follows(multi_stream, rectified, accuracy):
    teacher, test = multi_stream.teacher, rectified(gain=8, seed=1)
    single = teacher.network(torch.from_numpy(filtered(teacher.settings, test.signal.emg)))
    voted = share_right(teacher, test)
    assert voted > max(0.8, np.mean(single.argmax(1).numpy() == test.label) + 0.05)
    assert accuracy(multi_stream.model, test) > voted - 0.1


def test_adaptation_goes_on_as_a_moving_average(multi_stream, rectified):
    teacher, variances = deepcopy(multi_stream.teacher), []
    for _ in range(4):
        variances.append(batch_norms(teacher.network)[0].running_var.item())
        teacher.adapt(rectified().signal)
    expected = [(64 + n) / (1 + n) / 64 for n in range(4)]
    assert np.array(variances) / variances[0] == pytest.approx(expected, rel=0.05)
    for (name, new), old in zip(
        teacher.network.named_parameters(), multi_stream.teacher.network.parameters(), strict=True
    ):
        assert torch.equal(new, old), name


def test_a_new_wearing_replaces_the_statistics(multi_stream, rectified):
    teacher, signal = deepcopy(multi_stream.teacher), rectified(gain=8).signal
    teacher.adapt(rectified().signal)
    teacher.start_wearing()
    teacher.adapt(signal)
    assert np.allclose(teacher.probabilities(signal), multi_stream.teacher.probabilities(signal))


def test_fine_tuning_follows_the_wearers_labels(rectified):
    wearer, others = rectified(), [rectified(day=1)]
    renamed = replace(wearer, label=np.array([0, 2, 1, 3])[wearer.label])
    with using_budget(TrainingBudget(length=0.25, width=0.25)):
        result = transfer(others, [wearer.signal], method="frames-adabn", fine_tune=[renamed])
    assert share_right(result.teacher, renamed) > share_right(result.teacher, wearer) + 0.2


@pytest.mark.parametrize("method", ["frames", "emgsense"])
def test_onnx_equals_the_teacher(others, record, tmp_path, method):
    signal = record().signal
    with using_budget(TrainingBudget(length=0.01, width=0.05)):
        teacher = transfer(others, [signal], method=method).teacher
    teacher.save_onnx(tmp_path / "big.onnx")
    inputs = teacher.inputs(torch.from_numpy(filtered(teacher.settings, signal.emg)))
    (found,) = onnxruntime.InferenceSession(tmp_path / "big.onnx").run(
        None, {"signal": inputs.contiguous().numpy()}
    )
    assert np.allclose(found, teacher.network(inputs).detach(), atol=1e-4)


def test_segmentation_finds_the_activity():
    signal = np.random.default_rng(0).normal(size=(1000, 8))
    signal[400:600] *= 50
    active = augmentation.active_samples(signal, 200)
    assert active[400:600].all()
    assert not active[:385].any()
    assert not active[615:].any()


def test_augmentation_changes_speed_and_intensity_within_the_papers_bounds():
    wave = np.rint(1000 * np.sin(2 * np.pi * 60 * np.arange(4000) / 1000))[:, None]
    settings = design_features("moments", Signal(wave, 1000), notch_hz=0)
    labels = np.where(np.arange(settings.count_windows(4000)) % 70 < 7, -1, 0)
    takes = augmentation.Takes(settings, StoredSignal(wave, labels), np.random.default_rng(0))
    windows = takes.draw(900)[0][:, 0].numpy()
    gains = windows.std(axis=1) * 2**0.5 / 1000
    speeds = np.abs(np.fft.rfft(windows, 2000)).argmax(axis=1) / 2 / 60
    assert (gains.min(), gains.max()) == pytest.approx((0.5, 1.5), abs=0.03)
    assert (speeds.min(), speeds.max()) == pytest.approx((0.8, 1.2), abs=0.02)
    plain = takes.draw(100, augmented=False)[0][:, 0].numpy()
    assert plain.std(axis=1) * 2**0.5 / 1000 == pytest.approx(1, abs=0.03)


def test_local_variation_wanders_about_one():
    speeds, _ = augmentation.local_variation(200, 60, np.random.default_rng(0))
    assert speeds.mean() == pytest.approx(1, abs=0.01)
    assert speeds.std(axis=1).mean() == pytest.approx(0.1, abs=0.02)
    assert np.corrcoef(speeds[:, 1:].ravel(), speeds[:, :-1].ravel())[0, 1] > 0.7


def test_mk_mmd_sees_a_change_of_mean_or_of_spread():
    with seeded(0):
        a, b = torch.randn(2, 200, 4)
    assert emgsense.mk_mmd(a, b) == pytest.approx(0, abs=0.004)
    assert min(emgsense.mk_mmd(a, b + 1), emgsense.mk_mmd(a, 3 * b)) > 0.05


def test_small_losses_are_chosen_within_each_gesture():
    losses, labels = torch.tensor([0.2, 0.1, 0.4, 0.3, 9, 8]), torch.tensor([0, 0, 0, 0, 1, 1])
    assert emgsense.small_loss(losses, labels, 0.5).tolist() == [1, 0, 5]


def test_emgsense_learns_under_its_transfer_losses(others, record):
    with using_budget(TrainingBudget(length=0.12, width=0.1)):
        result = transfer(others, [record().signal], method="emgsense")
    assert share_right(result.teacher, record(seed=1)) > 0.7


def test_pretraining_brings_the_targets_features_to_the_sources(record, monkeypatch):
    recordings = [record(person=1), record(person=2), record(gain=4, turn_degrees=40)]
    settings = design_features("moments", recordings[0].signal)
    stored = [
        StoredSignal(one.signal.emg, window_labels(settings, one.label)) for one in recordings
    ]

    def discrepancy():
        *sources, target = (
            augmentation.Takes(settings, r, np.random.default_rng(0)) for r in stored
        )
        with seeded(0):
            network = CnnLstm(8, 40, 4, 2, TrainingBudget(width=0.05))
            head = torch.nn.Linear(network.branches[0].features, 2)
            loss = emgsense.PretrainingLoss(network, head, sources, target)
            emgsense.Trainer(network, 0.01, [head], budget=FULL_BUDGET).iterate("", loss, 50)
        drawn = (one.draw(200) for one in (sources[0], target))
        parts = (network.segments(windows[active]) for windows, _, active in drawn)
        return emgsense.mk_mmd(*map(network.branches[0].embed, parts))

    aligned = discrepancy()
    monkeypatch.setattr(emgsense, "trade_off", lambda _: 0)
    assert aligned < 0.6 * discrepancy()


@pytest.mark.parametrize("rate_hz", [10, 39])
def test_a_slow_envelope_is_transferred(rate_hz):
    wearer, *others = (Wearing(n, rate_hz=rate_hz, envelope=True) for n in range(3))
    result = transfer([one.record(2, 2.0) for one in others], [wearer.record(3, 2.0).signal])
    assert evaluate(result.model, wearer.record(2, seed=1)).metrics["balanced_accuracy"] > 0.8
