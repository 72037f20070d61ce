"""Puts seeded faults into a running loop, one after another, and checks it after each."""

import random
import tempfile
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from pathlib import Path

from myoloop_edge.util.errors import CheckError, MyoloopError
from myoloop_host.bench.sync import clinic_faults, machine_faults
from myoloop_host.bench.sync.loop import Loop
from myoloop_host.bench.tables import markdown_table
from myoloop_host.model.model import Model
from myoloop_host.server import overview
from myoloop_host.util.progress import progress

FAULTS = (
    machine_faults.kill_the_edge,
    machine_faults.kill_the_server,
    machine_faults.kill_a_worker,
    machine_faults.cut_a_connection,
    machine_faults.fill_the_edge_disk,
    machine_faults.fill_the_server_disk,
    machine_faults.corrupt_a_bundle,
    machine_faults.sign_wrongly,
    machine_faults.jump_a_clock,
    clinic_faults.outdate_the_spool,
    clinic_faults.kill_an_electrode,
    clinic_faults.lend_the_band,
    clinic_faults.spool_a_foreign_chunk,
    clinic_faults.lose_a_stored_chunk,
    clinic_faults.lose_the_data_folder,
    clinic_faults.change_the_key,
)
# A backup takes longer as the folder grows, so a new loop is begun after this many faults.
_FAULTS_A_LOOP = 50


def withstand(model: Model, count: int, seed: int) -> Iterator[str]:
    """Raises CheckError at the first breach. Every kind of fault comes once in each round."""
    chance, totals = random.Random(seed), Counter[str]()
    rounds = range(0, count, len(FAULTS))
    faults = [fault for _ in rounds for fault in chance.sample(FAULTS, len(FAULTS))][:count]
    with progress("faults", count, "fault") as bar:
        for first in range(0, count, _FAULTS_A_LOOP):
            with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
                loop = Loop(model, Path(folder), chance, stack)
                loop.check()
                for number, fault in enumerate(faults[first:][:_FAULTS_A_LOOP], first + 1):
                    try:
                        fault(loop)
                        loop.check()
                    except MyoloopError as error:
                        raise CheckError(f"fault {number}, {_title(fault)}: {error}") from error
                    bar.update()
                loop.finish()
                totals["Chunks stored, each once"] += len(loop.relay.acknowledged)
                totals["Decisions, none skipped"] += loop.decisions
                for version in overview.versions(loop.store, loop.device):
                    totals[f"Versions {version.state}"] += 1
    counts = {_title(fault).capitalize(): faults.count(fault) for fault in FAULTS}
    counts |= sorted(totals.items())
    return markdown_table({"Count": {title: f"{number:,}" for title, number in counts.items()}})


def _title(fault: Callable[[Loop], None]) -> str:
    return fault.__name__.replace("_", " ")
