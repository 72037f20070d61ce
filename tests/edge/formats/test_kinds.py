"""Binary kinds of file, each written by its own library where that can write."""

import struct
import subprocess
import sys
import warnings
import wave

import c3d
import h5py
import numpy as np
import openpyxl
import pytest
import soundfile
import wfdb
from scipy.io import savemat

from myoloop_edge import InputError, read

pytestmark = pytest.mark.filterwarnings("ignore:The inplace keyword")  # wfdb's use of pandas.

ROWS = 1000
random = np.random.default_rng(0)
EMG = random.integers(-999, 999, (ROWS, 2)).astype(np.int16)
OTHER = random.integers(-999, 999, ROWS)
LABEL = 1 + np.arange(ROWS) // 500


def names(recording):
    return np.array([*recording.gestures, ""])[recording.label]


def write_wav(path, samples=EMG, rate_hz=10_000):
    with wave.open(str(path), "wb") as file:
        file.setparams((samples.shape[1], 2, rate_hz, 0, "NONE", ""))
        file.writeframes(samples.astype("<i2").tobytes())


def test_wav(tmp_path, holds):
    write_wav(tmp_path / "a.wav")
    holds(read(tmp_path / "a.wav"), EMG, 10_000)
    for subtype in ("PCM_24", "FLOAT"):
        soundfile.write(tmp_path / "b.wav", EMG / 32768, 8000, subtype)
        holds(read(tmp_path / "b.wav"), EMG, 8000)


def test_audio_rates_come_down_without_aliasing(tmp_path):
    def tone(hz, rate_hz, rows):
        return 9000 * np.sin(2 * np.pi * hz * np.arange(rows) / rate_hz)[:, None]

    rows = 600_000  # More than one piece.
    write_wav(tmp_path / "a.wav", tone(250, 48_000, rows) + tone(4100, 48_000, rows), 48_000)
    signal = read(tmp_path / "a.wav").signal
    assert (signal.rate_hz, len(signal.emg)) == (4000, 50_000)
    delay = 8
    expected = tone(250, 4000, 50_000 - delay)
    assert np.abs(signal.emg[delay:] * signal.scale - expected)[delay:].max() < 10


def write_wfdb(path):
    wfdb.wrsamp(
        path.stem,
        4000,
        ["mV", "N", "mV"],
        ["flexor", "grip", "extensor"],
        d_signal=np.column_stack([EMG[:, 0], OTHER, EMG[:, 1]]),
        fmt=["212"] * 3,
        adc_gain=[1000] * 3,
        baseline=[0] * 3,
        write_dir=str(path.parent),
    )


def test_wfdb(tmp_path, holds):
    write_wfdb(tmp_path / "rec.hea")
    for name in ("rec.hea", "rec.dat", ""):
        holds(read(tmp_path / name), EMG / 1000, 4000, "mV")
    assert read(tmp_path / "rec.hea").signal.channel_names == ("flexor", "extensor")
    (tmp_path / "rec.dat").unlink()
    with pytest.raises(InputError, match=r"rec\.dat is missing"):
        read(tmp_path / "rec.hea")


def write_c3d(path):
    writer = c3d.Writer(point_rate=100, analog_rate=2000)
    analog = np.vstack([OTHER, EMG.T, 0 * OTHER]).astype(np.float32)
    points = np.zeros((1, 5), np.float32)
    writer.add_frames([(points, analog[:, at : at + 20]) for at in range(0, ROWS, 20)])
    writer.set_point_labels(["WRA"])
    writer.set_analog_labels(["Fz1", "Voltage.1", "Voltage.2", "Voltage.3"])
    writer.analog_group.add_str("UNITS", "", "N mVmVmV", 2, 4)
    with path.open("wb") as file, warnings.catch_warnings(action="ignore"):
        writer.write(file)


def test_c3d(tmp_path, holds, said):
    write_c3d(path := tmp_path / "a.c3d")
    holds(read(path), EMG, 2000, "mV")
    path.write_bytes(path.read_bytes()[:-4000])
    assert len(read(path).signal.emg) < ROWS
    assert "cut short" in said()


def write_xdf(path, types=("EMG", "Mocap")):
    def chunk(tag, content):
        return struct.pack("<BIH", 4, len(content) + 2, tag) + content

    def stream(number, name, kind, form, rate_hz, channels, samples):
        described = "".join(
            f"<channel><label>{label}</label><unit>microvolts</unit></channel>"
            for label in channels
        )
        info = (
            f"<info><name>{name}</name><type>{kind}</type><nominal_srate>{rate_hz}</nominal_srate>"
            f"<channel_count>{len(channels)}</channel_count><channel_format>{form}</channel_format>"
            f"<desc><channels>{described}</channels></desc></info>"
        )
        rows = b"".join(struct.pack("<Bd", 8, 100 + time_s) + data for time_s, data in samples)
        return chunk(2, struct.pack("<I", number) + info.encode()) + chunk(
            3, struct.pack("<IBI", number, 4, len(samples)) + rows
        )

    emg = [(n / 500, row.astype("<f4").tobytes()) for n, row in enumerate(EMG)]
    cues = [(0.199, b"\1\4rest"), (0.999, b"\1\4fist")]
    path.write_bytes(
        b"XDF:"
        + chunk(1, b"<info><version>1.0</version></info>")
        + stream(1, "Cues", "Markers", "string", 0, ["cue"], cues)
        + stream(2, "Band", types[0], "float32", 500, ["inner", "outer"], emg)
        + stream(3, "Glove", types[1], "float32", 100, ["a", "b"], emg[:200])
    )


def test_xdf(tmp_path, holds, said):
    write_xdf(path := tmp_path / "a.xdf")
    recording = read(path)
    holds(recording, EMG, 500, "uV")
    assert (recording.label, recording.signal.channel_names) == (None, ("inner", "outer"))
    cued = names(read(path, label_column="cues")).tolist()
    assert (cued, said()) == ([""] * 100 + ["rest"] * 400 + ["fist"] * 500, "")
    write_xdf(path, types=("EXG", "EXG"))
    with pytest.raises(InputError, match=r"--stream.*Band, Glove"):
        read(path)
    holds(read(path, variable="Band"), EMG)


def write_hdf5(path):
    with h5py.File(path, "w") as file:
        file["trial/emg"], file["trial/imu"] = EMG.T, np.column_stack([OTHER] * 3)
        file["trial/gesture"] = np.where(LABEL == 1, b"rest", b"fist")
        file["trial"].attrs["sampling rate"] = 500


def test_hdf5(tmp_path, holds):
    write_hdf5(path := tmp_path / "a.h5")
    recording = read(path)
    holds(recording, EMG, 500)
    assert names(recording)[499:501].tolist() == ["rest", "fist"]
    with h5py.File(path, "a") as file:
        file["other/emg"] = EMG[::-1]
    with pytest.raises(InputError, match=r"--variable.*other/emg \(1000 x 2\)"):
        read(path)
    holds(read(path, variable="other/emg"), EMG[::-1])


def test_hdf5_with_a_data_set_for_each_channel_or_a_table(tmp_path, holds):
    with h5py.File(path := tmp_path / "opensignals.h5", "w") as file:
        device = file.create_group("00:07:80:D8:AB:58")
        device.attrs["sampling rate"] = 1000
        device["raw/channel_2"], device["raw/channel_10"] = EMG[:, :1], EMG[:, 1:]
        device["raw/nSeq"], device["digital/digital_1"] = np.arange(ROWS), 0 * OTHER
        device["support/level_10/channel_2/mx"] = OTHER[:100]
    holds(read(path), EMG, 1000)
    with h5py.File(path, "w") as file:
        columns = [np.arange(ROWS) / 250, *EMG.T]
        file["data"] = np.rec.fromarrays(columns, names="time,emg1,emg2")
    holds(read(path), EMG, 250)


def write_matlab_73(path, variables):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            file[name] = np.atleast_2d(value).T
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


@pytest.mark.parametrize("write", [savemat, write_matlab_73])
def test_matlab_variables(tmp_path, holds, write):
    path = tmp_path / "a.mat"
    write(path, {"emg": EMG, "label": LABEL[::-1], "relabel": LABEL[:, None], "Fs": 500})
    with pytest.raises(InputError, match=r"\(label\) and 4 \(relabel\).*--label-column"):
        read(path)
    recording = read(path, label_column="relabel")
    holds(recording, EMG, 500)
    assert np.array_equal(names(recording).astype(int), LABEL)

    write(path, {"left": EMG[:, 0], "right": EMG[:, 1], "t": np.arange(ROWS) / 200})
    with pytest.raises(InputError, match="--variable"):
        read(path)
    holds(read(path, variable="left,right"), EMG, 200)

    write(path, {"emg": np.tile(EMG, 6), "restimulus": LABEL[:, None] - 1})
    assert (read(path).signal.rate_hz, read(path).gestures) == (2000, ("rest", "1"))


def test_matlab_structs_and_shimmers_vectors(tmp_path, holds):
    path = tmp_path / "a.mat"
    savemat(path, {"take": {"data": EMG, "srate": 256, "notes": "left arm"}})
    holds(read(path), EMG, 256)
    vectors = {"EMG_CH1_24BIT": EMG[:, 0], "EMG_CH2_24BIT": EMG[:, 1], "Accel_LN_X": OTHER}
    vectors |= {"TimestampSync_Unix": 1.6e12 + np.arange(ROWS) / 0.512, "ECG_EMG_Status1": LABEL}
    savemat(path, {f"Shimmer_4680_{name}_CAL": one for name, one in vectors.items()})
    holds(read(path), EMG, 512)


def write_xlsx(path, sheets=("Signal",), rows=ROWS):
    book = openpyxl.Workbook()
    book.active.append(["Notes", 7])
    for title in sheets:
        sheet = book.create_sheet(title)
        sheet.append(["Monday"])
        sheet.append(["time (s)", "EMG 1 (mV)", "EMG 2 (mV)", "label"])
        for n, row in enumerate((EMG[:rows] / 1000).tolist()):
            sheet.append([n / 500, *row, "Faust, fest" if n >= 500 else None])
    book.save(path)


def test_xlsx(tmp_path, holds):
    write_xlsx(path := tmp_path / "a.xlsx")
    recording = read(path)
    holds(recording, EMG / 1000, 500, "mV")
    assert names(recording)[499:501].tolist() == ["", "Faust, fest"]
    write_xlsx(path, ("Left", "Right"), 50)
    with pytest.raises(InputError, match=r"--sheet.*Left, Right"):
        read(path)
    holds(read(path, variable="right"), EMG[:50] / 1000)


def test_raw_binary(saved, holds):
    three_bytes = b"".join(int(one).to_bytes(3, "big", signed=True) for one in EMG.flat)
    for dtype, data in ((None, EMG.tobytes()), ("float32be", EMG.astype(">f4").tobytes())):
        holds(read(saved(data, "a.dat"), channels=2, dtype=dtype, rate_hz=200), EMG, 200)
    holds(read(saved(three_bytes, "a.dat"), channels=2, dtype="int24be", rate_hz=200), EMG)
    path = saved(EMG.tobytes(), "a.dat")
    for options in ({}, {"channels": 3}, {"channels": 0}, {"dtype": "int8"}):
        with pytest.raises(InputError, match="--channels"):
            read(path, rate_hz=200, **options)
    with pytest.raises(InputError, match="--dtype must be"):
        read(path, rate_hz=200, channels=2, dtype="O")


def test_text_is_never_taken_for_raw_binary(saved):
    with pytest.raises(InputError, match="--columns chooses"):
        read(saved("1,2\n" * 400, "a.dat"), rate_hz=200, channels=2)


def test_a_folder_of_wav_files_is_read_past_its_notes(saved, tmp_path, holds):
    write_wav(tmp_path / "fist.wav")
    saved("# Marker ID,\tTime (in s)\n1,\t0.02\n2,\t0.07\n", "fist-events.txt")
    saved("Left arm.", "notes.txt")
    holds(read(tmp_path), EMG, 10_000)


def test_a_file_that_claims_too_many_values_is_refused_unread(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("emg", (1 << 31, 8), "i2", chunks=True)
    with pytest.raises(InputError, match="the limit"):
        read(tmp_path / "a.h5", rate_hz=1000)


WRITERS = {
    "a.wav": write_wav,
    "a.hea": write_wfdb,
    "a.c3d": write_c3d,
    "a.xdf": write_xdf,
    "a.h5": write_hdf5,
    "a.xlsx": lambda path: write_xlsx(path, rows=30),
}


@pytest.mark.parametrize(("name", "write"), WRITERS.items(), ids=WRITERS)
def test_damage_is_refused_in_words(tmp_path, name, write):
    write(path := tmp_path / name)
    whole, refusals = path.read_bytes(), 0
    for at in np.unique(np.geomspace(1, min(len(whole) - 1, 2500), 40).astype(int)):
        for damaged in (whole[:at], whole[:at] + b"9" + whole[at + 1 :]):
            path.write_bytes(damaged)
            try:
                read(path)
            except InputError:
                refusals += 1
    assert refusals >= 15


def test_a_missing_library_names_its_extra(tmp_path):
    write_wav(tmp_path / "a.wav")
    program = (
        "import sys; sys.modules['soundfile'] = None\n"
        "from myoloop_edge.commands.cli import main; sys.exit(main())"
    )
    command = [sys.executable, "-c", program, "inspect", tmp_path / "a.wav"]
    result = subprocess.run(command, capture_output=True, text=True, check=False)
    assert (result.returncode, "myoloop[files]" in result.stderr) == (2, True)
