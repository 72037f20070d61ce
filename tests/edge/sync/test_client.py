import json
from dataclasses import replace

import pytest
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from myoloop_edge import CheckError, InputError, Pipeline
from myoloop_edge.inference.bundle import Bundle
from myoloop_edge.sync.chunk import digest
from myoloop_edge.sync.connection import backoff_s
from myoloop_edge.sync.documents import to_document
from myoloop_edge.sync.release import Release
from myoloop_edge.sync.slots import Slots
from myoloop_edge.sync.spool import Spool
from myoloop_host.bench.sync.relay import Relay
from myoloop_host.server import fleet, keys


@pytest.fixture
def relay(url):
    with Relay(url) as relay:
        yield relay


@pytest.fixture
def device(enrol, relay):
    """Behind a relay, with version 1 installed."""
    device = enrol(through=relay.url)
    device.sync()
    return device


@pytest.fixture
def updated(device, calibrations):
    fleet.publish(device.store, device.id, calibrations[1])
    device.sync()
    assert (device.state.version, device.state.previous_version) == (2, 1)
    return device


def answer_with(relay, route, answer):
    relay.trap(route, lambda exchange: setattr(exchange, "answer", answer))


def test_a_chunk_leaves_only_with_a_receipt_and_counts_once(device, relay, make_chunk):
    device.spool(*map(make_chunk, range(3)))
    answer_with(relay, "chunks", b"<html>Welcome to the hotel's network</html>")
    with pytest.raises(CheckError, match="not a Myoloop host's receipt"):
        device.sync()
    assert len(Spool(device.folder).waiting()) == 3
    for answered in (False, True):
        relay.trap("chunks", lambda exchange: setattr(exchange, "cut", 0.5), answered=answered)
    assert device.sync().chunks == 3
    assert (Spool(device.folder).entries(), device.detail.stored_chunks) == ([], 3)


def test_a_bad_chunk_is_kept_aside_and_blocks_no_other(device, make_chunk, myoloop):
    device.spool(make_chunk(0), make_chunk(1, rate_hz=1000.0), make_chunk(2))
    Spool(device.folder).entries()[0].path.write_bytes(b"rot")
    facts = json.loads(myoloop("sync", device.folder, "--json").stdout)
    assert [facts[f"{key}_chunks"] for key in ("sent", "waiting", "refused")] == [1, 0, 2]


def test_a_release_must_be_signed_for_this_device_and_newer(updated, relay, calibrations):
    first = Release(updated.id, 9, 1, digest(calibrations[0].files.bundle))
    state, key = updated.state, keys.current(updated.store)

    def offer(statement, signature):
        answer = {"release": statement, "signature": signature}
        answer_with(relay, "check-in", json.dumps(answer).encode())
        updated.sync()

    for signed, cause in [
        (first.sign(Ed25519PrivateKey.generate()), "did not sign"),
        ((first.sign(key)[0], replace(first, sequence=1).sign(key)[1]), "did not sign"),
        ((first.sign(key)[0], "not hexadecimal"), "did not sign"),
        (replace(first, device="another").sign(key), "for another device"),
        (replace(first, sha256=digest(b"other")).sign(key), "not what the host signed"),
    ]:
        with pytest.raises(CheckError, match=cause):
            offer(*signed)
    offer(*replace(first, sequence=1).sign(key))  # Once true, and now played again.
    assert updated.state == state
    offer(*first.sign(key))
    assert updated.state.version == 1


def test_a_bundle_that_fails_its_self_test_is_refused(device, calibrations, tmp_path, myoloop):
    bundle = Bundle.load(Slots(device.folder).start()[1])
    wrong = replace(bundle.self_test, features_q16=bundle.self_test.features_q16 + 1)
    replace(bundle, self_test=wrong).save(tmp_path / "wrong")
    files = replace(calibrations[0].files, bundle=(tmp_path / "wrong").read_bytes())
    fleet.publish(device.store, device.id, replace(calibrations[0], files=files))
    result = myoloop("sync", device.folder)
    assert result.returncode == 1
    assert "version 2 was refused: the bundle fails its self-test" in result.stderr
    assert (device.state.version, device.detail.released) == (1, 1)
    assert "self-test" in device.detail.versions[0].refusal
    assert len(list(device.folder.rglob("*.bundle"))) == 1
    assert myoloop("sync", device.folder).returncode == 0


def test_a_damaged_bundle_falls_back_and_is_fetched_again(updated):
    slots = Slots(updated.folder)
    slots.path(updated.state.sha256).write_bytes(b"rot")
    assert slots.start()[0] == 1
    assert "version 2 failed to start" in updated.state.problem
    updated.sync()
    assert (slots.start()[0], updated.state.previous_version) == (2, 1)


def test_starting_and_falling_back_need_no_room_on_the_disk(updated, monkeypatch):
    def full(path, data):
        raise InputError(f"cannot write {path}: No space left on device")

    monkeypatch.setattr("myoloop_edge.sync.slots.write_durably", full)
    version, path = Slots(updated.folder).start()
    path.unlink()
    assert (version, Slots(updated.folder).start()[0]) == (2, 1)


def test_a_device_with_no_bundle_tries_its_release_again(enrol, monkeypatch):
    device = enrol()
    with monkeypatch.context() as patch:
        patch.setattr("myoloop_edge.sync.slots._self_test", lambda _: "no usable runtime")
        assert {device.sync().refusal for _ in range(2)} == {
            "version 1 was refused: no usable runtime"
        }
    assert (device.sync().refusal, device.state.version) == (None, 1)


def test_a_bundle_that_crashes_three_starts_is_given_up(updated, monkeypatch):
    slots, load, seen = Slots(updated.folder), Pipeline.load, []
    state = updated.folder / "bundles/slots.json"
    monkeypatch.setattr(Pipeline, "load", lambda one: seen.append(state.read_bytes()) or load(one))
    for _ in range(3):
        assert slots.start()[0] == 2
        state.write_bytes(seen[-1])  # As if the process had died while loading.
    assert slots.start()[0] == 1
    updated.sync()
    assert (updated.state.version, updated.detail.released) == (1, 1)


@pytest.mark.parametrize("option", ["--unhold", "--resume"])
def test_a_rollback_by_hand_sticks_until_it_is_ended(
    updated, calibrations, myoloop, refused, option
):
    assert "held" in myoloop("sync", updated.folder, "--rollback").stdout
    assert "no previous bundle" in refused("sync", updated.folder, "--rollback")
    updated.sync()
    assert (updated.detail.held, updated.detail.released) == (True, 1)
    fleet.publish(updated.store, updated.id, calibrations[2])
    updated.sync()
    assert Slots(updated.folder).start()[0] == 1
    myoloop("sync", updated.folder, option)
    updated.sync()
    assert updated.state.version == 3


def test_an_unreachable_host_costs_nothing(enrol, url, make_chunk, myoloop):
    with Relay(url) as gone:
        device = enrol(through=gone.url)
    device.spool(make_chunk())
    result = myoloop("sync", device.folder)
    assert (result.returncode, len(Spool(device.folder).waiting())) == (1, 1)
    assert f"cannot reach {gone.url}" in result.stderr


def test_backoff_doubles_with_jitter_up_to_its_limit():
    for failures, longest in [(0, 5), (3, 40), (10**6, 300)]:
        waits = {backoff_s(5, failures, 300) for _ in range(20)}
        assert len(waits) > 1
        assert longest / 2 <= min(waits) <= max(waits) <= longest


def test_bad_folders_and_options_are_named(enrol, tmp_path, refused):
    assert "has no enrolment.json" in refused("sync", tmp_path)
    assert "either a BUNDLE or --sync" in refused("run", "--source", "sim")
    assert "need --sync" in refused("run", "hand.bundle", "--source", "sim", "--spool-mb", 5)
    folder = enrol().folder
    newer = to_document("slots", Slots(folder).state()).replace(b'version": 1', b'version": 2')
    (folder / "bundles/slots.json").write_bytes(newer)
    assert "upgrade Myoloop" in refused("sync", folder)
    (folder / "enrolment.json").write_text("{")
    assert "enrolment is damaged" in refused("sync", folder)
