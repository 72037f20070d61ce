"""The studio's parts as the JSON that the page draws."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from myoloop_edge.live.session import USUAL_TAKES
from myoloop_host.studio.band import Band
from myoloop_host.studio.calibration import Calibration, Notes
from myoloop_host.studio.tasks import Tasks


def calibration_view(calibration: Calibration, known: Mapping[Path, Notes]) -> dict[str, Any]:
    """`known` holds every calibration that could be opened."""
    notes, takes = calibration.notes, calibration.takes
    return {
        **notes.model_dump(exclude={"format_version", "stream", "saved"}),
        "folder": calibration.folder and calibration.folder.name,
        "reopened": calibration.reopened,
        "calibrations": [
            {"folder": folder.name, "wearer": other.wearer, "started": other.started}
            for folder, other in known.items()
        ],
        "takes": [
            {"slot": slot, "done": slot in takes, "doubt": slot in takes and takes[slot].doubt}
            for slot in notes.choices.slots
        ],
        "usual_takes": [USUAL_TAKES[False], USUAL_TAKES[True]],
        "activity_s": calibration.activity and calibration.activity.seconds,
    }


def band_view(band: Band, tasks: Tasks) -> dict[str, Any]:
    return {
        "band": band.stream and vars(band.stream),
        "simulated_band": band.is_simulated,
        "recording": tasks.recorder is not None,
        "playing": tasks.is_playing,
    }


def live_view(band: Band, tasks: Tasks) -> dict[str, Any]:
    """What changes many times a second. It needs no lock, as each part is replaced whole."""
    monitor, outage, recorder, player = band.monitor, band.outage, tasks.recorder, tasks.player
    return {
        **(monitor.view if monitor else {}),
        "outage": outage and {"name": outage.name, "detail": outage.detail},
        "prompt": recorder and recorder.view,
        "decision": player and player.view,
    }
