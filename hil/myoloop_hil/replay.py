"""One replay, from its plan to its result."""

import time
from dataclasses import dataclass, replace

from myoloop_bridge.protocol import Info, Option, model_id
from myoloop_edge.util.errors import CheckError, InputError
from myoloop_hil.budgets import FAULT_BUDGETS, NEED_LABELS, check_budgets, measure
from myoloop_hil.golden import Row, compare_golden, read_golden
from myoloop_hil.materials import Take
from myoloop_hil.plan import Plan, make_plan
from myoloop_hil.player import Log, Player
from myoloop_hil.reference import compare
from myoloop_hil.results import Check, Result
from myoloop_hil.scenario import Scenario
from myoloop_hil.targets import BundleFile, Target
from myoloop_hil.timeline import make_timeline
from myoloop_hil.verdicts import Undisturbed, judge_faults, worst


@dataclass(frozen=True, eq=False)
class Replay:
    name: str
    scenario: Scenario
    target: Target
    file: BundleFile
    take: Take
    plan: Plan
    golden: list[Row] | None

    @staticmethod
    def prepare(
        name: str, scenario: Scenario, target: Target, file: BundleFile, take: Take
    ) -> "Replay":
        """Refuses bad input, and does not touch the target."""
        settings, samples = file.bundle.settings, len(take.signal.emg)
        for budget in NEED_LABELS:
            if take.label is None and budget in scenario.budgets[target.kind]:
                raise InputError(
                    f"the budget {budget} needs labels, but {take.name} has none, "
                    "or has gestures that the model does not know"
                )
        if target.litert and not scenario.trace:
            raise InputError("LiteRT can be compared only by its logits, so it needs the trace")
        frame = round((scenario.frame_ms or settings.hop_ms) * settings.rate_hz / 1000)
        signal = replace(take.signal, rate_hz=settings.rate_hz)
        bundle = file.bundle if scenario.track else file.bundle.frozen()
        faults = [fault.on(bundle) for fault in scenario.faults]
        plan = make_plan(signal, faults, max(1, frame), scenario.seed)
        golden = read_golden(scenario.golden) if scenario.golden else None
        if golden and scenario.seconds <= (samples + 1) / take.signal.rate_hz:
            golden = [row for row in golden if row.end <= samples]
        return Replay(name, scenario, target, file, take, plan, golden)

    def run(self, timeout_s: float, options: int = 0) -> tuple[Result, Log]:
        scenario, target, started = self.scenario, self.target, time.monotonic()
        options |= Option.TRACE if scenario.trace else 0
        options |= 0 if scenario.track else Option.FROZEN
        try:
            target.load(self.file)
        except CheckError as error:
            log = Log(error=str(error))
        else:
            log = Player(target, self.plan, options, scenario.real_time, timeout_s).play(self._fits)
        if log.error:
            target.close()
        result = self._judge(log)
        result.seconds = time.monotonic() - started
        return result, log

    def _fits(self, info: Info) -> None:
        """Another model of the same shape is still replayed, to show where it differs."""
        bundle = self.file.bundle
        if (info.channels, info.gestures) != (bundle.settings.channels, bundle.gestures):
            raise CheckError(self._other_model(info))

    def _other_model(self, info: Info) -> str:
        runs = f"model {info.model:08x}" if info.model else "no model"
        return (
            f"the target runs {runs}, and the bundle is {model_id(self.file.bundle):08x}; "
            "put it there with `myoloop deploy`, or rebuild C firmware after `myoloop export --c`"
        )

    def _judge(self, log: Log) -> Result:
        scenario, target = self.scenario, self.target
        bundle = self.file.bundle if scenario.track else self.file.bundle.frozen()
        result = Result(self.name, target.name, [])
        checks, budgets = result.checks, dict(scenario.budgets[target.kind])
        if log.error:
            checks.append(Check("target", "failed", log.error))
        if not (log.info and log.arrived):
            return result
        compared = compare(bundle, self.plan, log, scenario.trace, target.litert)
        same = log.info.model == model_id(self.file.bundle)
        if compared.status == "failed" and not same:
            compared = replace(compared, detail=f"{compared.detail}; the target runs another model")
        checks.append(compared)
        words = f"the target runs {log.info.model:08x}" if same else self._other_model(log.info)
        checks.append(Check.of("model", same, words))
        if self.golden is not None and not log.error:
            checks.append(compare_golden(self.golden, log.windows, bundle, target.litert))
        if not self._is_sane(log):
            return result

        if "deadline_ms" in budgets or (scenario.real_time and not scenario.faults):
            budgets.setdefault("missed_deadlines", 0)
        deadline_ms = budgets.get("deadline_ms", bundle.settings.hop_ms)
        measured = measure(bundle, log, self.take.label, deadline_ms)
        result.metrics = measured.metrics
        clean = Undisturbed(bundle, self.plan.clean.emg, target.litert) if scenario.faults else None
        if not log.error:
            checks += check_budgets(measured, budgets, bundle)
            if clean:
                verdicts = list(judge_faults(bundle, self.plan, log, clean, budgets))
                checks += (verdict.check for verdict in verdicts)
                result.metrics |= worst(verdicts)
            else:
                unused = filter(budgets.__contains__, FAULT_BUDGETS)
                checks += (
                    Check(name, "skipped", "there is no fault to show it") for name in unused
                )
        result.timeline = make_timeline(
            bundle, self.plan, log, self.take.label, clean, deadline_ms, checks
        )
        return result

    def _is_sane(self, log: Log) -> bool:
        """Whether there are windows to measure. Those that make no sense have failed already."""
        bundle = self.file.bundle
        return bool(log.windows) and all(
            bundle.settings.window <= heard.end <= len(self.plan.emg)
            and heard.decided.gesture < len(bundle.gestures)
            for heard in log.windows
        )
