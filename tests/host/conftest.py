import pytest

from myoloop_edge.data.simulator import Wearing

GESTURES = ("rest", "flexion", "extension", "fist")


@pytest.fixture(scope="session")
def record():
    """A function giving a short simulated recording of four gestures."""
    from myoloop_edge import Recording, Signal
    from myoloop_edge.inference.labels import sample_labels

    def make(repetitions=2, hold_s=1.5, seed=0, gain=1, **wearing):
        one = Wearing(**wearing).record(repetitions, hold_s, seed, GESTURES)
        signal = Signal(one.signal.emg * gain, one.signal.rate_hz, "ring")
        return Recording(signal, sample_labels(one, GESTURES, ""), GESTURES)

    return make


@pytest.fixture(scope="session")
def accuracy():
    """Unlike `evaluate`, it makes no bundle to draw the gate's curve with."""
    from myoloop_host.evaluation.evaluate import evaluate_loaded

    return lambda model, recording: evaluate_loaded(model, recording).metrics["balanced_accuracy"]


@pytest.fixture(scope="session")
def small(record):
    """A function from a network's name to a briefly trained model."""
    from functools import cache

    from myoloop_host.training.budget import TrainingBudget, using_budget
    from myoloop_host.training.train import train

    @cache
    def model(network):
        features = {"dnn": "moments", "convnet": "spectrogram", "tcn": "raw"}[network]
        with using_budget(TrainingBudget(length=0.15)):
            return train([record()], features=features, network=network)

    return model
