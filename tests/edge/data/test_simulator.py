import numpy as np

from myoloop_edge.data.simulator import Wearing


def pattern(wearing):
    """Log strength, gestures x electrodes."""
    recording = wearing.record(2)
    emg = recording.signal.emg
    return np.log([emg[recording.label == n].std(axis=0) for n in range(len(recording.gestures))])


def test_turning_by_one_electrode_moves_every_channel_along():
    plain, turned = pattern(Wearing()), pattern(Wearing(turn_degrees=45))
    assert np.abs(np.roll(plain, -1, axis=1) - turned).max() < 0.1
    assert np.abs(plain - turned).max() > 0.5


def test_drift_differs_from_day_to_day_and_repeats():
    first, again, second = (pattern(Wearing(drift=0.3, day=day)) for day in (1, 1, 2))
    assert np.array_equal(first, again)
    assert np.abs(first - second)[1:].mean() > 0.2
