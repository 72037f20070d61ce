"""One person's part in a contest: the unit of work, and of resuming."""

import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from myoloop_edge.data.recording import Recording
from myoloop_edge.util.errors import InputError
from myoloop_host.bench.accuracy.people import Subject
from myoloop_host.bench.papers.contests import CONTESTS, Contest, Entry, Score, Wearing
from myoloop_host.bench.papers.preparing import one_repetition, turning_back
from myoloop_host.training.budget import TrainingBudget, using_budget
from myoloop_host.training.train import train

AS_WORN, TURNED = "as-worn", "turned"
_RESULT_VERSION = 1


@dataclass(frozen=True)
class Trial:
    paper: str
    placement: str
    set_name: str
    person: int
    """The place of the person's folder in the set, from 0."""
    entry: Entry
    budget: TrainingBudget

    def run(self) -> list[Score]:
        with using_budget(self.budget):
            return list(CONTESTS[self.paper].scores(self.entry))

    def key(self) -> str:
        """Of the recordings as prepared, so that where no band was turned one trial serves both."""
        entry = self.entry
        numbers = [one.number for one in entry.targets]
        facts = (_RESULT_VERSION, self.paper, self.budget, entry.seed, numbers)
        digest = hashlib.sha256(repr(facts).encode())
        for one in (*entry.sources, *(part for w in entry.targets for part in (w.fit, w.test))):
            signal = one.signal
            facts_of_one = (signal.rate_hz, signal.layout, signal.scale, signal.envelope)
            digest.update(repr((facts_of_one, signal.emg.shape, one.gestures)).encode())
            digest.update(signal.emg.tobytes())
            digest.update(b"" if one.label is None else one.label.tobytes())
        return digest.hexdigest()[:32]


@dataclass(frozen=True)
class Plan:
    """Which trials to run. A limit of None leaves the contest's own."""

    placements: Sequence[str]
    subjects: int | None
    sources: int | None
    seed: int
    budget: TrainingBudget

    def trials(self, paper: str, people: Sequence[Subject]) -> Iterator[Trial]:
        """For the people of one set, in the order of their folders."""
        contest = CONTESTS[paper]
        for index, person in enumerate(people[: self.subjects]):
            entry = self._entry(contest, person, [*people[index + 1 :], *people[:index]])
            for placement in [AS_WORN] if contest.scarce_labels else self.placements:
                placed = _turned_back(entry) if placement == TURNED else entry
                yield Trial(paper, placement, person.set_name, index, placed, self.budget)

    def _entry(self, contest: Contest, person: Subject, others: Sequence[Subject]) -> Entry:
        most = min(self.sources or contest.sources, contest.sources)
        if contest.across_people:
            sources, targets = [one.wearings[0] for one in others[:most]], person.wearings
        else:
            sources = person.wearings[:-1][:most]
            targets = person.wearings[len(sources) :]
        if not sources:
            raise InputError(f"there is nothing to train on for {person.set_name}/{person.name}")
        prepare = one_repetition if contest.scarce_labels else lambda recording: recording
        return Entry(
            tuple(prepare(Recording.load(one.fit)) for one in sources),
            tuple(
                Wearing(one.number, prepare(Recording.load(one.fit)), Recording.load(one.test))
                for one in targets[: contest.targets]
            ),
            self.seed,
        )


def _turned_back(entry: Entry) -> Entry:
    """Every band sits as the first source's does. A test part is turned as its fit part is."""
    first, *others = entry.sources
    reference = train([first])

    def turned(*parts: Recording) -> list[Recording]:
        turn = turning_back(reference, parts[0].signal)
        return [replace(part, signal=turn(part.signal)) for part in parts]

    return Entry(
        (first, *(turned(one)[0] for one in others)),
        tuple(Wearing(one.number, *turned(one.fit, one.test)) for one in entry.targets),
        entry.seed,
    )
