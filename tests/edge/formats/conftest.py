import logging

import numpy as np
import pytest


@pytest.fixture
def saved(tmp_path):
    def save(content, name="signal.csv"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / name

    return save


@pytest.fixture
def saved_columns(saved):
    """Saves a dictionary of columns as CSV, with its keys as the header unless that is off."""

    def save(columns, name="signal.csv", header=True):
        cells = [
            np.broadcast_to(one, max(map(np.size, columns.values()))) for one in columns.values()
        ]
        rows = [list(columns)] * header + [*zip(*(one.tolist() for one in cells), strict=True)]
        return saved("".join(",".join(map(str, row)) + "\n" for row in rows), name)

    return save


@pytest.fixture
def holds():
    def check(recording, values, rate_hz=None, unit=None):
        signal = recording.signal
        measured = signal.emg * signal.scale + (0 if signal.offset is None else signal.offset)
        expected = np.reshape(values, (len(values), -1))
        np.testing.assert_allclose(measured, expected, rtol=0, atol=0.501 * signal.scale)
        assert signal.scale == 1 or signal.scale < np.ptp(expected) / 50
        assert rate_hz in (None, signal.rate_hz)
        assert unit in (None, signal.unit)

    return check


@pytest.fixture
def said(caplog):
    """Returns what has been logged at a level so far."""
    caplog.set_level(logging.INFO, "myoloop")

    def so_far(level=logging.WARNING):
        return "\n".join(one.getMessage() for one in caplog.records if one.levelno == level)

    return so_far
