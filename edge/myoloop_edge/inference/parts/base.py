"""What every optional part of a bundle provides, and where it can act on a window.

A *part* is what a bundle stores. Its *stage* is what runs on one stream, and holds the state.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, ClassVar, Self

import numpy as np

from myoloop_edge.inference.decisions import Outcome
from myoloop_edge.util.archive import Archive
from myoloop_edge.util.arrays import Array
from myoloop_edge.util.fields import Fields

if TYPE_CHECKING:
    from myoloop_edge.inference.bundle import Bundle


@dataclass(eq=False)
class Batch:
    """Consecutive windows on their way through the stages. Each array has a row for each."""

    filtered_q6: Array
    """int64, windows x channels x samples, as the armband numbers its channels."""
    level_q6: Array
    features_q16: Array
    """int32. The network is given them as the stages leave them; they must stay under 2**23."""
    faults: Array
    """Windows x channels, as the armband numbers them: each electrode's `Fault`."""
    moments_q16: Array = field(init=False)
    """int32, descriptor by descriptor, which the wearer's stage sets. Where the features are
    the moments, this is the same array as `features_q16`: change it in place, and once."""
    missing: Array = field(init=False)
    """bool, windows x channels: the channels whose features and moments mean nothing. A stage
    that moves features between channels moves these with them."""
    lost: Array | None = None
    """bool, windows x moments: those that the stand-in has guessed, if it has guessed any."""
    stopped: Array = field(init=False)
    """bool: there will be no decision, for a fault or for silence. Learn nothing from these."""
    settled: Array = field(init=False)
    turn_degrees: Array = field(init=False)
    tracker_crc32: list[int] = field(init=False)
    top: Array = field(init=False)
    confidence_q15: Array = field(init=False)
    """This and `top` are the network's, so they are there from `before_vote` on."""
    withheld: Array = field(init=False)
    """A `Withheld` for each window. One that has a reason votes for no gesture."""

    def __post_init__(self) -> None:
        count = len(self.level_q6)
        self.missing = self.faults != 0
        self.stopped = self.missing.any(axis=1)
        self.settled = np.ones(count, dtype=bool)
        self.turn_degrees = np.zeros(count, dtype=np.int64)
        self.tracker_crc32 = [0] * count
        self.withheld = np.zeros(count, dtype=np.int64)


class Stage:
    """A part at work on one stream. At each step the stages run in the order of their tags."""

    def reset(self) -> None:
        """There was a gap in the signal. What should outlive a gap is kept."""

    def learnt(self) -> bytes:
        """What it has learnt from the signal, if anything, in the bytes of the C core's state."""
        return b""

    def recall(self, learnt: bytes) -> None:
        """Take on what a stage of the same bundle has learnt."""

    def before_network(self, batch: Batch) -> None:
        """May change the features and the moments."""

    def before_vote(self, batch: Batch) -> None:
        """May give windows a reason in `withheld`."""

    def after_vote(self, batch: Batch, outcomes: list[Outcome]) -> list[Outcome]:
        """May change the decisions."""
        return outcomes


class Part(ABC):
    NAME: ClassVar[str]
    """Its key under the manifest's `parts`, and the folder of its arrays."""
    TAG: ClassVar[int]
    """Its number in an image, as in `myoloop_private.h`."""

    @abstractmethod
    def store(self, archive: Archive) -> dict[str, object]:
        """Put its arrays in the archive, and return its entry for the manifest."""

    @classmethod
    @abstractmethod
    def restore(cls, archive: Archive, bundle: "Bundle") -> Self:
        """Read it back, and refuse all that the C core's loader refuses.

        `bundle` has the parts with lower tags.
        """

    @classmethod
    def entry(cls, archive: Archive) -> Fields:
        """What `store` returned."""
        return archive.fields.section("parts").section(cls.NAME)

    @abstractmethod
    def image_arrays(self, bundle: "Bundle") -> list[Array]:
        """What the image holds of it, in order. Each is padded to 4 bytes."""

    @abstractmethod
    def start(self, bundle: "Bundle") -> Stage:
        """A stage that has seen no signal."""
