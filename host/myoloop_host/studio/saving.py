"""The files that a calibration ends in, and the commands that use them."""

import shlex
from collections.abc import Sequence
from typing import Any

from myoloop_edge.inference.bundle import Bundle
from myoloop_host.model.model import Model
from myoloop_host.studio.calibration import Calibration

RECORDING, MODEL, BUNDLE = "calibration.npz", "hand.model", "hand.bundle"
_USUAL_PORT = "/dev/ttyACM0"


def save(calibration: Calibration, model: Model, bundle: Bundle) -> None:
    notes = calibration.notes
    calibration.note(saved=None)  # Until all three are of one model again.
    calibration.recording().save(calibration.path(RECORDING))
    model.save(calibration.path(MODEL))
    bundle.with_gate(notes.gate).save(calibration.path(BUNDLE))
    calibration.note(saved=(notes.revision, notes.gate))


def load(calibration: Calibration) -> tuple[Model, Bundle] | None:
    """What was saved, unless the takes have changed since."""
    notes = calibration.notes
    if notes.saved is None or notes.saved[0] != notes.revision:
        return None
    return Model.load(calibration.path(MODEL)), Bundle.load(calibration.path(BUNDLE))


def describe(calibration: Calibration, source_options: Sequence[str]) -> dict[str, Any] | None:
    """The saved files, if any. `source_options` begin with `--source` and the source."""
    notes, folder = calibration.notes, calibration.folder
    if notes.saved is None or folder is None:
        return None
    bundle, model = str(folder / BUNDLE), str(folder / MODEL)
    kind, _, argument = source_options[1].partition(":")
    port = argument.partition(",")[0] if kind == "serial" else _USUAL_PORT
    enrol = ["fleet", "enrol", folder.name, "--model", model]
    enrol += [f"--wearer={notes.wearer}"] if notes.wearer else []
    enrol += ["--data", str(folder.parent / "server"), "-o", str(folder / "device")]
    commands = {
        "run": ["run", bundle, *source_options],
        "deploy": ["deploy", bundle, "--port", port],
        "enrol": enrol,
    }
    return {
        "current": notes.saved == (notes.revision, notes.gate),
        "folder": str(folder),
        "files": {
            "recording": RECORDING,
            "model": MODEL,
            "bundle": BUNDLE,
            "activity": calibration.activity and calibration.activity_path.name,
        },
        "commands": {name: shlex.join(["myoloop", *words]) for name, words in commands.items()},
    }
