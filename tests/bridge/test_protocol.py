import random
import shutil
import struct
import subprocess
import zlib
from dataclasses import asdict
from pathlib import Path

import numpy as np
import pytest
from cobs import cobs
from hypothesis import given
from hypothesis import strategies as st

from myoloop_bridge import protocol
from myoloop_bridge.device import Device
from myoloop_bridge.protocol import (
    Ask,
    Configure,
    Decided,
    Decoder,
    Info,
    Notice,
    Option,
    Ping,
    Pong,
    SampleCounter,
    Samples,
    Stop,
    encode,
    sample_frames,
)
from myoloop_bridge.toolchain import library_sources
from myoloop_edge.inference.core.image import bundle_image

MESSAGES = [
    Samples(2**32 - 1, 1_000_000, np.array([[0, -1], [-32768, 32767]], np.int16)),
    Decided(7, 1, 2, 3, 4, 5, 6, 2, 1, np.arange(-500, 500, dtype=np.int32), np.int8([-128, 0])),
    Decided(0, 0, fault=Notice.LOST),
    Ask(1),
    Configure(2, 15, 150),
    Info(*range(13), ("rest", "Faust ✊")),
    Ping(0),
    Pong(2**32 - 1),
    Stop(),
]


def plain(message, *but):
    values = {key: np.asarray(one).tolist() for key, one in asdict(message).items()}
    return type(message), {key: one for key, one in values.items() if key not in but}


def sealed(body):
    return b"\0" + cobs.encode(body + struct.pack("<I", zlib.crc32(body))) + b"\0"


def test_the_frame_in_the_specification():
    frame = encode(Samples(1000, 200_000, np.array([[1, -2]], np.int16)))
    assert frame.hex(" ") in (Path(__file__).parents[2] / "docs/reference/protocol.md").read_text()


@given(st.lists(st.binary(max_size=300), min_size=len(MESSAGES)), st.integers(1, 400))
def test_every_message_is_found_among_garbage_however_the_bytes_are_cut(garbage, step):
    data = b"".join(junk + encode(one) for junk, one in zip(garbage, MESSAGES, strict=False))
    decoder = Decoder()
    found = [one for at in range(0, len(data), step) for one in decoder.feed(data[at : at + step])]
    assert list(map(plain, found)) == list(map(plain, MESSAGES))


def test_no_flipped_bit_passes_or_harms_the_next_frame():
    frame = encode(MESSAGES[0])
    for bit in range(8, 8 * len(frame)):
        damaged = bytearray(frame)
        damaged[bit // 8] ^= 1 << bit % 8
        assert Decoder().feed(damaged + encode(Ping(5))) == [Ping(5)]


def test_later_kinds_and_fields_are_passed_over_and_later_versions_noticed():
    decoder = Decoder()
    assert decoder.feed(sealed(b"\1\0Z\0what") + sealed(b"\1\0P\0\5\0\0\0more")) == [Ping(5)]
    assert (decoder.bad_frames, decoder.newer_version) == (0, None)
    assert decoder.feed(sealed(b"\2\0P\0\5\0\0\0")) == []
    assert decoder.newer_version == 2


def test_endless_garbage_takes_bounded_memory():
    decoder = Decoder()
    for _ in range(4):
        decoder.feed(b"x" * protocol.MAX_FRAME_BYTES)
    assert len(decoder._pending) <= protocol.MAX_FRAME_BYTES
    assert decoder.feed(encode(Ping(1))) == [Ping(1)]


@pytest.mark.parametrize("size", [1, 10, 50])
def test_ten_channels_at_1000_hz_fit_460800_baud_with_their_decisions(size):
    second = np.full((1000, 10), -1, np.int16)  # No zeros is the worst case for the stuffing.
    frames = [*sample_frames(second, 1000, size=size), *[Decided(0, 0)] * 20]
    assert 10 * sum(len(encode(frame)) for frame in frames) < 460800


def test_the_counter_tells_wraps_repeats_gaps_and_restarts():
    counter = SampleCounter()
    firsts = [-10, 0, 0, -10, 15, 20, 1000, 0]
    jumps = [counter.admit(Samples(first % 2**32, 0, np.zeros((10, 1)))) for first in firsts]
    assert jumps == [0, 0, None, None, 5, 2**32 - 5, 970, 2**32 - 1010]


def test_what_a_starting_board_may_be_sent_holds_no_ctrl_c_or_ctrl_d():
    for message in (Stop(), Configure(1, Option.RAW, protocol.STALL_MS)):
        assert not {3, 4} & set(encode(message))


def fuzzed(emg, seed):
    """A session in which some frames are damaged, and some are wrong under a right checksum."""
    rng, parts = random.Random(seed), [encode(Configure(1, Option.TRACE | Option.RAW, 0))]
    for frame in sample_frames(emg, 200, 2**32 - 999, rng.choice([7, 30, 64])):
        parts.append(encode(frame))
        other = rng.choice([frame, frame, *MESSAGES])
        body, way = bytearray(cobs.decode(encode(other)[1:-1])[:-4]), rng.randrange(16)
        if way == 0:
            parts[-1] = parts[-1][: rng.randrange(len(parts[-1]))]
        elif way == 1:
            parts.append(rng.randbytes(rng.randrange(3000)).replace(b"\0", b"\xff"))
        elif way == 2:
            parts.append(rng.randbytes(rng.randrange(300)))
        elif way == 3:
            parts.append(sealed(body[: rng.randrange(min(len(body), 30))]))
        elif way == 4:
            parts.append(sealed(body + bytes(rng.choice([1, 2, 16, 1024]))))
        elif way in (5, 6):
            body[rng.randrange(min(len(body), 14))] = rng.choice([0, 1, 255, rng.randrange(256)])
            parts.append(sealed(body))
        elif way == 7:
            parts.append(encode(other))
    return b"".join(parts)


@pytest.fixture(scope="module")
def c_link(bundle, tmp_path_factory):
    if not shutil.which("gcc"):
        pytest.skip("gcc is not installed")
    folder, sources = tmp_path_factory.mktemp("link"), library_sources()
    (folder / "image").write_bytes(bundle_image(bundle))
    flags = "-std=c99 -pedantic -Wall -Werror -fsanitize=address,undefined -fno-sanitize-recover"
    files = [Path(__file__).with_name("link_driver.c"), *(p for p in sources if p.suffix == ".c")]
    includes = {f"-I{path.parent}" for path in sources}
    subprocess.run(["gcc", *flags.split(), *includes, *files, "-o", folder / "link"], check=True)

    def run(data, *arguments):
        command = [folder / "link", folder / "image", *arguments]
        output = subprocess.run(command, input=data, stdout=subprocess.PIPE, check=True).stdout
        decoder = Decoder()
        messages = decoder.feed(output)
        assert decoder.bad_frames == 0
        return messages

    return run


def test_fuzzed_frames_get_the_same_answers_from_c_under_sanitizers_and_python(c_link, bundle, emg):
    data = b"".join(fuzzed(emg[:3000], seed) for seed in range(16))
    written = []
    Device(bundle, written.append).receive(data)
    ours, theirs = Decoder().feed(b"".join(written)), c_link(data)
    free = ("work", "memory_bytes", "bad_frames")
    assert [plain(one, *free) for one in theirs] == [plain(one, *free) for one in ours]
    faults = {one.fault for one in ours if isinstance(one, Decided)}
    assert faults >= {0, Notice.LOST, Notice.MISMATCH, Notice.STOPPED}
    assert {type(one) for one in ours} == {Samples, Decided, Info, Pong}


def test_an_armband_can_send_samples_but_no_orders(c_link, emg):
    messages = [Configure(1, Option.REPLAY, 0), Ping(1), Stop(), *sample_frames(emg[:99], 200)]
    greeting, *rest = c_link(b"".join(map(encode, messages)), "armband")
    assert greeting.token == 0
    assert rest
    assert all(isinstance(one, Decided) and one.is_window for one in rest)


def test_a_slow_host_that_asks_for_the_trace_loses_nothing_in_the_outbox(c_link, emg):
    data = encode(Configure(1, Option.TRACE | Option.RAW, 0))
    data += b"".join(map(encode, sample_frames(emg[:2000], 200)))
    direct, queued = (
        [plain(one, "work") for one in c_link(data, *mode)] for mode in ([], ["slow"])
    )
    assert queued == direct


@pytest.mark.parametrize("seed", range(4))
def test_a_deaf_host_holds_nothing_up_and_then_gets_the_newest_whole_frames(c_link, emg, seed):
    data = fuzzed(emg[:3000], seed) + b"\0" + b"".join(encode(Ping(n)) for n in range(5))
    direct, kept = ([plain(one, "work") for one in c_link(data, *mode)] for mode in ([], ["deaf"]))
    assert 5 <= len(kept) < 60
    assert kept == direct[-len(kept) :]
