"""Puts a bundle on a MicroPython board, in such a way that some whole model always starts.

That takes room for two models. On a board with room for one, the host keeps the old one meanwhile.
"""

import hashlib
import json
import logging
import tempfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from myoloop_bridge import probe, repl
from myoloop_bridge.fitting import Plan, Survey, plan_deployment
from myoloop_bridge.protocol import Info, model_id
from myoloop_bridge.signals import (
    HOST,
    Wiring,
    check_signal,
    check_wiring,
    describe_signal,
    parse_signal,
)
from myoloop_bridge.toolchain import SCRIPTS
from myoloop_edge.inference.bundle import Bundle
from myoloop_edge.util.errors import CheckError, MyoloopError
from myoloop_edge.util.files import PathLike, check_version

SLOT_FORMAT = 1

# Of a hop. The rest is for the tracker's search, which adds up to a third, and for `on_decision`.
_MOST_LOAD = 0.7
_INSTALLER = (("run", SCRIPTS / "myoloop.py"), ("run", SCRIPTS / "installer.py"))
_ONE_SLOT_WARNING = (
    "the board has room for one model only, so the old one is removed first. If the power or the "
    "cable fails before the end, the board has no model until you deploy again"
)
_log = logging.getLogger("myoloop")


@dataclass(frozen=True)
class Deployment:
    """What `deploy` returns.

    Attributes:
        slot: The folder on the board that holds the new model.
        model: The checksum by which the board names its model; 0 for none.
        architecture: The processor that the C core was built for.
        signal: Where the board gets its signal, in words.
        flash_bytes: How much flash the deployment needs.
        ram_bytes: How much RAM it needs.
        running: False if the board has a main.py of its own that does not start Myoloop.
        hop_ms: How long the board takes for the work of a typical hop; 0 with no model.
    """

    slot: str
    model: int
    architecture: str
    signal: str
    flash_bytes: int
    ram_bytes: int
    running: bool
    hop_ms: float = 0.0


def deploy(
    bundle: PathLike | None,
    port: str,
    *,
    signal: str | None = None,
    progress: Callable[[str], None] | None = None,
    keep_old: bool = False,
) -> Deployment:
    """Copy a bundle to a MicroPython board's spare slot, verify it, switch to it and restart.

    Args:
        bundle: The bundle's path. With None, the board only forwards its signal.
        port: The board's serial port, such as "/dev/ttyACM0".
        signal: Where the board gets its signal: "host", "uart:N" or "adc:PIN+PIN,rate=HZ". By
            default the board keeps its setting.
        progress: Called with each step, in words.
        keep_old: Refuse a board that has no room for the new model beside the old one. By default
            such a board is updated after a warning, and has no model if that is cut short.

    Returns:
        What is now on the board.

    Raises:
        InputError: The bundle, the port or the signal cannot be used. Nothing was changed.
        CheckError: The board failed on the way, samples at another rate, or is too slow for the
            model. It still has a whole model, if it had one, unless the message says otherwise.
    """
    loaded = None if bundle is None else Bundle.load(bundle)
    wiring = None if signal is None else parse_signal(signal)
    with tempfile.TemporaryDirectory(prefix="myoloop-") as name:
        folder = Path(name)
        board = _survey(port, folder)
        wiring = wiring or board.signal or HOST
        check_wiring(wiring, board.interpreter)
        if loaded:
            check_signal(wiring, loaded.settings)
        plan = plan_deployment(board, loaded, wiring, keep_old)
        most_us = round(1000 * _MOST_LOAD * loaded.settings.hop_ms) if loaded else None
        if plan.evicts and board.kept_files:
            _log.warning(_ONE_SLOT_WARNING)
        if progress:
            progress(f"Copying {sum(map(len, plan.files.values())):,} bytes to {board.spare}")
        commands = _install_commands(folder, board, wiring, plan, most_us)
        if plan.evicts and board.kept_files:
            output = _replace_only_model(port, folder, board, commands)
        else:
            step = "the update failed, and the board keeps its last whole model"
            output = _in_repl(port, folder, commands, step)

    model, running = model_id(loaded) if loaded else 0, board.main != "else"
    greeting = repl.restart(port, repl.SILENCE_S if running else 0)
    if running and not (isinstance(greeting, Info) and greeting.model == model):
        cause = "the old model started" if isinstance(greeting, Info) else greeting or "silence"
        raise CheckError(f"the board verified the model, but main.py did not start it: {cause}")
    return Deployment(
        board.spare,
        model,
        board.interpreter.architecture.name,
        describe_signal(wiring),
        plan.flash_bytes,
        plan.ram_bytes,
        running,
        hop_ms=int(output.split()[-1]) / 1000,
    )


def _in_repl(port: str, folder: Path, commands: Sequence[repl.Command], step: str) -> str:
    return repl.visit(port, [*_INSTALLER, *commands], folder, step)


def _survey(port: str, folder: Path) -> Survey:
    try:
        commands: list[repl.Command] = [*probe.COMMANDS, ("exec", "survey()")]
        output = _in_repl(port, folder, commands, "cannot look at the board")
    except CheckError as error:
        if "ImportError" in str(error):
            probe.check_board(port)  # It names all that the board lacks.
        raise
    *_, probed, surveyed = output.splitlines()
    found = json.loads(surveyed)
    # The wearer keeps the old model while the module is built, and if the new one is refused.
    repl.restart(port, 0.2 if found["main"] == "else" else repl.SILENCE_S)
    check_version("board's slot", found.pop("format"), SLOT_FORMAT)
    return Survey(probe.read_probe(probed), **found)


def _install_commands(
    folder: Path, board: Survey, wiring: Wiring, plan: Plan, most_us: int | None
) -> list[repl.Command]:
    """Writes the files that they copy into `folder`."""
    everything = plan.files | plan.loose
    for name, data in everything.items():
        (folder / name).write_bytes(data)
    ready = {
        "format": SLOT_FORMAT,
        "generation": board.generation + 1,
        "signal": wiring,
        "files": _digests(plan.files),
    }
    return [
        ("exec", f"prepare({board.spare!r}, {board.generation})"),
        *([("exec", f"evict({board.kept!r})")] if plan.evicts else []),
        ("fs", "cp", "-f", *everything, f":{board.spare}/"),
        ("exec", f"commit({board.spare!r}, {ready!r}, {_digests(plan.loose)!r}, {most_us})"),
    ]


def _replace_only_model(
    port: str, folder: Path, board: Survey, commands: Sequence[repl.Command]
) -> str:
    """Run the commands, which remove the old model. If they fail, put it back."""
    (saved := folder / "old").mkdir()
    save = ("fs", "cp", *(f":{board.kept}/{name}" for name in board.kept_files), "old/")
    _in_repl(port, folder, [save], "cannot save the old model, which the board keeps")
    try:
        return _in_repl(port, folder, commands, "the update failed")
    except CheckError as failure:
        put_back: list[repl.Command] = [
            ("exec", f"prepare({board.spare!r}, {board.generation})"),
            ("fs", "cp", "-f", *sorted(saved.iterdir()), f":{board.kept}/"),
            ("exec", "next(whole_slots())"),
        ]
        try:
            _in_repl(port, folder, put_back, "cannot put the old model back")
            repl.restart(port, 0.2 if board.main == "else" else repl.SILENCE_S)
        except (MyoloopError, OSError):
            raise CheckError(f"{failure}. The board may have no model: deploy again") from failure
        raise CheckError(f"{failure}. The old model was put back") from failure


def _digests(files: dict[str, bytes]) -> dict[str, str]:
    return {name: hashlib.sha256(data).hexdigest() for name, data in files.items()}
