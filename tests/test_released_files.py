"""What a release stored must open for ever. Add a folder for each new version; change none.

The fixtures were made by Myoloop from two channels of simulated signal.
"""

from pathlib import Path

import pytest

from myoloop_edge import Pipeline, Recording
from myoloop_host import Model, adapt, evaluate, export

RELEASES = sorted(Path(__file__).with_name("fixtures").iterdir())


@pytest.mark.parametrize("folder", RELEASES, ids=lambda folder: folder.name)
class TestRelease:
    @pytest.mark.parametrize("name", ["moments", "tsd", "spectrogram"])
    def test_a_bundle_predicts_what_it_did(self, myoloop, folder, name):
        assert Pipeline.load(folder / f"{name}.bundle", runtime="litert").channels == 2
        result = myoloop("predict", folder / f"{name}.bundle", folder / "recording.npz")
        assert result.stdout == (folder / f"{name}.csv").read_text()

    def test_a_model_adapts_and_exports(self, folder, tmp_path):
        model, recording = (
            Model.load(folder / "adapted.model"),
            Recording.load(folder / "recording.npz"),
        )
        assert (len(model.wearings), len(model.anchors)) == (1, 1)
        export(adapt(model, [recording.signal]).model, tmp_path / "bundle")
        assert evaluate(tmp_path / "bundle", recording).metrics["accuracy"] > 0.9
