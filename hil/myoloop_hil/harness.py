"""Runs scenarios on one target."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager
from importlib.util import find_spec
from pathlib import Path

from myoloop_edge.data.recording import Recording
from myoloop_edge.formats import read
from myoloop_edge.util.errors import InputError
from myoloop_hil.materials import CALIBRATION, Materials
from myoloop_hil.replay import Replay
from myoloop_hil.results import Check, Result
from myoloop_hil.scenario import Scenario, Simulated
from myoloop_hil.targets import TIMEOUT_S, make_target
from myoloop_hil.whole_loop import WholeLoop

_HOST_MODULES = ("fastapi", "onnx", "scipy")


class NothingToRun(InputError):
    """Every scenario needs something that the target lacks."""


class Harness(AbstractContextManager["Harness"]):
    def __init__(
        self, target: str, timeout_s: float = TIMEOUT_S, reader: Callable[[Path], Recording] = read
    ) -> None:
        self.target, self._timeout_s = make_target(target), timeout_s
        self._materials = Materials(reader)

    def __exit__(self, *_: object) -> None:
        try:
            self.target.close()
        finally:
            self._materials.close()

    def run(
        self, scenarios: Sequence[Scenario], bundle: Path | None, recording: Path | Recording | None
    ) -> Iterator[Result]:
        """`bundle` and `recording` serve the scenarios that name none of their own.

        All input is checked before the first replay.
        """
        jobs = [job for scenario in scenarios for job in self._prepare(scenario, bundle, recording)]
        skipped = [job for job in jobs if isinstance(job, Result)]
        if len(skipped) == len(jobs):
            raise NothingToRun(f"nothing can run on this target: {skipped[0].checks[0].detail}")
        for job in jobs:
            if isinstance(job, WholeLoop):
                yield from job.run(self._timeout_s)
            else:
                yield job if isinstance(job, Result) else job.run(self._timeout_s)[0]

    def _prepare(
        self, scenario: Scenario, bundle: Path | None, recording: Path | Recording | None
    ) -> Iterator[Replay | WholeLoop | Result]:
        target, materials = self.target, self._materials
        bundle = None if scenario.calibration else scenario.bundle or bundle
        reasons = [target.lacks(fault.kind) for fault in scenario.faults]
        if not (bundle or target.can_load):
            how = "add ,deploy=yes to the target" if target.kind == "serial" else "use plain qemu"
            reasons.append(f"it replaces the board's model: {how}")
        if not (bundle or all(map(find_spec, _HOST_MODULES))):
            reasons.append("it trains a model, which needs the host-lite extra")
        if reason := next(filter(None, reasons), None):
            yield Result(scenario.name, target.name, [Check("target", "skipped", reason)])
            return
        if not bundle:
            model = materials.calibrated(scenario.calibration or CALIBRATION)
            bundle = model.with_suffix(".bundle")
        file, recordings = (
            materials.bundle(bundle),
            scenario.recordings or [recording or Simulated()],
        )
        for number, material in enumerate(recordings, 1):
            name = f"{scenario.name}, recording {number}" if recordings[1:] else scenario.name
            take = materials.take(material, file.bundle, scenario.seconds)
            try:
                replay = Replay.prepare(name, scenario, target, file, take)
            except InputError as error:
                raise InputError(f"{name}: {error}") from error
            yield WholeLoop(replay, materials) if scenario.recalibration else replay
