import json
import random
import shlex
import shutil
import socket
from pathlib import Path

import numpy as np
import pytest

from myoloop_edge import Recording
from myoloop_edge.commands.cli import command_parser
from myoloop_edge.inference.bundle import Bundle
from myoloop_edge.inference.labels import runs
from myoloop_host.commands.studio import source_options
from myoloop_host.studio.band import Band
from myoloop_host.studio.calibration import Calibration, find_calibrations
from myoloop_host.studio.studio import ACTIONS

QUICK = {"movements": ["flexion", "extension"], "repetitions": 2, "hold_s": 2, "countdown_s": 1}


def record(studio, **choices):
    takes = studio.do("choose", choices=QUICK | choices)["takes"]
    studio.do("record", slots=[take["slot"] for take in takes if not take["done"]])
    return studio.until(lambda state: not state["recording"])


def saved_folder(studio):
    studio.do("check")
    return Path(studio.do("save")["saved"]["folder"])


def test_only_the_own_page_with_the_token_is_answered(visit):
    studio = visit(speed=1)
    here = f"http://127.0.0.1:{studio.port}"
    status, _, headers = studio.request("GET", studio.path, Origin=here)
    assert status == 200
    assert "default-src 'self'" in headers["Content-Security-Policy"]
    for method, name in [("GET", n) for n in ("", "main.js", "state", "events")] + [
        ("POST", "do/close")
    ]:
        for prefix in ("/", studio.path[:-2] + "/", "/%C3%A9/"):
            assert studio.request(method, prefix + name)[0] == 403
        for header in (
            {"Origin": "http://example.invalid"},
            {"Origin": "http://127.0.0.1:1"},
            {"Origin": "null"},
            {"Host": f"example.invalid:{studio.port}"},
            {"Sec-Fetch-Site": "cross-site"},
        ):
            assert studio.request(method, studio.path + name, **header)[0] == 403
    assert studio.request("GET", studio.path + "..%2Fweb.py")[0] == 404
    assert studio.request("POST", studio.path + "do/work", "{}")[0] == 404
    too_long = {"Content-Length": str(1 << 20)}
    assert studio.request("POST", studio.path + "do/begin", **too_long)[0] == 413


def test_bad_requests_get_a_reason_and_change_nothing(visit):
    studio = visit(speed=1)
    before = studio.state["choices"]
    for movements, reason in [
        (["fist", " FIST"], "named twice"),
        (["Neutral"], "means rest"),
        (["n/a"], "no label"),
        (["a\nb"], "printable"),
        (["x" * 41], "up to 40"),
        ([], "1 to 15"),
    ]:
        status, answer = studio.attempt("choose", choices={"movements": movements})
        assert (status, reason in answer["error"]) == (400, True)
    assert "15 takes are still" in studio.attempt("check")[1]["error"]
    assert "no such" in studio.attempt("open", folder="..")[1]["error"]
    assert studio.state["choices"] == before


JUNK = [None, True, -1, 0, 1e400, 10**30, "", "\ud800", "\0", "x" * 99, [], [[]], {}, {"self": 1}]
SOUND_REQUESTS = {
    "begin": {"wearer": "Ann"},
    "open": {"folder": "absent"},
    "describe_wearer": {"wearer": "Ann", "left_arm": True},
    "choose": {"choices": QUICK | {"brief": False, "wake": "flexion"}},
    "record": {"slots": [["flexion", 1], ["rest", 0]], "strict": True},
    "record_activity": {"seconds": 60},
    "set_gate": {"gate": 1.4},
    "play": {"controls": {"left": "flexion", "right": "extension"}},
}


def spoilt(value, generator):
    """With junk in place of one part, at any depth."""
    if not (value and isinstance(value, dict | list)) or generator.random() < 0.1:
        return generator.choice(JUNK)
    value = value.copy()
    place = generator.choice(list(value) if isinstance(value, dict) else range(len(value)))
    value[place] = spoilt(value[place], generator)
    return value


def test_fuzzed_requests_get_a_reason_and_lose_no_take(visit):
    studio, generator, statuses = visit(), random.Random(0), set()
    record(studio)
    folder = saved_folder(studio)
    takes = {path: path.read_bytes() for path in (folder / "takes").iterdir()}
    studio.close()
    studio = visit(speed=0.1)  # Too slow for a fuzzed request to finish a take.
    for _ in range(500):
        action = generator.choice([name for name in ACTIONS if name != "close"])
        body = json.dumps(spoilt(SOUND_REQUESTS.get(action, {}), generator)).encode()
        if generator.random() < 0.2:
            place = generator.randrange(len(body))
            body = body[:place] + generator.randbytes(1) + body[place + 1 :]
        status, answer, _ = studio.request("POST", f"{studio.path}do/{action}", body)
        assert status == 200 or (status in (400, 409) and json.loads(answer)["error"]), body
        statuses.add(status)
        if status == 200:
            studio.do("stop")
            studio.do("open", folder=folder.name)
            studio.do("choose", choices=QUICK)
    assert statuses == {200, 400, 409}
    assert studio.request("POST", f"{studio.path}do/stop", "[" * 60_000)[0] == 400
    assert {path: path.read_bytes() for path in takes} == takes
    assert saved_folder(studio) == folder


@pytest.mark.parametrize("name", ["--help", "$(id) `id` 'a\" %s {0}", "../..\\CON", "握る"])
def test_names_stay_text_in_files_and_commands(visit, tmp_path, name):
    studio = visit()
    studio.do("describe_wearer", wearer=name, left_arm=False)
    record(studio, movements=["flexion", name])
    folder = saved_folder(studio)
    assert folder.parent == tmp_path / "wearers"
    assert len(list((folder / "takes").iterdir())) == 6
    assert name in Bundle.load(folder / "hand.bundle").gestures
    commands = {use: shlex.split(line) for use, line in studio.state["saved"]["commands"].items()}
    parsed = {
        use: command_parser(words[1]).parse_args(words[2:]) for use, words in commands.items()
    }
    assert parsed["enrol"].wearer == name
    assert Path(parsed["run"].bundle) == Path(parsed["deploy"].bundle) == folder / "hand.bundle"


def test_the_saved_files_are_those_that_the_commands_make(visit, myoloop, tmp_path):
    studio = visit()
    record(studio, movements=["flexion", "extension", "fist"], wake="fist")
    studio.do("record_activity", seconds=10)
    studio.until(lambda state: state["activity_s"] and not state["recording"])
    studio.do("set_gate", gate=1.4)
    folder, model, bundle = saved_folder(studio), tmp_path / "model", tmp_path / "bundle"
    options = ("--ignore", folder / "activity.npz", "--wake", "fist")
    myoloop("train", folder / "calibration.npz", *options, "-o", model)
    myoloop("export", model, "--gate", 1.4, "-o", bundle)
    assert model.read_bytes() == (folder / "hand.model").read_bytes()
    assert bundle.read_bytes() == (folder / "hand.bundle").read_bytes()


def test_a_redone_take_replaces_only_itself_and_outdates_the_model(visit):
    studio = visit()
    record(studio)
    path = saved_folder(studio) / "calibration.npz"
    before = Recording.load(path).signal.emg.reshape(6, 400, 8)
    studio.do("record", slots=[["flexion", 1]])
    state = studio.until(lambda state: not state["recording"])
    assert (state["check"], state["saved"]["current"]) == (None, False)
    saved_folder(studio)
    after = Recording.load(path).signal.emg.reshape(6, 400, 8)
    assert np.flatnonzero((before != after).any(axis=(1, 2))).tolist() == [4]


def test_a_take_that_unplugging_cuts_is_asked_for_again(visit):
    studio = visit()
    studio.wearer.unplug_at = "extension"
    takes = studio.do("choose", choices=QUICK)["takes"]
    studio.do("record", slots=[take["slot"] for take in takes])
    studio.until(lambda _: studio.wearer.unplugged)
    assert "stop the recording first" in studio.attempt("begin", wearer="")[1]["error"]
    studio.wearer.unplugged = False
    studio.until(lambda state: not state["recording"])
    assert studio.wearer.prompted == ["flexion", "extension", "extension", "flexion", "extension"]
    recording = Recording.load(saved_folder(studio) / "calibration.npz")
    assert [label for _, _, label in runs(recording.label) if label >= 0] == [0, 1, 2] * 2


@pytest.mark.parametrize(
    ("choices", "envelope"),
    [
        ({"brief": True, "repetitions": 6}, False),
        ({"movements": ["flexion", "extension", "fist"], "wake": "fist", "repetitions": 3}, False),
        ({"repetitions": 3}, True),
    ],
    ids=["brief", "wake", "envelope"],
)
def test_other_kinds_of_model_can_be_played(visit, choices, envelope):
    studio = visit(speed=100, envelope=envelope)
    record(studio, **choices)
    assert studio.do("check")["check"]["grade"] == "fit"
    studio.do("play", controls={"left": "flexion", "right": "extension"})
    (score,) = studio.until(lambda state: state["scores"])["scores"]
    assert score["simulated"]
    assert score["completion_rate"] > 0.6


def test_a_later_visit_keeps_wearers_and_armbands_apart(visit):
    first = visit()
    first.do("describe_wearer", wearer="../Zoë", left_arm=True)
    record(first)
    folder = saved_folder(first)
    assert (folder.parent.name, folder.name[:4]) == ("wearers", "zoe-")
    first.close()
    bundle = (folder / "hand.bundle").read_bytes()

    later = visit(channels=6)
    state = later.state
    assert (state["wearer"], state["saved"]["current"], state["other_band"]) == (
        "../Zoë",
        True,
        True,
    )
    assert "another kind" in later.attempt("record", slots=[["rest", 0]])[1]["error"]
    assert later.do("begin", wearer="Ann")["choices"]["repetitions"] == 3
    assert later.do("describe_wearer", wearer="../Zoë", left_arm=False)["folder"] == folder.name
    state = later.do("begin", wearer="../Zoë")
    assert (state["choices"]["repetitions"], state["left_arm"], state["check"]) == (2, True, None)
    assert later.do("describe_wearer", wearer="../Zoë", left_arm=True)["folder"] is None
    record(later)
    assert saved_folder(later) != folder
    assert later.do("open", folder=folder.name)["check"]["runs"]
    assert (folder / "hand.bundle").read_bytes() == bundle


def test_a_simulated_wearer_s_takes_are_not_taken_for_a_person_s(visit, monkeypatch):
    first = visit()
    record(first)
    saved_folder(first)
    first.close()
    monkeypatch.setattr(Band, "is_simulated", False)  # A real band of the same shape.
    later = visit()
    assert (later.state["simulated"], later.state["other_band"]) == (True, True)
    assert "another kind" in later.attempt("record", slots=[["rest", 0]])[1]["error"]
    assert not later.do("begin", wearer="")["simulated"]


def test_damaged_files_cost_only_themselves(visit, tmp_path, caplog):
    studio = visit()
    record(studio)
    folder = saved_folder(studio)
    studio.close()
    copy = shutil.copytree(folder, tmp_path / "fuzzed/one")
    generator, take = random.Random(0), min((copy / "takes").iterdir())
    for path in [take, copy / "studio.json"] * 60:
        whole = path.read_bytes()
        place = generator.randrange(len(whole))
        path.write_bytes(
            whole[:place] + generator.choice([b"", b"9", b"\xff", b'"']) + whole[place + 1 :]
        )
        caplog.clear()
        found = find_calibrations(copy.parent)
        takes = [len(Calibration(copy.parent, notes, copy).takes) for notes in found.values()]
        if path == take:
            assert takes == [5 if caplog.records else 6]
        else:
            assert takes or "damaged" in caplog.text
        path.write_bytes(whole)

    (folder / "hand.bundle").write_bytes(b"PK")
    later = visit()
    assert "save the calibration again" in later.state["notices"][0]
    assert saved_folder(later) == folder


def test_the_command_refuses_what_it_cannot_use(visit, refused, tmp_path):
    visit(speed=1)
    command = ("studio", "--no-browser", "--source", "sim", "--port", 0, "--data")
    assert "another studio" in refused(*command, tmp_path / "wearers")
    (tmp_path / "file").touch()
    assert "as a folder" in refused(*command, tmp_path / "file")
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert "--port" in refused(*command, tmp_path / "new", "--port", taken.getsockname()[1])
    absent = f"lines:{tmp_path}/absent"
    assert "cannot connect" in refused("studio", "--source", absent, "--data", tmp_path / "new")


def test_the_command_to_run_reads_the_band_as_the_studio_did():
    given = ["--source", "lines:COM3", "--rate=1000", "--columns=2-5,1.0", "--envelope"]
    assert source_options(command_parser("studio").parse_args([*given, "--data", "x"])) == given
