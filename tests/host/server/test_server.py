import datetime
import ipaddress
import json
import socket
import sqlite3
import stat
from contextlib import closing
from dataclasses import replace

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from myoloop_edge import CheckError
from myoloop_edge.sync.chunk import MAX_CHUNK_BYTES, digest, pack
from myoloop_edge.sync.enrolment import Enrolment
from myoloop_edge.util.processes import Server
from myoloop_host.server import certificates, fleet, guard, intake


def test_health_and_schema_need_no_token_and_every_other_route_does(ask):
    assert ask("GET", "/healthz") == (200, {"status": "ok"})
    routes = ask("GET", "/openapi.json")[1]["paths"]
    del routes["/healthz"]
    guarded = [(method.upper(), path) for path in routes for method in routes[path]]
    assert len(guarded) == 8
    for route in guarded:
        assert ask(*route)[0] == ask(*route, "guess")[0] == 401


def test_a_device_reaches_only_its_own_data(enrol, ask, store, calibrations, make_chunk):
    mine, theirs, operator = enrol("mine"), enrol("theirs"), fleet.add_operator(store, "desk")
    fleet.publish(store, theirs.id, calibrations[1])
    assert ask("GET", "/v1/device/bundles/2", theirs.token) == (200, calibrations[1].files.bundle)
    assert ask("GET", "/v1/device/bundles/2", mine.token)[0] == 404
    mine.upload(make_chunk())
    assert (mine.detail.stored_chunks, theirs.detail.stored_chunks) == (1, 0)
    for route in [("GET", "/v1/devices"), ("DELETE", f"/v1/devices/{mine.id}/pin")]:
        assert (ask(*route, mine.token)[0], ask(*route, operator)[0]) == (403, 200)
    assert ask("GET", "/v1/device/bundles/1", operator)[0] == 403


def test_tokens_are_hashed_private_and_revocable(device, ask, url, myoloop, tmp_path):
    data = ("--data", device.store.folder)
    old, operator = device.token, myoloop("fleet", "operator", "desk", *data).stdout.strip()
    for path in filter(lambda one: one.is_file(), device.store.folder.rglob("*")):
        assert old.encode() not in path.read_bytes()
        assert operator.encode() not in path.read_bytes()
        assert stat.S_IMODE(path.stat().st_mode) == 0o600
    assert stat.S_IMODE((device.folder / "enrolment.json").stat().st_mode) == 0o600
    myoloop("fleet", "revoke", "left-arm", *data)
    with pytest.raises(CheckError, match=r"401.*revoked"):
        device.sync()
    assert "revoked" in myoloop("fleet", "list", *data).stdout
    myoloop("fleet", "enrol", "left-arm", "--url", url, "-o", tmp_path / "new", *data)
    new = Enrolment.load(tmp_path / "new").token
    assert [ask("GET", "/v1/device/bundles/1", token)[0] for token in (old, new)] == [401, 200]
    assert ask("GET", "/v1/devices", operator)[0] == 200
    myoloop("fleet", "operator", "desk", "--revoke", *data)
    assert ask("GET", "/v1/devices", operator)[0] == 401


def test_bad_requests_are_refused_and_store_nothing(device, ask, make_chunk):
    data, token = pack(*make_chunk()), device.token
    path, check_in = f"/v1/device/chunks/{digest(data)}", "/v1/device/check-in"
    assert ask("PUT", path, token, data[:-1])[0] == 400
    assert ask("PUT", path, token, **{"Content-Length": MAX_CHUNK_BYTES + 1})[0] == 413
    assert ask("PUT", path, token, **{"Transfer-Encoding": "chunked"})[0] == 411
    assert ask("POST", check_in, token, **{"Content-Length": guard.MAX_JSON_BYTES + 1})[0] == 413
    assert device.put(b"words")[0] == 422
    assert "another device" in device.put(pack(*make_chunk(device="0123")))[1]["detail"]
    assert "8 channels" in device.put(pack(*make_chunk(emg=make_chunk()[1][:, :4])))[1]["detail"]
    for change in ({"sequence": 2**70}, {"problem": "\ud800"}, {"version": "x"}):
        status, answer = ask("POST", check_in, token, {"version": 1, "sequence": 1} | change)
        assert (status, answer["detail"].split(":")[0]) == (422, f"body.{next(iter(change))}")
    assert device.detail.stored_chunks == 0
    device.upload(make_chunk(), make_chunk())
    assert device.put(pack(*make_chunk(confidence=0.1)))[0] == 422
    assert (device.detail.stored_chunks, len(list(device.store.folder.rglob("*.chunk")))) == (1, 1)


def test_a_chunk_that_cannot_be_written_is_refused_and_reported(device, ask, make_chunk, caplog):
    files = device.store.files(device.id)
    files.rename(files.with_name("away"))
    assert device.put(pack(*make_chunk()))[0] == 507
    assert (device.detail.stored_chunks, ask("GET", "/healthz")[0]) == (0, 503)
    assert "requests are failing: the server cannot write" in caplog.text
    files.with_name("away").rename(files)
    assert ask("GET", "/healthz")[0] == 200


def test_headers_without_end_are_cut_off(url, ask):
    with socket.create_connection(("127.0.0.1", int(url.rpartition(":")[2])), timeout=60) as host:
        host.sendall(b"GET /healthz HTTP/1.1\r\nLong: ")
        with pytest.raises(ConnectionError):
            host.sendall(b"a" * (64 << 20))
    assert ask("GET", "/healthz", Long="a" * 8000)[0] == 200


def test_a_bad_upload_does_not_fail_those_beside_it(device, make_chunk):
    good, rival = pack(*make_chunk()), pack(*make_chunk(confidence=0.1))
    group = [intake.Upload(device.id, digest(data), data) for data in (good, b"?", rival, good)]
    assert set(intake.store_chunks(device.store, group)) == {1, 2}
    assert (device.detail.stored_chunks, device.detail.uses[0].seconds) == (1, 6)


def test_the_rate_limit_is_for_each_caller(enrol, ask, monkeypatch):
    limit = guard.RateLimit()
    assert sum(limit.allows("one", 0) for _ in range(500)) == guard.BURST
    assert sum(limit.allows("one", 2) for _ in range(500)) == 2 * guard.REQUESTS_PER_S
    monkeypatch.setattr(guard, "BURST", 2)
    monkeypatch.setattr(guard, "REQUESTS_PER_S", 0)
    for token, status in [("guess", 401), (enrol("one").token, 200), (enrol("two").token, 200)]:
        found = [ask("GET", "/v1/device/bundles/1", token)[0] for _ in range(3)]
        assert found == [status, status, 429]


def test_operators_pin_roll_back_and_publish(device, model, myoloop, refused, tmp_path):
    data = ("--data", device.store.folder)

    def released(*arguments):
        assert myoloop("fleet", *arguments, *data).returncode == 0
        signed = json.loads(device.check_in()["release"])
        return signed["version"], signed["sequence"], device.detail.pinned

    model.save(tmp_path / "model")
    assert "no earlier version" in refused("fleet", "rollback", "left-arm", *data)
    assert released("publish", "left-arm", tmp_path / "model") == (2, 2, False)
    assert released("rollback", "left-arm") == (1, 3, True)
    assert released("pin", "left-arm", 2) == (2, 4, True)
    assert released("unpin", "left-arm") == (2, 4, False)
    assert "no bundle of version" in refused("fleet", "pin", "left-arm", 10**30, *data)
    assert "no device named" in refused("fleet", "unpin", "'; DROP TABLE devices; --", *data)


def test_a_refused_enrolment_leaves_nothing(device, model, refused, tmp_path):
    model.save(tmp_path / "model")
    given = ("--data", device.store.folder, "-o", tmp_path / "new")
    for arguments, cause in [
        (["left-arm"], "enrolled already"),
        (["other"], "add --model"),
        (["line\nbreak"], "printable"),
        (["other", "--url", "http://clinic.invalid"], "in the clear"),
        (["other", "--url", "clinic.invalid"], "not an address"),
        (["other", "--certificate", tmp_path / "model"], "not a PEM certificate"),
        (["other", "--model", tmp_path / "model", "-o", device.folder], "already belongs"),
    ]:
        assert cause in refused("fleet", "enrol", *given, *arguments)
    assert len(device.store.run("SELECT * FROM devices")) == 1
    assert not (tmp_path / "new").exists()


def test_serve_refuses_unsafe_or_unusable_settings(store, refused, tmp_path):
    serve = ("serve", "--data", tmp_path / "new")
    assert "needs TLS" in refused(*serve, "--host", "0.0.0.0")
    assert "both --certificate and --key" in refused(*serve, "--key", "key.pem")
    assert "cannot use" in refused(*serve, "--key", "key.pem", "--certificate", "none.pem")
    assert "not a scheduler's address" in refused(*serve, "--cluster", "nowhere")
    assert "in the clear" in refused(*serve, "--cluster", "tcp://cluster.invalid:8786")
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert "cannot listen" in refused(*serve, "--port", taken.getsockname()[1])
    assert not (tmp_path / "new").exists()
    assert "holds no server data" in refused("fleet", "list", "--data", tmp_path / "new")
    with closing(sqlite3.connect(store.folder / "myoloop.db")) as database:
        database.execute("PRAGMA user_version = 3")
    assert "upgrade Myoloop" in refused("serve", "--data", store.folder, "--port", 0)


def test_tls_with_a_self_signed_certificate(enrol, store, refused, tmp_path):
    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.datetime.now(datetime.UTC)
    name, day = x509.Name.from_rfc4514_string("CN=myoloop"), datetime.timedelta(1)
    address = x509.SubjectAlternativeName([x509.IPAddress(ipaddress.ip_address("127.0.0.1"))])
    builder = x509.CertificateBuilder(name, name, key.public_key(), 1, now - day, now + day)
    pem = serialization.Encoding.PEM
    certificate = builder.add_extension(address, False).sign(key, hashes.SHA256()).public_bytes(pem)
    secret = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    (both := tmp_path / "both.pem").write_bytes(certificate + secret)
    with Server(store.folder, "--certificate", both, "--key", both) as server:
        assert "another server" in refused("serve", "--data", store.folder, "--port", 0)
        device = enrol(through=server.url, certificate=both.read_text())
        assert "PRIVATE" not in (device.folder / "enrolment.json").read_text()
        device.sync()
        assert (server.url[:6], device.state.version) == ("https:", 1)
        replace(Enrolment.load(device.folder), certificate=None).save(device.folder)
        with pytest.raises(CheckError, match="certificate verify failed"):
            device.sync()
    assert (server.process.returncode, server.err) == (0, [])
    assert certificates.doubt(certificate.decode(), server.url) is None
    assert "not for localhost" in certificates.doubt(certificate.decode(), "https://localhost:1")
    assert "does not use" in certificates.doubt(certificate.decode(), "http://127.0.0.1:1")
