import math

import pytest

from myoloop_edge import Decision, InputError
from myoloop_host.studio.game import Attempt, Game, score

CONTROLS = {"left": "flexion", "right": "extension"}


def attempt(*steps):
    """At a target 0.75 away and 0.25 wide, which is two bits. Each step takes half a second."""
    made = Attempt(0.75, 0.25)
    for step in steps:
        made.move(step, 0.5)
    return made


def test_the_measures_of_a_worked_example():
    straight = attempt(0.25, 0.5, 0, 0)
    overshot = attempt(0.75, 0.25, 0.5, -0.25, 0, 0)  # The field's edge stops the third step.
    passed_through = attempt(0.75, 0, -0.5)
    result = score([straight, overshot, passed_through], 1, 1.0, True)
    assert result.completion_rate == pytest.approx(2 / 3)
    assert result.throughput_bits_per_s == pytest.approx((2 / 1 + 2 / 2) / 2)
    assert result.path_efficiency == pytest.approx((1 + 0.75 / 1.25) / 2)
    assert result.overshoots_per_target == pytest.approx(2 / 3)


def played(player, intensity=1.0, brief=False):
    game, windows = Game(CONTROLS, brief), 0
    while not game.over:
        gesture = player(game) if not brief or windows % 20 < 3 else "rest"
        game.play(Decision(0, 1, gesture, intensity, "rest", 1.0), 0.05)
        windows += 1
    return score(game.attempts, 1, 1.0, True)


def test_intensity_sets_the_speed_and_wrong_gestures_reach_nothing():
    strong, light = (played(Game.good_move, intensity) for intensity in (1.0, 0.0))
    assert (strong.completion_rate, light.completion_rate, strong.targets) == (1, 1, 6)
    assert strong.throughput_bits_per_s > 2 * light.throughput_bits_per_s
    for useless in (None, "fist"):
        result = played(lambda _, gesture=useless: gesture)
        assert (result.completion_rate, result.throughput_bits_per_s) == (0, None)


@pytest.mark.parametrize("intensity", [0.0, 0.5, 1.0])
def test_brief_steps_reach_every_target(intensity):
    result = played(Game.good_move, intensity, brief=True)
    assert result.completion_rate == 1
    assert math.isclose(result.path_efficiency, 1)


@pytest.mark.parametrize("controls", [{}, {"left": "a"}, {"left": "a", "right": "a"}])
def test_controls_must_lead_both_ways(controls):
    with pytest.raises(InputError):
        Game(controls, brief=False)
