import os
import time
import tty

import pytest


@pytest.fixture
def pty():
    """The board's end of a pseudo-terminal, and the name of the port at the other."""
    board, port = os.openpty()
    tty.setraw(port)
    yield board, os.ttyname(port)
    os.close(board)
    os.close(port)


@pytest.fixture
def until():
    """Waits, for as long as a loaded machine may need, for a function to give something true."""

    def wait(found):
        deadline = time.monotonic() + 60
        while not (result := found()):
            assert time.monotonic() < deadline
            time.sleep(0.005)
        return result

    return wait


@pytest.fixture
def lsl(tmp_path_factory, monkeypatch):
    """pylsl on loopback alone, in a session that no other test run shares."""
    from myoloop_edge.sources import lsl

    config = tmp_path_factory.getbasetemp() / "lsl_api.cfg"
    config.write_text(f"{lsl._QUIET}{lsl._THIS_MACHINE}SessionID = test{os.getpid()}\n")
    monkeypatch.setenv("LSLAPICFG", str(config))
    return lsl.load_pylsl(network=False)
