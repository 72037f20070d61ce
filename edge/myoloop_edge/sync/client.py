"""One sync: send what is spooled, and take the host's release if it is safe."""

import logging
import threading
from contextlib import closing, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from myoloop_edge.sync.chunk import digest
from myoloop_edge.sync.connection import Connection, RefusedError
from myoloop_edge.sync.enrolment import Enrolment
from myoloop_edge.sync.release import MAX_BUNDLE_BYTES, Release
from myoloop_edge.sync.slots import Slots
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


def sync_once(folder: Path, stop: threading.Event | None = None) -> Synced:
    """Raises CheckError if the host cannot be reached or believed. The next call resumes."""
    enrolment = Enrolment.load(folder)
    slots, waiting = Slots(folder), Spool(folder).waiting()
    known = slots.state().problem
    with closing(Connection(enrolment, stop or threading.Event())) as host:
        if waiting:
            # An operator's rollback must not queue behind a long upload, nor a bad release hold
            # up the signal. Whatever fails here fails again below.
            with suppress(MyoloopError):
                _update(host, enrolment, slots, len(waiting))
        sent = sum(_send(host, entry) for entry in waiting)
        recalibrating = _update(host, enrolment, slots, 0)
    state = slots.state()
    news = state.problem != known or state.version is None
    return Synced(sent, recalibrating, state.problem if news else None)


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


def _update(host: Connection, enrolment: Enrolment, slots: Slots, waiting_chunks: int) -> bool:
    """Check in, and again if a release changed the state. Returns whether more is coming."""

    def check_in() -> dict[str, Any]:
        state = slots.state()
        report = {
            "version": state.version,
            "sequence": state.settled,
            "held": state.held,
            "problem": state.problem and state.problem[:MAX_PROBLEM_LENGTH],
            "waiting_chunks": waiting_chunks,
        }
        return host.ask("POST", "/check-in", report)

    answer = check_in()
    release = Release.verify(str(answer.get("release")), str(answer.get("signature")), enrolment)
    if slots.state().wants(release):
        bundle = host.request("GET", f"/bundles/{release.version}", None, MAX_BUNDLE_BYTES)
        slots.install(release, bundle)
        before, answer = answer, check_in()
        if answer.get("release") != before["release"]:
            return True  # A job has just ended, so there is more to fetch.
    return answer.get("recalibrating") is True
