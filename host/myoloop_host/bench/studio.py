"""How soon the studio shows a decision, and whether its memory grows, measured in Chromium."""

import shutil
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import psutil

from myoloop_edge.inference.bundle import Bundle
from myoloop_edge.util.errors import CheckError, InputError
from myoloop_edge.util.processes import PATIENCE_S, Command
from myoloop_host.bench.tables import markdown_table
from myoloop_host.studio.saving import BUNDLE

if TYPE_CHECKING:
    from playwright.sync_api import Page

_CHANNELS, _RATE_HZ = 10, 1000
_WARM_UP_S = 3
_MEMORY_SAMPLES = 6
# Listens after the page's own listener. A message that is posted from an animation frame arrives
# once that frame is painted. A decision that was skipped waits for the next that is shown.
_PROBE = """
window.probe = { seconds: 0, delays: null, last: null, events: 0 };
const Original = EventSource;
window.EventSource = function (address) {
  const events = new Original(address);
  queueMicrotask(() => events.addEventListener("live", ({ data }) => {
    const { seconds, decision } = JSON.parse(data);
    [probe.seconds, probe.events] = [seconds ?? 0, probe.events + 1];
    if (!probe.delays || !decision || decision.end === probe.last) return;
    const shown = document.getElementById("decision").textContent;
    if (shown !== (decision.gesture ?? "No decision")) probe.wrong = true;
    const skipped = decision.end - (probe.last ?? decision.end - HOP) - HOP;
    probe.last = decision.end;
    const channel = new MessageChannel();
    channel.port1.onmessage = () => {
      for (let samples = 0; samples <= skipped; samples += HOP) {
        probe.delays?.push(Date.now() - 1000 * (decision.arrived - samples / RATE_HZ));
      }
      channel.port1.close();
    };
    requestAnimationFrame(() => channel.port2.postMessage(null));
  }));
  return events;
};
"""


@contextmanager
def chromium_page() -> Iterator["Page"]:
    try:
        from playwright.sync_api import sync_playwright
    except ModuleNotFoundError as error:
        raise InputError("this needs playwright; install it with pip") from error
    if not (chromium := shutil.which("chromium")):
        raise InputError("this needs chromium on the PATH")
    quiet = ["--disable-gpu", "--disable-quic", "--disable-background-networking"]
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=chromium, args=quiet).new_page()
        page.set_default_timeout(1000 * PATIENCE_S)
        yield page


def studio_costs(seconds: float, hours: float, times: float) -> Iterator[str]:
    """Delays over `seconds` in real time; memory over `hours` fed at `times` real time."""
    with tempfile.TemporaryDirectory() as name, chromium_page() as page:
        data = Path(name)
        with _studio(page, data, speed=20, step="calibrate"):
            _calibrate(page)
        hop = Bundle.load(next(data.glob(f"*/{BUNDLE}"))).settings.hop
        page.add_init_script(f"const HOP = {hop}, RATE_HZ = {_RATE_HZ};{_PROBE}")
        yield f"A simulated band of {_CHANNELS} x {_RATE_HZ} Hz, and headless Chromium.\n"
        with _studio(page, data, speed=1, step="try"):
            yield from _delays(page, seconds)
        with _studio(page, data, speed=times, step="try") as studio:
            yield from _memory(page, psutil.Process(studio.process.pid), 3600 * hours)


@contextmanager
def _studio(page: "Page", data: Path, speed: float, step: str) -> Iterator[Command]:
    source = ("--source", f"sim:channels={_CHANNELS}", "--rate", _RATE_HZ, "--speed", speed)
    with Command("studio", *source, "--data", data, "--port", 0, "--no-browser") as studio:
        page.goto(f"{studio.until(lambda: studio.out, 'its address')[0].strip()}#{step}")
        yield studio


def _calibrate(page: "Page") -> None:
    page.get_by_role("button", name="Start recording").click()
    for link in ("Next: check", "try it", "Next: use it"):
        page.get_by_role("link", name=link).click()
    page.get_by_role("button", name="Save").click()
    page.get_by_role("button", name="Close the studio").wait_for()


def _signal_seconds(page: "Page", at_least: float) -> float:
    """Wait until the page has been told of this much signal."""
    while (seconds := float(page.evaluate("probe.seconds"))) < at_least:
        if page.get_by_text("The studio is not running").count():
            raise CheckError("the studio stopped")
        page.wait_for_timeout(500)
    return seconds


def _delays(page: "Page", seconds: float) -> Iterator[str]:
    start_s = _signal_seconds(page, page.evaluate("probe.seconds") + _WARM_UP_S)
    page.evaluate("probe.delays = []")
    page.wait_for_timeout(1000 * seconds)
    delays_ms = page.evaluate("probe.delays")
    if not delays_ms or page.evaluate("probe.wrong"):
        raise CheckError("the page did not show the decisions")
    kept_up = (_signal_seconds(page, 0) - start_s) / seconds
    yield "From the studio's taking in a window's last sample until its decision is painted:\n"
    percentiles = {"Median, ms": 50, "99th percentile, ms": 99, "Longest, ms": 100}
    column = {title: f"{np.percentile(delays_ms, n):.0f}" for title, n in percentiles.items()}
    column["Within 100 ms"] = f"{np.mean(np.array(delays_ms) <= 100):.1%}"
    column["Signal, times real time"] = f"{kept_up:.2f}"
    yield from markdown_table({f"{len(delays_ms):,} decisions": column})


def _memory(page: "Page", studio: psutil.Process, seconds: float) -> Iterator[str]:
    """The page shows traces and decisions in turn. The studio decides throughout."""
    tools, columns, started = page.context.new_cdp_session(page), {}, time.monotonic()
    for sample in range(1, _MEMORY_SAMPLES + 1):
        for part, step in ((0.5, "wear"), (0, "try")):
            page.evaluate(f"location.hash = '{step}'")
            done_s = _signal_seconds(page, seconds * (sample - part) / _MEMORY_SAMPLES)
        tools.send("HeapProfiler.collectGarbage")
        columns[f"{seconds * sample / _MEMORY_SAMPLES / 60:.3g} min"] = {
            "Studio, resident MB": f"{studio.memory_info().rss / 1e6:.1f}",
            "Page's heap, MB": f"{tools.send('Runtime.getHeapUsage')['usedSize'] / 1e6:.2f}",
            "Page's nodes": str(tools.send("Memory.getDOMCounters")["nodes"]),
        }
    times, events = done_s / (time.monotonic() - started), page.evaluate("probe.events")
    yield f"\nMemory, with signal fed at {times:.0f} times real time ({events:,} updates shown):\n"
    yield from markdown_table(columns)
