"""What a teacher learns from."""

from dataclasses import dataclass

from myoloop_edge.data.recording import Signal
from myoloop_edge.dsp.settings import FeatureSettings
from myoloop_host.model.stored_signal import StoredSignal
from myoloop_host.training.budget import TrainingBudget


@dataclass(frozen=True, eq=False)
class TransferTask:
    settings: FeatureSettings
    """The student's. A teacher shares its filter and its windows."""
    gestures: tuple[str, ...]
    sources: list[StoredSignal]
    """Labelled signal, one for each person or wearing."""
    target: StoredSignal
    """The wearer's signal. Its labels are 0 for every window that spans no gap."""
    seed: int
    budget: TrainingBudget
    labelled: StoredSignal | None = None
    """The wearer's own labelled signal, to fine-tune on."""

    @property
    def signal(self) -> Signal:
        """The target's."""
        one = self.settings
        return Signal(self.target.emg, one.rate_hz, one.layout, one.scale, envelope=one.envelope)
