import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from myoloop_edge import InputError, Recording, read

VALUES = np.random.default_rng(0).integers(-150_000, 150_000, (90, 3)) / 1000 + [0, 1000, 0]
VALUES = np.round(VALUES, 2)
WORDS = np.repeat(["rest", "fist", "open hand"], 30)


def table(delimiter=",", number="{:.2f}".format, names="index,time,ch1,ch2,ch3,label", words=WORDS):
    rows = [
        [str(n), number(n / 100), *map(number, row), word]
        for n, (row, word) in enumerate(zip(VALUES, words, strict=True))
    ]
    return "".join(delimiter.join(row) + "\n" for row in [names.split(",")] * bool(names) + rows)


def comma(value):
    return f"{value:.2f}".replace(".", ",")


def measured(recording):
    signal = recording.signal
    return signal.emg * signal.scale + (0 if signal.offset is None else signal.offset)


def rows_of(array, form="%d"):
    return "".join(",".join(form % value for value in row) + "\n" for row in array)


SPELLINGS = {
    "clean": table(),
    "byte-order mark": table().encode("utf-8-sig"),
    "UTF-16": table("\t").encode("utf-16"),
    "UTF-16 without a mark": table().encode("utf-16-be"),
    "decimal commas": table(";", comma),
    "quoted decimal commas": table(",", lambda value: f'"{comma(value)}"'),
    "grouped thousands": table(";", lambda value: f"{value:,.2f}".translate({44: ".", 46: ","})),
    "spaces": table(" ,  "),
    "aligned": table("   ", words=[f'"{word}"' for word in WORDS]),
    "scientific": table(number="{:.6E}".format),
    "title": "Monday, 2 gestures and rest\n\nSubject 7,,,,,\n" + table(),
    "blank rows": "\n" + table().replace("\n5", "\n\n,,,,,\n \n5") + "\n\n",
    "Windows": table().replace("\n", "\r\n"),
    "old Mac": table().replace("\n", "\r"),
    "trailing delimiter": table().replace("\n", ",\n"),
    "letter case": table(names="INDEX,Time (s),CH1,Ch2,ch3,Label").replace("fist", "FIST", 9),
    "other names": table(names=",t,biceps,triceps,deltoid,y"),
    "comment header": "# " + table(),
    "no header": table(names=""),
    "units row": table().replace("label\n", "label\n,s,counts,counts,counts,\n"),
    "total": table() + "Total,0,1,2,3,\n",
}


@pytest.mark.parametrize("content", SPELLINGS.values(), ids=SPELLINGS)
def test_a_file_as_people_save_it_reads_as_the_clean_one(saved, content):
    recording = read(saved(content))
    np.testing.assert_allclose(measured(recording), VALUES, atol=1e-9)
    assert recording.signal.rate_hz == 100
    assert np.array(recording.gestures)[recording.label].tolist() == WORDS.tolist()


def test_torn_lines_are_skipped_and_named(saved, myoloop, tmp_path):
    lines = table().splitlines()
    lines[1], lines[40], lines[41] = lines[1][9:], lines[40] + lines[41][:12], "7,.4,nan,1,2,fist"
    path = saved("\n".join(lines))
    before = path.read_bytes()
    result = myoloop("convert", path, "-o", tmp_path / "out.npz")
    assert "skipped torn lines 2, 41, 42" in result.stderr
    kept = np.delete(VALUES, [0, 39, 40], axis=0)
    np.testing.assert_allclose(measured(Recording.load(tmp_path / "out.npz")), kept, atol=1e-9)
    assert path.read_bytes() == before


def test_a_long_file_keeps_its_line_numbers_and_finds_a_late_label(saved, myoloop, tmp_path):
    emg = np.random.default_rng(1).integers(-99, 99, (60_000, 8))
    label = np.arange(len(emg)) // 55_000 * 3
    lines = rows_of(np.column_stack([emg, label])).splitlines(keepends=True)
    lines.insert(50_000, "1,2\n")
    out = tmp_path / "out.npz"
    result = myoloop("convert", saved("".join(lines)), "-o", out, "--rate", 200)
    assert "torn line 50001" in result.stderr
    recording = Recording.load(out)
    assert np.array_equal(recording.signal.emg, emg)
    assert (recording.gestures, np.count_nonzero(recording.label)) == (("0", "3"), 5000)


NOISE = np.random.default_rng(2).integers(-99, 99, (100, 2))
STEPS = np.arange(100)[:, None] // 50
AMBIGUOUS = {
    "--rate": rows_of(NOISE),
    "--rate HZ": "time,a,b\n" + rows_of(np.column_stack([np.arange(100), NOISE])),
    "--label-column 3 or --label-column none": rows_of(np.hstack([NOISE, 0 * STEPS])),
    "columns 3 and 4": rows_of(np.hstack([NOISE, STEPS, 1 - STEPS])),
    "--columns": rows_of(NOISE) + "1,?\n" * 30 + rows_of(NOISE),
    "no samples": "timestamp,emg1,emg2\n",
    "not text": bytes(range(256)) * 9,
    "different units": "time,emg1 (V),emg2 (mV)\n" + rows_of(np.column_stack([range(100), NOISE])),
}


@pytest.mark.parametrize(("said", "content"), AMBIGUOUS.items(), ids=AMBIGUOUS)
def test_what_is_unclear_is_named_with_its_option(saved, refused, tmp_path, said, content):
    assert said in refused("convert", saved(content), "-o", tmp_path / "out.npz")
    assert [path.name for path in tmp_path.iterdir()] == ["signal.csv"]


def test_options_settle_what_is_unclear(saved):
    path = saved(rows_of(np.hstack([NOISE, 0 * STEPS])))
    assert read(path, rate_hz=200, label_column="none").signal.channels == 3
    assert read(path, rate_hz=200, label_column="3", gestures=["rest"]).gestures == ("rest",)
    path = saved(rows_of(np.hstack([NOISE, STEPS, 1 - STEPS])))
    recording = read(path, rate_hz=200, label_column="4", gestures=["rest", "fist"])
    assert (recording.signal.channels, recording.label[0]) == (2, 1)
    assert np.array_equal(
        read(path, rate_hz=200, columns="2", label_column="3").signal.emg, NOISE[:, 1:]
    )
    with pytest.raises(InputError, match="no column '9'"):
        read(path, rate_hz=200, columns="1,9", label_column="3")


def test_a_dead_channel_stays_a_channel_beside_labels(saved):
    recording = read(saved(rows_of(np.hstack([0 * STEPS, NOISE, STEPS]))), rate_hz=200)
    assert (recording.signal.channels, recording.gestures) == (3, ("0", "1"))


@pytest.mark.parametrize(
    ("name", "stamp"),
    [
        ("millis", lambda n: f"{2 * n}"),
        ("timestamp", lambda n: f"{1_700_000_000 + n / 500:.4f}"),
        ("Timestamp", lambda n: f"{1_700_000_000_000_000_000 + n // 10 * 20_000_000}"),
        ("when", lambda n: f"2024-03-05T12:00:{n / 500:06.3f}"),
        ("time", lambda n: f"{n / 500 + 9 * (n > 950):.3f}"),
    ],
)
def test_time_stamps_give_the_rate_through_bursts_and_pauses(saved, name, stamp):
    lines = (f"{stamp(n)},{a},{b}\n" for n, (a, b) in enumerate(np.tile(NOISE, (10, 1))))
    signal = read(saved(f"{name},a,b\n{''.join(lines)}")).signal
    assert (signal.rate_hz, signal.channels) == (500, 2)


def test_old_openbci_files_have_no_header_and_may_start_with_zeros(saved):
    rows = np.column_stack([np.arange(90) % 64, VALUES[:, :2] + 60_000, VALUES])
    preamble = "%OpenBCI Raw EEG Data\n%Number of channels = 2\n%Sample Rate = 250.0 Hz\n"
    body = rows_of([0 * rows[0], *rows], " %.2f").replace("\n", ", 12:00:01.5\n")
    recording = read(saved(preamble + body))
    np.testing.assert_allclose(measured(recording), rows[:, 1:3], atol=1e-6)
    assert (recording.signal.rate_hz, recording.signal.unit) == (250, "uV")


@given(st.text('0123456789-.,;\t \n"e#', max_size=200))
def test_any_text_is_read_or_refused_in_words(tmp_path_factory, text):
    path = tmp_path_factory.getbasetemp() / "any.csv"
    path.write_text(text)
    try:
        assert len(read(path, rate_hz=200).signal.emg) <= text.count("\n") + 1
    except InputError as error:
        assert str(error).startswith(str(path))  # noqa: PT017


@pytest.mark.parametrize("suffix", ["csv", "tsv"])
def test_a_recording_comes_back_from_csv(saved, myoloop, tmp_path, suffix):
    words = np.repeat(['"=SUM(1,2)"', "", "Grüße"], 30)
    first = read(
        saved(table(number=lambda v: f"{v / 7:.8e}", words=words)), rate_hz=1259.259, unit="mV"
    )
    first.save(tmp_path / "first.npz")
    assert (
        myoloop("convert", tmp_path / "first.npz", "-o", tmp_path / f"b.{suffix}").returncode == 0
    )
    assert "'=SUM" in (tmp_path / f"b.{suffix}").read_text()
    second = read(tmp_path / f"b.{suffix}")
    np.testing.assert_allclose(measured(second), measured(first), atol=1e-8)
    assert (second.gestures, second.signal.unit) == (("=SUM(1,2)", "Grüße"), "mV")
    assert np.array_equal(second.label, first.label)
    assert second.signal.rate_hz == pytest.approx(1259.259, rel=1e-5)


def test_convert_never_writes_over_its_input(saved, refused, tmp_path):
    path = saved(table())
    assert "also an input" in refused("convert", path, "-o", path)
    take = saved(rows_of(NOISE), "R_0_C_0.csv")
    assert "takes" in refused("convert", tmp_path, "-o", take, "--rate", 200)


def test_a_title_is_no_header_and_shuffled_labels_are_no_channel(saved):
    titled = read(saved("Recording time\n" + rows_of(NOISE).replace(",", " ")), rate_hz=200)
    assert np.array_equal(titled.signal.emg, NOISE)
    shuffled = read(saved(rows_of(np.hstack([NOISE, NOISE[:, :1] % 3]))), rate_hz=200)
    assert np.array_equal(shuffled.signal.emg, NOISE)
    assert np.array_equal(shuffled.label, NOISE[:, 0] % 3)
