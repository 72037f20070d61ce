"""The fleet's state for Prometheus."""

import shutil
from collections.abc import Callable, Iterator

from prometheus_client import CollectorRegistry, generate_latest
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from myoloop_host.server import attention, overview
from myoloop_host.server.overview import Device
from myoloop_host.server.store import Store

MEDIA_TYPE = "text/plain; version=0.0.4"
_JOB_STATES = ("queued", "running", "accepted", "kept", "failed")
# A device has no sample where its value is None.
_OF_A_DEVICE: dict[str, tuple[str, Callable[[Device], float | None]]] = {
    "last_sync_timestamp_seconds": ("Its last check-in.", lambda device: device.synced_at),
    "version": ("The version that it has.", lambda device: device.installed),
    "backlog_chunks": ("Chunks in its spool.", lambda device: device.backlog_chunks),
    "stored_bytes": ("Its chunks and versions on the server.", lambda device: device.stored_bytes),
    "faulty_electrodes": (
        "In its last chunk.",
        lambda device: sum(state != "ok" for state in device.electrodes),
    ),
    "unknown_ratio": (
        "Windows that it did not recognise, in its latest use.",
        lambda device: device.latest_use.unknown if device.latest_use else None,
    ),
    "faulted_ratio": (
        "Windows that a fault left undecided, in its latest use.",
        lambda device: device.latest_use.faulted if device.latest_use else None,
    ),
}


class _Fleet(Collector):
    def __init__(self, store: Store) -> None:
        self._store = store

    def collect(self) -> Iterator[GaugeMetricFamily]:
        store, devices = self._store, overview.devices(self._store)
        free_bytes = shutil.disk_usage(store.folder).free
        yield GaugeMetricFamily("myoloop_devices", "Enrolled devices.", len(devices))
        yield GaugeMetricFamily("myoloop_disk_free_bytes", "Beside the data folder.", free_bytes)
        failing = store.trouble is not None
        yield GaugeMetricFamily("myoloop_storage_failing", "1 while writes fail.", failing)

        jobs = GaugeMetricFamily("myoloop_jobs", "Jobs by their state.", labels=["state"])
        counts = dict(map(tuple, store.run("SELECT state, count(*) FROM versions GROUP BY state")))
        for state in _JOB_STATES:
            jobs.add_metric([state], counts.get(state, 0))
        yield jobs

        notices = GaugeMetricFamily(
            "myoloop_device_notices", "Notices by their level.", labels=["device", "level"]
        )
        for device in devices:
            for level in attention.LEVELS:
                count = sum(notice.level == level for notice in device.notices)
                notices.add_metric([device.name, level], count)
        yield notices

        for name, (meaning, value_of) in _OF_A_DEVICE.items():
            family = GaugeMetricFamily(f"myoloop_device_{name}", meaning, labels=["device"])
            for device in devices:
                if (value := value_of(device)) is not None:
                    family.add_metric([device.name], value)
            yield family


def exposition(store: Store) -> bytes:
    registry = CollectorRegistry()
    registry.register(_Fleet(store))
    return generate_latest(registry)
