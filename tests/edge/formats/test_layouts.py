import json
from datetime import datetime, timedelta

import numpy as np
import pyedflib
import pytest
from scipy.io import loadmat, savemat

from myoloop_edge import InputError, Recording, read

random = np.random.default_rng(0)


def assert_holds(recording, values):
    signal = recording.signal
    measured = signal.emg * signal.scale + (0 if signal.offset is None else signal.offset)
    np.testing.assert_allclose(measured, values, rtol=0, atol=0.501 * signal.scale)
    assert signal.scale == 1 or signal.scale < np.ptp(values, axis=0).max() / 10_000


def names(recording):
    return np.array([*recording.gestures, ""])[recording.label]


def csv(path, **options):
    return np.loadtxt(path, delimiter=",", **options)


def write_csv(path, values):
    path.parent.mkdir(parents=True, exist_ok=True)
    np.savetxt(path, values, "%d", ",")


@pytest.fixture
def converted(shared, myoloop, tmp_path):
    def convert(name, *options):
        path = shared / "samples" / name
        assert myoloop("convert", path, "-o", tmp_path / "out.npz", *options).returncode == 0
        return path, Recording.load(tmp_path / "out.npz")

    return convert


@pytest.mark.parametrize(
    ("name", "skip", "columns", "rate_hz", "unit"),
    [
        ("myo-capture.csv", 1, range(1, 9), 200, ""),
        ("openbci-gui.txt", 5, range(1, 9), 250, "uV"),
        ("delsys-trigno.csv", 18, (1, 15), 1259.259, "V"),
    ],
)
def test_vendors_files(converted, name, skip, columns, rate_hz, unit):
    path, recording = converted(name)
    assert_holds(recording, csv(path, skiprows=skip, usecols=columns, encoding="utf-8"))
    assert (recording.signal.rate_hz, recording.signal.unit) == (rate_hz, unit)
    assert recording.label is None


def test_labelled_text(converted):
    path, recording = converted("myo-labelled-torn.txt", "--rate", 200)
    lines = path.read_text().splitlines()
    values = csv(lines[:1031] + lines[1033:])
    assert_holds(recording, values[:, :8])
    assert np.array_equal(names(recording).astype(int), values[:, 8])


def test_libemg_folder(converted, refused, tmp_path):
    path, recording = converted("libemg-folder", "--rate", 200)
    takes = [csv(path / f"R_{rep}_C_{n}.csv") for rep in range(2) for n in range(5)]
    assert_holds(recording, np.vstack(takes))
    assert np.array_equal(recording.label, np.repeat([*range(5)] * 2, [*map(len, takes)]))
    assert recording.gestures[:3] == ("Hand_Close", "Hand_Open", "No_Motion")
    assert "--rate" in refused("convert", path, "-o", tmp_path / "other.npz")


def test_3dc_folder(converted, shared):
    path, recording = converted("3dc-folder")
    takes = [csv(next(path.rglob(f"*_0_{n}.txt"))) for n in range(11)]
    assert_holds(recording, np.vstack(takes))
    assert np.array_equal(recording.label, np.arange(11).repeat(1000))
    assert recording.gestures == Recording.load(shared / "data/3dc/s01/01-test.npz").gestures
    assert (recording.signal.rate_hz, recording.signal.layout) == (1000, "ring")


def test_kanoga_folder_comes_to_a_myos_counts(converted):
    path, recording = converted("month-folder")
    values = np.vstack([csv(path / f"sub1/day1/D1M{n}T1.csv") for n in range(1, 9)])
    assert_holds(recording, values)
    assert names(recording)[[0, 300, -1]].tolist() == ["rest", "flexion", "close"]
    assert np.abs(recording.signal.rescaled(None).emg - 128 * values).max() < 0.51


def test_ninapro_db1_is_an_envelope(converted):
    path, recording = converted("S9_A1_E1.mat")
    stored = loadmat(path)
    assert_holds(recording, stored["emg"])
    assert np.array_equal(recording.label, stored["restimulus"].ravel())
    assert (recording.signal.rate_hz, recording.signal.envelope) == (100, True)
    assert len(np.unique(recording.signal.emg)) == len(np.unique(stored["emg"]))


@pytest.mark.parametrize(("channels", "step", "rate_hz"), [(12, 1.3e-6, 2000), (16, 1, 200)])
def test_ninapro_db2_and_db5(tmp_path, channels, step, rate_hz):
    emg = random.integers(-128, 128, (100, channels)) * step
    savemat(tmp_path / "S1.mat", {"emg": emg, "stimulus": np.arange(99)[:, None] // 50 * 18})
    recording = read(tmp_path / "S1.mat")
    signal = recording.signal
    np.testing.assert_allclose(signal.emg * signal.scale, emg[:99], atol=step / 10)
    assert (signal.rate_hz, signal.envelope) == (rate_hz, False)
    assert names(recording)[49:51].tolist() == ["rest", "18"]


def test_newer_libemg_folders_and_their_single_files(tmp_path):
    takes = random.integers(-99, 99, (2, 50, 4))
    for index, take in enumerate(takes):
        write_csv(tmp_path / f"C_{index}_R_0_emg.csv", take)
    write_csv(tmp_path / "C_0_R_0_imu.csv", takes[0, :, :3])
    details = json.dumps({"class_map": {"1": "Open", "0": "Rest"}})
    (tmp_path / "collection_details.json").write_text(details, "utf-16")
    recording = read(tmp_path, rate_hz=200)
    assert_holds(recording, np.vstack(takes))
    assert recording.gestures == ("Rest", "Open")
    assert read(tmp_path / "C_1_R_0_emg.csv", rate_hz=200).gestures == ("Open",)


def test_long_term_3dc(tmp_path):
    takes = random.integers(-999, 999, (3, 40, 10))
    person = tmp_path / "Participant0"
    for cycle in range(2):
        write_csv(person / f"Training0/EMG/3dc_EMG_gesture_{cycle}_2.txt", takes[cycle])
    assert names(read(person / "Training0")).tolist() == ["flexion"] * 40 + [""] * 40

    def times(milliseconds):
        moments = (datetime(2019, 5, 1) + timedelta(milliseconds=n) for n in milliseconds)
        return "".join(f"{moment.isoformat()}\n" for moment in moments)

    evaluation = person / "Evaluation0"
    write_csv(evaluation / "3dc_EMG_gesture.txt", takes[2])
    (evaluation / "3dc_EMG_Timestamp_gesture.txt").write_text(times(range(-7, 40)))
    (evaluation / "timestamps.txt").write_text(times([9.5, 29.5]))
    (evaluation / "gesture_asked.txt").write_text("10\n0\n")
    assert_holds(read(evaluation), takes[2])
    assert names(read(evaluation)).tolist() == [""] * 10 + ["pinch"] * 20 + ["rest"] * 10

    (person / "Evaluation1").mkdir()
    assert len(read(tmp_path).signal.emg) == 120
    with pytest.raises(InputError, match="no file in this folder"):
        read(person / "Evaluation1")
    write_csv(tmp_path / "Participant1/train/EMG/3dc_EMG_gesture_0_0.txt", takes[0])
    with pytest.raises(InputError, match="several people"):
        read(tmp_path)


def test_capgmyo(tmp_path):
    takes = random.normal(0, 0.05, (2, 30, 128))
    savemat(tmp_path / "001-001-001.mat", {"data": takes[0], "gesture": 1, "subject": 1})
    savemat(tmp_path / "001_002_001.mat", {"data": takes[1], "gesture": 2, "subject": 1})
    recording = read(tmp_path)
    assert_holds(recording, np.vstack(takes))
    assert (recording.signal.layout, recording.signal.rate_hz) == ("grid:16x8", 1000)
    assert names(recording)[29:31].tolist() == ["1", "2"]


def test_csl_hdemg(tmp_path):
    trials = random.normal(0, 1e-4, (2, 192, 20))
    cells = np.empty((2, 1), dtype=object)
    cells[0, 0], cells[1, 0] = trials
    savemat(tmp_path / "gest3.mat", {"gestures": cells})
    recording = read(tmp_path)
    assert_holds(recording, np.hstack(trials).T.reshape(40, 24, 8)[:, :, :7].reshape(40, 168))
    assert (recording.signal.layout, recording.signal.rate_hz) == ("grid:24x7", 2048)
    assert recording.gestures == ("3",)


def test_npy_with_time_and_labels_or_turned(tmp_path):
    emg, path = random.normal(0, 1e-4, (400, 4)), tmp_path / "signal.npy"
    np.save(path, np.column_stack([np.arange(400) / 1000, emg, np.arange(400) // 200]))
    assert_holds(read(path), emg)
    assert (read(path).signal.rate_hz, read(path).gestures) == (1000, ("0", "1"))
    np.save(path, emg.T.astype(">f8"))
    assert_holds(read(path, rate_hz=500), emg)
    np.save(path, np.array([{"emg": 1}]))
    with pytest.raises(InputError, match="not plain numbers"):
        read(path, rate_hz=500)


def write_edf(path, kind, bits):
    signals = [random.normal(30, 200, 3000), random.normal(0, 1, 150), random.normal(0, 0.2, 3000)]
    described = [("EMG flexor", "uV", 1000, 2000), ("Force", "N", 50, 9), ("EMG 2", "mV", 1000, 2)]
    with pyedflib.EdfWriter(str(path), 3, kind) as writer:
        writer.setSignalHeaders(
            [
                pyedflib.highlevel.make_signal_header(*one, -top, top, -(2**bits), 2**bits - 1)
                for *one, top in described
            ]
        )
        writer.writeSamples(signals)
        writer.writeAnnotation(0.5, 1.0, "fist")
        writer.writeAnnotation(2.0, 1.0, "rest")
    with pyedflib.EdfReader(str(path)) as reader:
        return np.column_stack([reader.readSignal(0), 1000 * reader.readSignal(2)])


@pytest.mark.parametrize(
    ("kind", "bits"), [(pyedflib.FILETYPE_EDFPLUS, 15), (pyedflib.FILETYPE_BDFPLUS, 23)]
)
def test_edf_and_bdf_agree_with_pyedflib(tmp_path, kind, bits):
    values = write_edf(tmp_path / "signal.edf", kind, bits)
    recording = read(tmp_path / "signal.edf")
    assert_holds(recording, values)
    assert (recording.signal.rate_hz, recording.signal.unit) == (1000, "uV")
    assert names(recording).tolist() == [""] * 500 + ["fist"] * 1000 + [""] * 500 + ["rest"] * 1000
    with pytest.raises(InputError, match="one rate"):
        read(tmp_path / "signal.edf", columns="1,force")


@pytest.mark.parametrize("name", ["signal.edf", "signal.npy", "signal.mat"])
def test_damaged_binary_files_never_crash(tmp_path, name):
    path = tmp_path / name
    write_edf(tmp_path / "signal.edf", pyedflib.FILETYPE_EDFPLUS, 15)
    np.save(tmp_path / "signal.npy", random.normal(size=(300, 2)))
    savemat(tmp_path / "signal.mat", {"signal": random.normal(size=(300, 2))}, do_compression=True)
    whole, refusals = path.read_bytes(), 0
    for at in range(0, 1300, 13):
        for damaged in (whole[:at], whole[:at] + b"9" + whole[at + 1 :]):
            path.write_bytes(damaged)
            try:
                read(path, rate_hz=1000)
            except InputError:
                refusals += 1
    assert refusals >= 100


def write_table(path, emg, label=None, unit=""):
    names = [f"emg{n}{unit}" for n in range(emg.shape[1])] + ["label"] * (label is not None)
    rows = emg if label is None else np.column_stack([emg, label])
    path.parent.mkdir(parents=True, exist_ok=True)
    np.savetxt(path, rows, "%.10g", ",", header=",".join(names), comments="")


def test_a_folder_of_tables_is_joined_in_order_and_in_one_unit(monday, tmp_path):
    emg, label = monday.signal.emg, monday.label
    write_table(tmp_path / "take 2.csv", emg[:900], label[:900], unit=" [uV]")
    write_table(tmp_path / "take 10.CSV", emg[900:] / 1000, label[900:], unit=" [mV]")
    for stray in ("notes.txt", "._take 2.csv"):
        (tmp_path / stray).write_text("Left arm.")
    found = read(tmp_path, rate_hz=200, gestures=monday.gestures)
    assert (found.gestures, found.signal.unit) == (monday.gestures, "uV")
    assert np.array_equal(found.label, label)
    assert np.array_equal(found.signal.rescaled(1).emg, emg)


def test_files_are_labelled_by_name_only_when_asked(myoloop, refused, monday, tmp_path):
    names = ["Fist_1.csv", "open/2.csv", "open wide-1.csv", "reopened.csv", "rest3.csv"]
    for name in names:
        write_table(tmp_path / "day" / name, monday.signal.emg[:100])
    assert read(tmp_path / "day", rate_hz=200).label is None
    convert = ("convert", tmp_path / "day", "--rate", 200, "-o")
    result = myoloop(*convert, tmp_path / "a.npz", "--gestures", "rest,fist,open,open wide")
    assert "no name of --gestures, in reopened.csv" in result.stderr
    assert Recording.load(tmp_path / "a.npz").label[::100].tolist() == [1, 3, 2, -1, 0]
    assert "one of the folder's takes" in refused(*convert, tmp_path / "day/all.csv")
    write_table(tmp_path / "day/z.csv", monday.signal.emg[:100, :4])
    assert "z.csv: it has 4 channels at 200 Hz, but the first file 8" in refused(
        *convert, tmp_path / "b.npz"
    )
    (tmp_path / "day/z.csv").write_text("no numbers")
    assert "z.csv is left out" in myoloop(*convert, tmp_path / "b.npz").stderr
    assert read(tmp_path / "day/open/2.csv", rate_hz=200, gestures="rest,open").gestures == (
        "open",
    )
    for person in ("Subject1", "Subject2"):
        write_table(tmp_path / "day" / f"{person}_rest.csv", monday.signal.emg[:100])
    assert "several people" in refused(*convert, tmp_path / "b.npz")


def test_a_column_that_contradicts_a_files_name_is_refused(monday, tmp_path):
    for number, name in enumerate(("HandClose", "rest"), 1):
        write_table(tmp_path / f"{name}_1.csv", monday.signal.emg[:100], np.full(100, number))
    assert read(tmp_path, rate_hz=200, gestures=["close", "rest"]).label[::100].tolist() == [0, 1]
    with pytest.raises(InputError, match="named for close, but its column says rest"):
        read(tmp_path, rate_hz=200, gestures=["rest", "close"])
    by_name = read(tmp_path, rate_hz=200, gestures=["rest", "close"], label_column="none")
    assert (by_name.label[::100].tolist(), by_name.signal.channels) == ([1, 0], 8)


def test_no_stray_or_misplaced_column_passes_for_a_channel_unnoticed(monday, tmp_path, caplog):
    def channels(name, header, **options):
        np.savetxt(tmp_path / name, monday.signal.emg[:300, :4], "%d", ",", header=header)
        caplog.clear()
        return read(tmp_path / name, rate_hz=200, **options).signal.channels

    assert (channels("a.csv", "ch1,ch2,ch3,elbow_angle"), caplog.messages) == (3, [])
    assert channels("a.csv", "ch1,ch2,ch3,humidity") == 4
    assert "also taking 'humidity'" in caplog.text
    assert channels("a.csv", "ch4,ch3,ch2,ch1") == 4
    assert "in the file's order" in caplog.text
    assert (channels("b.csv", "ch1,ch2,ch3,ch4"), caplog.messages) == (4, [])
    with pytest.raises(InputError, match="its channels are in another order"):
        read(tmp_path, rate_hz=200)
    emg = read(tmp_path, rate_hz=200, columns=["ch1", "ch4"]).signal.emg
    assert np.array_equal(emg[:300], emg[300:, ::-1])
