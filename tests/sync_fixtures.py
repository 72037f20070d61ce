import http.client
import json
import socket
import threading
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path

import pytest
import uvicorn

from myoloop_edge.inference import bundle
from myoloop_edge.sync.chunk import Header, digest, pack
from myoloop_edge.sync.client import sync_once
from myoloop_edge.sync.enrolment import Enrolment
from myoloop_edge.sync.slots import Slots
from myoloop_edge.sync.spool import Spool
from myoloop_host import train
from myoloop_host.server import fleet, jobs, overview
from myoloop_host.server.app import make_app
from myoloop_host.server.guard import BoundedHttp
from myoloop_host.server.recalibration import JobResult
from myoloop_host.server.store import Store


@pytest.fixture(scope="session")
def model(monday):
    return train([monday])


@pytest.fixture(scope="session")
def calibrations(model):
    """Three bundles that decide alike and have different bytes."""
    copies = (replace(model, history=(*model.history, {"copy": n})) for n in range(3))
    return [fleet.Calibration.of(copy) for copy in copies]


@pytest.fixture(scope="session")
def make_chunk(friday):
    """A function that gives a header and its samples: by default 6 s of movement."""
    signal = friday.record(3, 2.0).signal.emg

    def make(index=0, wearing=0, emg=None, **changes):
        emg = signal[index % 7 * 1200 :][:1200] if emg is None else emg
        header = Header(
            f"{wearing:032x}", index, index > 0, *emg.shape, 200.0, None, 1.0, 0.9, 1, 0.0
        )
        return replace(header, **changes), emg

    return make


@pytest.fixture(autouse=True)
def quick_retries(monkeypatch):
    monkeypatch.setattr("myoloop_edge.sync.connection._FIRST_RETRY_S", 0.01)
    monkeypatch.setattr("myoloop_host.server.jobs._RETRY_S", 0.01)


@pytest.fixture
def store(tmp_path):
    with Store(tmp_path / "data", create=True) as store:
        yield store


@pytest.fixture
def url(store):
    """The routes on uvicorn, with 10 s as enough signal. The test runs the jobs."""
    app = make_app(store, 10)
    server = uvicorn.Server(uvicorn.Config(app, http=BoundedHttp, log_config=None, lifespan="off"))
    with socket.create_server(("127.0.0.1", 0)) as listener:
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        thread = threading.Thread(target=server.run, args=([listener],))
        thread.start()
        yield f"http://127.0.0.1:{listener.getsockname()[1]}"
        server.should_exit = server.force_exit = True
        thread.join()


@pytest.fixture
def ask(url):
    """One plain request. Returns the status and the answer, parsed if it is JSON."""

    def request(method, path, token=None, body=None, **headers):
        if token:
            headers["Authorization"] = f"Bearer {token}"
        if isinstance(body, dict):
            body, headers["Content-Type"] = json.dumps(body), "application/json"
        with closing(http.client.HTTPConnection(url.removeprefix("http://"), timeout=60)) as host:
            host.request(method, path, body, headers)
            response = host.getresponse()
            data = response.read()
        is_json = response.getheader("Content-Type") == "application/json"
        return response.status, json.loads(data) if is_json else data

    return request


@dataclass
class Device:
    """Both ends of one enrolled device."""

    store: Store
    id: str
    folder: Path
    ask: object

    @property
    def token(self):
        return Enrolment.load(self.folder).token

    @property
    def state(self):
        return Slots(self.folder).state()

    @property
    def detail(self):
        return overview.detail(self.store, self.id)

    @property
    def notices(self):
        return {notice.text: notice.level for notice in self.detail.notices}

    def spool(self, *chunks):
        for chunk in chunks:
            Spool(self.folder).add(*chunk, 1 << 30)

    def sync(self):
        return sync_once(self.folder)

    def upload(self, *chunks):
        """Past the spool. Returns the chunks' names."""
        packed = [pack(*chunk) for chunk in chunks]
        for data in packed:
            assert self.put(data) == (200, {"stored": digest(data)})
        return list(map(digest, packed))

    def put(self, data):
        return self.ask("PUT", f"/v1/device/chunks/{digest(data)}", self.token, data)

    def check_in(self, **changes):
        """As a device that has taken its release would."""
        row = self.store.device(self.id)
        report = {"version": row["released"], "sequence": row["sequence"], **changes}
        sha256 = self.store.bundle_sha256(self.id, report["version"])
        report = {"sha256": sha256, "bundle_format": bundle.FORMAT_VERSION} | report
        status, answer = self.ask("POST", "/v1/device/check-in", self.token, report)
        assert status == 200
        return answer


@pytest.fixture
def enrol(store, url, ask, calibrations, tmp_path):
    def add(name="left-arm", through=url, calibration=calibrations[0], **options):
        folder = tmp_path / digest(name.encode())[:8]
        fleet.enrol(store, name, calibration, folder, through, **options)
        return Device(store, store.named(name)["id"], folder, ask)

    return add


@pytest.fixture
def device(enrol):
    return enrol()


@pytest.fixture
def run_job(store, calibrations):
    """Runs the next job. By default it is accepted at once, with a copy of the calibration."""

    def accept(job):
        return JobResult(
            "accepted", "band turned about 30 degrees; accepted", files=calibrations[1].files
        )

    return lambda runner=accept: jobs.run_next(store, runner, threading.Event())
