"""Runs each page's examples in order, in a folder that has the files that they name.

Hardware is replaced by the simulator and an emulated board, and what is long is shortened. Commands
that install, that need a clone of a data set, or that are long benchmarks are only checked, as is
a block after `<!-- not run: REASON -->`.
"""

import re
import shlex
import shutil
import socket
import subprocess
import sys
import tempfile
import tomllib
from contextlib import ExitStack
from pathlib import Path

import pytest
from surface import PACKAGES, parsers

from myoloop_bridge import deploy
from myoloop_bridge.emulators import MicroPythonBoard
from myoloop_edge import Signal, run
from myoloop_edge.commands.cli import command_parser
from myoloop_edge.util.processes import Command
from myoloop_host import Model, adapt
from myoloop_host.adaptation.adapt import METHODS
from myoloop_host.model.feature_design import design_features

ROOT = Path(__file__).parents[2]
PAGES = [*sorted(ROOT.glob("*.md")), *sorted(ROOT.glob("docs/**/*.md"))]
BLOCK = re.compile(r"^(<!-- not run: .+ -->\n)?```(\w*)\n((?s:.*?))^```$", re.M)
EXTRAS = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["optional-dependencies"]


def page_name(page):
    return str(page.relative_to(ROOT))


each_page = pytest.mark.parametrize("page", PAGES, ids=page_name)


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


class Reader:
    """Types what a page says."""

    def __init__(self, myoloop, monkeypatch, stack):
        self._myoloop, self._monkeypatch, self._stack = myoloop, monkeypatch, stack
        self._board, self._port = None, str(free_port())
        game = stack.enter_context(socket.socket(type=socket.SOCK_DGRAM))
        game.bind(("127.0.0.1", 0))
        self._stand_ins = {
            r"myo:\S+|lines:\S+": "sim",
            r"brainflow:\S+": "brainflow:synthetic --force --unlabelled",
            "--output udp": f"--output udp:{game.getsockname()[1]}",
            r"0\.0\.0\.0": "127.0.0.1",
            r"clinic\.local": "localhost",
            "8470": self._port,
            "--scenario standard(?!/)": "--scenario standard/mains-hum",
            "--source serial:(\\S+) -o": r"--source serial:\1 --unlabelled -o",
        }

    def shell(self, block, skipped):
        for line in block.replace("\\\n", " ").splitlines():
            line = re.sub(r"(^| +)#.*", "", line)
            if line.startswith("myoloop "):
                _, command, *arguments = shlex.split(re.sub(r" (&|> .*)$", "", line))
                command_parser(command).parse_args(arguments)
            if "pip install" in line:
                assert set(",".join(re.findall(r"\[(.*?)]", line)).split(",")) <= {*EXTRAS, ""}
            elif target := re.fullmatch(r"make (demo|test)", line):
                assert f"\n{target[1]}:" in (ROOT / "Makefile").read_text()
            elif line and not (skipped or line.startswith("sudo ") or _is_long(line)):
                self._type(line)

    def python(self, block, skipped):
        code = compile(block, "the example", "exec")
        if block.startswith("def test_"):
            Path("test_example.py").write_text(block)
        elif not skipped:
            exec(code, {})

    def toml(self, block, _):
        name = "another.toml" if Path("release.toml").exists() else "release.toml"
        Path(name).write_text(block)
        self._command(f"myoloop hil --scenario {name}")

    def _type(self, line):
        for pattern, stand_in in self._stand_ins.items():
            line = re.sub(pattern, stand_in, line)
        line = re.sub(r"/dev/(ttyACM0|pts/5)", lambda _: self._board_port(), line)
        if line.startswith("cd "):
            self._monkeypatch.chdir(line[3:])
        elif line.startswith("myoloop "):
            self._command(line)
        else:
            line = re.sub("^(?=pytest|mpremote)", f"{shlex.quote(sys.executable)} -m ", line)
            done = subprocess.run(["bash", "-c", line], capture_output=True, text=True)
            assert done.returncode == 0, (line, done.stdout, done.stderr)

    def _command(self, line):
        line, _, output = line.partition(" > ")
        words = shlex.split(line.removesuffix("&"))[1:]
        if words[0] == "serve" or line.endswith("&"):
            port = ["--port", self._port] * (words[0] == "serve")
            running = self._stack.enter_context(Command(*words, *port))
            address = running.until(lambda: running.out, "its address")[0].strip()
            self._board = self._board if port else address
            return
        result = self._myoloop(*words, *self._more(words, line))
        assert result.returncode == 0, (line, result.stdout, result.stderr)
        if output:
            Path(output).write_text(result.stdout)

    def _more(self, words, line):
        """Options that shorten a command, or point it at this test's own server."""
        more = {
            "run": "--seconds 2",
            "board": "--seconds 1",
            "soak": "--hours 0.002",
            "bench": "--length 0.02 --jobs 1",
            "hil": "--seconds 4" * ("--scenario" not in line),
            "record": "--overwrite"
            + " --seconds 2" * ("--unlabelled" in line and "sim" not in line),
        }.get(words[0], "")
        if "--source sim" in line:
            more += " --speed max"
        if "fleet enrol" in line and "--url" not in line:
            more += f" --url http://127.0.0.1:{self._port}"
        return more.split()

    def _board_port(self):
        if self._board is None:
            board = self._stack.enter_context(MicroPythonBoard())
            deploy("hand.bundle", board.port, signal="uart:1")
            board.play(Signal.load("friday.npz").emg, 200)
            self._board = board.port
        return self._board


def _is_long(line):
    """Of the benchmarks, only the comparison on the reader's own folder is run."""
    return line.startswith("myoloop bench") and "--resume" not in line


@pytest.mark.parametrize(
    "page", [page for page in PAGES if BLOCK.search(page.read_text())], ids=page_name
)
def test_the_examples_run(
    page, examples, myoloop, micropython, cortex_m, monkeypatch, tmp_path, shorten_training
):
    monkeypatch.chdir(shutil.copytree(examples, tmp_path / "work"))
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    blocks = BLOCK.findall(page.read_text())
    shorten_training(length=0.05, width=0.1)
    with ExitStack() as stack:
        reader = Reader(myoloop, monkeypatch, stack)
        typists = {"sh": reader.shell, "python": reader.python, "toml": reader.toml}
        # A scenario is shown after the command that runs it.
        for skipped, language, block in sorted(blocks, key=lambda one: one[1] != "toml"):
            assert language in (*typists, "text", "c")
            if language in typists:
                typists[language](block, skipped)


@each_page
def test_links_lead_somewhere(page):
    for target in re.findall(r"]\(([^)]+)\)", BLOCK.sub("", page.read_text())):
        name, _, anchor = target.partition("#")
        path = page.parent / name if name else page
        assert path.is_file(), target
        if anchor:
            headings = re.findall("^#+ (.*)", path.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


@each_page
def test_commands_in_the_text_have_the_options_named(page):
    known = {parser.prog: parser._option_string_actions for parser in parsers()}
    for span in re.findall(r"`(myoloop [a-z][^`]*)`", BLOCK.sub("", page.read_text())):
        words = span.split()
        options = known.get(" ".join(words[:3])) or known[" ".join(words[:2])]
        assert {word for word in words if word.startswith("--")} <= set(options), span


def test_the_contents_list_every_page():
    docs = ROOT / "docs"
    listed = re.findall(r"]\(([^)]+)\)", (docs / "README.md").read_text())
    assert {docs / name for name in (*listed, "README.md")} == set(docs.glob("**/*.md"))


def test_the_python_page_has_every_public_name():
    python = (ROOT / "docs/reference/python.md").read_text()
    for package in map(__import__, PACKAGES):
        assert [name for name in package.__all__ if not re.search(rf"`{name}\b", python)] == []


def test_the_contributors_method_features_and_source_plug_in(
    examples, monkeypatch, tmp_path, shorten_training
):
    from myoloop_edge import Pipeline, sources
    from myoloop_edge.dsp import features
    from myoloop_edge.inference.frontend import Frontend

    blocks = BLOCK.findall((ROOT / "CONTRIBUTING.md").read_text())
    for name, (*_, block) in zip(("my_method", "my_features", "my_source"), blocks, strict=True):
        (tmp_path / f"{name}.py").write_text(block)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setitem(METHODS, "mine", "my_method")
    monkeypatch.setitem(features.FEATURE_SETS, "mine", __import__("my_features").MeanAbsolute)
    monkeypatch.setitem(sources.SOURCES, "mine", "my_source")

    signal, heard = Signal.load(examples / "friday.npz"), []
    shorten_training(length=0.1)
    assert adapt(Model.load(examples / "monday.model"), [signal], method="mine").accepted
    (windows,) = Frontend(design_features("mine", signal)).push(signal.emg[:60])
    assert windows.features_q16.shape == (3, 8)
    run(Pipeline.load(examples / "hand.bundle"), "mine", heard.append, seconds=1)
    assert heard[-1].fault == "stopped"
