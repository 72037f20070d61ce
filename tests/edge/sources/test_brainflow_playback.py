import numpy as np
import pytest

from myoloop_edge import InputError
from myoloop_edge.data.overrides import Overrides
from myoloop_edge.live.feed import Feed, Samples
from myoloop_edge.sources import make_source


@pytest.fixture
def ganglion_file(tmp_path):
    rows = np.zeros((150, 15))
    rows[:, 0], rows[:, 13] = np.arange(150), 1.7e9 + np.arange(150) / 200
    rows[:, 1:5] = np.random.default_rng(0).integers(-999, 999, (150, 4))
    np.savetxt(tmp_path / "take.csv", rows, "%.6f", "\t")
    return tmp_path / "take.csv", rows[:, 1:5]


def test_the_playback_board_plays_its_file_once(ganglion_file):
    path, emg = ganglion_file
    with Feed.of(f"brainflow:playback_file,file={path},master_board=ganglion", Overrides()) as feed:
        stream, rate_hz = feed.connect()
        blocks = [event.values for event in feed if isinstance(event, Samples)]
    assert (stream.channels, stream.unit, rate_hz) == (4, "uV", 200)
    assert np.array_equal(np.concatenate(blocks), emg)


@pytest.mark.parametrize(
    ("argument", "said"),
    [
        ("playback_file,file={}", "needs file=, master_board="),
        ("playback_file,file={},master_board=cyton", "24 columns"),
        ("playback_file,file={}x,master_board=cyton", "cannot read"),
        ("playback_file,file={},master_board=streaming", "measured the signal"),
        ("streaming,master_board=cyton", "needs ip_address=, ip_port=, master_board="),
    ],
)
def test_what_a_relaying_board_lacks_is_named(ganglion_file, argument, said):
    with pytest.raises(InputError, match=said):
        make_source("brainflow:" + argument.format(ganglion_file[0]), Overrides())
