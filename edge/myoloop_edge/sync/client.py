"""One sync: send what is spooled, and take the host's release if it is safe."""

import logging
import threading
from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from myoloop_edge.inference import bundle
from myoloop_edge.sync.chunk import digest
from myoloop_edge.sync.connection import Connection, RefusedError
from myoloop_edge.sync.enrolment import Enrolment
from myoloop_edge.sync.presence import Presence
from myoloop_edge.sync.release import MAX_BUNDLE_BYTES, Release
from myoloop_edge.sync.slots import Slots, State
from myoloop_edge.sync.spool import Entry, Spool
from myoloop_edge.util.errors import CheckError, MyoloopError

MAX_PROBLEM_LENGTH = 300
_log = logging.getLogger("myoloop")


@dataclass(frozen=True)
class Synced:
    chunks: int
    """How many the host stored."""
    recalibrating: bool
    """Whether a job for this device is waiting or running, so that it pays to ask again soon."""
    refusal: str | None
    """Why a bundle was given up during this sync."""
    wanted_s: float | None = None
    """With how much more movement the host would recalibrate, if it would."""


def sync_once(
    folder: Path,
    stop: threading.Event | None = None,
    presence: Callable[[], Presence] | None = None,
) -> Synced:
    """Raises CheckError if the host cannot be reached or believed. The next call resumes.

    A running device gives its `presence`. Otherwise it is read from the folder.
    """
    enrolment = Enrolment.load(folder)
    slots, waiting = Slots(folder), Spool(folder).waiting()
    known = slots.state().problem
    with closing(Connection(enrolment, stop or threading.Event())) as host:
        updater = _Updater(folder, host, presence or (lambda: Presence.load(folder)))
        if waiting:
            # An operator's rollback must not queue behind a long upload, nor a bad release hold
            # up the signal. Whatever fails here fails again below.
            with suppress(MyoloopError):
                updater.update(len(waiting))
        sent = sum(_send(host, entry) for entry in waiting)
        answer = updater.update(0)
    state, wanted_s = slots.state(), answer.get("wanted_s")
    news = state.problem != known or state.version is None
    return Synced(
        sent,
        answer.get("recalibrating") is True,
        state.problem if news else None,
        wanted_s if isinstance(wanted_s, float) and wanted_s > 0 else None,
    )


def _send(host: Connection, entry: Entry) -> bool:
    try:
        data = entry.path.read_bytes()
    except FileNotFoundError:
        return False  # The cap or another sync took it.
    if digest(data) != entry.sha256:
        _log.warning("set aside spooled chunk %d: the disk damaged it", entry.number)
        entry.set_aside()
        return False
    try:
        answer = host.ask("PUT", f"/chunks/{entry.sha256}", data)
    except RefusedError as error:
        if error.status != 422:
            raise
        _log.warning("set aside spooled chunk %d: %s", entry.number, error)
        entry.set_aside()
        return False
    if answer.get("stored") != entry.sha256:  # A hotel's login page also answers 200.
        raise CheckError("the answer to an upload was not a Myoloop host's receipt")
    entry.path.unlink(missing_ok=True)
    return True


class _Updater:
    def __init__(
        self, folder: Path, host: Connection, presence: Callable[[], Presence | None]
    ) -> None:
        self._folder, self._host, self._presence = folder, host, presence
        self._slots = Slots(folder)

    def update(self, waiting_chunks: int) -> dict[str, Any]:
        """Check in, and again if the release changed anything. Returns the last answer."""
        answer, release = self._check_in(waiting_chunks)
        state = self._slots.state()
        if release.next_key is not None:
            replace(Enrolment.load(self._folder), host_key=release.next_key).save(self._folder)
            _log.info("the host has a new signing key")
        elif not state.wants(release):
            return answer
        if state.wants(release):
            self._take(release, state)
        answer, latest = self._check_in(waiting_chunks)
        if self._slots.state().wants(latest) and latest.sequence != release.sequence:
            answer["recalibrating"] = True  # A job has just ended, so there is more to fetch.
        return answer

    def _take(self, release: Release, state: State) -> None:
        presence = self._presence()
        is_late = presence is not None and release.wearing not in (None, presence.wearing)
        if is_late and not release.pinned and state.sha256 not in (None, release.sha256):
            reason = f"version {release.version} came after the wearing that it was made for"
            self._slots.decline(release, reason)
            return
        data = self._host.request("GET", f"/bundles/{release.version}", None, MAX_BUNDLE_BYTES)
        self._slots.install(release, data)

    def _check_in(self, waiting_chunks: int) -> tuple[dict[str, Any], Release]:
        enrolment, state = Enrolment.load(self._folder), self._slots.state()
        presence, installed = self._presence(), self._slots.release(state.sha256)
        report = {
            "version": state.version,
            "sha256": state.sha256,
            "calibration": installed and installed.calibration,
            "sequence": state.settled,
            "held": state.held,
            "problem": state.problem and state.problem[:MAX_PROBLEM_LENGTH],
            "refused": state.refused,
            "refusal": state.refusal and state.refusal[:MAX_PROBLEM_LENGTH],
            "waiting_chunks": waiting_chunks,
            "wearing": presence and presence.wearing,
            "running": presence and presence.sha256,
            "bundle_format": bundle.FORMAT_VERSION,
            "host_key": enrolment.host_key,
        }
        answer = self._host.ask("POST", "/check-in", report)
        statement, signature = str(answer.get("release")), str(answer.get("signature"))
        return answer, Release.verify(statement, signature, enrolment)
