"""The matchers: several guesses at how a new wearing differs, each of which gets a vote."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Matcher:
    """One set of assumptions. None depends on the signal's unit, or on the armband."""

    drift: float
    """The variance of a gesture's change between wearings, as a share of that between gestures."""
    every_descriptor: bool
    """Otherwise it leaves out those that depend most on the reference electrode and on hum."""
    postures: int
    """How many clusters the holds are gathered into, for each gesture."""
    doubting: bool = True
    """Whether a posture's vote shrinks when another gesture is nearly as close."""


# The drifts span a band that was hardly touched to one put on again days later. Each is tried
# with and without the fragile descriptors, and the clusterings differ so that their errors do.
MATCHERS = (
    Matcher(drift=0.04, every_descriptor=True, postures=4),
    Matcher(drift=0.015, every_descriptor=True, postures=3),
    Matcher(drift=0.1, every_descriptor=True, postures=3),
    Matcher(drift=0.015, every_descriptor=False, postures=4),
    Matcher(drift=0.04, every_descriptor=False, postures=3),
    Matcher(drift=0.1, every_descriptor=False, postures=3),
)
