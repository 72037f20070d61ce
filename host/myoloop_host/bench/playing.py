"""Plays recordings to a bundle as one stream, and scores what the device made of each."""

from dataclasses import dataclass

import numpy as np

from myoloop_edge.data.gestures import find_rest
from myoloop_edge.data.recording import UNLABELLED, Recording
from myoloop_edge.inference.bundle import Bundle
from myoloop_edge.inference.decisions import NO_GESTURE
from myoloop_edge.inference.engines import open_engine
from myoloop_edge.inference.labels import runs, sample_labels, window_labels
from myoloop_edge.util.arrays import Array
from myoloop_host.evaluation.scores import balanced_accuracy

# One or two gestures are often right by chance, wherever the band sits.
_RIGHT_IN_A_ROW = 3
_BLOCK_SAMPLES = 1 << 16


@dataclass(frozen=True)
class Played:
    """For each window of one recording: its label, and what the device made of it."""

    truth: Array
    top: Array
    decided: Array
    settled: Array
    turn_degrees: Array
    rest: int | None

    def first(self, windows: int) -> "Played":
        columns = self.truth, self.top, self.decided, self.settled, self.turn_degrees
        truth, top, decided, settled, turn_degrees = (column[:windows] for column in columns)
        return Played(truth, top, decided, settled, turn_degrees, self.rest)

    @property
    def accuracy(self) -> float:
        labelled = self.truth != UNLABELLED
        return 100 * balanced_accuracy(self.truth[labelled], self.top[labelled])

    @property
    def right(self) -> float:
        return self._of_movements(self.decided == self.truth)

    @property
    def wrong(self) -> float:
        idle = (self.decided == NO_GESTURE) | (self.decided == self.rest)
        return self._of_movements((self.decided != self.truth) & ~idle)

    def until_it_works(self) -> tuple[float, float]:
        """The windows, and the movements, that pass before three movements in a row are right.

        A movement is right if at least half of its windows are decided as it. The windows are
        counted up to the first right decision of the three. Both are NaN if it never works.
        """
        movements = [
            (start, self.decided[start:end] == gesture)
            for start, end, gesture in runs(self.truth)
            if gesture not in (UNLABELLED, self.rest)
        ]
        is_right = [right_windows.mean() >= 0.5 for _, right_windows in movements]
        for index, (start, right_windows) in enumerate(movements):
            if sum(is_right[index : index + _RIGHT_IN_A_ROW]) == _RIGHT_IN_A_ROW:
                return start + int(right_windows.argmax()), index
        return np.nan, np.nan

    def _of_movements(self, counted: Array) -> float:
        """Not a number if there is no movement."""
        moving = (self.truth != UNLABELLED) & (self.truth != self.rest)
        return 100 * float(counted[moving].mean()) if moving.any() else float("nan")


def play(bundle: Bundle, *parts: Recording) -> list[Played]:
    """Give one new stream these recordings end to end. Windows across two of them are left out."""
    engine, settings = open_engine(bundle), bundle.settings
    played = []
    for part in parts:
        emg = settings.conform(part.signal).emg
        emg = np.ascontiguousarray(emg[: len(emg) // settings.hop * settings.hop])
        blocks = (emg[at : at + _BLOCK_SAMPLES] for at in range(0, len(emg), _BLOCK_SAMPLES))
        rows = [
            (outcome.top_gesture, outcome.gesture, outcome.settled, outcome.turn_degrees)
            for block in blocks
            for outcome in engine.push(block)
        ]
        count = settings.count_windows(len(emg))
        truth = np.full(count, UNLABELLED)
        if part.label is not None:
            truth = window_labels(settings, sample_labels(part, bundle.gestures, "it")[: len(emg)])
        top, decided, settled, turn_degrees = np.array(rows[-count:]).T
        played.append(
            Played(truth, top, decided, settled, turn_degrees, find_rest(bundle.gestures))
        )
    return played
