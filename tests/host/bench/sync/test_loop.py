"""Short runs of the benchmarks, between real processes."""

import json

import pytest

from myoloop_edge import CheckError
from myoloop_host.bench.sync.faults import FAULTS, withstand
from myoloop_host.bench.sync.loop import audit
from myoloop_host.bench.sync.syncing import close_the_loop
from myoloop_host.server import versions


def test_a_running_edge_gets_better_and_misses_no_decision(shared):
    loop = close_the_loop(shared / "data/shift/s00", speed=10)
    assert loop.after > loop.before + 0.05
    assert (loop.missed, loop.decisions > 600) == (0, True)


def test_each_kind_of_fault_is_withstood(model):
    rows = [line.split("|")[1:3] for line in withstand(model, len(FAULTS), seed=0)][2:]
    counts = {title.strip(): int(count.replace(",", "")) for title, count in rows}
    assert list(counts.values())[: len(FAULTS)] == [1] * len(FAULTS)
    assert counts["Chunks stored, each once"] > len(FAULTS)


def test_the_audit_notices_a_lost_and_a_doubled_chunk(device, make_chunk):
    names = device.upload(make_chunk(0), make_chunk(1))
    device.check_in()
    audit(device.store, device.id, set(names), set())
    with pytest.raises(CheckError, match="took signal that was outdated"):
        audit(device.store, device.id, set(names), {names[0]})
    versions.add(
        device.store, device.id, state="kept", wearing="0" * 32, chunks=json.dumps(names[:1] * 2)
    )
    with pytest.raises(CheckError, match="1 chunks were counted twice"):
        audit(device.store, device.id, set(names), set())
    (device.store.files(device.id) / f"{names[1]}.chunk").write_bytes(b"rot")
    with pytest.raises(CheckError, match="1 chunks were lost"):
        audit(device.store, device.id, set(names), set())


def test_a_small_fleet_uploads_together(myoloop):
    result = myoloop("bench", "fleet", "--devices", 2)
    assert result.returncode == 0
    assert [line.split()[-2] for line in result.stdout.splitlines()[2:4]] == ["40", "0"]
