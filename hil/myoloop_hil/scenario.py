"""Scenarios, and their TOML files. docs/guides/hil.md is the specification."""

import math
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from myoloop_edge.data.recording import Recording
from myoloop_edge.data.simulator import Wearing
from myoloop_edge.formats.dialect import open_text
from myoloop_edge.util.errors import InputError
from myoloop_edge.util.files import check_version
from myoloop_hil.budgets import parse_budgets
from myoloop_hil.faults import MAX_SECONDS, InjectedFault
from myoloop_hil.tables import Table

FORMAT_VERSION = 1
SUITE = Path(__file__).with_name("suite")
TARGET_KINDS = ("local", "micropython", "qemu", "serial")

_MAX_FILE_BYTES = 1 << 20


@dataclass(frozen=True)
class Simulated:
    """A simulated recording. Its channels and rate are those of the bundle, if there is one yet."""

    wearing: Wearing = field(default_factory=Wearing)
    repetitions: int = 1
    hold_s: float = 2.0
    seed: int = 1


Material = Path | Simulated | Recording


@dataclass(frozen=True)
class Recalibration:
    signal: Material
    gain: float
    """By how much the accuracy must rise."""


@dataclass(frozen=True)
class Scenario:
    name: str
    bundle: Path | None
    calibration: Material | None
    recordings: tuple[Material, ...]
    golden: Path | None
    seconds: float
    real_time: bool
    trace: bool
    track: bool
    frame_ms: float | None
    seed: int
    budgets: Mapping[str, Mapping[str, float]]
    """For each kind of target."""
    faults: tuple[InjectedFault, ...]
    recalibration: Recalibration | None

    @property
    def files(self) -> list[Path]:
        worn = self.recalibration and self.recalibration.signal
        named = (self.bundle, self.calibration, self.golden, worn, *self.recordings)
        return [value for value in named if isinstance(value, Path)]


def find_scenarios(where: str | Path) -> list[Scenario]:
    """From a file, a folder of them, `standard`, or `standard/NAME`."""
    path = Path(where)
    if isinstance(where, str) and where.partition("/")[0] == "standard":
        name, names = where.partition("/")[2], sorted(path.stem for path in SUITE.glob("*.toml"))
        if name and name not in names:
            raise InputError(f"no standard scenario is called {name!r}; use {', '.join(names)}")
        path = SUITE / f"{name}.toml" if name else SUITE
    files = sorted(path.glob("*.toml")) if path.is_dir() else [path]
    if not files:
        raise InputError(f"{where} holds no .toml file")
    return list(map(_load, files))


def _load(path: Path) -> Scenario:
    if not path.is_file():
        raise InputError(f"cannot read {path}: no such file")
    try:
        if path.stat().st_size > _MAX_FILE_BYTES:
            raise InputError(f"a scenario may have up to {_MAX_FILE_BYTES >> 20} MiB")
        with open_text(path) as file:
            return parse_scenario(tomllib.loads(file.read()), path.stem, path.parent)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: {error}") from error


def parse_scenario(values: Mapping[str, object], name: str, folder: Path) -> Scenario:
    """Paths are relative to `folder`."""
    table = Table(values)
    check_version("scenario", table.get("format", 1), FORMAT_VERSION)
    faults = [
        InjectedFault.parse(Table(entry, f"fault {number}"))
        for number, entry in enumerate(table.items("faults"), 1)
    ]
    scenario = Scenario(
        name,
        folder / table.path("bundle") if table.has("bundle") else None,
        _material(table.get("calibration"), "calibration", folder)
        if table.has("calibration")
        else None,
        tuple(_material(entry, "recordings", folder) for entry in table.items("recordings")),
        folder / table.path("golden") if table.has("golden") else None,
        table.number("seconds", 0.001, MAX_SECONDS) if table.has("seconds") else math.inf,
        table.flag("real_time", False),
        table.flag("trace", True),
        table.flag("track", not table.has("golden")),
        table.number("frame_ms", 0.01, 100) if table.has("frame_ms") else None,
        table.whole("seed", 0, 2**32, 0),
        _budgets(Table(table.get("budgets", {}), "budgets")),
        tuple(sorted(faults, key=lambda fault: fault.at_s)),
        _recalibration(Table(table.get("recalibration"), "recalibration"), folder)
        if table.has("recalibration")
        else None,
    )
    table.finish()
    if scenario.bundle and scenario.calibration:
        raise InputError("give `bundle` or `calibration`, not both")
    if scenario.golden and (faults or scenario.recalibration or len(scenario.recordings) > 1):
        raise InputError("`golden` is for one recording, with no fault and no recalibration")
    if scenario.golden and scenario.track:
        raise InputError("`golden` holds what a frozen bundle predicts, so `track` must be false")
    if scenario.recalibration and (not scenario.calibration or len(scenario.recordings) != 1):
        raise InputError("`recalibration` needs a `calibration` and one labelled recording")
    return scenario


def _material(value: object, name: str, folder: Path) -> Material:
    if isinstance(value, Recording):
        return value
    if not isinstance(value, Mapping):
        return folder / Table({name: value}).path(name)
    table, usual = Table(value, name), Simulated()
    simulated = Simulated(
        Wearing(
            person=table.whole("person", 0, 2**32, 0),
            turn_degrees=table.number("turn_degrees", -360, 360, 0),
            drift=table.number("drift", 0, 2, 0),
            day=table.whole("day", 0, 2**32, 0),
        ),
        table.whole("repetitions", 1, 20, usual.repetitions),
        table.number("hold_s", 0.5, 10, usual.hold_s),
        table.whole("seed", 0, 2**32, usual.seed),
    )
    table.finish()
    return simulated


def _budgets(table: Table) -> dict[str, dict[str, float]]:
    common, budgets = parse_budgets(table), {}
    for kind in TARGET_KINDS:
        own = Table(table.get(kind, {}), f"budgets.{kind}")
        budgets[kind] = common | parse_budgets(own)
        own.finish()
    table.finish()
    return budgets


def _recalibration(table: Table, folder: Path) -> Recalibration:
    signal = _material(table.get("signal"), "recalibration.signal", folder)
    recalibration = Recalibration(signal, table.number("gain", 0, 1, 0))
    table.finish()
    return recalibration
