"""`myoloop doctor` on made-up machines, each with one fault."""

import grp
import json
import os
import re
import shlex
import subprocess
import sys
from collections import namedtuple
from importlib import metadata

import pytest

from myoloop_bridge import repl
from myoloop_bridge.emulators import MicroPythonBoard
from myoloop_edge.doctor import devices, software

Line = namedtuple("Line", "status said command")
LINE = re.compile(r"^(ok|note|FAIL) +(\S+(?: \S+)?) {2,}(.*)(?:\n +run: (.*))?$", re.M)
CORE = "myoloop_edge.inference.core._core"


@pytest.fixture
def doctor(myoloop, machine):
    """Runs it, and gives the last line on each subject. The exit code must agree with them."""

    def run(*arguments):
        result = myoloop("doctor", *arguments)
        found = LINE.findall(result.stdout)
        failed = [subject for status, subject, *_ in found if status == "FAIL"]
        assert result.returncode == (1 if failed else 0), result
        assert all(subject in result.stderr for subject in failed)
        return {subject: Line(status, *rest) for status, subject, *rest in found}

    return run


@pytest.fixture
def uninstall(monkeypatch):
    return lambda *modules: [monkeypatch.setitem(sys.modules, name, None) for name in modules]


def test_a_sound_machine_passes_and_nothing_on_it_is_touched(doctor, bluez, machine):
    band = bluez.add_band("C8:2F:84:E5:88:AF")
    os.mkfifo(machine("dev") / "ttyACM0")  # Opening it would never return.
    lines = doctor()
    assert {lines[name].status for name in ("C core", "extras", "Bluetooth", "ttyACM0")} == {"ok"}
    assert (bluez.calls, band.connections) == (["GetManagedObjects"], 0)


def test_the_base_install_passes_and_is_told_of_each_extra(pi_python):
    code = "from myoloop_edge.doctor.software import *; print(*check_software(), sep='\\n')"
    found = LINE.findall(subprocess.check_output([pi_python, "-c", code], text=True))
    assert {status for status, *_ in found} == {"ok", "note"}
    commands = {subject: shlex.split(command) for _, subject, _, command in found}
    for extra in ("myo", "board", "host-lite"):
        assert commands[extra][1:] == ["-m", "pip", "install", f"myoloop[{extra}]"]


def test_pip_gets_sudo_only_in_an_environment_of_roots(doctor, uninstall, monkeypatch):
    uninstall("bleak")
    may = os.access
    monkeypatch.setattr(os, "access", lambda path, mode: path != sys.prefix and may(path, mode))
    monkeypatch.setattr(sys, "base_prefix", "/elsewhere")
    assert doctor()["myo"].command.startswith("sudo ")
    monkeypatch.setattr(sys, "base_prefix", sys.prefix)  # The system's own Python.
    assert "sudo" not in doctor()["myo"].command


def test_a_32_bit_system_is_not_sent_for_wheels_that_do_not_exist(doctor, uninstall, monkeypatch):
    uninstall("onnxruntime")
    assert "myoloop[host-lite]" in doctor()["host-lite"].command
    monkeypatch.setattr(software, "_PYTHON_BITS", 32)
    assert doctor()["host-lite"] == ("note", "training and recalibration need a 64-bit system", "")


@pytest.mark.parametrize(
    ("origin", "source"),
    [
        ({"url": "file:///a%20b", "dir_info": {}}, ["file:///a%20b"]),
        ({"url": "file:///a", "dir_info": {"editable": True}}, ["--editable", "file:///a"]),
        ({"url": "file:///a", "vcs_info": {"commit_id": "abc"}}, ["git+file:///a@abc"]),
        ({"url": "file:///a.whl", "archive_info": {}}, ["PATH/TO/CHECKOUT"]),
        ({}, ["PATH/TO/CHECKOUT"]),
    ],
)
def test_a_missing_core_is_rebuilt_from_where_it_came_never_from_an_index(
    doctor, uninstall, monkeypatch, tmp_path, origin, source
):
    uninstall(CORE)
    (tmp_path / "direct_url.json").write_text(json.dumps(origin))
    monkeypatch.setattr(
        metadata, "distributions", lambda name: [metadata.PathDistribution(tmp_path)]
    )
    line = doctor()["C core"]
    assert line.status == "FAIL"
    assert shlex.split(line.command.partition("--no-cache-dir")[2]) == source


def test_missing_compilers_are_named_with_their_packages(doctor, uninstall, monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    assert doctor()["compiler"].command.startswith("sudo apt install gcc-")
    uninstall(CORE)
    monkeypatch.setattr(software.sysconfig, "get_path", lambda _: tmp_path)
    assert doctor()["C core"].command.startswith("sudo apt install gcc python3-dev && ")


def test_a_core_that_is_turned_off_is_noted(doctor, monkeypatch):
    monkeypatch.setenv("MYOLOOP_CORE", "0")
    line = doctor()["C core"]
    assert (line.status, line.command) == ("note", "unset MYOLOOP_CORE")


def test_brainflow_for_another_processor_fails(doctor, foreign_brainflow):
    line = doctor()["brainflow"]
    assert (line.status, "another processor" in line.said) == ("FAIL", True)
    assert "tools/build.py" in line.command


def test_a_liblsl_that_does_not_load_fails(tmp_path):
    (tmp_path / "liblsl.so").write_text("not a library")
    code = "from myoloop_edge.doctor.software import *; print(*check_software(), sep='\\n')"
    environment = os.environ | {"PYLSL_LIB": str(tmp_path / "liblsl.so")}
    output = subprocess.check_output([sys.executable, "-c", code], env=environment, text=True)
    assert re.search(r"^FAIL +lsl .*\n.*PYLSL_LIB", output, re.M)


def test_blocked_bluetooth_fails_only_where_a_myo_could_be_used(doctor, bluez, machine, uninstall):
    bluez.set_adapter(Powered=False)
    machine("sys/class/rfkill/rfkill0", type="bluetooth", soft=1, hard=0)
    blocked = ("Bluetooth is blocked by rfkill", "sudo rfkill unblock bluetooth")
    assert doctor()["Bluetooth"] == ("FAIL", *blocked)
    uninstall("bleak")
    assert doctor()["Bluetooth"] == ("note", *blocked)


def test_a_switch_that_hides_the_adapter_is_told_from_having_none(doctor, machine):
    assert doctor()["Bluetooth"].status == "note"
    machine("sys/class/rfkill/rfkill0", type="bluetooth", soft=0, hard=1)
    line = doctor()["Bluetooth"]
    assert (line.status, "by a switch" in line.said) == ("FAIL", True)


def test_each_other_fault_of_bluetooth_has_its_command(doctor, bluez, monkeypatch):
    bluez.set_adapter(Powered=False)
    assert doctor()["Bluetooth"].command == "bluetoothctl power on"
    bluez.denies_access = True
    assert "usermod -aG bluetooth" in doctor()["Bluetooth"].command
    bluez.stop_service()
    assert "systemctl enable --now bluetooth" in doctor()["Bluetooth"].command
    monkeypatch.setattr(devices, "_BLUEZ_TIMEOUT_S", 0)
    assert doctor()["Bluetooth"].command == "sudo systemctl restart bluetooth"


@pytest.mark.parametrize("mode", [0o660, 0o600], ids=oct)
def test_a_port_that_this_user_may_not_open_fails(doctor, machine, monkeypatch, mode):
    port = machine("dev", ttyACM0="") / "ttyACM0"
    port.chmod(mode)
    os.chown(port, -1, group := os.getgid() or grp.getgrnam("dialout").gr_gid)
    may = os.access  # Root may open anything, and tests often run as root.
    monkeypatch.setattr(os, "access", lambda path, mode: path != port and may(path, mode))
    line = doctor()["ttyACM0"]
    join = f'sudo usermod -aG {grp.getgrgid(group).gr_name} "$USER"'
    assert line.status == "FAIL"
    assert line.command == (join if mode == 0o660 else f'sudo chown "$USER" {port}')
    assert doctor("--port", port)["MicroPython"].command == line.command


def test_the_command_for_a_cytons_latency_timer_mends_it(doctor, machine):
    machine("dev", ttyUSB0="")
    machine("sys/bus/usb-serial/devices/ttyUSB0", latency_timer=16)
    line = doctor()["ttyUSB0"]
    assert (line.status, "bursts" in line.said) == ("note", True)
    subprocess.run(line.command.replace("sudo ", ""), shell=True, check=True, capture_output=True)
    assert doctor()["ttyUSB0"].status == "ok"


def test_a_source_that_may_not_open_its_port_points_here(refused, pty, monkeypatch, tmp_path):
    def open_but_the_port(path, *arguments, real=os.open, **options):
        if path == pty[1]:
            raise PermissionError(13, "Permission denied")
        return real(path, *arguments, **options)

    monkeypatch.setattr(os, "open", open_but_the_port)
    said = refused("record", "--source", f"lines:{pty[1]}", "--rate", 200, "-o", tmp_path / "a.npz")
    assert "Permission denied; `myoloop doctor`" in said


def test_a_boards_micropython_is_named(doctor, micropython):
    with MicroPythonBoard() as board:
        line = doctor("--port", board.port)["MicroPython"]
    assert (line.status, line.said[:14]) == ("ok", "MicroPython 1.")


def test_a_board_whose_micropython_is_too_old_fails(doctor, monkeypatch, pty):
    answer = ("micropython", (1, 22, 2), "rp2", "Pico", 4614, [])
    monkeypatch.setattr(repl, "visit", lambda *_: repr(answer))
    line = doctor("--port", pty[1])["MicroPython"]
    assert (line.status, "MicroPython 1.23" in line.said) == ("FAIL", True)


def test_a_board_that_cannot_be_asked_fails(doctor, uninstall, tmp_path):
    line = doctor("--port", tmp_path / "absent")["MicroPython"]
    assert (line.status, "cannot open" in line.said) == ("FAIL", True)
    uninstall("mpremote")
    assert "myoloop[board]" in doctor("--port", tmp_path / "absent")["MicroPython"].command
