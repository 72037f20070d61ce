"""What a recording session asks of the wearer, and how a terminal shows it."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, Protocol

from myoloop_edge.live.levels import Levels
from myoloop_edge.live.terminal import BOLD, GREEN, PLAIN, RED, YELLOW, Line, Panel, bar
from myoloop_edge.sources.base import Stream
from myoloop_edge.util.arrays import Array

Phase = Literal["check", "wait", "relax", "make", "free"]

_STYLES = {"check": BOLD, "wait": BOLD, "relax": YELLOW, "make": GREEN, "free": GREEN}


@dataclass(frozen=True)
class Prompt:
    phase: Phase
    title: str
    seconds: float
    """How long it lasts, which may be without end."""
    keys: str = ""
    """What the keys do meanwhile."""


class Prompter(Protocol):
    """Stands between a session and the wearer: a terminal, or the studio's page."""

    @property
    def attended(self) -> bool:
        """Whether somebody is there to answer, and to stop a take that keeps failing."""

    def start(self, stream: Stream) -> None:
        """Hear what the source delivers, before any prompt."""

    def show(self, prompt: Prompt, done_s: float, trouble: str, values: Array | None) -> str:
        """Called for each block of `values`, and often without any. Returns a key just pressed."""

    def announce(self, line: str) -> None:
        """Tell what `show` shows, for a prompter that cannot show it."""

    def say(self, line: str) -> None:
        """Tell of something that has happened."""

    def repeat(self, take: str, problem: str) -> None:
        """Tell why a take is asked for again."""


class TerminalPrompter:
    """`pressed` gives the key just pressed. Without it, nobody is there to be asked."""

    def __init__(self, panel: Panel, pressed: Callable[[], str] | None) -> None:
        self.attended = pressed is not None
        self._panel, self._pressed, self._levels = panel, pressed, Levels()

    def start(self, stream: Stream) -> None:
        self._levels = Levels(stream.envelope)

    def show(self, prompt: Prompt, done_s: float, trouble: str, values: Array | None) -> str:
        if values is not None:
            self._levels.add(values)
        self._panel.draw(lambda: self._frame(prompt, done_s, trouble))
        return self._pressed() if self._pressed else ""

    def announce(self, line: str) -> None:
        if not self._panel.live:
            self._panel.say(line)

    def say(self, line: str) -> None:
        self._panel.say(line)

    def repeat(self, take: str, problem: str) -> None:
        self._panel.say(f"{take} will be taken again: {problem}.")

    def _frame(self, prompt: Prompt, done_s: float, trouble: str) -> list[Line]:
        if prompt.seconds < math.inf:
            clock = f"{'':12}{bar(done_s / prompt.seconds)} {math.ceil(prompt.seconds - done_s)}"
        else:
            clock = f"{done_s:.0f} s" if prompt.phase == "free" else ""
        return [
            (prompt.title, _STYLES[prompt.phase]),
            (clock, _STYLES[prompt.phase]),
            (trouble, RED),
            *self._levels.lines(),
            (f"{prompt.keys * self.attended}   Ctrl-C: save and stop".strip(), PLAIN),
        ]
