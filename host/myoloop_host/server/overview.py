"""What operators see of the fleet."""

import json
import time
from collections.abc import Sequence
from sqlite3 import Row
from typing import Any

from pydantic import BaseModel, Field

from myoloop_edge.dsp.health import Fault
from myoloop_host.server import attention, electrodes, keys
from myoloop_host.server.store import Store
from myoloop_host.server.versions import rollback_target

_VERSIONS_SHOWN, _USES_SHOWN = 200, 50
_CHUNKS_PLOTTED, _POINTS = 30_000, 200
_LATEST_USE_S = 600  # A band with a bad contact has many short wearings, which count together.
_DEVICES = """
SELECT *, token_sha256 IS NULL AS revoked, backlog AS backlog_chunks,
    (SELECT confidence FROM chunks WHERE device = d.id AND moving_s > 0 ORDER BY id DESC LIMIT 1)
        AS confidence
FROM devices AS d
"""
_USAGE = """
SELECT usage.*, json_extract(details, '$.turn_degrees') AS version_turn_degrees
FROM usage LEFT JOIN versions ON versions.device = usage.device AND number = version
WHERE usage.device = ? ORDER BY last_chunk DESC LIMIT ?
"""


class Use(BaseModel):
    """What one version made of one wearing."""

    wearing: str
    version: int = Field(description="0 for a bundle that the server lacks.")
    started_at: float
    seconds: float
    moving_s: float
    unknown: float | None = Field(
        description="The share of windows that the bundle did not recognise, if it has a gate."
    )
    recognised: float | None = Field(description="The share of the movement that it did.")
    faulted: float = Field(description="The share of windows that a fault left undecided.")
    turn_degrees: int | None = Field(description="Of the band, from where it was calibrated.")

    @staticmethod
    def of(rows: Sequence[Row]) -> "Use":
        """The sum of one version's rows, which are newest first."""
        seconds, moving_s, faulted_s, unknown_s, recognised_s = (
            sum(row[column] or 0 for row in rows)
            for column in ("seconds", "moving_s", "faulted_s", "unknown_s", "recognised_s")
        )
        newest = rows[0]
        gated, turn = newest["unknown_s"] is not None, newest["turn_degrees"]
        if turn is not None:
            turn = round(turn + (newest["version_turn_degrees"] or 0) + 180) % 360 - 180
        return Use(
            wearing=newest["wearing"],
            version=newest["version"],
            started_at=rows[-1]["started_at"],
            seconds=seconds,
            moving_s=moving_s,
            unknown=unknown_s / seconds if gated else None,
            recognised=recognised_s / moving_s if gated and moving_s else None,
            faulted=faulted_s / seconds,
            turn_degrees=turn,
        )


class Device(BaseModel):
    """Times are Unix times by the server's clock."""

    id: str
    name: str
    wearer: str
    revoked: bool
    suspended: bool = Field(description="Its token came back with a restore, and is not confirmed.")
    synced_at: float | None
    installed: int | None = Field(description="The version that the device last reported.")
    running: int | None = Field(description="The version that was deciding then, if it said.")
    released: int = Field(description="The version that it should run.")
    pinned: bool
    held: bool = Field(description="It was rolled back by hand, and takes no release.")
    problem: str | None
    electrodes: list[str] = Field(description="In the last chunk: ok, flat, saturated or hum.")
    confidence: float | None = Field(description="In the last chunk with movement. Not accuracy.")
    latest_state: str = Field(description="Of the newest version.")
    latest_use: Use | None = Field(description="Its latest wearing, or ten minutes of short ones.")
    backlog_chunks: int = Field(description="In its spool, at its last check-in.")
    stored_bytes: int
    why_no_job: str | None = Field(description="At its last check-in.")
    notices: list[attention.Notice] = Field([], description="The gravest first.")

    def in_words(self) -> str:
        synced = self.synced_at and time.strftime("%Y-%m-%d %H:%M", time.localtime(self.synced_at))
        facts = [
            f"wearer {self.wearer}",
            f"has version {self.installed}" if self.installed else "has no bundle",
            f"synced {synced or 'never'}",
            f"stores {self.stored_bytes / 1e6:,.1f} MB",
            *[f"last job {self.latest_state}"] * (self.latest_state == "accepted"),
            *(notice.text for notice in self.notices),
        ]
        return f"{self.name}: {', '.join(facts)}"


class Version(BaseModel):
    number: int
    parent: int | None
    state: str = Field(description="calibrated, queued, running, accepted, kept or failed.")
    reason: str
    details: dict[str, Any] = Field(description="Informative: the keys depend on the method.")
    wearing: str | None
    chunks: list[str] = Field(description="The SHA-256 of each chunk that it was made from.")
    seconds: float | None
    sha256: str | None = Field(description="Of its bundle, if it has one.")
    refusal: str | None = Field(description="Why the device gave it up.")
    created_at: float


class Point(BaseModel):
    time: float
    confidence: float
    version: int


class Detail(Device):
    stored_chunks: int
    stored_seconds: float
    quota_bytes: int | None
    rollback_to: int | None = Field(description="The version that a rollback would pin.")
    versions: list[Version] = Field(description=f"The newest {_VERSIONS_SHOWN}, newest first.")
    uses: list[Use] = Field(description=f"The newest {_USES_SHOWN}, newest first.")
    history: list[Point] = Field(description="Mean confidence in chunks with movement.")


def devices(store: Store) -> list[Device]:
    """Those who need attention first, and otherwise by name."""
    usable = keys.usable(store)
    found = [_device(store, row, usable) for row in store.run(f"{_DEVICES} ORDER BY name")]
    return sorted(filter(None, found), key=attention.urgency)


def detail(store: Store, device: str) -> Detail:
    with store.transaction():
        store.device(device)
        count, seconds = store.run(
            "SELECT count(*), total(seconds) FROM chunks WHERE device = ?", device
        )[0]
        history = store.run(
            "SELECT avg(recorded_at) AS time, avg(confidence) AS confidence, version FROM ("
            "  SELECT *, ntile(?) OVER (ORDER BY recorded_at) AS part FROM ("
            "    SELECT * FROM chunks WHERE device = ? AND moving_s > 0 ORDER BY id DESC LIMIT ?)"
            ") GROUP BY part, wearing, version ORDER BY time",
            *(_POINTS, device, _CHUNKS_PLOTTED),
        )
        row = store.run(f"{_DEVICES} WHERE id = ?", device)[0]
        return Detail(
            **dict(_device(store, row, keys.usable(store)) or ()),
            stored_chunks=count,
            stored_seconds=seconds,
            quota_bytes=store.quota_bytes(),
            rollback_to=rollback_target(store, device),
            versions=versions(store, device, _VERSIONS_SHOWN),
            uses=[Use.of([use]) for use in store.run(_USAGE, device, _USES_SHOWN)],
            history=[Point(**point) for point in history],
        )


def versions(store: Store, device: str, most: int = -1) -> list[Version]:
    newest = "SELECT * FROM versions WHERE device = ? ORDER BY number DESC LIMIT ?"
    return [
        Version(**dict(row) | {key: json.loads(row[key]) for key in ("details", "chunks")})
        for row in store.run(newest, device, most)
    ]


def _device(store: Store, row: Row, usable_keys: set[str]) -> Device | None:
    """None if it was erased meanwhile."""
    if not (newest := versions(store, row["id"], 1)):
        return None
    faults = electrodes.latest_faults(store, row)
    device = Device(
        **row,
        electrodes=["ok" if fault is Fault.NONE else fault.name.lower() for fault in faults],
        latest_state=newest[0].state,
        latest_use=_latest_use(store.run(_USAGE, row["id"], _USES_SHOWN)),
    )
    key_is_lost = not usable_keys or row["host_key"] not in (None, *usable_keys)
    device.notices = attention.notices(device, dict(newest[0]), row["lacking"], key_is_lost)
    return device


def _latest_use(rows: list[Row]) -> Use | None:
    taken: list[Row] = []
    for row in rows:
        if row["version"] != rows[0]["version"] or sum(r["seconds"] for r in taken) > _LATEST_USE_S:
            break
        taken.append(row)
    return Use.of(taken) if taken else None
