import copy
import io
import json
import zipfile

import numpy as np
import pytest

from myoloop_edge import InputError, Pipeline, Recording, Signal
from myoloop_edge.data import recording as recording_module
from myoloop_edge.dsp import settings
from myoloop_edge.util import files
from myoloop_edge.util.archive import read_archive
from myoloop_host import Model

LOADERS = {"monday.npz": Recording.load, "tsd.model": Model.load, "tsd.bundle": Pipeline.load}
EMG = np.arange(60, dtype=np.int16).reshape(30, 2)


def rewrite(source, target, name, change):
    """A valid zip in which one member differs; None drops it."""
    with zipfile.ZipFile(source) as old, zipfile.ZipFile(target, "w") as new:
        for member in old.namelist():
            data = change(old.read(member)) if member == name else old.read(member)
            if data is not None:
                new.writestr(member, data)
    return target


def test_a_recording_survives_saving(monday, stored):
    loaded = Recording.load(stored / "monday.npz")
    assert np.array_equal(loaded.signal.emg, monday.signal.emg)
    assert np.array_equal(loaded.label, monday.label)
    assert (loaded.gestures, loaded.signal.layout) == (monday.gestures, "ring")


def test_a_model_and_its_file_are_the_same(stored, tmp_path):
    Model.load(stored / "tsd.model").save(tmp_path / "again.model")
    assert (tmp_path / "again.model").read_bytes() == (stored / "tsd.model").read_bytes()


def test_samples_and_rate_make_a_recording(tmp_path):
    np.savez(tmp_path / "bare.npz", emg=EMG.astype(np.int64), rate_hz=200)
    recording = Recording.load(tmp_path / "bare.npz")
    assert (recording.label, recording.signal.emg.dtype) == (None, np.int16)


def test_a_signal_is_loaded_without_reading_labels(tmp_path):
    np.savez(tmp_path / "x.npz", emg=EMG, rate_hz=200, label=np.array([object()]))
    assert np.array_equal(Signal.load(tmp_path / "x.npz").emg, EMG)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"emg": EMG / 7}, "whole int16"),
        ({"emg": np.zeros((8, 4000))}, "samples x channels"),
        ({"rate_hz": np.nan}, "rate of nan"),
        ({"layout": "grid:3x3"}, "does not have 2 channels"),
        ({"layout": "spiral"}, "unknown layout"),
        ({"label": np.zeros(29, int), "gestures": ["a"]}, "30 samples"),
        ({"label": np.full(30, 256), "gestures": ["a"]}, "holds 256"),
        ({"gestures": ["a", "a"]}, "named twice"),
        ({"gestures": ["\x1b[2J"]}, "printable"),
        ({"gestures": np.array(["a"], dtype=object)}, "pickled"),
        ({"rate_hz": [200, 200]}, "`rate_hz` must be one value"),
        ({"scale": "large"}, "`scale` must be a number"),
        ({"offset": ["a", "b"]}, "`offset` must hold"),
        ({"layout": b"\xff"}, "not UTF-8"),
        ({"format_version": 2}, "format version 2, newer"),
    ],
)
def test_a_bad_recording_is_refused_by_name(tmp_path, keys, message):
    np.savez(tmp_path / "bad.npz", **{"emg": EMG, "rate_hz": 200, **keys})
    with pytest.raises(InputError, match=f"bad.npz: .*{message}"):
        Recording.load(tmp_path / "bad.npz")


@pytest.mark.parametrize("name", LOADERS)
def test_a_truncated_file_is_refused(stored, tmp_path, name):
    data = (stored / name).read_bytes()
    for length in (0, 1, 30, len(data) // 2, len(data) - 1):
        (tmp_path / name).write_bytes(data[:length])
        with pytest.raises(InputError, match=name):
            LOADERS[name](tmp_path / name)


@pytest.mark.parametrize(("name", "kind"), [("tsd.model", Model), ("monday.npz", Recording)])
def test_a_flipped_bit_is_refused_or_harmless(stored, tmp_path, name, kind):
    data, refusals = (stored / name).read_bytes(), 0
    random = np.random.default_rng(0)
    directory = len(data) - 1 - random.integers(400, size=20)
    for position in [*random.integers(len(data), size=20), *directory]:
        damaged = bytearray(data)
        damaged[position] ^= 1 << random.integers(8)
        (tmp_path / name).write_bytes(damaged)
        try:
            kind.load(tmp_path / name).save(tmp_path / "again")
        except InputError:
            refusals += 1
        else:
            assert (tmp_path / "again").read_bytes() == data
    assert refusals >= 20


@pytest.mark.parametrize(
    ("name", "member", "change", "message"),
    [
        (
            "tsd.bundle",
            "model.tflite",
            lambda data: data[:-1] + b"?",
            "model.tflite does not match",
        ),
        ("tsd.bundle", "model.onnx", lambda data: None, "model.onnx is missing"),
        ("tsd.bundle", "manifest.json", lambda data: data.replace(b"fist", b"open"), "altered"),
        ("tsd.model", "network/0/weights.npy", lambda data: data[:-1] + b"?", "altered"),
    ],
)
def test_an_altered_member_is_refused(stored, tmp_path, name, member, change, message):
    with pytest.raises(InputError, match=message):
        LOADERS[name](rewrite(stored / name, tmp_path / name, member, change))


@pytest.mark.parametrize("name", ["tsd.model", "tsd.bundle"])
def test_a_newer_format_asks_for_an_upgrade(stored, tmp_path, name):
    def newer(data):
        return json.dumps({**json.loads(data), "format_version": 99})

    with pytest.raises(InputError, match=r"version 99, newer.*upgrade"):
        LOADERS[name](rewrite(stored / name, tmp_path / name, "manifest.json", newer))


def contents(path):
    with read_archive(path, path.suffix[1:], newest=99) as archive:
        return archive


def resealed(archive, path):
    """As if edited by hand, with the checksums made right again."""
    archive.write(path, path.suffix[1:], version=1)
    return path


def places(value, keys=()):
    """The keys that lead to each value within a manifest."""
    if isinstance(value, dict | list):
        for key, inner in value.items() if isinstance(value, dict) else enumerate(value):
            yield (*keys, key)
            yield from places(inner, (*keys, key))


def is_refused(path):
    """Any error but a one-line InputError fails the test."""
    try:
        LOADERS[path.name.replace("brief", "tsd")](path)
    except InputError as error:
        message = str(error)
    else:
        return False
    assert "\n" not in message
    return True


ARCHIVES = ["tsd.model", "tsd.bundle", "brief.model", "brief.bundle"]
ODD_VALUES = [None, True, -1, 0, 2**40, 10**400, 0.5, float("nan"), "x\n", [], [[1]], {}, {"a": 1}]


@pytest.fixture(scope="module")
def archives(stored, brief_model, brief_bundle, tmp_path_factory):
    folder = tmp_path_factory.mktemp("brief")
    brief_model.save(folder / "brief.model")
    brief_bundle.save(folder / "brief.bundle")
    return {name: (folder if "brief" in name else stored) / name for name in ARCHIVES}


@pytest.mark.parametrize("name", [name for name in ARCHIVES if name != "brief.model"])
def test_an_edited_manifest_is_refused_in_one_line_or_loads(archives, tmp_path, name):
    archive, random, refusals = contents(archives[name]), np.random.default_rng(0), 0
    original = archive.manifest
    all_places = list(places(original))
    for place in random.integers(len(all_places), size=100):
        *parents, key = all_places[place]
        archive.manifest = holder = copy.deepcopy(original)
        for parent in parents:
            holder = holder[parent]
        if random.random() < 0.2:
            del holder[key]
        else:
            holder[key] = ODD_VALUES[random.integers(len(ODD_VALUES))]
        refusals += is_refused(resealed(archive, tmp_path / name))
    assert refusals >= 40


@pytest.mark.parametrize("name", ARCHIVES)
def test_a_missing_or_misshapen_array_is_refused(archives, tmp_path, name):
    archive = contents(archives[name])
    checked = ("weights.npy", "emg.npy", "ignored/moments.npy", "brief/ignored.npy")
    for member in [one for one in archive.members if one.endswith(checked)]:
        key, data = member.removesuffix(".npy"), archive.members.pop(member)
        assert is_refused(resealed(archive, tmp_path / name))
        archive.members[member] = data[:-1]
        assert is_refused(resealed(archive, tmp_path / name))
        array = np.load(io.BytesIO(data))
        for misshapen in (array.ravel(), array[:, 1:], array[None]):
            archive.put(key, misshapen)
            assert is_refused(resealed(archive, tmp_path / name))
        archive.members[member] = data


def test_a_mistyped_field_is_named(stored, tmp_path):
    archive = contents(stored / "tsd.model")
    archive.manifest["features"]["rate_hz"] = "fast"
    with pytest.raises(InputError, match=r"tsd.model: .*`features.rate_hz` must be a number"):
        Model.load(resealed(archive, tmp_path / "tsd.model"))


@pytest.mark.parametrize("bug", [AttributeError, KeyError, TypeError, ValueError])
@pytest.mark.parametrize("name", LOADERS)
def test_a_bug_of_ours_is_not_reported_as_damage(stored, monkeypatch, name, bug):
    def broken(*_):
        raise bug("ours")

    for module in (recording_module, settings):
        monkeypatch.setattr(module, "check_armband", broken)
    with pytest.raises(bug, match="ours") as raised:
        LOADERS[name](stored / name)
    assert raised.type is bug


def test_the_wrong_kind_of_file_is_named(stored):
    with pytest.raises(InputError, match=r"this is a model.*myoloop export"):
        Pipeline.load(stored / "tsd.model")
    with pytest.raises(InputError, match="this is a recording"):
        Model.load(stored / "monday.npz")


def test_a_file_past_the_size_limit_is_refused_unread(stored, monkeypatch):
    monkeypatch.setattr(files, "MAX_UNPACKED_BYTES", 1000)
    with pytest.raises(InputError, match="the limit is"):
        Recording.load(stored / "monday.npz")


def test_a_failed_write_keeps_the_old_file(tmp_path):
    def fill_the_disk():
        with files.atomic_write(tmp_path / "kept") as file:
            file.write(b"new")
            raise OSError(28, "No space left on device")

    (tmp_path / "kept").write_bytes(b"old")
    with pytest.raises(InputError, match="No space left"):
        fill_the_disk()
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == {"kept": b"old"}
