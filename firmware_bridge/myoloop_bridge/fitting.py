"""What a deployment puts on a board, and whether it fits into the board's flash and RAM."""

from dataclasses import dataclass

from myoloop_bridge import native
from myoloop_bridge.probe import Interpreter
from myoloop_bridge.scripts import firmware_script, join_scripts
from myoloop_bridge.signals import Wiring
from myoloop_bridge.toolchain import SCRIPTS
from myoloop_edge.inference.bundle import Bundle
from myoloop_edge.inference.core.image import bundle_image, memory_bytes
from myoloop_edge.util.errors import InputError

# Beside the module and the model, by the size of a word: room to compile the firmware, which is
# more than its bytecode and buffers take later. Tests start a model that only just fits.
_FIRMWARE_RAM_BYTES = {4: 40 << 10, 8: 56 << 10}
_UART_RAM_BYTES = 6 << 10
# For the slot's folder, ready.json, and littlefs's copies of a block that it changes.
_SPARE_BLOCKS = 5


@dataclass(frozen=True)
class Survey:
    """What installer.py found on a board."""

    interpreter: Interpreter
    generation: int
    signal: Wiring | None
    main: str
    """Whether main.py is "empty", "starts" Myoloop, or is something "else"."""
    spare: str
    """The slot to copy to."""
    kept: str
    """The other slot."""
    kept_files: list[str]
    """Empty unless that slot holds a whole model."""
    kept_bytes: int
    block_bytes: int
    flash_bytes: int
    """Free, once the spare slot is emptied."""
    ram_bytes: int
    largest_bytes: int
    """The largest piece of free RAM."""


@dataclass(frozen=True)
class Plan:
    files: dict[str, bytes]
    loose: dict[str, bytes]
    """The files that go beside the slots."""
    flash_bytes: int
    ram_bytes: int
    evicts: bool
    """Whether the kept slot must be emptied first."""


def plan_deployment(board: Survey, bundle: Bundle | None, wiring: Wiring, keep_old: bool) -> Plan:
    """The first that fits: beside the old model before in its place, and fast code before small."""
    for evicts in (False,) if keep_old else (False, True):
        for small in (False, True):
            plan = _make_plan(board, bundle, wiring, small, evicts)
            if not (shortage := _find_shortage(board, plan)):
                return plan
    image = len(plan.files["model.bin"])
    raise InputError(
        f"the bundle does not fit: {shortage} (the model is {image:,} bytes). "
        + _advise(board, bundle, wiring, keep_old)
    )


def _advise(board: Survey, bundle: Bundle | None, wiring: Wiring, keep_old: bool) -> str:
    def fits(other: Bundle | None, evicts: bool) -> bool:
        return not _find_shortage(board, _make_plan(board, other, wiring, True, evicts))

    if fits(bundle, evicts=True):
        return "It would fit in place of the old model: run `myoloop deploy` on this board"
    if bundle and fits(bundle.frozen(), evicts=not keep_old):
        return "It would fit without its tracker: export it with --no-track"
    return (
        "Use a smaller model or a larger board, or build it into firmware of your own with "
        "`myoloop export --c`, which needs no filesystem and keeps the model out of RAM"
    )


def _make_plan(
    board: Survey, bundle: Bundle | None, wiring: Wiring, small: bool, evicts: bool
) -> Plan:
    architecture = board.interpreter.architecture
    module = native.build_module(architecture, small)
    image = bundle_image(bundle) if bundle else b""
    files = {
        f"{native.MODULE}.mpy": module,
        "myoloop_firmware.py": firmware_script(wiring["kind"]),
        "model.bin": image,
    }
    loose = {"myoloop.py": join_scripts("myoloop")}
    if board.main == "empty":
        loose["main.py"] = (SCRIPTS / "main.py").read_bytes()

    usable = board.block_bytes - 8  # littlefs keeps a few pointers in each block.
    blocks = _SPARE_BLOCKS + sum(-(-len(data) // usable) for data in (files | loose).values())
    ram = len(image) + len(module) + _FIRMWARE_RAM_BYTES[architecture.word_bytes]
    ram += memory_bytes(bundle) if bundle else 0
    if wiring["kind"] == "adc":
        ram += 4 * len(wiring["settings"]["pins"]) * wiring["settings"]["rate"] // 5
    elif wiring["kind"] == "uart":
        ram += _UART_RAM_BYTES
    return Plan(files, loose, blocks * board.block_bytes, ram, evicts)


def _find_shortage(board: Survey, plan: Plan) -> str | None:
    for what, needed, free in (
        ("flash", plan.flash_bytes, board.flash_bytes + plan.evicts * board.kept_bytes),
        ("RAM", plan.ram_bytes, board.ram_bytes),
        ("RAM in one piece", len(plan.files["model.bin"]), board.largest_bytes),
    ):
        if needed > free:
            return f"it needs {needed:,} bytes of {what}, and the board has {free:,} free"
    return None
