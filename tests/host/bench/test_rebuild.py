"""`myoloop bench rebuild`, on real sample files laid out as the repositories are."""

import shutil

import numpy as np
import pytest
from scipy.io import savemat

from myoloop_edge import Recording
from myoloop_edge.inference.labels import runs
from myoloop_host.bench.accuracy.people import find_subjects


@pytest.fixture
def rebuilt(myoloop, tmp_path):
    def run(name):
        result = myoloop("bench", "rebuild", name, tmp_path / "clone", "-o", tmp_path / "data")
        assert result.returncode == 0, result.stderr
        assert find_subjects(tmp_path / "data", [name] if name == "daily" else None, None)
        return lambda path: Recording.load(tmp_path / "data" / f"{path}.npz")

    return run


def place(source, target):
    target.parent.mkdir(parents=True, exist_ok=True)
    shutil.copyfile(source, target)


def assert_within(found, published, length, tolerance=0):
    """Every gesture's signal starts as some take of that gesture does in the benchmark's file."""
    assert (found.gestures, found.signal.layout) == (published.gestures, published.signal.layout)
    assert found.signal.rate_hz == published.signal.rate_hz
    for start, _, gesture in runs(found.label):
        own = published.signal.emg[published.label == gesture]
        starts = np.flatnonzero(np.abs(own - found.signal.emg[start]).max(axis=1) <= tolerance)
        piece = found.signal.emg[start : start + length]
        takes = (own[n : n + length] for n in starts if n + length <= len(own))
        assert any(np.abs(take - piece).max() <= tolerance for take in takes)


def test_shift(shared, rebuilt, refused, tmp_path):
    for folder in ("training", "trial_1", "trial_2", "trial_3", "trial_4"):
        for cycle in range(5 if folder == "training" else 2):
            for n in range(5):
                target = tmp_path / f"clone/ElectrodeShift/subject0/{folder}/R_{cycle}_C_{n}.csv"
                place(shared / f"samples/libemg-folder/R_{cycle % 2}_C_{n}.csv", target)
    found = rebuilt("shift")("shift/s00/02-fit")
    assert_within(found, Recording.load(shared / "data/shift/s00/02-fit.npz"), 500)
    assert [gesture for *_, gesture in runs(found.label)] != [*range(5)] * 4

    command = ["bench", "rebuild", "shift", tmp_path / "clone", "-o"]
    assert "exists already" in refused(*command, tmp_path / "data")
    target.unlink()
    assert target.name in refused(*command, tmp_path / "other")
    assert "not a copy of LibEMG/3DCDataset" in refused(
        *command[:2], "3dc", *command[3:], tmp_path / "other"
    )
    assert not any((tmp_path / "other").iterdir())


def test_month(shared, rebuilt, tmp_path):
    for day, motion, trial in np.ndindex(2, 8, 4):
        name = f"day{day + 1}/D{day + 1}M{motion + 1}T{trial + 1}.csv"
        source = shared / f"samples/month-folder/sub1/day1/D1M{motion + 1}T1.csv"
        place(source, tmp_path / "clone/data/sub1" / name)
    found = rebuilt("month")("month/s01/01-fit")
    assert found.signal.seconds == 36
    assert_within(found, Recording.load(shared / "data/month/s01/01-fit.npz"), 300, tolerance=1)


def place_cycles(shared, folder):
    for cycle, n in np.ndindex(4, 11):
        source = shared / f"samples/3dc-folder/Participant1/train/EMG/3dc_EMG_gesture_0_{n}.txt"
        place(source, folder / f"EMG/3dc_EMG_gesture_{cycle}_{n}.txt")


def test_3dc(shared, rebuilt, tmp_path):
    for name in ("train", "test"):
        place_cycles(shared, tmp_path / "clone/Participant1" / name)
    found = rebuilt("3dc")("3dc/s01/01-test")
    assert_within(found, Recording.load(shared / "data/3dc/s01/01-fit.npz"), 1000)


def test_long_term(shared, rebuilt, tmp_path):
    person = tmp_path / "clone/Participant3"
    for n in range(2):
        place_cycles(shared, person / f"Training{n}")
    (person / "Training2").mkdir()
    for n in range(4):
        samples = person / f"Evaluation{n}/3dc_EMG_gesture.txt"
        place(person / "Training0/EMG/3dc_EMG_gesture_0_1.txt", samples)
        times = [f"2019-07-01T10:00:01.{ms:03}" for ms in range(1000)]
        samples.with_name("3dc_EMG_Timestamp_gesture.txt").write_text("\n".join(times))
        samples.with_name("timestamps.txt").write_text("2019-07-01T10:00:00")
        samples.with_name("gesture_asked.txt").write_text(str(n))
    load = rebuilt("long-term")
    seven, eleven = (load(f"long-term-{n}/s03/02-fit") for n in (7, 11))
    assert (seven.signal.seconds, eleven.signal.seconds) == (14, 22)
    assert np.array_equal(seven.signal.emg[seven.label == 6], eleven.signal.emg[eleven.label == 8])
    names = ("use/s03/01-use", "use/s03/01-test", "use/s03/02-use", "dynamic/s03/02-test")
    assert [set(load(f"long-term-{name}").label) for name in names] == [{0}, {1}, {2}, {3}]


def test_redon(shared, rebuilt, tmp_path):
    source = shared / "samples/myo-labelled-torn.txt"
    for folder in ("10000-1", "20000-1", "20000-2", "20000-3"):
        for n in range(8):
            place(source, tmp_path / f"clone/_readings_right_hand/{folder}/{n}.txt")
    load = rebuilt("redon")
    lines = [line.split(",") for line in source.read_text().splitlines()]
    rows = np.array(lines[:1031] + lines[1033:], dtype=int)
    for part, half in zip(("fit", "test"), np.split(rows, [len(rows) // 2]), strict=True):
        found = load(f"redon/s00/03-{part}")
        assert np.array_equal(
            np.column_stack([found.signal.emg, found.label]), np.tile(half, (8, 1))
        )
    assert found.gestures == Recording.load(shared / "data/redon/s00/01-fit.npz").gestures


def test_grid(rebuilt, tmp_path):
    """In these made-up files a cue raises the channel of its own number, except at its edges."""
    sequence, raw = [2, 4, 1, 3], np.full((25_000, 70), 9000, np.uint16)
    for n, cue in enumerate(sequence, 1):
        raw[5000 * n + 1000 : 5000 * n + 4000, cue] += 1000
    facts = {"timerest": 5000, "timegest": 5000, "sequence": sequence}
    facts["labelnames"] = np.array(["Open", "Lower", "Raise", "Fist"], dtype=object)
    for session, trial in np.ndindex(2, 4):
        (folder := tmp_path / f"clone/data/002-Session{session + 1}Test").mkdir(0o777, True, True)
        savemat(folder / f"002-00{trial + 1}.mat", {"raw": raw, "p": facts})
    savemat(tmp_path / "clone/arraymap.mat", {"arraymap": np.arange(64, 0, -1).reshape(16, 4)})
    found = rebuilt("grid")("grid/s02/02-fit")
    assert (found.signal.seconds, found.signal.layout) == (45, "grid:16x4")
    for gesture in (1, 2, 3, 4):
        assert np.all(found.signal.emg[found.label == gesture, 58 + gesture] == 880)


# The benchmark's own recordings are written back as the files that they were made from.


def write_csv(path, numbers, form="%d"):
    path.parent.mkdir(parents=True, exist_ok=True)
    np.savetxt(path, numbers, form, ",")


def pieces(recording, starts):
    """The samples and labels between these starts, in an order that shuffling does not change."""
    table = np.column_stack([recording.signal.emg, recording.label]).astype(np.int16)
    return sorted(piece.tobytes() for piece in np.split(table, starts[1:]))


def assert_alike(found, published):
    a, b = found.signal, published.signal
    assert (a.rate_hz, a.layout, a.envelope) == (b.rate_hz, b.layout, b.envelope)
    assert (found.gestures, set(found.values)) == (published.gestures, set(published.values))


def test_turns(shared, rebuilt, refused, tmp_path):
    def rest_starts(recording):
        return [start for start, _, gesture in runs(recording.label) if gesture == 0]

    (tmp_path / "clone").mkdir()
    (tmp_path / "clone/h14.rar").touch()
    assert "unpacked" in refused("bench", "rebuild", "turns", tmp_path / "clone", "-o", tmp_path)
    published = Recording.load(shared / "data/turns/s14/01-test.npz")
    names = [
        "eversion",
        "fist",
        "open_hand",
        "pinch_forefinger",
        "pinch_middlefinger",
        "two",
        "varus",
    ]
    for rows in np.split(np.arange(len(published.label)), rest_starts(published)[1:]):
        name = names[published.label[rows[-1]] - 1]
        for position, repetition in np.ndindex(11, 3):
            kept = rows if (position, repetition) == (10, 2) else rows[:50]
            path = tmp_path / f"clone/h14/0/emg_p{position}_r{repetition}_{name}.csv"
            write_csv(path, published.signal.emg[kept])
    found = rebuilt("turns")("turns/s14/11-test")
    assert_alike(found, published)
    assert pieces(found, rest_starts(found)) == pieces(published, rest_starts(published))


def test_clinic(shared, rebuilt, refused, tmp_path):
    def holds(recording):
        stretches = (run for run in runs(recording.label) if run[2] > 0)
        return sorted((n, recording.signal.emg[a:b].tobytes()) for a, b, n in stretches)

    parts = [Recording.load(shared / f"data/clinic/s01/01-{part}.npz") for part in ("fit", "test")]
    emg = 4 * np.concatenate([one.signal.emg for one in parts]).astype(np.float32)
    relabel = 1 + np.concatenate([one.label for one in parts]).astype(np.float32)[:, None]
    (tmp_path / "clone/data").mkdir(parents=True)
    for day, posture in ((1, 1), (1, 4), (2, 1), (5, 3), (8, 2)):
        path = tmp_path / f"clone/data/user_1_day_{day}_posture_{posture}.mat"
        savemat(path, {"emg": emg, "relabel": relabel})
    load = rebuilt("clinic")
    found = [load(f"clinic/s01/05-{part}") for part in ("fit", "test")]
    assert_alike(found[0], parts[0])
    assert list(map(holds, found)) == list(map(holds, parts))
    assert sum(len(one.label) for one in found) == len(emg)

    command = ["bench", "rebuild", "clinic", tmp_path / "clone", "-o", tmp_path / "other"]
    savemat(path, {"emg": emg[:9000], "relabel": relabel[:9000]})
    assert "needs over 4 takes" in refused(*command)
    savemat(path, {"emg": emg})
    assert f"{path.name} cannot be read" in refused(*command)


def test_effort(shared, rebuilt, refused, tmp_path):
    """In these made-up files the first channel swings by a take's class and repetition."""
    for kind in ("Ramp", *(f"{percent}P" for percent in range(20, 90, 10))):
        for gesture, repetition in np.ndindex(7, 4):
            volts = np.full((4, 8), -0.05)
            volts[:, 0] += np.array([1, -1, 1, -1]) * (10 * gesture + repetition + 1) / 1000
            path = tmp_path / f"clone/S4/S4_{kind}_C{gesture + 1}_R{repetition + 1}.csv"
            write_csv(path, volts, "%.5g")
    load = rebuilt("effort")
    for part, repetitions in (("01-fit", {1, 2, 3}), ("01-test", {4}), ("02-test", {2})):
        found = load(f"effort/s04/{part}")
        assert_alike(found, Recording.load(shared / f"data/effort/s04/{part}.npz"))
        assert set(np.abs(found.signal.emg[:, 0]) - 10 * found.label) == repetitions
        assert not found.signal.emg[:, 1:].any()
    assert set(found.values["effort"][found.label == 0]) == {0}
    assert set(found.values["effort"][found.label == 1]) == {*range(20, 90, 10)}

    damaged = tmp_path / "clone/S4/S4_Ramp_C1_R1.csv"
    for text in ("", "1,2,3\n", "a,b,c,d,e,f,g,h\n", "nan," * 7 + "1\n"):
        damaged.write_text(text)
        line = refused("bench", "rebuild", "effort", tmp_path / "clone", "-o", tmp_path / "other")
        assert damaged.name in line


def test_daily(shared, rebuilt, refused, tmp_path):
    def take_starts(recording):
        return [start for start, _, _ in runs(recording.values["take"])]

    published = Recording.load(shared / "data/daily/s11/01-fit.npz")
    person, classes = tmp_path / "clone/S11", (9, 4, 5, 3, 1, 0, 7, 2, 6, 8)
    folders = {"day1": 20, "day2": 20, **{f"positions/{n}": 5 for n in (1, 2, 3, 4)}}
    for folder, repetitions in folders.items():
        for repetition, number in np.ndindex(repetitions, 10):
            write_csv(person / f"{folder}/R_{repetition}_C_{number}_EMG.csv", np.ones((2, 8)))
    for take in range(100):
        repetition, gesture = divmod(take, 10)
        emg = published.signal.emg[published.values["take"] == take]
        write_csv(person / f"day1/R_{repetition}_C_{classes[gesture]}_EMG.csv", emg)
    command = ["bench", "rebuild", "daily", tmp_path / "clone", "-o", tmp_path / "data"]
    assert "clone eeddy/DiscreteMCI beside" in refused(*command)
    for index, name in enumerate(("walk", "write", "type", "phone", "other")):
        rows = [[1.7e9, *[index] * 8], [1.7e9, *[-index] * 8]]
        write_csv(tmp_path / f"DiscreteMCI/DiscoDataset/S12/ADL/{name}_EMG.csv", rows, "%.1f")
    load = rebuilt("daily")
    found, life = load("daily/s11/01-fit"), load("daily/s11/life-b")
    assert_alike(found, published)
    assert pieces(found, take_starts(found)) == pieces(published, take_starts(published))
    assert len(take_starts(load("daily/s11/03-test"))) == 120
    assert_alike(life, Recording.load(shared / "data/daily/s11/life-b.npz"))
    assert life.values["activity"].tolist() == (-life.signal.emg[:, 0]).tolist() == [*range(5)]
