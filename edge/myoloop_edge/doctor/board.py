"""The check of a MicroPython board. Unlike the others, it stops the board's program a moment."""

from pathlib import Path

from myoloop_edge.doctor.devices import check_access
from myoloop_edge.doctor.finding import Finding, Status
from myoloop_edge.util.errors import MyoloopError
from myoloop_edge.util.extras import install_command, is_installed
from myoloop_edge.util.optional import import_optional


def check_board(port: str) -> Finding:
    if not is_installed("board"):
        said = "asking a board needs the board extra"
        return Finding(Status.FAILED, "MicroPython", said, install_command("board"))
    # A Windows port, such as COM3, is no file.
    if Path(port).exists() and (access := check_access(Path(port))).status is Status.FAILED:
        return Finding(Status.FAILED, "MicroPython", f"{port}: {access.said}", access.command)
    try:
        return Finding(Status.OK, "MicroPython", import_optional("probe").check_board(port))
    except (MyoloopError, OSError) as error:  # Its words include the remedy.
        return Finding(Status.FAILED, "MicroPython", str(error))
