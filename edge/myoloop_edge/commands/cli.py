"""The `myoloop` command. Only the chosen subcommand is imported, so a Pi never pays for torch."""

import argparse
import io
import logging
import os
import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import NoReturn

from myoloop_edge.util.errors import InputError, MyoloopError
from myoloop_edge.util.extras import advice
from myoloop_edge.util.log import logging_to, printable, to_stderr

# Each module has a docstring for --help, `configure(parser)` and `run(args)`.
COMMANDS = {
    "demo": ("myoloop_host.commands.demo", "run the whole loop, with a server and an edge process"),
    "studio": ("myoloop_host.commands.studio", "calibrate, check and try a model in a browser"),
    "train": ("myoloop_host.commands.train", "train a model on labelled recordings"),
    "adapt": ("myoloop_host.commands.adapt", "recalibrate a model on unlabelled signal"),
    "retrain": ("myoloop_host.commands.retrain", "recalibrate a model on labelled recordings"),
    "transfer": ("myoloop_host.commands.transfer", "make a new wearer's model from other people's"),
    "export": ("myoloop_host.commands.export", "quantise a model into a bundle for a device"),
    "predict": ("myoloop_edge.commands.predict", "print a bundle's gesture for each window"),
    "evaluate": ("myoloop_host.commands.evaluate", "score a model or bundle against labels"),
    "convert": ("myoloop_edge.commands.convert", "turn other programs' files into a recording"),
    "record": ("myoloop_edge.commands.record", "record a calibration, or unlabelled signal"),
    "run": ("myoloop_edge.commands.run", "decide gestures from a live source"),
    "sync": ("myoloop_edge.commands.sync", "send a device's signal, and take a new bundle"),
    "serve": ("myoloop_host.commands.serve", "recalibrate the devices that sync with this host"),
    "fleet": ("myoloop_host.commands.fleet", "enrol and manage devices, operators and wearers"),
    "deploy": ("myoloop_bridge.commands.deploy", "put a bundle on a MicroPython board"),
    "board": ("myoloop_bridge.commands.board", "watch a board's decisions, or emulate a board"),
    "hil": ("myoloop_hil.commands.hil", "test a board or an emulator against the reference"),
    "soak": ("myoloop_hil.commands.soak", "test a target on a day of signal"),
    "inspect": ("myoloop_edge.commands.inspect", "show what a model, bundle or recording holds"),
    "doctor": ("myoloop_edge.commands.doctor", "check the install, Bluetooth, ports and a board"),
    "bench": ("myoloop_host.commands.bench", "run a benchmark"),
}


class _Parser(argparse.ArgumentParser):
    def __init__(self, prog: str, description: str | None = None) -> None:
        super().__init__(
            prog,
            description=description,
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,
        )

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see `{self.prog} --help`)")


def main(argv: Sequence[str] | None = None) -> int:
    """Exit 0 on success, 1 for a failed check, and 2 for bad input."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # Gesture names outrun some locales.
    try:
        with logging_to(to_stderr, logging.WARNING):
            _dispatch(list(sys.argv[1:] if argv is None else argv))
        sys.stdout.flush()
    except MyoloopError as error:
        return _fail(str(error), error.exit_code)
    except ModuleNotFoundError as error:
        if words := advice(error):
            return _fail(f"{error}: {words}", 2)
        raise
    except BrokenPipeError:
        # The reader left, as `head` does. Python would complain when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except OSError as error:
        return _fail(str(error), 2)
    except MemoryError:
        return _fail("out of memory; use a shorter recording or smaller features", 2)
    except KeyboardInterrupt:
        return _fail("interrupted", 130)
    return 0


def _dispatch(argv: list[str]) -> None:
    if not argv or argv[0] not in COMMANDS:
        listing = "\n".join(f"  {name:<9} {summary}" for name, (_, summary) in COMMANDS.items())
        parser = _Parser(
            "myoloop",
            "EMG gesture recognition that recalibrates itself without labels.\n\n"
            f"commands:\n{listing}\n\nexample:\n  myoloop demo",
        )
        parser.add_argument("--version", action="version", version=_version())
        parser.add_argument("command", choices=COMMANDS, metavar="COMMAND")
        parser.parse_args(argv[:1] or ["--help"])
    try:
        own = command_parser(argv[0])
    except ModuleNotFoundError as error:
        if not ({"-h", "--help"} & set(argv) and (words := advice(error))):
            raise
        print(_docstring(COMMANDS[argv[0]][0]))
        return to_stderr(f"\nTo list its options, {words}")
    args = own.parse_args(argv[1:])
    import_module(COMMANDS[argv[0]][0]).run(args)
    for line in getattr(args, "closing_notes", ()):
        to_stderr(line)


def command_parser(name: str) -> argparse.ArgumentParser:
    command = import_module(COMMANDS[name][0])
    parser = _Parser(f"myoloop {name}", command.__doc__)
    command.configure(parser)
    return parser


def _docstring(module: str) -> str | None:
    """Of a module that cannot be imported."""
    import ast

    package, *inside = module.split(".")
    spec = find_spec(package)
    assert spec
    path = Path(str(spec.origin)).parent.joinpath(*inside).with_suffix(".py")
    return ast.get_docstring(ast.parse(path.read_bytes()))


def _version() -> str:
    from importlib.metadata import version  # Slow to import, and rarely needed.

    return f"myoloop {version('myoloop')}"


def _fail(message: str, exit_code: int) -> int:
    print(f"myoloop: error: {printable(message)}", file=sys.stderr)
    return exit_code
