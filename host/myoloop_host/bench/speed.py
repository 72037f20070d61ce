"""The cost of one hop, from filter to decision, beside LibEMG and plain float code."""

import json
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from statistics import median

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from threadpoolctl import threadpool_limits

from myoloop_edge.data.recording import Recording
from myoloop_edge.dsp.settings import FeatureSettings
from myoloop_edge.inference import core
from myoloop_edge.inference.bundle import Bundle
from myoloop_edge.inference.frontend import Frontend
from myoloop_edge.inference.pipeline import Pipeline
from myoloop_edge.util.arrays import Array
from myoloop_edge.util.errors import InputError
from myoloop_edge.util.optional import import_optional
from myoloop_host.bench import floating
from myoloop_host.bench.resources import measure_command
from myoloop_host.bench.tables import markdown_table
from myoloop_host.model.exporting import make_bundle
from myoloop_host.training.train import train

_MODELS = {"Default": None, "TSD DNN": "tsd", "ConvNet": "spectrogram"}
_ROUNDS, _HOPS = 15, 200
_LIBEMG = "LibEMG"

Timer = Callable[[], float]
"""Runs one round, and gives the median seconds of a hop in it."""


def speed_report(recording: Recording, libemg_python: Path) -> Iterator[str]:
    bundles = {name: make_bundle(train([recording], features=one)) for name, one in _MODELS.items()}
    with threadpool_limits(1), ExitStack() as stack:
        timers = dict(_own_timers(bundles, recording.signal.emg))
        if libemg_python.exists():
            libemg = _libemg_timer(libemg_python, recording, bundles["TSD DNN"].settings)
            version, timers[_LIBEMG] = stack.enter_context(libemg)
            yield f"LibEMG {version}: HTD features and LDA on one window.\n"
        else:
            yield f"LibEMG was not run: there is no {libemg_python}; `make bench-speed` makes it.\n"
        yield from _hop_table(timers)
    yield "\nThe edge process: `myoloop run` on one second of signal, from start to exit.\n"
    yield from markdown_table({name: _process(one, recording) for name, one in bundles.items()})
    try:
        columns = import_optional("budgets").report(bundles, recording.signal.emg)
    except (InputError, ModuleNotFoundError) as error:
        yield f"\nThe Cortex-M4 was not run: {error}"
    else:
        yield "\nThe emulated Cortex-M4:\n"
        yield from markdown_table(columns)


def _hop_table(timers: Mapping[str, Timer]) -> Iterator[str]:
    """The contenders take turns, so that a change in the machine's load meets them all."""
    rounds = [{name: timer() for name, timer in timers.items()} for _ in range(_ROUNDS)]
    seconds = {name: median(one[name] for one in rounds) for name in timers}
    columns = {"µs a hop": {name: f"{1e6 * value:.1f}" for name, value in seconds.items()}}
    if _LIBEMG in seconds:
        columns["Times LibEMG's speed"] = {
            name: f"{seconds[_LIBEMG] / value:.2f}" for name, value in seconds.items()
        }
    return markdown_table(columns)


def _own_timers(bundles: Mapping[str, Bundle], emg: Array) -> Iterator[tuple[str, Timer]]:
    settings = bundles["TSD DNN"].settings
    emg = emg[: _HOPS * settings.hop]
    hops = [emg[at : at + settings.hop] for at in range(0, len(emg), settings.hop)]
    for runtime in ["core"] * core.is_available() + ["litert"]:
        for name, bundle in bundles.items():
            pipeline = Pipeline(bundle, runtime)
            yield f"{name}, {pipeline.runtime}", _timer(pipeline.push, hops)
    frontend = Frontend(settings)
    yield "Filter and TSD, integer numpy", _timer(lambda hop: list(frontend.push(hop)), hops)
    windows = _windows(floating.float_filter(settings, emg), settings)[:, None].copy()
    windows_q6 = np.rint(64 * windows).astype(np.int64)
    yield "TSD alone, integer numpy", _timer(frontend.describe, list(windows_q6))
    yield "TSD alone, float numpy", _timer(lambda one: floating.tsd(one, settings), list(windows))


def _timer(work: Callable[[Array], object], inputs: Sequence[Array]) -> Timer:
    def one_round() -> float:
        seconds = []
        for one in inputs:
            started = time.perf_counter()
            work(one)
            seconds.append(time.perf_counter() - started)
        return median(seconds)

    return one_round


def _windows(samples: Array, settings: FeatureSettings) -> Array:
    return sliding_window_view(samples, settings.window, axis=0)[:: settings.hop]


@contextmanager
def _libemg_timer(
    python: Path, recording: Recording, settings: FeatureSettings
) -> Iterator[tuple[str, Timer]]:
    """LibEMG pins numpy 1, so it lives in an environment and a process of its own."""
    assert recording.label is not None
    windows = _windows(recording.signal.emg, settings)
    rows = np.linspace(0, len(windows) - 1, _HOPS).astype(int)
    job = {
        "windows": windows[rows].tolist(),
        "labels": recording.label[rows * settings.hop].tolist(),
    }
    command = [str(python), "-I", str(Path(__file__).with_name("speed_libemg.py"))]
    pipe, nowhere = subprocess.PIPE, subprocess.DEVNULL
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=nowhere, text=True) as process:

        def ask(line: str) -> str:
            assert process.stdin is not None
            assert process.stdout is not None
            print(line, file=process.stdin, flush=True)
            if not (answer := process.stdout.readline().strip()):
                raise InputError(f"{python} cannot run LibEMG; is `import libemg` possible there?")
            return str(answer)

        yield ask(json.dumps(job)), lambda: float(ask(""))


def _process(bundle: Bundle, recording: Recording) -> dict[str, str]:
    second = recording.signal.emg[: round(recording.signal.rate_hz)]
    with tempfile.TemporaryDirectory() as name:
        bundle.save(stored := Path(name, "hand.bundle"))
        Recording(replace(recording.signal, emg=second)).save(signal := Path(name, "signal.npz"))
        arguments = ["run", str(stored), "--source", f"file:{signal}", "--speed", "max"]
        costs = [measure_command(arguments) for _ in range(5)]
    return {
        "Time, s": f"{median(cost.seconds for cost in costs):.2f}",
        "Peak memory, MB": f"{max(cost.peak_mb for cost in costs):.0f}",
    }
