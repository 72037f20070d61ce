import shutil
import time
from dataclasses import replace

import pytest

from myoloop_bridge.protocol import Decided
from myoloop_edge.inference.bundle import Bundle


@pytest.fixture(scope="session")
def bundles(trained, tmp_path_factory):
    """The paths of two bundles that a board can tell apart."""
    from myoloop_host import export

    folder = tmp_path_factory.mktemp("bundles")
    export(trained("moments"), folder / "old.bundle")
    old = Bundle.load(folder / "old.bundle")
    replace(old, rule=replace(old.rule, reject_below=0.5)).save(folder / "new.bundle")
    return folder / "old.bundle", folder / "new.bundle"


@pytest.fixture(scope="session")
def bundle(bundles):
    return Bundle.load(bundles[0])


@pytest.fixture(scope="session")
def risc_v():
    """Skips without the RISC-V compiler and QEMU."""
    for tool in ("riscv64-unknown-elf-gcc", "qemu-riscv32", "qemu-arm"):
        if not shutil.which(tool):
            pytest.skip(f"{tool} is not installed")


@pytest.fixture(scope="session")
def emg(monday):
    return monday.signal.emg


@pytest.fixture(scope="session")
def outcome():
    """From a board's decision to the core's integers."""
    return lambda decided: decided.outcome


@pytest.fixture(scope="session")
def listen():
    """Gathers a client's messages of one kind until `enough` of the list holds."""

    def gather(client, enough, kind=Decided):
        found, deadline = [], time.monotonic() + 90
        while not enough(found):
            assert time.monotonic() < deadline, (len(found), client.text)
            found += [message for message in client.read(0.1) if isinstance(message, kind)]
        return found

    return gather
