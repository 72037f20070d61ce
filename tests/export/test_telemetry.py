import os
import subprocess
import sys

# The hook stops the import first, so that even a failure reports nothing to anyone.
EXPORT = """
import os, sys

def hook(event, arguments):
    if event == "import" and arguments[0] == "onnxruntime":
        assert os.environ.get("ORT_DISABLE_TELEMETRY") == "1", "telemetry would be on"

sys.addaudithook(hook)
from myoloop_edge.data.simulator import Wearing
from myoloop_host import export, train

export(train([Wearing().record(3, 2.0)]), "hand.bundle")
assert "onnxruntime" in sys.modules
"""


def test_export_starts_onnxruntime_without_its_telemetry(tmp_path):
    environment = os.environ | {"HOME": str(tmp_path), "XDG_CACHE_HOME": str(tmp_path)}
    del environment["ORT_DISABLE_TELEMETRY"]
    done = subprocess.run(
        [sys.executable, "-c", EXPORT], cwd=tmp_path, env=environment, capture_output=True
    )
    assert done.returncode == 0, done.stderr.decode()
    # Telemetry would store a device identifier here.
    assert [path.name for path in tmp_path.iterdir()] == ["hand.bundle"]
