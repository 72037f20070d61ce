import re
from html.parser import HTMLParser

import numpy as np
import pytest

N = np.arange(4000)


def elements(path):
    found, parser = [], HTMLParser()
    parser.handle_starttag = lambda tag, attributes: found.append((tag, dict(attributes)))
    parser.feed(path.read_text())
    return found


def points(attributes):
    return np.array(re.findall(r"([-0-9.]+),([-0-9.]+)", attributes["d"]), dtype=float)


def test_the_page_shows_channels_labels_and_spectrum(saved_columns, myoloop, tmp_path):
    tone = (np.where(N < 3000, 10, 900) * np.sin(2 * np.pi * 125 * N / 1000)).round()
    label = np.where(N < 3000, "rest", "<script>fist")
    path = saved_columns({"time": N / 1000, "emg <b>": tone, "emg 2": 7, "label": label})
    assert myoloop("inspect", path, "--plot", tmp_path / "a.html").returncode == 0
    page, text = elements(tmp_path / "a.html"), (tmp_path / "a.html").read_text()
    assert not {"script", "b"} & {tag for tag, _ in page}
    assert "channel 2 (emg 2) is constant" in text
    assert [float(one["x"]) for tag, one in page if tag == "rect"] == [0, 675]
    trace, flat = (points(one) for _, one in page if one.get("class") == "band")
    assert np.ptp(trace[trace[:, 0] < 670, 1]) < 2 < 90 < np.ptp(trace[:, 1])
    assert np.ptp(flat[:, 1]) == 0
    spectrum = next(points(one) for _, one in page if "stroke" in one.get("style", ""))
    assert spectrum[spectrum[:, 1].argmin(), 0] / 900 * 500 == pytest.approx(125, abs=2)


def test_only_a_recording_is_plotted_and_only_as_html(stored, refused, tmp_path):
    assert "is a bundle" in refused("inspect", stored / "tsd.bundle", "--plot", tmp_path / "a.html")
    assert ".html" in refused("inspect", stored / "monday.npz", "--plot", tmp_path / "a.npz")
