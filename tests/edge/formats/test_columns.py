import logging

import numpy as np
import pytest
from scipy.signal import butter, lfilter

from myoloop_edge import InputError, Recording, read

ROWS = 1200
random = np.random.default_rng(0)
N = np.arange(ROWS)
EFFORT = np.where(N // 300 % 2, 60, 8)
A, B, C = (np.rint(random.normal(size=ROWS) * EFFORT).astype(int) for _ in range(3))
NOISE = random.normal(size=(4, ROWS)).round(4)
SLOW = np.sin(N / 90).round(4)
STEPS = N // 300 % 2
PULSES = np.where(N % 400 == 7, 1 + N // 400, 0)
FILTERED = lfilter(*butter(4, [0.15, 0.3], "band"), A).round(2)
ENVELOPE = (np.convolve(np.abs(A), np.ones(25))[:ROWS] / 25).round(2)
TILT = {"a": 0.6 + NOISE[0] / 99, "b": NOISE[1] / 99, "c": 0.8 + NOISE[2] / 99}

# In each table, the EMG is A, and B if it has that.
NAMED = {
    "short motion names": {"v1": A, "v2": B, "ax": NOISE[0], "gyroY": NOISE[1], "q_w": NOISE[2]},
    "any three axes": {"v1": A, "v2": B, **dict(zip(("wX", "wY", "wZ"), NOISE, strict=False))},
    "angles": {"one": A, "Roll": NOISE[0], "Pitch": NOISE[1], "Yaw": NOISE[2]},
    "units of motion": {"one": A, "wrist (g)": NOISE[0], "turn [deg/s]": NOISE[1]},
    "other sensors": {"one": A, "fsr1": NOISE[0], "ppg": NOISE[1], "rssi": NOISE[2]},
    "pins": {"A0": A, "A1": B, "D2": STEPS, "D3": N % 2, "digital in": 0, "Sync": STEPS},
    "a counter that wraps early": {"n": N % 16, "one": A, "two": B},
    "a counter of packets": {"k": N // 2 % 100, "one": A, "two": B},
    "a counter in twos": {"one": A, "k": 2 * N % 256, "two": B},
    "a chain": {"raw": A, "filtered": FILTERED, "envelope": ENVELOPE, "detect": STEPS},
    "copies called EMG": {"ch1": A, "ch2": B, "emg_rms": ENVELOPE},
    "markers": {"emg1": A, "emg2": B, "Markers": STEPS, "Event": PULSES},
    "settings": {"ch1": A, "ch2": B, "range": 5, "mode": 0},
    "a muscle beside EMG": {"emg_biceps": A, "triceps": B},
    "a trial in the name": {"EMG trial 1": A, "EMG trial 2": B, "trial": 1 + STEPS},
    "a finger called index": {"ch_thumb": A, "index": B},
    "a sensor that has an IMU too": {"IMU EMG 1": A, "IMU EMG 2": B, "IMU EMG 1 x": NOISE[0]},
}


@pytest.mark.parametrize("columns", NAMED.values(), ids=NAMED)
def test_only_emg_becomes_a_channel(saved_columns, holds, said, columns):
    recording = read(saved_columns(columns), rate_hz=500)
    holds(recording, np.column_stack([one for one in columns.values() if one is A or one is B]))
    assert (recording.label, said()) == (None, "")


UNNAMED = {
    "computed from column 1": [(A + 512) / 204.8, FILTERED, ENVELOPE, np.abs(A)],
    "a motion sensor": list(TILT.values()),
    "too slow": [SLOW],
    "a slower sensor": [NOISE[0][N // 4]],
    "markers": [PULSES],
    "a digital pin": [random.integers(0, 2, ROWS)],
}


@pytest.mark.parametrize(("why", "others"), UNNAMED.items(), ids=UNNAMED)
def test_with_no_names_the_signal_tells(saved_columns, holds, said, why, others):
    path = saved_columns(dict(enumerate([A + 512, B + 512, *others])), header=False)
    recording = read(path, rate_hz=500)
    holds(recording, np.column_stack([A, B]) + 512)
    assert recording.label is None
    assert why in said()
    assert read(path, rate_hz=500, columns="1-3", label_column="none").signal.channels == 3


def test_a_serial_monitors_arrow_is_no_label(saved, holds):
    recording = read(saved("".join(f"12:00:{n / 500:06.3f} -> {A[n]}\n" for n in N)))
    holds(recording, A, 500)
    assert recording.label is None


def test_a_spoilt_first_row_does_not_hide_the_names(saved):
    rows = "".join(f"{n / 500},{A[n]},rest\n" for n in N[1:])
    signal = read(saved(f"time,biceps,label\nNaN,5,rest\n{rows}")).signal
    assert (signal.channel_names, len(signal.emg), signal.rate_hz) == (("biceps",), ROWS, 500)


def test_odd_electrodes_stay_channels(saved_columns, said):
    columns = {0: A, 1: A + NOISE[0].round(), 2: B + 900 * SLOW.round(3), 3: C}
    assert read(saved_columns(columns, header=False), rate_hz=500).signal.channels == 4
    assert "taking column 3 as EMG, though it is far slower" in said()


def test_real_armbands_lose_no_channel_without_their_names(shared, saved_columns, said):
    for path in sorted(shared.glob("data/*/*/01-test.npz"))[::4]:
        signal = Recording.load(path).signal
        start = signal.emg[:2000]
        text = saved_columns(dict(enumerate(start.T)), header=False)
        found = read(text, rate_hz=signal.rate_hz, label_column="none", envelope=signal.envelope)
        assert np.array_equal(found.signal.emg, start), path
    assert "rows repeat" not in said()


def test_what_may_be_emg_is_not_dropped_in_silence(saved_columns, said):
    assert read(saved_columns({"emg": A, "forearm": B}), rate_hz=500).signal.channels == 1
    assert "leaving out column 2 (forearm), which may be EMG" in said()
    assert read(saved_columns({"emg1": A, "emg2_filtered": B}), rate_hz=500).signal.channels == 1
    assert "column 2 (emg2_filtered) as processed" in said()


def test_every_command_says_what_it_took_and_left_out(saved_columns, myoloop, tmp_path):
    columns = {"time": N / 500, "emg1": A, "emg2": B, "accX": NOISE[0], "label": STEPS}
    path = saved_columns(columns)
    for command, output in (("convert", "out.npz"), ("train", "out.model")):
        stderr = myoloop(command, path, "-o", tmp_path / output).stderr
        assert "columns: EMG 2-3 (emg1, emg2); labels 5 (label)" in stderr
        assert "left out: 4 (accX): a motion sensor" in stderr
        assert "rate: 500 Hz, from the steady clock in column 1" in stderr


def test_labels_under_an_odd_name_or_on_one_row_are_pointed_out(saved_columns, said):
    assert read(saved_columns({"emg": A, "button": STEPS}), rate_hz=500).gestures == ("0", "1")
    assert "taking column 2 (button) as the labels" in said()
    words = np.where(N == 500, "fsit", np.where(STEPS, "fist", "rest"))
    read(saved_columns({"emg": A, "label": words}), rate_hz=500)
    assert "'fsit' is on one row only" in said()
    path = saved_columns({0: A, 1: B, 2: STEPS}, header=False)
    assert read(path, rate_hz=500, label_column="none").signal.channels == 2


@pytest.mark.parametrize(
    "options", [{"gestures": ",rest,fist"}, {"unmarked": 0, "gestures": "rest,fist"}]
)
def test_a_label_can_mean_unmarked(saved_columns, tmp_path, options):
    path = saved_columns({"emg": A, "class": N // 400})
    read(path, rate_hz=500).save(tmp_path / "stored.npz")
    for source in (path, tmp_path / "stored.npz"):
        recording = read(source, rate_hz=500, **options)
        assert recording.gestures == ("rest", "fist")
        assert np.array_equal(recording.label, N // 400 - 1)


def test_the_encoding_can_be_given(saved, said):
    path = saved(("emg,label\n" + "5,покой\n-7,покой\n40,кулак\n-9,кулак\n").encode("cp1251"))
    assert read(path, rate_hz=200, encoding="cp1251").gestures == ("покой", "кулак")
    assert said() == ""
    read(path, rate_hz=200)
    assert "give --encoding" in said()
    for wrong in ("ascii", "klingon", "zlib"):
        with pytest.raises(InputError, match="--encoding"):
            read(path, rate_hz=200, encoding=wrong)


def test_constant_and_coarse_channels_are_named(saved_columns, said):
    columns = {"ch1": 999 * NOISE[0], "ch2": 0.0, "ch3": NOISE[1] / 99, "ch4": 999 * NOISE[2]}
    assert read(saved_columns(columns), rate_hz=500).signal.channels == 4
    assert "channel 2 (ch2) is constant" in said()
    assert "channel 3 is" in said()
    assert said().count("leaves it coarse") == 1


def test_rows_that_repeat_are_noticed_and_can_be_dropped(saved_columns, holds, said):
    path = saved_columns({"time": N / 1000, "ch1": A[N // 10], "ch2": B[N // 10], "label": STEPS})
    recording = read(path, rows_per_sample=10)
    holds(recording, np.column_stack([A, B])[:120], 100)
    assert (np.array_equal(recording.label, STEPS[::10]), said()) == (True, "")
    assert len(read(path).signal.emg) == ROWS
    assert "about 100 Hz; --rows-per-sample 10" in said()


def test_rows_of_several_samples_are_noticed_and_can_be_unfolded(saved_columns, holds, said):
    emg = np.rint(random.normal(size=(576, 8)) * [25, 20, 9, 4, 5, 7, 12, 3]).astype(int)
    folded = np.column_stack([emg.reshape(72, 64), np.arange(72) // 36])
    path = saved_columns(dict(enumerate(folded.T)), header=False)
    recording = read(path, rate_hz=200, samples_per_row=8)
    holds(recording, emg, 200)
    assert (np.bincount(recording.label).tolist(), said()) == ([288, 288], "")
    assert read(path, rate_hz=200).signal.channels == 64
    assert "--samples-per-row 8" in said()
    with pytest.raises(InputError, match="do not divide"):
        read(path, rate_hz=200, samples_per_row=7)


def test_a_folders_motion_files_are_left_out(saved_columns, tmp_path, said):
    stamps = 1_600_000_000_000_000 + N // 2 * 10_000
    for name in ("rock", "paper"):
        saved_columns({"timestamp": stamps, "0": A, "1": B, "2": C}, f"{name}-emg.csv")
        saved_columns({"timestamp": stamps, "acceleration_x": SLOW}, f"{name}-orientation.csv")
    recording = read(tmp_path, gestures="rock,paper")
    assert (recording.signal.emg.shape, recording.signal.rate_hz) == ((2 * ROWS, 3), 200)
    assert "rock-orientation.csv is left out" in said()
    assert "(timestamp): time" in said(logging.INFO)
