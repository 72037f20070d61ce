"""The method's settings. None depends on the signal's unit, and one set serves every armband."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Matcher:
    """One opinion on what is not known beforehand about a new wearing."""

    drift: float
    """The variance of a gesture's change between wearings, as a share of that between gestures."""
    every_descriptor: bool
    """Otherwise it leaves out those that depend most on the reference electrode and on hum."""
    postures: int
    """How many clusters the holds are gathered into, for each gesture."""
    doubting: bool = True
    """Whether a posture's vote shrinks when another gesture is nearly as close."""


@dataclass(frozen=True)
class Design:
    """The switches exist for the ablation benchmark."""

    matchers: tuple[Matcher, ...] = (
        Matcher(0.04, True, 4),
        Matcher(0.015, True, 3),
        Matcher(0.1, True, 3),
        Matcher(0.015, False, 4),
        Matcher(0.04, False, 3),
        Matcher(0.1, False, 3),
    )
    search_placement: bool = True
    use_order: bool = True
    """Otherwise each window is a hold of its own."""
    use_pseudo_labels: bool = True
    protect_unseen: bool = True
    judge: bool = True
