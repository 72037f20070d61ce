"""Replay a recording into a target over the serial protocol, and compare every window's
features, logits and decision with the reference. A failure names the first window and stage that
differ, and exits 1. A board acts on what is replayed, so take the hand off its wearer first.

BUNDLE and REC also serve the scenarios that name none; without them those run on simulated signal.

examples:
  myoloop hil hand.bundle friday.npz --target qemu --budget instructions=500000
  myoloop hil hand.bundle friday.npz --target serial:/dev/ttyACM0 --golden friday.csv
  myoloop hil --scenario standard --target micropython --junit hil.xml --report hil.html
"""

import argparse
import sys
from dataclasses import replace
from pathlib import Path

from myoloop_edge.commands import options, reading
from myoloop_edge.commands.stopping import interruptible
from myoloop_edge.util.errors import InputError
from myoloop_edge.util.log import to_stderr
from myoloop_hil.budgets import parse_budgets
from myoloop_hil.commands import reporting
from myoloop_hil.harness import Harness
from myoloop_hil.results import Result
from myoloop_hil.scenario import Scenario, find_scenarios, parse_scenario
from myoloop_hil.tables import Table


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    options.add_bundle(parser, nargs="?", type=Path)
    add("recording", nargs="?", type=Path, metavar="REC", help="labels are needed only to score it")
    add("--golden", type=Path, metavar="CSV", help="run frozen, and compare with `myoloop predict`")
    add(
        "--scenario",
        action="append",
        metavar="WHAT",
        help="a TOML file, a folder of them, `standard` or `standard/NAME`; may be repeated",
    )
    add(
        "--budget",
        action="append",
        default=[],
        metavar="NAME=N",
        help="such as accuracy=0.9, latency_p99_ms=20 or memory_bytes=65536; may be repeated",
    )
    add("--real-time", action="store_true", help="keep the armband's pace, instead of lockstep")
    options.add_seconds(parser)
    add("--no-trace", action="store_true", help="compare only decisions, to spare a slow link")
    options.add_no_track(parser)
    reporting.configure(parser)


def run(args: argparse.Namespace) -> None:
    scenarios = _scenarios(args)
    named = (file for scenario in scenarios for file in scenario.files)
    reporting.check_outputs(args, [args.bundle, args.recording, *(args.scenario or ()), *named])
    results: list[Result] = []
    with (
        interruptible(),
        Harness(args.target, args.timeout, lambda path: reading.recording(path, args)) as harness,
    ):
        for result in harness.run(scenarios, args.bundle, args.recording):
            results.append(result)
            lines = result.lines(with_metrics=len(scenarios) == 1)
            print(*lines, sep="\n", file=sys.stderr if args.json else sys.stdout, flush=True)
    if args.bundle and all(scenario.bundle or scenario.calibration for scenario in scenarios):
        to_stderr(f"warning: {args.bundle} is not tested, as each scenario has a model of its own")
    if args.recording and all(scenario.recordings for scenario in scenarios):
        to_stderr(f"warning: {args.recording} is not used, as each scenario has its own recordings")
    reporting.report(args, results)


def _scenarios(args: argparse.Namespace) -> list[Scenario]:
    """The options override what each scenario says."""
    if args.scenario and args.golden:
        raise InputError("--golden is for a plain replay; in a scenario, give `golden` instead")
    if args.scenario:
        scenarios = [scenario for where in args.scenario for scenario in find_scenarios(where)]
    elif args.recording:
        golden = {"golden": args.golden} if args.golden else {}
        scenarios = [parse_scenario(golden, args.recording.name, Path())]
    else:
        raise InputError("give BUNDLE and REC, or --scenario (see `myoloop hil --help`)")
    if args.bundle and not args.recording:
        raise InputError("give REC too: a model is tested on its own wearer's signal")
    table = Table(dict(map(_budget, args.budget)), "--budget")
    budgets = parse_budgets(table)
    table.finish()
    return [
        replace(
            scenario,
            real_time=scenario.real_time or args.real_time,
            trace=scenario.trace and not args.no_trace,
            track=scenario.track and args.track,
            seconds=args.seconds or scenario.seconds,
            budgets={kind: {**own, **budgets} for kind, own in scenario.budgets.items()},
        )
        for scenario in scenarios
    ]


def _budget(text: str) -> tuple[str, float]:
    name, _, value = text.partition("=")
    try:
        return name, float(value)
    except ValueError:
        raise InputError(f"--budget takes NAME=NUMBER, not {text!r}") from None
