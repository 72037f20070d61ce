"""What an operator should know of a device, in words, the gravest first."""

import time
from typing import TYPE_CHECKING, Any, Literal

from pydantic import BaseModel, Field

if TYPE_CHECKING:
    from myoloop_host.server.overview import Device

LEVELS = ("urgent", "check", "note")
_SILENT_S = 2 * 86400
# Shares are believed once they rest on this much signal, or movement.
_TELLING_S = 20
_WELL, _MOSTLY, _OFTEN = 0.8, 0.5, 0.1
# An hour of signal at most. A few chunks always wait at the start of a sync.
_BACKLOG_CHUNKS = 120


class Notice(BaseModel):
    level: Literal["urgent", "check", "note"] = Field(
        description="urgent: the hand is not working, or cannot be updated. check: it may not be."
    )
    text: str


def notices(
    device: "Device", last_job: dict[str, Any], lacking: str | None, key_is_lost: bool
) -> list[Notice]:
    """`last_job` is the newest version's row, with its details parsed."""
    silent = device.synced_at is not None and time.time() - device.synced_at > _SILENT_S
    faulty, details = sum(state != "ok" for state in device.electrodes), last_job["details"]
    waiting = device.installed != device.released and not (lacking or device.held)
    is_strange = details.get("unfamiliar") or details.get("needs_calibration")
    # It is routine that a bundle serves only the wearing that it was made for.
    is_past = device.latest_use and last_job["wearing"] not in (None, device.latest_use.wearing)
    refusal_level = "note" if is_past else "check"
    found: list[tuple[Any, Any, str]] = [
        ("urgent", device.revoked, "revoked"),
        ("urgent", device.suspended, "restored; its token waits for `myoloop fleet confirm`"),
        ("urgent", key_is_lost and not device.revoked, "trusts a signing key that is lost"),
        ("urgent", lacking == "calibration", "runs a calibration that is lost here; publish it"),
        *_of_use(device),
        ("urgent", is_strange, "was worn by someone else, or needs a calibration"),
        ("urgent", device.latest_state == "failed", "last job failed"),
        ("check", faulty, f"{faulty} of {len(device.electrodes)} electrodes faulty"),
        ("check", device.problem and not device.held, "reports a problem"),
        (refusal_level, last_job["refusal"], f"gave up version {last_job['number']}"),
        ("check", silent, "silent"),
        ("check", device.synced_at is None, "has never synced"),
        ("check", device.backlog_chunks > _BACKLOG_CHUNKS, "has much signal still to send"),
        ("check", device.held, "rolled back on the device"),
        ("check", device.pinned, "pinned"),
        ("note", lacking == "bundle", "runs a bundle that is lost here"),
        ("note", device.latest_state == "kept", "kept its old model"),
        ("note", device.latest_state in ("queued", "running"), "recalibrating"),
        ("note", waiting, f"version {device.released} is waiting"),
        (
            "note",
            device.running not in (None, device.installed),
            f"has not switched to version {device.installed}",
        ),
    ]
    applying = [Notice(level=level, text=text) for level, applies, text in found if applies]
    return sorted(applying, key=lambda notice: LEVELS.index(notice.level))


def _of_use(device: "Device") -> list[tuple[str, bool, str]]:
    use = device.latest_use
    if use is None or use.seconds < _TELLING_S:
        return [("note", device.synced_at is not None, "too little signal to tell how it works")]
    faults = f"faults stopped {use.faulted:.0%} of its decisions"
    found = [("urgent" if use.faulted > _MOSTLY else "check", use.faulted > _OFTEN, faults)]
    if use.unknown is None:
        found.append(("note", True, "its bundle cannot tell how well it fits"))
    elif use.recognised is not None and use.moving_s >= _TELLING_S:
        poor = f"recognised only {use.recognised:.0%} of the movement"
        level = "urgent" if use.recognised < _MOSTLY else "note"
        found.append((level, use.recognised < _WELL, poor))
    else:
        found.append(("urgent", use.unknown > _MOSTLY, "recognises not even rest"))
        found.append(("note", use.faulted <= _MOSTLY, "too little movement to tell how it works"))
    return found


def urgency(device: "Device") -> tuple[int, ...]:
    """Sorts those first who have the most of the gravest notices."""
    levels: list[str] = [notice.level for notice in device.notices]
    return tuple(-levels.count(level) for level in LEVELS[:2])
