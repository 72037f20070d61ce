"""The core as plain C: strict, sanitized, fuzzed and freestanding."""

import shutil
import subprocess
from pathlib import Path

import pytest

from myoloop_edge.dsp.features import FEATURE_SETS
from myoloop_edge.inference.core import SOURCE_FOLDER
from myoloop_edge.inference.core.image import bundle_image

KINDS = [*FEATURE_SETS, "brief moments", "brief envelope"]
SOURCES = sorted(SOURCE_FOLDER.glob("*.c"))
STRICT = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Wshadow", "-Werror", f"-I{SOURCE_FOLDER}"]


def run(*command, **options):
    if not shutil.which(command[0]):
        pytest.skip(f"{command[0]} is not installed")
    result = subprocess.run(command, capture_output=True, text=True, **options)
    assert result.returncode == 0, result.stderr
    return result.stdout


@pytest.fixture(scope="module", params=["-march=native", "-DMYOLOOP_PLAIN_C"])
def exercise(request, tmp_path_factory):
    """With MYOLOOP_PLAIN_C it does its arithmetic as the smallest processors must."""
    program = tmp_path_factory.mktemp("core") / "exercise"
    sanitizers = ["-fsanitize=address,undefined", "-fno-sanitize-recover=all", "-O1", "-g"]
    driver = Path(__file__).with_name("exercise.c")
    run("cc", *STRICT, *sanitizers, request.param, driver, *SOURCES, "-o", program)
    return program


def write_images(folder, bundles):
    for index, (bundle, _) in enumerate(bundles):
        (folder / f"{index}.image").write_bytes(bundle_image(bundle))
    return sorted(folder.iterdir())


@pytest.mark.parametrize("name", KINDS)
def test_it_is_exact_and_clean_under_the_sanitizers(exercise, random_bundle, tmp_path, name):
    bundles = [random_bundle(seed, name) for seed in range(25)]
    bundles.append(random_bundle(2, name, 3, 20_000))
    assert run(exercise, "0", *write_images(tmp_path, bundles)) == "0\n"


@pytest.mark.parametrize("name", KINDS)
def test_the_loader_survives_fuzzing(exercise, random_bundle, tmp_path, name):
    bundles = [random_bundle(seed, name, 3, 130) for seed in range(4)]
    accepted = int(run(exercise, "1000", *write_images(tmp_path, bundles)))
    assert 400 < accepted < 3600


def test_it_needs_no_library_no_float_and_no_writable_global(tmp_path):
    """On a Cortex-M3, float arithmetic or a 64-bit division would show as an undefined symbol."""
    bare = ["-mcpu=cortex-m3", "-mthumb", "-O2", "-ffreestanding", "-nostdlib", "-r"]
    run("arm-none-eabi-gcc", *STRICT, *bare, *SOURCES, "-o", tmp_path / "core.o")
    symbols = run("arm-none-eabi-nm", tmp_path / "core.o").splitlines()
    assert {line[9].upper() for line in symbols} == {"T", "R"}
