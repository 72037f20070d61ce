"""The current bundle, the one before it, and their calibration, each with its release.

One atomic write of `slots.json` changes which is which.
"""

import logging
import subprocess
import sys
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from filelock import FileLock

from myoloop_edge.inference.pipeline import Pipeline
from myoloop_edge.sync.chunk import digest
from myoloop_edge.sync.documents import read_document, to_document
from myoloop_edge.sync.durable import make_folder, write_durably
from myoloop_edge.sync.release import Release
from myoloop_edge.util.errors import CheckError, InputError

_MAX_CRASHES = 3
_SELF_TEST_S = 300
_log = logging.getLogger("myoloop")


@dataclass(frozen=True)
class State:
    version: int | None = None
    sha256: str | None = None
    previous_version: int | None = None
    previous_sha256: str | None = None
    sequence: int = 0
    """Of the newest release that was taken or refused."""
    held: bool = False
    """Rolled back by hand: releases are ignored."""
    damaged: bool = False
    """The disk lost a bundle, so the release `sequence` may be fetched again."""
    crashes: int = 0
    """Starts of the current bundle that began and never finished."""
    problem: str | None = None
    """Why the device gave up a bundle. The next new bundle clears it."""
    refused: str | None = None
    """The SHA-256 of the last bundle that fitted the wearer worse than another, or came late."""
    refusal: str | None = None
    """The same in words."""

    @property
    def settled(self) -> int:
        """The newest release that the device has no further use for."""
        return max(0, self.sequence - (self.damaged or self.version is None))

    def wants(self, release: Release) -> bool:
        return release.sequence > self.settled and not (self.held and self.version is not None)

    def stepped_back(self, problem: str) -> "State":
        return State(
            self.previous_version,
            self.previous_sha256,
            sequence=self.sequence,
            held=self.held,
            problem=problem,
            refused=self.refused,
            refusal=self.refusal,
        )


class Slots:
    def __init__(self, device_folder: Path) -> None:
        self._device_folder, self._folder = device_folder, device_folder / "bundles"
        make_folder(self._folder)
        self._state = self._folder / "slots.json"
        self._lock = FileLock(device_folder / "slots.lock")

    def state(self) -> State:
        return read_document("slots", State, self._state) if self._state.exists() else State()

    def path(self, sha256: str | None) -> Path:
        return self._folder / f"{sha256}.bundle"

    def release(self, sha256: str | None) -> Release | None:
        """That a bundle came with. Myoloop 0.1 kept none."""
        try:
            return read_document("release", Release, self._release_path(sha256))
        except (InputError, OSError):
            return None

    def install(self, release: Release, bundle: bytes) -> None:
        """Make a verified release current if it passes its self-test, or else note why not."""
        if digest(bundle) != release.sha256:
            raise CheckError(f"refused version {release.version}: it is not what the host signed")
        with self._lock:
            old = self.state()
            if not old.wants(release):
                return
            write_durably(self.path(release.sha256), bundle)
            write_durably(self._release_path(release.sha256), to_document("release", release))
            new = replace(old, sequence=release.sequence, damaged=False)
            if failure := _self_test(self.path(release.sha256)):
                new = replace(new, problem=f"version {release.version} was refused: {failure}")
            elif release.sha256 == old.sha256:
                new = replace(new, version=release.version)
            else:
                new = State(release.version, release.sha256, old.version, old.sha256, new.sequence)
            self._save(new)
            kept = {self._state.stem, new.sha256, new.previous_sha256}
            releases = filter(None, map(self.release, (new.sha256, new.previous_sha256)))
            kept |= {release.calibration for release in releases}
            for path in self._folder.iterdir():
                if path.stem not in kept:
                    path.unlink()

    def decline(self, release: Release, reason: str) -> None:
        """Pass over a release without fetching its bundle."""
        with self._lock:
            if (state := self.state()).wants(release):
                state = replace(state, refused=release.sha256, refusal=reason)
                self._save(replace(state, sequence=release.sequence))

    def give_up(self, worse: str, version: int, better: str, reason: str) -> bool:
        """Go from one bundle back to another, by SHA-256, unless the choice was made meanwhile."""
        with self._lock:
            state, release = self.state(), self.release(worse)
            chosen = state.sha256 != worse or state.held or (release and release.pinned)
            if chosen or not self.path(better).is_file():
                return False
            self._save(
                State(version, better, sequence=state.sequence, refused=worse, refusal=reason)
            )
            return True

    def start(self) -> tuple[int, Path]:
        """The version and file of the newest bundle that starts. It needs no room on the disk."""
        with self._lock:
            state = self.state()
            while state.version is not None:
                path = self.path(state.sha256)
                failure = self._try(state)
                if failure is None:
                    return state.version, path
                damaged = (
                    state.damaged or not path.is_file() or digest(path.read_bytes()) != state.sha256
                )
                problem = f"version {state.version} failed to start: {failure}"
                state = replace(state.stepped_back(problem), damaged=damaged)
                _log.warning(problem)
                with suppress(InputError):
                    self._save(state)
        raise CheckError(f"{self._device_folder} has no working bundle; `myoloop sync` fetches one")

    def roll_back(self) -> None:
        with self._lock:
            state = self.state()
            if state.previous_version is None:
                raise InputError(f"{self._device_folder} has no previous bundle")
            Pipeline.load(self.path(state.previous_sha256))
            state = state.stepped_back(f"version {state.version} was rolled back by hand")
            self._save(replace(state, held=True))

    def resume(self) -> None:
        with self._lock:
            self._save(replace(self.state(), held=False))

    def note(self, problem: str | None) -> None:
        """Have the next sync tell the host of a problem elsewhere."""
        with self._lock:
            self._save(replace(self.state(), problem=problem))

    def _try(self, state: State) -> str | None:
        """Load the current bundle. A crash leaves the raised count behind for the next start."""
        if state.crashes >= _MAX_CRASHES and state.previous_version is not None:
            return f"the process died {state.crashes} times while loading it"
        with suppress(InputError):
            self._save(replace(state, crashes=state.crashes + 1))
        try:
            Pipeline.load(self.path(state.sha256))
        except InputError as error:
            return str(error).removeprefix(f"{self.path(state.sha256)}: ")
        finally:
            with suppress(InputError):
                self._save(replace(state, crashes=0))
        return None

    def _release_path(self, sha256: str | None) -> Path:
        return self.path(sha256).with_suffix(".release")

    def _save(self, state: State) -> None:
        write_durably(self._state, to_document("slots", state))


def _self_test(path: Path) -> str | None:
    """Why a bundle fails. A process of its own runs it, so that a crash cannot stop the hand."""
    command = [sys.executable, "-P", "-m", "myoloop_edge", "inspect", "--", str(path)]
    try:
        result = subprocess.run(command, capture_output=True, text=True, timeout=_SELF_TEST_S)
    except subprocess.TimeoutExpired as error:
        raise CheckError(f"the new bundle's self-test took over {_SELF_TEST_S} s") from error
    if result.returncode not in (0, 2):  # Perhaps not the bundle's fault, so it gets another try.
        raise CheckError(f"the new bundle's self-test died with status {result.returncode}")
    if result.returncode == 0:
        return None
    return result.stderr.rpartition("myoloop: error: ")[2].removeprefix(f"{path}: ").strip()
