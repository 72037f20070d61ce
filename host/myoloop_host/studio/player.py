"""Runs a bundle on the band with the live loop of `myoloop run`, and plays the game with it."""

from collections.abc import Callable
from dataclasses import asdict
from typing import Any

from myoloop_edge.inference.bundle import Bundle
from myoloop_edge.inference.decisions import Decision
from myoloop_edge.inference.pipeline import Pipeline, with_gate
from myoloop_edge.live.loop import live_updates
from myoloop_host.studio.band import Band
from myoloop_host.studio.game import Game


class Player:
    """Any thread may set `gate` and `game`. A new gate counts from the next `run`."""

    def __init__(self, bundle: Bundle, gate: float, wake: str | None) -> None:
        self.gate = self._running_gate = gate
        self.game: Game | None = None
        self.view: dict[str, Any] | None = None
        self._pipeline = Pipeline(bundle.with_gate(gate))
        self._settings, self._wake = bundle.settings, wake

    def run(self, band: Band, finish: Callable[[Game], None]) -> None:
        """Until it is interrupted. `finish` gets each game that is played to its end."""
        if (gate := self.gate) != self._running_gate:
            self._pipeline, self._running_gate = with_gate(self._pipeline, gate), gate
        self._pipeline.reset()
        try:
            for update in live_updates(band, self._pipeline, self._settings):
                decision = update.decision
                if (game := self.game) and decision.end > decision.start:
                    game.play(decision, self._settings.hop_ms / 1000)
                    if game.over:
                        self.game = None
                        finish(game)
                    band.source.cue(self._cue(game, decision))
                self.view = {
                    **asdict(decision),
                    "arrived": update.time - (update.latency_ms or 0) / 1000,
                    "game": game.view() if game and not game.over else None,
                }
                band.on_news()
        finally:
            self.view = None

    def _cue(self, game: Game, decision: Decision) -> str:
        if game.over:
            return ""
        return self._wake if self._wake and not decision.awake else game.good_move()
