"""Made-up signal, in the shapes of vendors' real exports."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from myoloop_edge import InputError, read

ROWS = 300
random = np.random.default_rng(0)
N = np.arange(ROWS)
EMG = random.integers(-400, 400, (ROWS, 2))
OTHER = random.integers(-999, 999, ROWS)


def lines(*columns, delimiter=",", end=""):
    """Short columns run out, and single values repeat."""
    cells = [[one] * ROWS if np.ndim(one) == 0 else [*np.asarray(one).tolist()] for one in columns]
    rows = ([one[n] if n < len(one) else "" for one in cells] for n in range(max(map(len, cells))))
    return "".join(delimiter.join(map(str, row)) + end + "\n" for row in rows)


def opensignals(*devices):
    described = {
        f"00:0{n}": {"position": n, "sampling rate": 1000, "column": columns, "sensor": sensors}
        for n, (columns, sensors) in reversed(list(enumerate(devices)))
    }
    return f"# OpenSignals Text File Format. Version 1\n# {json.dumps(described)}\n# EndOfHeader\n"


VICON = (
    "Devices\n2000\n,,Plate - Force,Analog EMG - Voltage,,Trigno IMU EMG - Sensor 1,Sensor 2\n"
    "Frame,Sub Frame,Fz,1,Sync,IM EMG1,EMG2,\n,,N,V,V,V,V,\n"
    + lines(1 + N // 20, N % 20, OTHER, EMG[:, 0], N // 99, EMG[:, 1], 0, end=",")
)
MARKERS = (
    "\nTrajectories\n100\n,,Sam:WRA,,\nFrame,Sub Frame,X,Y,Z\n,,mm,mm,mm\n" + "1,0,4,5,6\n" * 15
)
DISCOVER = (
    "Application:, Trigno Discover (2.1.0.7)\nDate/Time:, 1/1/2020 12:00:00 PM\n"
    "Collection Length (seconds):, 0.24\nAvanti Sensor 1 (11), , , , Avanti Sensor 2 (22)\n"
    "sensor mode: 65, , , , sensor mode: 40\n"
    "EMG 1 Time Series (s), EMG 1 (mV), ACC X Time Series (s), ACC X (G), "
    "EMG 1 Time Series (s), EMG 1 (mV)\n, 1259.2593 Hz, , 148.1481 Hz, , {} Hz\n"
    ", 0.0007941 s, , 0.00675 s, , 0.0007941 s, , Type, Name, Time (s)\n"
)
TIMES = (N / 1259.2593).round(7)
NORAXON = '"type";"begin_time";"frequency";"count"\n"record";"0,00000";"2000.4";"300"\n\n'

EXPORTS = {
    "BITalino": (
        opensignals((["nSeq", "I1", "I2", "O1", "O2", "A1", "A2"], ["RAW", "RAW"]))
        + lines(N % 16, 1, N // 99 % 2, 0, 0, *EMG.T, delimiter="\t", end="\t"),
        1000,
        "",
    ),
    "two PLUX hubs": (
        opensignals(
            (["nSeq", "DI", "CH1", "CH2"], ["ECG", "EMG"]), (["nSeq", "DI", "CH1"], ["EMG"])
        )
        + lines(N, 0, OTHER, EMG[:, 0], N, 0, EMG[:, 1], delimiter="\t"),
        1000,
        "",
    ),
    "Shimmer Consensys": (
        '"sep=\t"\n'
        + "".join(
            f"EMG_68ED_{name}_CAL\t"
            for name in (
                *("TimestampSync_Unix", "Accel_LN_X", "ECG_EMG_Status1"),
                *("EMG_CH1_24BIT", "EMG_CH2_24BIT", "Pressure_BMP280", "Event_Marker"),
            )
        )
        + "\nms\tm/(s^2)\tno_units\tmV\tmV\tkPa\tno_units\t\n"
        + lines(1.69e12 + N / 1.024, OTHER, 128, *EMG.T, OTHER, N // 99, delimiter="\t", end="\t"),
        1024,
        "mV",
    ),
    "ShimmerCapture": (
        "Shimmer," * 5 + "\nTimestamp,EMG CH1,EMG CH1,EMG CH2,EMG CH2,\nRAW,RAW,CAL,RAW,CAL,\n"
        "no units,no units,mVolts,no units,mVolts,\n"
        + lines((60_000 + 64 * N) % 65536, 9 * EMG[:, 0], EMG[:, 0], OTHER, EMG[:, 1], end=","),
        512,
        "mV",
    ),
    "Vicon": (VICON, 2000, "V"),
    "Vicon with events and markers": (
        "Events\n100\nSubject,Context,Name,Time (s)\nSam,Left,Strike,0.1\n\n" + VICON + MARKERS,
        2000,
        "V",
    ),
    "Vicon with a slower device first": (
        "Devices\n100\n,,Plate - Force\nFrame,Sub Frame,Fz\n,,N\n1,0,5\n2,0,6\n\n" + VICON,
        2000,
        "V",
    ),
    "Trigno Discover": (
        DISCOVER.format(1259.2593)
        + lines(TIMES, EMG[:, 0], TIMES[:35], OTHER[:35], TIMES, EMG[:, 1], delimiter=", ").replace(
            "\n", ", , General, E1, 0.1\n", 1
        ),
        1259.2593,
        "mV",
    ),
    "Noraxon": (
        NORAXON
        + '"time";"Activity";"Marker";"BICEPS BR. LT (uV)";"Ultium.Sync (On)";"GLUT. MAX. (uV)";'
        '"Elbow (deg)"\n'
        + lines(
            N / 2000, ['"Lift"'], "", EMG[:, 0] / 1, 0, EMG[:, 1], OTHER, delimiter=";"
        ).replace(".", ","),
        2000.4,
        "uV",
    ),
    "Noraxon's older text": (
        "Name\tSquat\nFrequency\t1500\nDate\t01.02.2015\n\n"
        "Time,s\tRT VMO,uV\tRT TIB.ANT.,uV\tMarker\n"
        + lines((N / 1500).round(3), *EMG.T, 0, delimiter="\t"),
        1500,
        "uV",
    ),
    "AcqKnowledge": (
        "a.acq\n0.5 msec/sample\n3 channels\nEMG100C\nmV\nGrip\nkg\nTriceps\nmV\n"
        "milliSec\tCH1\tCH2\tCH5\n\t300\t300\t300\n"
        + lines(N / 2, EMG[:, 0], OTHER, EMG[:, 1], delimiter="\t"),
        2000,
        "mV",
    ),
    "BrainFlow gForce Dual": (
        lines(N % 256 / 1, *EMG.T, 1_700_000_000.5 + N // 8 * 0.0165, N == 7, delimiter="\t")
        .replace("True", "1")
        .replace("False", "0"),
        500,
        "uV",
    ),
}


@pytest.mark.parametrize(("text", "rate_hz", "unit"), EXPORTS.values(), ids=EXPORTS)
def test_an_export_needs_no_options(saved, holds, said, text, rate_hz, unit):
    recording = read(saved(text))
    holds(recording, EMG, rate_hz, unit)
    assert recording.label is None
    assert said() == "" or "(Sensor 2: EMG2 (V)): flat" in said()


@pytest.mark.parametrize(
    ("width", "channels", "rate_hz"), [(15, 4, 200), (24, 8, 250), (32, 16, 125)]
)
def test_brainflows_boards_are_told_by_their_width(saved, holds, width, channels, rate_hz):
    emg = random.integers(-400, 400, (ROWS, channels))
    others = [OTHER] + [0] * (width - channels - 4)
    columns = [N // 2 % 100, *emg.T, *others, 1_700_000_000 + N // 10 * 10.3 / rate_hz, N // 200]
    pandas_header = "," + ",".join(map(str, range(width))) + "\n"
    for text in (lines(*columns, delimiter="\t"), pandas_header + lines(N, *columns)):
        recording = read(saved(text))
        holds(recording, emg, rate_hz, "uV")
        assert recording.label is None


def test_trigno_sensors_of_two_rates_need_a_choice(saved, holds, said):
    faster = np.tile(OTHER, 2)
    text = DISCOVER.format(2222.2222) + lines(
        TIMES, EMG[:, 0], "", "", faster, faster, delimiter=", "
    )
    with pytest.raises(InputError, match=r"differ in rate.*1259.2593 Hz.*2222.2222 Hz.*--columns"):
        read(saved(text))
    holds(read(saved(text), columns="2"), EMG[:, 0], 1259.2593, "mV")
    holds(read(saved(text), columns="Avanti Sensor 2 (22): EMG 1"), faster, 2222.2222, "mV")
    assert said() == ""
    holds(read(saved(EXPORTS["Trigno Discover"][0]), columns="EMG 1 (mV)"), EMG)


def test_a_file_of_one_noraxon_signal(saved, holds):
    keys = '"type","name","time_units","begin_time","frequency","count","units"\n'
    text = keys + '"signal","","s",0.0,2000.36,300,"uV"\n\n"time","value"\n'
    holds(read(saved(text + lines(N / 2000, EMG[:, 0]))), EMG[:, 0], 2000.36, "uV")


def test_exports_with_no_emg_are_refused(saved):
    with pytest.raises(InputError, match="no Devices section"):
        read(saved(MARKERS))
    heart = saved(
        opensignals((["nSeq", "DI", "CH1"], ["ECG"])) + lines(N, 0, OTHER, delimiter="\t")
    )
    with pytest.raises(InputError, match="--columns"):
        read(heart)
    assert read(heart, columns="CH1").signal.channels == 1


@pytest.mark.filterwarnings("error")
@settings(max_examples=300)
@given(
    st.sampled_from(list(EXPORTS)),
    st.lists(
        st.tuples(
            st.integers(0, 700), st.integers(0, 30), st.text('019.,;\t\n"[{-eHz', max_size=3)
        ),
        min_size=1,
        max_size=3,
    ),
    st.integers(0, 1500),
)
def test_a_damaged_export_is_read_or_refused_in_words(tmp_path_factory, name, edits, length):
    text = EXPORTS[name][0][:length]
    for at, removed, inserted in edits:
        text = text[:at] + inserted + text[at + removed :]
    path = tmp_path_factory.getbasetemp() / "damaged.csv"
    path.write_text(text)
    try:
        assert len(read(path).signal.emg) <= text.count("\n") + 1
    except InputError as error:
        assert str(error).startswith(str(path))  # noqa: PT017
