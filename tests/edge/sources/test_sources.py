import asyncio
import os
import threading
from contextlib import closing, contextmanager, suppress
from types import SimpleNamespace

import bleak
import numpy as np
import pytest
from bleak.backends.characteristic import BleakGATTCharacteristic
from bleak.backends.service import BleakGATTService, BleakGATTServiceCollection
from bleak.exc import BleakDeviceNotFoundError

from myoloop_edge import InputError
from myoloop_edge.data.overrides import Overrides
from myoloop_edge.live.feed import Feed, Samples
from myoloop_edge.sources import make_source
from myoloop_edge.sources.packet_counter import PacketCounter

UUID = "d506{}-a904-deb9-4748-2c7f4a124842".format
EMG = np.random.default_rng(0).integers(-128, 128, (400, 8))


def take(source, count, until):
    """At least `count` samples, and how many were reported lost."""
    blocks = []

    def enough():
        blocks.extend(filter(None, [source.read()]))
        return sum(len(block.samples) for block in blocks) >= count

    until(enough)
    return np.concatenate([one.samples for one in blocks]), sum(one.lost for one in blocks)


@pytest.fixture
def band(monkeypatch):
    """A Myo behind the real BleakClient, in place of the system's Bluetooth."""
    state = SimpleNamespace(commands=[], connections=[], skip=(), drop_after=None)

    class Backend:
        def __init__(self, address, **_):
            self.address, self.is_connected, self.listeners = address, False, {}

        async def connect(self, pair, **_):
            state.connections.append(self.address)
            if self.address != "AA:01":
                raise BleakDeviceNotFoundError(self.address, f"{self.address} was not found")
            self.services, self.is_connected = BleakGATTServiceCollection(), True
            self.services.add_service(service := BleakGATTService(None, 0, UUID("0001")))
            for handle, name in enumerate(["0401", "0105", "0205", "0305", "0405"], 1):
                one = BleakGATTCharacteristic(None, handle, UUID(name), [], lambda: 20, service)
                self.services.add_characteristic(one)

        async def disconnect(self):
            self.is_connected = False

        async def start_notify(self, characteristic, callback, **_):
            self.listeners[characteristic.uuid] = callback

        async def write_gatt_char(self, characteristic, data, response):
            assert characteristic.uuid == UUID("0401")
            state.commands.append(bytes(data).hex())
            if state.commands[-1] == "0103020000":
                self.task = asyncio.create_task(self.stream())

        async def stream(self):
            for turn, pair in enumerate(EMG.astype(np.int8).reshape(-1, 16)):
                if turn == state.drop_after:
                    self.is_connected = False
                    return
                if turn not in state.skip:
                    self.listeners[UUID(f"0{turn % 4 + 1}05")](bytearray(pair.tobytes()))
                await asyncio.sleep(0)

    async def discover(timeout, service_uuids):
        assert service_uuids == [UUID("0001")]
        return [SimpleNamespace(address="BB:02", name="Neighbour")]

    monkeypatch.setattr(bleak, "get_platform_client_backend_type", lambda: (Backend, "fake"))
    monkeypatch.setattr(bleak.BleakScanner, "discover", discover)
    return state


def test_a_myo_streams_raw_emg_awake_and_counts_missed_packets(band, until):
    band.skip = (50, 51)
    with closing(make_source("myo:AA:01", Overrides())) as source:
        assert source.open().rate_hz == 200
        samples, lost = take(source, 396, until)
    assert np.array_equal(samples, np.delete(EMG, range(100, 104), axis=0))
    assert lost == 4
    assert band.commands == ["090101", "0a0102", "030101", "0103020000", "0103000000", "090100"]


def test_a_myo_is_reconnected_and_set_up_again(band):
    band.drop_after = 5
    with Feed.of("myo:AA:01", Overrides()) as feed:
        feed.connect()
        seen = set()
        for event in feed:
            if isinstance(event, Samples) and "disconnected" in seen:
                break
            seen.add(getattr(event, "name", ""))
    assert event.fresh
    assert band.commands[4:7] == ["090101", "0a0102", "0103020000"]


def test_nobody_elses_myo_is_connected(band, refused, tmp_path):
    assert "myo:BB:02 (Neighbour)" in refused("record", "--source", "myo", "-o", tmp_path / "a.npz")
    assert "not found" in refused("record", "--source", "myo:CC:03", "-o", tmp_path / "a.npz")
    assert band.connections == ["CC:03"]


@pytest.mark.parametrize(
    ("counts", "lost"),
    [
        ([*range(600)], 0),
        ([*range(20), *range(25, 60)], 5),
        ([*range(510), *range(515, 560)], 5),
        ([*range(0, 40, 2), *range(46, 80, 2)], 3),
        ([*range(100)] * 3, 0),
        ([n // 2 for n in range(200)], 0),
    ],
)
def test_a_one_byte_counter_shows_loss_and_nothing_else(counts, lost):
    assert sum(map(PacketCounter(256).missed, counts)) == lost


def test_brainflows_synthetic_board_gives_each_sample_once_and_reopens(until):
    source = make_source("brainflow:synthetic", Overrides())
    for _ in range(2):
        with closing(source):
            stream = source.open()
            samples, lost = take(source, 100, until)
        assert (stream.channels, stream.rate_hz, stream.unit, lost) == (16, 250, "uV", 0)
        assert len(np.unique(samples, axis=0)) == len(samples)
    with pytest.raises(InputError, match="cyton"):
        make_source("brainflow:cytron", Overrides())


def test_lsl_gives_values_unit_loss_and_its_end(lsl, until):
    info = lsl.StreamInfo("Arm", "EMG", 8, 200, "float32", "arm-1")
    info.set_channel_units("microvolts")
    outlet = lsl.StreamOutlet(info)
    with closing(make_source("lsl", Overrides())) as source:
        stream = source.open()
        assert outlet.wait_for_consumers(30)
        for row in [*range(300), *range(307, 350)]:
            outlet.push_sample(EMG[row].tolist(), 1000 + row / 200)
        samples, lost = take(source, 343, until)
        assert (stream.rate_hz, stream.unit, lost) == (200, "uV", 7)
        assert np.array_equal(samples, np.delete(EMG[:350], range(300, 307), axis=0))
        del outlet
        with pytest.raises(OSError, match="LSL"):
            until(source.read)
        outlets = [lsl.StreamOutlet(info), lsl.StreamOutlet(lsl.StreamInfo("Leg", "EMG", 2, 200))]
        assert source.open() == stream
    with pytest.raises(InputError, match=r"several.*Leg"):
        make_source("lsl", Overrides()).open()
    del outlets


@contextmanager
def printing(board, form):
    """A sketch that prints row after row, with the row's number."""
    stop = threading.Event()
    os.set_blocking(board, False)

    def sketch():
        row = 0
        while not stop.wait(0.002):
            with suppress(BlockingIOError):
                os.write(board, form(row, *EMG[row % 400, :2]).encode("latin-1"))
                row += 1

    (thread := threading.Thread(target=sketch)).start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


@pytest.mark.parametrize(
    "form",
    ["{1},{2}\r\n", "{1}\t{2}\n", "emg1:{1}, emg2:{2}.00\r\n", "{0},{1},{2}\n"],
    ids=["commas", "tabs", "plotter", "counter"],
)
def test_an_arduinos_lines(pty, until, form):
    board, port = pty

    def line(row, *values):
        return "\xff\xfebooting\n" * (row < 3) + form.format(row, *values)

    with printing(board, line), closing(make_source(f"lines:{port}", Overrides())) as source:
        assert source.open().channels == 2
        samples, lost = take(source, 30, until)
    assert lost == 0
    assert samples.astype(int).tobytes() in np.tile(EMG[:, :2], (9, 1)).tobytes()


def test_a_torn_line_is_a_lost_sample(pty, until):
    board, port = pty
    lines = printing(board, lambda row, a, b: f"{a},{b}\n" if row % 50 else f"{a}\n")
    with lines, closing(make_source(f"lines:{port}", Overrides())) as source:
        source.open()
        samples, lost = take(source, 100, until)
    assert lost >= 2
    assert abs(lost - len(samples) / 49) <= 1


@pytest.mark.parametrize(
    ("source", "said"),
    [
        ("lines:{}/none", "No such file"),
        ("lines:{}/none,baud=fast", "baud"),
        ("lines", "must be named"),
        ("sim:colour=red", "turn="),
        ("armband", "neither a file nor a source"),
    ],
)
def test_a_source_that_cannot_be_is_refused(refused, tmp_path, source, said):
    assert said in refused("record", "--source", source.format(tmp_path), "-o", tmp_path / "a.npz")
