"""What operators see of the fleet."""

import json
import time
from typing import Any

from pydantic import BaseModel, Field

from myoloop_edge.dsp.health import Fault
from myoloop_host.server import fleet
from myoloop_host.server.store import Store

_VERSIONS_SHOWN = 200
_CHUNKS_PLOTTED, _POINTS = 30_000, 200
_DEVICES = """
SELECT *, token_sha256 IS NULL AS revoked,
    (SELECT faults FROM chunks WHERE device = d.id ORDER BY id DESC LIMIT 1) AS faults,
    (SELECT confidence FROM chunks WHERE device = d.id AND moving_s > 0 ORDER BY id DESC LIMIT 1)
        AS confidence,
    (SELECT state FROM versions WHERE device = d.id ORDER BY number DESC LIMIT 1) AS latest_state
FROM devices AS d
"""


class Device(BaseModel):
    """Times are Unix times by the server's clock."""

    id: str
    name: str
    wearer: str
    revoked: bool
    synced_at: float | None
    installed: int | None = Field(description="The version that the device last reported.")
    released: int = Field(description="The version that it should run.")
    pinned: bool
    held: bool = Field(description="It was rolled back by hand, and takes no release.")
    problem: str | None
    electrodes: list[str] = Field(description="In the last chunk: ok, flat, saturated or hum.")
    confidence: float | None = Field(description="In the last chunk with movement.")
    latest_state: str = Field(description="Of the newest version.")

    def in_words(self) -> str:
        synced = self.synced_at and time.strftime("%Y-%m-%d %H:%M", time.localtime(self.synced_at))
        facts = [
            f"wearer {self.wearer}",
            f"has version {self.installed}" if self.installed else "has no bundle",
            *[f"should have {self.released}"] * (self.released != self.installed),
            f"synced {synced or 'never'}",
            *(flag for flag in ("pinned", "held", "revoked") if getattr(self, flag)),
            *[f"last job {self.latest_state}"] * (self.latest_state != "calibrated"),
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
    rollback_to: int | None = Field(description="The version that a rollback would pin.")
    versions: list[Version] = Field(description=f"The newest {_VERSIONS_SHOWN}, newest first.")
    history: list[Point] = Field(description="Mean confidence in chunks with movement.")


def devices(store: Store) -> list[Device]:
    return [Device(**_facts(dict(row))) for row in store.run(f"{_DEVICES} ORDER BY name")]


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
        return Detail(
            **_facts(dict(store.run(f"{_DEVICES} WHERE id = ?", device)[0])),
            stored_chunks=count,
            stored_seconds=seconds,
            rollback_to=fleet.rollback_target(store, device),
            versions=versions(store, device, _VERSIONS_SHOWN),
            history=[Point(**row) for row in history],
        )


def versions(store: Store, device: str, most: int = -1) -> list[Version]:
    newest = "SELECT * FROM versions WHERE device = ? ORDER BY number DESC LIMIT ?"
    return [
        Version(**dict(row) | {key: json.loads(row[key]) for key in ("details", "chunks")})
        for row in store.run(newest, device, most)
    ]


def _facts(row: dict[str, Any]) -> dict[str, Any]:
    faults = [Fault(int(digit)) for digit in row["faults"] or ""]
    return row | {"electrodes": ["ok" if one is Fault.NONE else one.name.lower() for one in faults]}
