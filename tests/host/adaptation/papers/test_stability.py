"""Cases worked out by hand from Algorithms 1 and 2 of the SCADANN paper."""

import numpy as np
import pytest

from myoloop_edge import Signal
from myoloop_host.adaptation.papers.stability import Heuristic
from myoloop_host.model.feature_design import design_features

# Capitals are sure (entropy 0.11 nats). Small letters lean to a gesture (0.86 nats), a rise of
# more than 0.25. `?` leans to C, and is too unsure ever to be stable.
OUTPUTS = {
    "A": (0.98, 0.01, 0.01),
    "B": (0.01, 0.98, 0.01),
    "C": (0.01, 0.01, 0.98),
    "a": (0.55, 0.40, 0.05),
    "b": (0.40, 0.55, 0.05),
    "?": (0.30, 0.30, 0.40),
}
HEURISTIC = Heuristic(unstable_len=5, threshold_stable=0.65, max_len_unstable=8, max_look_back=3)


def relabel(stream):
    labels = HEURISTIC.pseudo_labels(np.array([OUTPUTS[letter] for letter in stream]))
    return "".join("ABC-"[label] for label in labels)


@pytest.mark.parametrize(
    ("stream", "expected", "why"),
    [
        ("AAAAAAA", "AAAAAAA", "stable predictions are kept"),
        ("BAAAAAA", "AAAAAAA", "the first gesture is the median of the first windows"),
        ("AAAAABCAAAAA", "AAAAAAAAAAAA", "a blip takes the label around it"),
        ("AAAAABBBBBB", "AAAAABBBBBB", "a clean change stays where it is"),
        ("AAAAAaabBBBBB", "AAAAABBBBBBBB", "the look-back moves a change to the rise in entropy"),
        ("AAAaaaaaBBBBB", "AAAAAAAABBBBB", "a rise before the look-back is not seen"),
        ("AAAAAaabAAAAA", "AAAAAAAAAAAAA", "there is no look-back without a change"),
        ("AAAAA????BBBBB", "AAAAABBBBBBBBB", "7 unstable windows are under the limit of 8"),
        ("AAAAA?????BBBBB", "AAAAA--------BB", "8 are not, and are dropped"),
        ("AAAAA?????AAAAA", "AAAAA--------AA", "also when the gesture stays the same"),
        ("AAAAABBBB", "AAAAA----", "an instability that never ends is dropped"),
        ("AAAAAbbbbbbbb", "AAAAA--------", "a median under the threshold is never stable"),
    ],
)
def test_algorithm_1(stream, expected, why):
    assert relabel(stream) == expected, why


def test_algorithm_2_counts_from_the_start_of_the_look_back():
    outputs = np.array([OUTPUTS[letter] for letter in "AAAAAAAAaabBB"])
    assert HEURISTIC.start_of_change(outputs, first_unstable=10) == 8
    assert HEURISTIC.start_of_change(outputs[7:], first_unstable=2) == 1


def test_hyperparameters_are_the_papers():
    settings = design_features("tsd", Signal(np.zeros((1, 10)), 1000))
    assert Heuristic.for_model(settings, 7) == Heuristic(30, 0.85, 40, 10, 0.25)
    assert Heuristic.for_model(settings, 11).threshold_stable == 0.65
