import os
import shutil
import subprocess
from pathlib import Path

import pytest

from myoloop_host.demo import Story

ROOT = Path(__file__).parents[2]


@pytest.fixture(scope="session")
def source(tmp_path_factory):
    """A copy of the checkout, less what git ignores."""
    if not (ROOT / ".git").exists():
        pytest.skip("this is not a git checkout")
    listing = ["git", "ls-files", "--cached", "--others", "--exclude-standard"]
    folder = tmp_path_factory.mktemp("source")
    for name in subprocess.check_output(listing, cwd=ROOT, text=True).splitlines():
        if (ROOT / name).is_file():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, folder / name)
    return folder


@pytest.fixture
def works(micropython, cortex_m, tmp_path):
    """A function that runs the demo, a deployment and the harness with an installed command."""

    def check(command, **variables):
        def myoloop(*arguments):
            environment = os.environ | {"TMPDIR": str(tmp_path), "PYTHONPATH": "", **variables}
            result = subprocess.run(
                [command, *arguments], cwd=tmp_path, env=environment, capture_output=True, text=True
            )
            assert result.returncode == 0, result.stderr
            return result.stdout

        report = Path(myoloop("demo").split("Report: ")[1].strip())
        bundle = report.with_name("after.bundle")
        assert "C core" in myoloop("inspect", bundle)
        assert "Deployed model" in myoloop("deploy", bundle, "--port", "emulator")
        myoloop("record", "--source", "sim", "--speed", "max", "--repetitions", "1", "-o", "a.npz")
        # What `record` makes varies with timing, and is not the wearing that this bundle fits.
        Story.simulated().test.save(tmp_path / "later.npz")
        for target in ("qemu", "micropython"):
            arguments = ["--scenario", "standard/mains-hum", "--report", "hil.html"]
            output = myoloop("hil", bundle, "later.npz", "--target", target, *arguments)
            assert output.endswith("1 passed, 0 failed, 0 skipped\n")

    return check
