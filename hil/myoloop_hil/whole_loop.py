"""The whole product: calibrate, deploy, wear, sync to a server, recalibrate, deploy again.

The host's part is done by the commands that a user would type, against a server on loopback.
"""

import json
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from myoloop_bridge.protocol import Option
from myoloop_edge.data.recording import Recording
from myoloop_edge.util.arrays import Array
from myoloop_edge.util.errors import CheckError, InputError
from myoloop_edge.util.processes import Server, run_command
from myoloop_hil.materials import Materials
from myoloop_hil.replay import Replay
from myoloop_hil.results import Check, Result
from myoloop_hil.scenario import TARGET_KINDS
from myoloop_hil.targets import BundleFile

# The server is told to wait for no more than this, as the scenario's signal is all that will come.
_ENOUGH_S = 5


class WholeLoop:
    """`last` is the test of the new model, but still names the calibration's bundle."""

    def __init__(self, last: Replay, materials: Materials) -> None:
        scenario, bundle = last.scenario, last.file.bundle
        assert scenario.calibration
        assert scenario.recalibration
        if last.take.label is None:
            raise InputError(f"{last.take.name} needs labels, to show that the accuracy rose")
        self._last, self._materials = last, materials
        self._model, self._gain = (
            materials.calibrated(scenario.calibration),
            scenario.recalibration.gain,
        )
        plain = replace(scenario, faults=(), budgets={kind: {} for kind in TARGET_KINDS})
        worn = replace(materials.take(scenario.recalibration.signal, bundle, np.inf), label=None)
        self._before = Replay.prepare(
            f"{last.name}, before", plain, last.target, last.file, last.take
        )
        self._worn = Replay.prepare(f"{last.name}, worn", plain, last.target, last.file, worn)

    def run(self, timeout_s: float) -> Iterator[Result]:
        before, _ = self._before.run(timeout_s)
        yield before
        if before.failures:
            return
        worn, log = self._worn.run(timeout_s, Option.RAW)
        file = None if worn.failures else self._pass_on(log.raw, worn.checks)
        yield worn
        if not file:
            return
        after, _ = replace(self._last, name=f"{self._last.name}, after", file=file).run(timeout_s)
        if "accuracy" in after.metrics:
            old, new = before.metrics["accuracy"], after.metrics["accuracy"]
            words = f"on the target it went from {old:.1%} to {new:.1%}"
            words += f", and must gain {100 * self._gain:g} points" if self._gain else ""
            after.checks.append(
                Check.of("accuracy rose", new > old and new - old >= self._gain, words)
            )
        yield after

    def _pass_on(self, blocks: list[Array], checks: list[Check]) -> BundleFile | None:
        """The server gets what the target forwarded, and no labels. Adds to `checks`."""
        signal = self._worn.take.signal
        forwarded = np.concatenate([signal.emg[:0], *blocks])
        same = np.array_equal(forwarded, signal.emg)
        words = f"the target passed on {len(forwarded):,} samples of {len(signal.emg):,}"
        checks.append(Check.of("raw signal", same, words + ("" if same else ", altered")))
        try:
            return self._recalibrate(Recording(replace(signal, emg=forwarded))) if same else None
        except CheckError as error:
            checks.append(Check("server", "failed", str(error)))
            return None

    def _recalibrate(self, unlabelled: Recording) -> BundleFile:
        folder = self._materials.folder()
        data, device = folder / "server", folder / "device"
        unlabelled.save(worn := folder / "worn.npz")
        with Server(data, "--enough", _ENOUGH_S) as server:
            place = ("--data", data, "--url", server.url, "-o", device)
            run_command("fleet", "enrol", "board", "--model", self._model, *place)
            first = json.loads(run_command("sync", device, "--json"))
            run_command("run", "--sync", device, "--source", f"file:{worn}", "--speed", "max")
            latest = json.loads(run_command("sync", device, "--wait", "--json"))
        if latest["version"] == first["version"]:
            raise CheckError(latest["problem"] or "the server kept the old model")
        return self._materials.bundle(Path(latest["bundle"]))
