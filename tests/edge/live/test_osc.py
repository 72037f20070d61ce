import json
import threading

import pytest
from pythonosc.dispatcher import Dispatcher
from pythonosc.osc_server import BlockingOSCUDPServer


@pytest.fixture
def receiver():
    """Its port, and the values that it has got at each address."""
    got, dispatcher = {}, Dispatcher()
    dispatcher.set_default_handler(lambda address, value: got.setdefault(address, []).append(value))
    with BlockingOSCUDPServer(("127.0.0.1", 0), dispatcher) as server:
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        yield server.server_address[1], got
        server.shutdown()


def test_an_osc_receiver_gets_each_decision_and_last_of_all_none(stored, myoloop, receiver, until):
    port, got = receiver
    source = ("--source", "sim", "--seconds", 1.5, "--speed", "max")
    outputs = ("--output", f"osc:{port},address=/arm/left", "--output", "json")
    result = myoloop("run", stored / "tsd.bundle", *source, *outputs)
    updates = [json.loads(line) for line in result.stdout.splitlines()]
    until(lambda: "stopped" in got.get("/arm/left/fault", ()))
    assert got["/arm/left/gesture"] == [one["gesture"] or "" for one in updates]
    assert any(got["/arm/left/gesture"])
    assert got["/arm/left/index"] == [one["index"] for one in updates]
    for name in ("intensity", "confidence"):
        assert got[f"/arm/left/{name}"] == pytest.approx([one[name] for one in updates], abs=1e-4)
    assert (got["/arm/left/gesture"][-1], got["/arm/left/index"][-1]) == ("", -1)


def test_a_wrong_osc_address_is_refused(stored, refused):
    options = ("--source", "sim", "--output", "osc:address=my loop")
    assert "OSC address" in refused("run", stored / "tsd.bundle", *options)
