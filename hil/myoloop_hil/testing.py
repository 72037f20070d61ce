"""What the `myoloop_hil` fixture gives a test."""

from collections.abc import Iterable
from pathlib import Path

import pytest

from myoloop_edge.data.recording import Recording
from myoloop_edge.util.files import PathLike
from myoloop_hil.harness import Harness, NothingToRun
from myoloop_hil.results import Result
from myoloop_hil.scenario import find_scenarios, parse_scenario


class Bench:
    """A failed check fails the test, unless `check` is False. If nothing can run, it skips."""

    def __init__(self, harness: Harness) -> None:
        self._harness = harness

    def replay(
        self,
        bundle: PathLike,
        recording: PathLike | Recording,
        *,
        check: bool = True,
        **keys: object,
    ) -> Result:
        """Replay one recording into the target, and check what it decides.

        Args:
            bundle: The path of the bundle to run.
            recording: A `Recording`, or the path of one.
            check: Whether a failed check fails the test.
            keys: Those of a scenario file, such as `faults`, `budgets` and `golden`.

        Returns:
            The result, with its `status`, `checks` and `metrics`.

        Raises:
            InputError: A key or its value cannot be used.
        """
        values = {**keys, "bundle": bundle, "recordings": [recording]}
        results = self._harness.run([parse_scenario(values, "replay", Path())], None, None)
        return _checked(results, check)[0]

    def scenario(
        self,
        where: PathLike,
        bundle: PathLike | None = None,
        recording: PathLike | Recording | None = None,
        *,
        check: bool = True,
    ) -> list[Result]:
        """Run scenarios on the target, as `myoloop hil BUNDLE REC --scenario WHERE` does.

        Args:
            where: A scenario file, a folder of them, "standard" or "standard/NAME".
            bundle: The path of the bundle to run, as BUNDLE.
            recording: A `Recording` or the path of one, as REC.
            check: Whether a failed check fails the test.

        Returns:
            A result for each replay, with its `status`, `checks` and `metrics`.

        Raises:
            InputError: A scenario cannot be found or read.
        """
        results = self._harness.run(
            find_scenarios(where if isinstance(where, str) else Path(where)),
            None if bundle is None else Path(bundle),
            recording if isinstance(recording, Recording | None) else Path(recording),
        )
        return _checked(results, check)


def _checked(running: Iterable[Result], check: bool) -> list[Result]:
    try:
        results = list(running)
    except NothingToRun as error:
        pytest.skip(str(error))
    if check and (failed := [str(result) for result in results if result.failures]):
        pytest.fail("\n".join(failed), pytrace=False)
    return results
