"""Records takes and ordinary activity with the session of `myoloop record`, for the page."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from myoloop_edge.data.recording import Recording
from myoloop_edge.live.prompts import Prompt
from myoloop_edge.live.session import Session
from myoloop_edge.live.takes import Take
from myoloop_edge.sources.base import Stream
from myoloop_edge.util.arrays import Array
from myoloop_host.studio.band import Band
from myoloop_host.studio.choices import Choices, Slot


class Recorder(ABC):
    """A prompter whose `view` the page shows. It stays until it is done or interrupted."""

    attended = True

    def __init__(self) -> None:
        self.view: dict[str, Any] = {"phase": "check", "seconds": 1, "done_s": 0}

    @abstractmethod
    def run(self, band: Band) -> None: ...

    def start(self, stream: Stream) -> None:  # noqa: B027
        pass

    def show(self, prompt: Prompt, done_s: float, trouble: str, values: Array | None) -> str:
        faults = "" if values is None else trouble  # The page tells of an outage by itself.
        self._update(phase=prompt.phase, seconds=prompt.seconds, done_s=done_s, faults=faults)
        return ""

    def announce(self, line: str) -> None:  # noqa: B027
        pass

    def say(self, line: str) -> None:  # noqa: B027
        pass

    def repeat(self, take: str, problem: str) -> None:
        self._update(spoilt=problem)

    def _update(self, **changes: Any) -> None:
        self.view = {**self.view, **changes}


@dataclass(eq=False)
class TakeRecorder(Recorder):
    choices: Choices
    slots: Sequence[Slot]
    strict: bool
    """Whether a faulty electrode holds the recording up."""
    keep: Callable[[Slot, Take], None]

    def __post_init__(self) -> None:
        super().__init__()
        self._update(slots=self.slots, done=0, strict=self.strict)

    def run(self, band: Band) -> None:
        session = Session(band, self)
        session.check_electrodes(self.strict)
        for done, slot in enumerate(self.slots):
            self._update(done=done, spoilt="", phase="relax", done_s=0)
            index = self.choices.slots.index(slot)
            self.keep(slot, session.take(self.choices.plan, index, self.strict))


@dataclass(eq=False)
class ActivityRecorder(Recorder):
    seconds: float
    keep: Callable[[Recording | None], None]

    def __post_init__(self) -> None:
        super().__init__()
        self._update(phase="free", seconds=self.seconds)

    def run(self, band: Band) -> None:
        """If it is cut short, `keep` still gets what there is."""
        session = Session(band, self)
        try:
            session.record_freely(self.seconds, gestures=False)
        finally:
            self.keep(session.finish())
