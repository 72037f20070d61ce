import time
from types import SimpleNamespace

from myoloop_host.server import fleet, retention

DAY_S = 86400


def stored(device):
    return {path.name for path in device.store.files(device.id).iterdir()}


def recalibrate_wearings(device, make_chunk, run_job, count):
    for wearing in range(count):
        device.upload(make_chunk(0, wearing), make_chunk(1, wearing))
        device.check_in()
        run_job()
    device.check_in()


def test_old_data_goes_but_not_the_calibration_or_the_way_back(device, make_chunk, run_job):
    recalibrate_wearings(device, make_chunk, run_job, 3)
    queued = device.upload(make_chunk(0, 9), make_chunk(1, 9))
    device.check_in()
    everything = stored(device)
    retention.expire(device.store, time.time() + DAY_S, 2 * DAY_S)
    assert stored(device) == everything
    (device.store.files(device.id) / ".left-by-a-crash.partial").touch()
    retention.expire(device.store, time.time() + 3 * DAY_S, 2 * DAY_S)
    in_use = {f"{number}.{kind}" for number in (1, 3, 4) for kind in ("model", "bundle")}
    assert stored(device) == in_use | {f"{name}.chunk" for name in queued}
    assert fleet.roll_back(device.store, device.id) == 3


def test_a_quota_drops_rest_first_and_then_the_oldest(device, make_chunk, myoloop, refused):
    def kept(names):
        return [f"{name}.chunk" in stored(device) for name in names]

    data = ("--data", device.store.folder)
    assert myoloop("fleet", "quota", 1, *data).returncode == 0
    movement = device.upload(*map(make_chunk, range(5)))
    rest = device.upload(*(make_chunk(index, moving=0.0) for index in range(5, 100)))
    assert (all(kept(movement)), kept(rest)[0], kept(rest)[-1]) == (True, False, True)
    later = device.upload(*map(make_chunk, range(100, 170)))
    assert (any(kept(movement + rest)), kept(later)[-1]) == (False, True)
    on_disk = sum(path.stat().st_size for path in device.store.files(device.id).iterdir())
    assert on_disk == device.detail.stored_bytes <= 1e6
    assert (device.detail.uses[0].seconds, "1.model" in stored(device)) == (170 * 6, True)
    assert "a quota is 1 to" in refused("fleet", "quota", 0.1, *data)


def test_a_wrong_clock_deletes_nothing_early(device, make_chunk, monkeypatch):
    device.upload(make_chunk(0), make_chunk(1))
    device.store.run("UPDATE chunks SET received_at = 0 WHERE position = 1")
    ahead_s, counts = [0], []

    def wait(_):
        counts.append(device.detail.stored_chunks)
        ahead_s[0] = 0 if len(counts) == 1 else 400 * DAY_S
        return len(counts) == 4

    clock = SimpleNamespace(time=lambda: time.time() + ahead_s[0], monotonic=time.monotonic)
    monkeypatch.setattr(retention, "time", clock)
    retention.keep_expiring(device.store, 30, SimpleNamespace(wait=wait))
    assert counts == [2, 2, 2, 0]  # Only a clock that has held for a whole wait is believed.
