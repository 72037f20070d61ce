import shutil
import subprocess
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from myoloop_bridge import budgets
from myoloop_bridge.c_export import write_c
from myoloop_bridge.client import Client
from myoloop_bridge.emulators import QemuBoard
from myoloop_edge import Pipeline
from myoloop_edge.data.recording import Recording
from myoloop_edge.inference.frontend import extract
from myoloop_edge.util.errors import CheckError

TFLITE_USER = """
#include <stdio.h>
#include "myoloop_model.h"
static uint64_t memory[MYOLOOP_MEMORY_BYTES / 8];
int main(void) {
    myoloop_model model;
    myoloop_stream stream;
    int16_t samples[MYOLOOP_WINDOW * MYOLOOP_CHANNELS];
    int8_t input[MYOLOOP_FEATURES];
    if (myoloop_load(&model, myoloop_feature_image, sizeof myoloop_feature_image) ||
        myoloop_init(&stream, &model, memory, sizeof memory) ||
        !fread(samples, sizeof samples, 1, stdin) || (uintptr_t)myoloop_tflite % 16) return 1;
    myoloop_push(&stream, samples, MYOLOOP_WINDOW);
    myoloop_tflite_input(&stream, input);
    fwrite(input, sizeof input, 1, stdout);
    fwrite(myoloop_tflite, sizeof myoloop_tflite, 1, stdout);
    return !stream.decided;
}
"""


@pytest.fixture
def make():
    if not (shutil.which("cc") and shutil.which("make")):
        pytest.skip("no C compiler, or no make")
    flags = "CFLAGS=-O0 -pedantic -Werror"
    return lambda folder, *more: subprocess.run(["make", "-sC", folder, flags, *more], check=True)


def test_the_example_decides_as_the_pipeline_does_whatever_the_names(bundle, emg, make, tmp_path):
    names = ("rest", '*/ "; #error', "a b", "a-b", "✊", "??/", "%s$x\\")
    bundle = replace(bundle, gestures=names)
    write_c(bundle, tmp_path / "c")
    make(tmp_path / "c")
    lines = "".join(",".join(map(str, row)) + "\r\n" for row in emg.tolist())
    done = subprocess.run([tmp_path / "c/example"], input=lines, capture_output=True, text=True)
    rows = [line.split("\t")[:2] for line in done.stdout.splitlines()]
    assert rows == [[str(one.end), one.gesture or "-"] for one in Pipeline(bundle).push(emg)]
    assert (done.returncode, {name for _, name in rows}) == (0, {"-", *names})
    torn = subprocess.run([tmp_path / "c/example"], input="1,2,x", capture_output=True, text=True)
    assert (torn.returncode, torn.stderr) == (2, "sample 1 is not 8 whole numbers\n")


def test_tflite_micro_gets_the_bundles_model_and_its_input(bundle, emg, make, tmp_path):
    write_c(bundle, tmp_path)
    (tmp_path / "example.c").write_text(TFLITE_USER)
    make(tmp_path, "LIBRARY=$(wildcard myoloop/*.c)")
    window = emg[1000 : 1000 + bundle.settings.window]
    output = subprocess.check_output([tmp_path / "example"], input=window.tobytes())
    inputs = bundle.scaling(extract(bundle.settings, window).features_q16)
    assert output == inputs.tobytes() + bundle.tflite


def test_a_second_export_replaces_the_model_and_keeps_the_users_files(
    bundles, stored, myoloop, refused, tmp_path
):
    folder, model = tmp_path / "c", tmp_path / "c/myoloop/myoloop_model.c"
    assert myoloop("export", bundles[0], "--c", folder).returncode == 0
    assert "MYOLOOP_GESTURE_REST = 0," in model.with_suffix(".h").read_text()
    before = model.read_text()
    (folder / "example.c").write_text("mine")
    assert (
        myoloop("export", stored / "tsd.model", "--c", folder, "-o", tmp_path / "b").returncode == 0
    )
    assert model.read_text() != before
    assert (folder / "example.c").read_text() == "mine"

    assert "neither an empty folder" in refused("export", bundles[0], "--c", tmp_path)
    assert "does not exist" in refused("export", bundles[0], "--c", tmp_path / "x/y")
    assert "--c DIR" in refused("export", stored / "tsd.model")
    assert "a model is needed" in refused("export", bundles[0], "--c", folder, "-o", tmp_path / "b")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["b", "c"]
    assert not list(folder.glob(".*"))


def test_firmware_that_fails_its_self_test_says_so_and_decides_nothing(cortex_m, bundle):
    wrong = replace(bundle.self_test, logits=bundle.self_test.logits ^ 1)
    with (
        QemuBoard(replace(bundle, self_test=wrong)) as board,
        Client(board.port, 9600, 1) as client,
    ):
        for _ in range(600):
            assert not client.read(0.1)
            if client.text:
                break
        with pytest.raises(CheckError, match="fails its self-test"):
            client.info()


@pytest.fixture(scope="module")
def bundle_of_3dc(shared):
    """How long a network was trained for makes no difference to what it costs."""
    from myoloop_host import train
    from myoloop_host.model.exporting import make_bundle
    from myoloop_host.training.budget import TrainingBudget, using_budget

    @cache
    def make(features):
        fit = Recording.load(shared / "data/3dc/s01/01-fit.npz")
        with using_budget(TrainingBudget(length=0.02)):
            return make_bundle(train([fit], features=features))

    return make


@pytest.mark.parametrize(
    ("features", "track", "cortex", "instructions", "ram_bytes"),
    [
        ("moments", False, "m4", 130_000, 22_000),
        ("moments", True, "m4", 175_000, 35_000),
        ("moments", True, "m0plus", 1_200_000, 35_000),
        ("tsd", False, "m4", 510_000, 32_000),
        ("tsd", True, "m4", 550_000, 45_000),
        ("spectrogram", True, "m4", 2_500_000, 48_000),
    ],
)
def test_a_hop_keeps_to_its_budget(
    cortex_m, shared, bundle_of_3dc, features, track, cortex, instructions, ram_bytes
):
    bundle, test = bundle_of_3dc(features), Recording.load(shared / "data/3dc/s01/01-test.npz")
    assert (bundle.settings.channels, bundle.settings.hop) == (10, 50)
    cost = budgets.measure(bundle if track else bundle.frozen(), test.signal.emg, cortex)
    weights = sum(np.size(layer.weights) for layer in bundle.graph.layers)
    assert weights / 2 < cost.instructions <= instructions
    assert 2 * 10 * bundle.settings.window < cost.ram_bytes <= ram_bytes
    assert cost.flash_bytes > weights
