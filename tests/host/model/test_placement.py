import numpy as np
import pytest

from myoloop_edge import Signal
from myoloop_host.model.feature_design import design_features
from myoloop_host.model.moments import moments_of
from myoloop_host.model.placement import Geometry, Placement


def armband(layout, channels):
    random = np.random.default_rng(0)
    emg = (random.normal(0, 200, (200, channels)) @ random.random((channels, channels))).round()
    signal = Signal(emg, 200, layout)
    settings = design_features("moments", signal)
    return settings, Geometry(settings), signal.emg


@pytest.mark.parametrize(("layout", "channels"), [("ring", 3), ("ring", 8), ("grid:6x3", 18)])
@pytest.mark.parametrize("reverse", [False, True])
def test_moving_the_moments_equals_moving_the_channels(layout, channels, reverse):
    settings, geometry, emg = armband(layout, channels)
    for roll in geometry.rolls():
        placement = Placement(roll, reverse)
        expected = moments_of(settings, emg[:, geometry.order(placement)])
        assert np.array_equal(
            moments_of(settings, emg)[:, geometry.moment_order(placement)], expected
        )


@pytest.mark.parametrize("layout", ["ring", "grid:6x2", "grid:2x6"])
def test_a_slide_of_one_electrode_is_a_roll(layout):
    _, geometry, emg = armband(layout, 12)
    assert np.allclose(geometry.slid(emg, 1.0), emg[:, geometry.order(Placement(1))])


def test_a_slide_follows_a_smooth_pattern_between_the_electrodes():
    _, geometry, _ = armband("ring", 8)
    pattern = [np.cos(2 * np.pi * (np.arange(8) - shift) / 8) for shift in (0, 0.3)]
    assert np.allclose(geometry.slid(pattern[0], 0.3), pattern[1], atol=0.02)


def test_a_grid_does_not_wrap_across():
    _, geometry, _ = armband("grid:4x4", 16)
    slid = geometry.slid(np.tile([0.0, 1, 2, 3], 4), 0.0, across=1)
    assert np.allclose(slid, np.tile([0, 0, 1, 2], 4))


def test_the_moments_of_a_channel_are_those_that_it_changes():
    settings, geometry, emg = armband("ring", 8)
    dead = np.arange(8) == 1
    changed = (moments_of(settings, emg * ~dead) != moments_of(settings, emg)).any(axis=0)
    assert np.array_equal(geometry.moments_entered_by(dead), changed)
