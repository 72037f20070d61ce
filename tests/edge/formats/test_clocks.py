import logging

import numpy as np
import pytest

from myoloop_edge import InputError, read


def emg(rows):
    return np.random.default_rng(rows).integers(-99, 99, rows)


def arrivals(rows, rate_hz, burst, late_s, seed=0):
    """When a host gets each row: in bursts, each up to `late_s` late."""
    ends = (np.arange(rows // burst + 1) + 1) * burst / rate_hz
    stamps = np.maximum.accumulate(ends + np.random.default_rng(seed).uniform(0, late_s, len(ends)))
    return stamps.repeat(burst)[:rows].round(6)


N = np.arange(20_000)
STAMPS = {
    "bursts": (1024, arrivals(20_000, 1024, 64, 0.08)),
    "half-second bursts, stamped in a loop": (
        250,
        arrivals(20_000, 250, 125, 0.02) + N % 125 * 1e-5,
    ),
    "a backlog at the start": (500, np.maximum(N / 500, 1.5 + N * 1e-5)),
    "takes with pauses": (200, arrivals(20_000, 200, 4, 0.01) + N // 600 * 30),
    "a short pause": (1000, arrivals(20_000, 1000, 8, 0.005) + (N > 9000) * 0.9),
    "each take from zero": (1000, N % 2500 / 1000),
    "lost packets": (512, (N + N // 50 * 4) / 512),
    "whole seconds": (200, 1_700_000_000 + N // 200),
    "whole milliseconds": (1260, np.floor(N / 1.26) / 1000),
}


@pytest.mark.parametrize(("rate_hz", "stamps"), STAMPS.values(), ids=STAMPS)
def test_uneven_stamps_give_the_true_rate(saved_columns, said, rate_hz, stamps):
    signal = read(saved_columns({"time (s)": stamps, "emg": emg(len(N))})).signal
    assert signal.rate_hz == pytest.approx(rate_hz, rel=0.005)
    assert "guess" not in said()


def test_the_fit_spans_a_long_file(saved_columns, said):
    rows = np.arange(150_000)
    stamps = arrivals(len(rows), 1000, 50, 0.03) + np.maximum(0, 1.5 - rows / 2000)
    assert read(saved_columns({"t": stamps.round(4), "emg": emg(len(rows))})).signal.rate_hz == 1000
    assert "fitted to the time stamps in column 1, over the whole file" in said(logging.INFO)


def test_a_stated_rate_comes_before_the_devices_clock_and_that_before_the_hosts(
    saved_columns, said
):
    rows = np.arange(640)
    columns = {"t_rel_s": arrivals(640, 1024, 100, 0.09), "emg": emg(640)}
    read(saved_columns(columns))
    assert "a guess from uneven time stamps" in said()
    columns["device_timestamp"] = 4_000_000 + 32 * rows
    assert read(saved_columns(columns)).signal.rate_hz == 1024
    assert "from the steady clock in column 3" in said(logging.INFO)
    assert read(saved_columns(columns | {"fs": 1000})).signal.rate_hz == 1000
    assert "1000 Hz, as the file states" in said(logging.INFO)


COUNTS = {"": N[:200] // 2 + 100, "packet": 5000 + 2 * N[:200], "timestamp": 9000 + 64 * N[:200]}


@pytest.mark.parametrize(("name", "counts"), COUNTS.items(), ids=COUNTS)
def test_counts_and_unknown_ticks_are_no_clock(saved_columns, name, counts):
    with pytest.raises(InputError, match="--rate"):
        read(saved_columns({name: counts, "emg": emg(200)}, header=bool(name)))


def test_the_files_of_one_session_share_a_fitted_rate(saved_columns, tmp_path, said):
    for take, rate_hz in enumerate((970, 1030)):
        stamps = arrivals(2000, rate_hz, 20, 0.005, take)
        saved_columns({"time": stamps, "emg": emg(2000)}, f"{take}.csv")
    assert read(tmp_path).signal.rate_hz == pytest.approx(1000, abs=5)
    assert "for all. --rate settles it" in said()
    saved_columns({"time": arrivals(2000, 500, 20, 0.005), "emg": emg(2000)}, "2.csv")
    with pytest.raises(InputError, match="--rate sets that for all"):
        read(tmp_path)


@pytest.mark.parametrize("stamps", [N[:600] / 10, 100 * N[:600]], ids=["s", "ms"])
def test_an_envelopes_clock_may_be_slow(saved_columns, stamps):
    path = saved_columns({"time": stamps, "value": 300 + emg(600)})
    assert read(path, envelope=True).signal.rate_hz == 10
