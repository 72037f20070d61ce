"""A week of one wearer from real recordings: a device that syncs, beside the same device alone.

Each day is one later wearing. Its fit part is worn, without labels, while the device syncs with a
real server. Its test part is then decided by the running bundle and scored, and is never spooled.
"""

import shutil
import tempfile
import time
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from itertools import cycle
from pathlib import Path

import numpy as np

from myoloop_edge.data.gestures import find_rest
from myoloop_edge.data.recording import Recording
from myoloop_edge.inference.decisions import NO_GESTURE, Decision
from myoloop_edge.inference.labels import sample_labels, window_labels
from myoloop_edge.inference.pipeline import Pipeline
from myoloop_edge.sync.client import sync_once
from myoloop_edge.sync.device import Device
from myoloop_edge.sync.recorder import CHUNK_S
from myoloop_edge.util.errors import CheckError
from myoloop_edge.util.processes import Server, wait_for
from myoloop_host.bench.electrode_faults import kill_channels
from myoloop_host.bench.playing import Played
from myoloop_host.model.exporting import make_bundle
from myoloop_host.server import backup, fleet, overview
from myoloop_host.server.store import Store
from myoloop_host.training.train import train
from myoloop_host.util.subjects import find_wearings

SETS = ("month", "turns", "clinic")
ORDINARY, OFFLINE, DEAD_ELECTRODE = "ordinary", "offline", "dead electrode"
BACKUP, CALIBRATION, RESTORE = "backup", "new calibration", "restore"
WEEK = (ORDINARY, OFFLINE, BACKUP, DEAD_ELECTRODE, CALIBRATION, ORDINARY, RESTORE)
COUNTS = ("Wearings", "Recalibrated", "Over 2 points less accurate", "Over 2 points less right")
WORST = ("Worst change in accuracy", "Worst change in right")

_WORN_S = 100  # A shorter fit part is played again.
_JOB_S = 5  # Of signal that passes before a job's result is fetched, however long it really takes.
_HARM_POINTS = 2
_SPOOL_BYTES = 256 << 20


@dataclass(frozen=True)
class Day:
    """Each pair is the device alone, and the device with sync."""

    event: str
    worn: tuple[Played, Played]
    test: tuple[Played, Played]
    recalibrated: bool
    """Whether the test part was decided by another bundle than the calibration's."""


class _Clinic:
    """A server, one enrolled device, and what their operator does."""

    def __init__(self, calibration: Recording, folder: Path, stack: ExitStack) -> None:
        self._data, self._backup = folder / "data", folder / "backup.zip"
        self.folder, self._model = folder / "device", train([calibration])
        self._server = stack.enter_context(Server(self._data, "--jobs", 1))
        self._calibration = fleet.Calibration.of(self._model)
        with Store(self._data) as store:
            fleet.enrol(store, "wearer", self._calibration, self.folder, self._server.url)
            self._device = store.named("wearer")["id"]
        sync_once(self.folder)

    def alone(self) -> Pipeline:
        """The device without sync, which is given each calibration by hand."""
        return Pipeline(make_bundle(self._model))

    def calibrate(self, recording: Recording) -> None:
        self._model = train([recording])
        self._calibration = fleet.Calibration.of(self._model)
        self._publish()

    def back_up(self) -> None:
        with Store(self._data) as store:
            backup.back_up(store, self._backup)

    def lose_the_disk_and_restore(self) -> None:
        """The backup lacks the newest calibration, and the dashboard must say so."""
        self._server.stop()
        shutil.rmtree(self._data)
        backup.restore(self._data, self._backup)
        self._server.start()
        with Store(self._data) as store:
            fleet.confirm(store, self._device)
            sync_once(self.folder)
            notices = overview.detail(store, self._device).notices
        if not any("calibration that is lost" in notice.text for notice in notices):
            raise CheckError("the dashboard does not say that the calibration was lost")
        self._publish()

    def _publish(self) -> None:
        with Store(self._data) as store:
            fleet.publish(store, self._device, self._calibration)


def live_a_week(subject: Path, week: Sequence[str] = WEEK) -> list[Day]:
    """With fewer wearings than days, they are worn again."""
    first, *later = find_wearings(subject)
    days = []
    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        clinic = _Clinic(Recording.load(first.fit), Path(folder), stack)
        for event, wearing in zip(week, cycle(later), strict=False):
            fit, test = Recording.load(wearing.fit), Recording.load(wearing.test)
            if event == DEAD_ELECTRODE:
                fit, test = (replace(one, signal=kill_channels(one.signal)) for one in (fit, test))
            if event == RESTORE:
                clinic.lose_the_disk_and_restore()
            if event == CALIBRATION:
                _wear(clinic, fit, online=False)  # This is still in the spool when it is published.
                clinic.calibrate(fit)
                sync_once(clinic.folder)
            days.append(_live_a_day(clinic, event, fit, test))
            if event == BACKUP:
                clinic.back_up()
    return days


def _live_a_day(clinic: _Clinic, event: str, fit: Recording, test: Recording) -> Day:
    device, worn, decided = _wear(clinic, fit, online=event != OFFLINE)
    alone = clinic.alone()
    worn_alone = alone.push(device.settings.conform(worn.signal).emg)
    alone.reset()
    emg, release = device.settings.conform(test.signal).emg, device.running.release
    tested = alone.push(emg), device.running.pipeline.push(emg)
    return Day(
        event,
        (_played(device, worn, worn_alone), _played(device, worn, decided)),
        (_played(device, test, tested[0]), _played(device, test, tested[1])),
        release is not None and release.wearing is not None,
    )


def _wear(
    clinic: _Clinic, fit: Recording, *, online: bool
) -> tuple[Device, Recording, list[Decision]]:
    """Start the device anew, and play to it a second at a time. Its clocks follow the signal."""
    assert fit.label is not None
    repeats, seconds, started_at = -int(-_WORN_S // fit.signal.seconds), 0, time.time()
    signal = replace(fit.signal, emg=np.tile(fit.signal.emg, (repeats, 1)))
    worn = replace(fit, signal=signal, label=np.tile(fit.label, repeats))
    device = Device(
        clinic.folder, CHUNK_S, _SPOOL_BYTES, clocks=lambda: (seconds, started_at + seconds)
    )
    emg, second = device.settings.conform(signal).emg, round(signal.rate_hz)
    decisions: list[Decision] = []
    result_at = None
    device.sync_due.set()
    for start in range(0, len(emg), second):
        device.follow()
        if online and result_at == seconds:
            wait_for(lambda: not device.sync().recalibrating, "the job", 0.2)
            result_at = None
        elif online and result_at is None and device.sync_due.is_set():
            result_at = seconds + _JOB_S if device.sync().recalibrating else None
        decisions += device.push(emg[start : start + second])
        seconds += 1
        _spool(device)
    device.reset()
    _spool(device)
    return device, worn, decisions


def _spool(device: Device) -> None:
    while not device.unspooled.empty():
        device.spool_next()


def _played(device: Device, recording: Recording, decisions: Sequence[Decision]) -> Played:
    gestures = device.gestures
    truth = window_labels(device.settings, sample_labels(recording, gestures, "the wearing"))
    index: dict[str | None, int] = {name: number for number, name in enumerate(gestures)}
    rows = [
        (index[one.top_gesture], index.get(one.gesture, NO_GESTURE), one.settled, one.turn_degrees)
        for one in decisions
    ]
    top, decided, settled, turn_degrees = np.array(rows).T
    return Played(truth, top, decided, settled, turn_degrees, find_rest(gestures))


def score_week(subject: Path) -> dict[str, float]:
    days, scores = live_a_week(subject), dict[str, float]()
    measures = {
        "Accuracy": [[part.accuracy for part in day.test] for day in days],
        "Right": [[part.right for part in day.test] for day in days],
        "Wrong": [[part.wrong for part in day.test] for day in days],
        "Right while worn": [[part.right for part in day.worn] for day in days],
    }
    for name, pairs in measures.items():
        scores[f"{name}, alone"], scores[f"{name}, with sync"] = np.mean(pairs, axis=0)
    changes = [np.diff(measures[name]).ravel() for name in ("Accuracy", "Right")]
    harmed = (int(np.sum(change < -_HARM_POINTS)) for change in changes)
    counts = [len(days), sum(day.recalibrated for day in days), *harmed]
    scores |= dict(zip(COUNTS, map(float, counts), strict=True))
    return scores | dict(zip(WORST, map(min, changes), strict=True))
