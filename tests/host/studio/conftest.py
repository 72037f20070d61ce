import http.client
import json
import queue
import shutil
import threading
import time
from contextlib import ExitStack, suppress
from urllib.parse import urlsplit

import pytest

from myoloop_edge.data.overrides import Overrides
from myoloop_edge.data.simulator import Wearing
from myoloop_edge.sources.simulated import Simulated
from myoloop_edge.util.processes import wait_for
from myoloop_host.studio.band import Band
from myoloop_host.studio.serving import serve

PATIENCE_S = 300


class Wearer(Simulated):
    """Follows the prompts. A test holds it up or unplugs it within a take, so as not to race."""

    def __init__(self, **wearing):
        super().__init__(Wearing(**wearing))
        self.prompted, self.instead = [], {}
        self.hold_at = self.unplug_at = self.dead_channel = None
        self.unplugged = False
        self._blocks, self._asked = 0, None

    def cue(self, gesture):
        if gesture not in ("", "rest", None):
            self.prompted.append(gesture)
        self._blocks, self._asked = 0, gesture
        super().cue(self.instead.get(gesture, gesture))

    def open(self):
        if self.unplugged:
            raise OSError("the cable is out")
        return super().open()

    def read(self):
        self._blocks += 1
        asked = self._asked or "nothing"
        if self._blocks == 20 and asked == self.unplug_at:
            self.unplugged, self.unplug_at = True, None
        if self.unplugged:
            raise OSError("the cable is out")
        if self._blocks > 10 and asked == self.hold_at:
            time.sleep(0.1)  # So that the page is told of these blocks.
            wait_for(lambda: self._blocks < 15 or asked != self.hold_at, "the test to go on")
        block = super().read()
        if self.dead_channel is not None:
            block.samples[:, self.dead_channel] = 0
        return block


class Visit:
    """A studio on a thread, and what a page would send it."""

    def __init__(self, data, wearer, speed):
        self.wearer, self._closed, addresses = wearer, False, queue.SimpleQueue()

        def run():
            with Band(wearer, Overrides(), speed, False) as band:
                band.connect()
                serve(band, data, 0, ["--source", "sim"], addresses.put)

        self._thread = threading.Thread(target=run, daemon=True)
        self._thread.start()
        self.address = addresses.get(timeout=PATIENCE_S)
        self.port, self.path = urlsplit(self.address).port, urlsplit(self.address).path

    def request(self, method, path, body=None, **headers):
        connection = http.client.HTTPConnection("127.0.0.1", self.port, timeout=PATIENCE_S)
        try:
            connection.request(method, path, body, headers)
            response = connection.getresponse()
            return response.status, response.read(), response.headers
        finally:
            connection.close()

    def attempt(self, action, **arguments):
        status, body, _ = self.request("POST", f"{self.path}do/{action}", json.dumps(arguments))
        return status, json.loads(body)

    def do(self, action, **arguments):
        status, state = self.attempt(action, **arguments)
        assert status == 200, state
        return state

    @property
    def state(self):
        return json.loads(self.request("GET", f"{self.path}state")[1])

    def until(self, condition):
        """The first state that meets it."""
        return wait_for(lambda: condition(state := self.state) and state, "a state", 0.05)

    def close(self):
        if not self._closed:
            self._closed, self.wearer.hold_at = True, None
            with suppress(ConnectionError):  # The page may have closed it.
                self.attempt("close")
            self._thread.join(PATIENCE_S)


@pytest.fixture
def visit(tmp_path):
    """A function that starts a studio on this test's folder."""
    with ExitStack() as stack:

        def start(speed=60, **wearing):
            one = Visit(tmp_path / "wearers", Wearer(**wearing), speed)
            stack.callback(one.close)
            return one

        yield start


@pytest.fixture
def page():
    from playwright.sync_api import expect

    from myoloop_host.bench.studio import chromium_page

    if not shutil.which("chromium"):
        pytest.skip("no chromium on the PATH")
    expect.set_options(timeout=1000 * PATIENCE_S)
    with chromium_page() as page:
        errors = []
        page.on("pageerror", lambda error: errors.append(error))
        yield page
    assert errors == []
