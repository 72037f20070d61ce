"""A device that runs the code of Myoloop 0.1 syncs with this server: `make test-old-device`."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from myoloop_edge import Recording
from myoloop_edge.inference.labels import sample_labels
from myoloop_edge.sync.slots import Slots
from myoloop_edge.util.processes import Server

RELEASE = "c933a7b"


@pytest.fixture(scope="module")
def old_myoloop(tmp_path_factory):
    folder = tmp_path_factory.mktemp(RELEASE)
    archive = subprocess.check_output(["git", "archive", RELEASE], cwd=Path(__file__).parents[2])
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    path = ":".join(str(folder / name) for name in ("edge", "export", "firmware_bridge", "host"))

    def run(*arguments):
        command = ["env", f"PYTHONPATH={path}", sys.executable, "-P", "-m", "myoloop_edge"]
        return subprocess.check_output([*command, *map(str, arguments)], text=True)

    assert "0.1.0" in run("--version")
    return run


@pytest.mark.parametrize("enrolled_by", ["old", "new"])
def test_it_gets_a_better_bundle(old_myoloop, myoloop, shared, tmp_path, enrolled_by):
    person, host = shared / "data/shift/s00", old_myoloop if enrolled_by == "old" else myoloop
    model, data, device = (tmp_path / name for name in ("model", "data", "device"))
    host("train", person / "01-fit.npz", "-o", model)
    host("fleet", "enrol", "arm", "--model", model, "--data", data, "-o", device)

    def right():
        test, bundle = Recording.load(person / "02-test.npz"), Slots(device).start()[1]
        lines = old_myoloop(
            "run", bundle, "--source", f"file:{person}/02-test.npz", "--speed", "max"
        )
        labels = sample_labels(test, test.gestures, "")
        decided = [json.loads(line) for line in lines.splitlines()]
        return np.mean([one["gesture"] == test.gestures[labels[one["end"] - 1]] for one in decided])

    with Server(data) as server:
        enrolment = json.loads((device / "enrolment.json").read_text()) | {"url": server.url}
        (device / "enrolment.json").write_text(json.dumps(enrolment))
        old_myoloop("sync", device)
        before = right()
        myoloop("fleet", "rotate-key", "--data", data)
        source = f"file:{person}/02-fit.npz"
        old_myoloop("run", "--sync", device, "--source", source, "--speed", 20, "--quiet")
        assert json.loads(old_myoloop("sync", device, "--wait", "--json"))["version"] == 2
    assert right() > max(0.8, before + 0.1)
