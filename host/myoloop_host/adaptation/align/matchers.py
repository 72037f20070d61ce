"""The matchers: several guesses at how a new wearing differs, each of which gets a vote."""

from dataclasses import dataclass
from enum import Enum, auto


class Descriptors(Enum):
    """Which of the moments a matcher looks at."""

    ALL = auto()
    ROBUST = auto()
    """Not those that depend most on the reference electrode and on hum."""
    UNPAIRED = auto()
    """No correlations, so that the channels' polarity does not matter."""


@dataclass(frozen=True, kw_only=True)
class Matcher:
    """One set of assumptions. None depends on the signal's unit, or on the armband."""

    drift: float
    """The variance of a gesture's change between wearings, as a share of that between gestures."""
    descriptors: Descriptors
    postures: int
    """How many clusters the holds are gathered into, for each gesture."""
    doubting: bool = True
    """Whether a posture's vote shrinks when another gesture is nearly as close."""


# The drifts span a band that was hardly touched to one put on again days later. The descriptors and
# the clusterings differ, so that the matchers' errors do.
MATCHERS = (
    Matcher(drift=0.01, descriptors=Descriptors.ALL, postures=6),
    Matcher(drift=0.025, descriptors=Descriptors.ALL, postures=5),
    Matcher(drift=0.06, descriptors=Descriptors.ALL, postures=4),
    Matcher(drift=0.015, descriptors=Descriptors.ROBUST, postures=4),
    Matcher(drift=0.04, descriptors=Descriptors.ROBUST, postures=5),
)
# It fits no gains and no shared drift first, so it allows for much drift.
PICKER = Matcher(drift=0.05, descriptors=Descriptors.ALL, postures=1)
POLARITY_BLIND = Matcher(drift=0.025, descriptors=Descriptors.UNPAIRED, postures=4)
