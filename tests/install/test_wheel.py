"""The wheel, built by way of the sdist, on this environment's libraries."""

import os
import subprocess
import sys
import tarfile
import zipfile

import pytest


def build(kind, folder, into, **variables):
    code = f"from setuptools.build_meta import build_{kind}; build_{kind}({str(into)!r})"
    command, environment = [sys.executable, "-c", code], os.environ | variables
    subprocess.run(command, cwd=folder, env=environment, check=True, capture_output=True)
    (built,) = into.iterdir()
    return built


@pytest.fixture(scope="module")
def sdist(source, tmp_path_factory):
    return build("sdist", source, tmp_path_factory.mktemp("sdist"))


@pytest.fixture
def wheel(sdist, tmp_path):
    def make(**variables):
        with tarfile.open(sdist) as archive:
            archive.extractall(tmp_path / "unpacked", filter="data")
        return build("wheel", *(tmp_path / "unpacked").iterdir(), tmp_path / "dist", **variables)

    return make


def test_without_a_compiler_it_has_every_file_but_the_extension(source, wheel):
    with zipfile.ZipFile(wheel(CC="false")) as archive:
        shipped = {name for name in archive.namelist() if ".dist-info/" not in name}
    files = (path for path in source.glob("*/myoloop_*/**/*") if path.is_file())
    assert shipped == {"/".join(path.relative_to(source).parts[1:]) for path in files}


def test_the_demo_a_deployment_and_the_harness_work_from_it(wheel, works, tmp_path):
    site = tmp_path / "site"
    install = ["pip", "install", "--no-deps", "--no-index", "--target", site, wheel()]
    subprocess.run([sys.executable, "-m", *install], check=True, capture_output=True)
    where = [sys.executable, "-c", "import myoloop_bridge; print(myoloop_bridge.__file__)"]
    assert str(site) in subprocess.check_output(where, env={"PYTHONPATH": str(site)}, text=True)
    works(site / "bin/myoloop", PYTHONPATH=str(site))
