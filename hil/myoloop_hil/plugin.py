"""The pytest plugin. Every run of pytest loads it, so it imports Myoloop only inside fixtures."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import pytest

if TYPE_CHECKING:
    from myoloop_hil.testing import Bench


def pytest_addoption(parser: pytest.Parser) -> None:
    group = parser.getgroup("myoloop", "Myoloop's hardware-in-the-loop tests")
    group.addoption(
        "--myoloop-target",
        action="append",
        metavar="TARGET",
        help="local (the default), micropython, qemu or serial:PORT; may be repeated",
    )
    group.addoption(
        "--myoloop-timeout",
        type=float,
        metavar="S",
        help="for how long a target may be silent",
    )


def pytest_generate_tests(metafunc: pytest.Metafunc) -> None:
    if "myoloop_target" in metafunc.fixturenames:
        targets = metafunc.config.getoption("myoloop_target") or ["local"]
        metafunc.parametrize("myoloop_target", targets, indirect=True, scope="session")


@pytest.fixture(scope="session")
def myoloop_target(request: pytest.FixtureRequest) -> str:
    """The target's name. A test that uses it runs once for each --myoloop-target."""
    return str(request.param)


@pytest.fixture(scope="session")
def myoloop_hil(myoloop_target: str, pytestconfig: pytest.Config) -> Iterator[Bench]:
    """Replays into the target, with `.replay(bundle, recording, ...)` and `.scenario(path)`."""
    from myoloop_hil.harness import Harness
    from myoloop_hil.targets import TIMEOUT_S
    from myoloop_hil.testing import Bench

    with Harness(myoloop_target, pytestconfig.getoption("myoloop_timeout") or TIMEOUT_S) as harness:
        yield Bench(harness)
