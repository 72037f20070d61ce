"""Each way to install, into a new environment. It downloads, so it is `make test-installs`."""

import json
import subprocess
import sys
import venv
from pathlib import Path

import pytest

FIXTURES = Path(__file__).parents[1] / "fixtures/version-1"


def run(*command, **options):
    result = subprocess.run(command, capture_output=True, text=True, **options)
    assert result.returncode == 0, result.stderr
    return result.stdout


@pytest.fixture(scope="module")
def origins(source, tmp_path_factory):
    dist = tmp_path_factory.mktemp("dist")
    run("git", "init", cwd=source)
    run("git", "add", ".", cwd=source)
    run(
        "git",
        "-c",
        "user.name=test",
        "-c",
        "user.email=test@localhost",
        "commit",
        "-m.",
        cwd=source,
    )
    run(sys.executable, "-m", "build", "--outdir", dist, source)
    (wheel,), (sdist,) = dist.glob("*.whl"), dist.glob("*.tar.gz")
    return {
        "wheel": wheel.as_uri(),
        "sdist": sdist.as_uri(),
        "git": f"git+file://localhost{source}",
    }


@pytest.fixture
def scripts(tmp_path):
    venv.create(tmp_path / "environment", with_pip=True, symlinks=True)
    return tmp_path / "environment/bin"


@pytest.mark.parametrize("origin", ["wheel", "sdist", "git"])
def test_the_demo_a_deployment_and_the_harness_work(origins, origin, scripts, works):
    run(scripts / "pip", "install", f"myoloop[host-lite,hil] @ {origins[origin]}")
    works(scripts / "myoloop")


def test_the_base_install_is_small_runs_a_bundle_and_says_how_to_grow(origins, scripts, tmp_path):
    run(scripts / "pip", "install", origins["wheel"])
    files = (path for path in scripts.parent.glob("lib/**/*") if path.is_file())
    megabytes = sum(path.stat().st_size for path in files) / 1e6
    print(f"The base install takes {megabytes:.0f} MB, with pip and setuptools.")
    assert megabytes < 200
    versions = dict(
        line.split("==") for line in run(scripts / "pip", "list", "--format=freeze").split()
    )
    assert "torch" not in versions
    assert versions["numpy"].startswith("2.")
    bundle, recording = FIXTURES / "tsd.bundle", FIXTURES / "recording.npz"
    facts = run(scripts / "myoloop", "inspect", bundle, "--json", env={"MYOLOOP_CORE": "0"})
    assert "ai-edge-litert" in json.loads(facts)["runtime"]
    assert (
        run(scripts / "myoloop", "predict", bundle, recording) == (FIXTURES / "tsd.csv").read_text()
    )

    watch = [scripts / "myoloop", "board", "watch", "--help"]
    advice = subprocess.run(watch, capture_output=True, text=True).stderr.partition("; run ")[2]
    run("sh", "-c", advice, cwd=tmp_path)
    assert "--port" in run(*watch).partition("options:")[2]
