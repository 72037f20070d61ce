"""What a teacher learns from."""

from dataclasses import dataclass

from myoloop_edge.recording import Signal
from myoloop_edge.settings import FeatureSettings
from myoloop_host.replay import Replay


@dataclass(frozen=True, eq=False)
class Lesson:
    settings: FeatureSettings
    """The student's. A teacher shares its filter and its windows."""
    gestures: tuple[str, ...]
    sources: list[Replay]
    """Labelled signal, one for each person or wearing."""
    target: Replay
    """The wearer's signal. Its labels are 0 for every window that spans no gap."""
    seed: int
    labelled: Replay | None = None
    """The wearer's own labelled signal, to fine-tune on."""

    @property
    def signal(self) -> Signal:
        """The target's."""
        one = self.settings
        return Signal(self.target.emg, one.rate_hz, one.layout, one.scale, envelope=one.envelope)
