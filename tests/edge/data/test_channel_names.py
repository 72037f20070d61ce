import json
import zipfile
from dataclasses import replace

import numpy as np
import pytest

from myoloop_edge import Recording, read
from myoloop_edge.data.channel_names import match_channels
from myoloop_edge.data.recording import with_channels
from myoloop_edge.formats.writer import write_recording

NAMES = ("thumb", "index", "trial 3", "emg5", "emg4", "=A1", "x, y", "Größe")


@pytest.fixture
def named(monday):
    return replace(monday, signal=replace(monday.signal, channel_names=NAMES))


@pytest.mark.parametrize("name", ["a.npz", "a.csv"])
def test_names_are_kept(named, tmp_path, name):
    write_recording(named, tmp_path / name)
    assert read(tmp_path / name).signal.channel_names == NAMES


def test_names_that_do_not_fit_the_channels_are_dropped(named):
    assert replace(named.signal, emg=named.signal.emg[:, :4]).channel_names == ()
    assert replace(named.signal, channel_names=("a", "A", *NAMES[2:])).channel_names == ()


def test_later_commands_match_channels_by_name(named, myoloop, tmp_path):
    model, bundle, same, other = (tmp_path / n for n in ("model", "bundle", "a.npz", "b.csv"))
    named.save(same)
    assert myoloop("train", same, "-o", model).returncode == 0
    assert myoloop("export", model, "-o", bundle).returncode == 0
    manifest = json.loads(zipfile.ZipFile(bundle).read("manifest.json"))
    assert (manifest["channel_names"], "channel_names" in manifest["features"]) == ([*NAMES], False)

    shuffled = with_channels(named.signal, [3, 0, 7, 1, 2, 6, 5, 4])
    wider = np.column_stack([shuffled.emg[::-1, 0], shuffled.emg])
    names = ("spare", *shuffled.channel_names)
    write_recording(
        Recording(replace(shuffled, emg=wider, layout="none", channel_names=names)), other
    )
    predicted = myoloop("predict", bundle, other)
    assert predicted.stdout == myoloop("predict", bundle, same).stdout
    assert "taking its channels by name" in predicted.stderr

    def gestures(source):
        result = myoloop("run", bundle, "--source", source, "--speed", "max", "--seconds", 8)
        return [json.loads(line)["top_gesture"] for line in result.stdout.splitlines()]

    assert gestures(other) == gestures(same)
    assert len(set(gestures(same))) > 2


def test_other_names_go_by_place_with_a_warning_unless_they_only_count(caplog):
    assert match_channels(["emg0", "emg1"], ["CH 1", "CH 2"], "it") is None
    assert match_channels(["a", "b"], [], "it") is None
    assert not caplog.messages
    assert match_channels(["biceps", "triceps"], ["triceps", "deltoid"], "it") is None
    assert "it has the channels triceps, deltoid, but the model biceps, triceps" in caplog.text
