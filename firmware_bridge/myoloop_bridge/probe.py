"""Which MicroPython a board runs, and whether Myoloop can run on it."""

import ast
from dataclasses import dataclass

from myoloop_bridge import native, repl
from myoloop_bridge.toolchain import SCRIPTS, require
from myoloop_edge.util.errors import CheckError, InputError
from myoloop_edge.util.log import printable

COMMANDS = (("run", SCRIPTS / "probe.py"), ("exec", "probe()"))
"""For mpremote. `read_probe` takes the line that they print."""


@dataclass(frozen=True)
class Interpreter:
    version: tuple[int, ...]
    platform: str
    """`sys.platform`, which names the port of MicroPython: rp2, pyboard, samd, nrf..."""
    chip: str
    """The board and its processor, in MicroPython's words."""
    architecture: native.Architecture

    def __str__(self) -> str:
        version = ".".join(map(str, self.version))
        return f"MicroPython {version} on {self.platform} ({self.architecture.name}): {self.chip}"


def read_probe(line: str) -> Interpreter:
    """Raises InputError for an interpreter that cannot run the firmware."""
    try:
        name, version, platform, chip, mpy, lacking = ast.literal_eval(line.strip())
        version, mpy, lacking = tuple(map(int, version)), int(mpy), ", ".join(lacking)
    except (SyntaxError, TypeError, ValueError) as error:
        raise CheckError(f"the board's answer is garbled: {printable(line)[:80]}") from error
    if name != "micropython":
        raise InputError(f"the board runs {printable(str(name))}; install MicroPython on it")
    architecture = native.find_architecture(mpy)
    if lacking:
        raise InputError(
            f"this build of MicroPython lacks {printable(lacking)}; install a full build, or see "
            "`myoloop export --c`"
        )
    return Interpreter(version, printable(str(platform)), printable(str(chip)), architecture)


def check_board(port: str) -> str:
    """Describe the board's MicroPython, or raise InputError with what `deploy` would lack.

    The board's program is stopped for a moment, and started again.
    """
    output = repl.visit(port, COMMANDS, SCRIPTS, f"cannot look at the board on {port}")
    repl.restart(port, 1)
    interpreter = read_probe(output.strip().rpartition("\n")[2])
    require(f"{interpreter.architecture.tool_prefix}gcc")
    return str(interpreter)
