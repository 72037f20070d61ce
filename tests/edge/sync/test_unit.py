import configparser
import json
import subprocess
from pathlib import Path

from myoloop_edge.sync.spool import Spool

UNIT = Path(__file__).parents[3] / "edge/systemd/myoloop.service"


def test_the_units_command_syncs_on_a_pis_packages(device, pi_python):
    unit = configparser.ConfigParser(interpolation=None)
    unit.read(UNIT)
    given = {
        "/opt/myoloop/bin/myoloop": [pi_python, "-m", "myoloop_edge"],
        f"/var/lib/{unit['Service']['StateDirectory']}": [device.folder],
        "$MYOLOOP_OPTIONS": ["--source", "sim", "--speed", "max", "--seconds", "4"],
    }
    command = [
        one for word in unit["Service"]["ExecStart"].split() for one in given.get(word, [word])
    ]
    result = subprocess.run(command, capture_output=True, text=True, timeout=300, check=True)
    assert "flexion" in {json.loads(line)["gesture"] for line in result.stdout.splitlines()}
    assert "flexion" not in result.stderr
    assert (device.detail.installed, len(Spool(device.folder).waiting())) == (1, 1)
    device.sync()
    assert device.detail.stored_seconds == 4
