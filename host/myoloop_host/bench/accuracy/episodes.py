"""The protocols: which recordings give labels, and which wearings are then adapted to."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from myoloop_edge.util.errors import InputError
from myoloop_host.bench.accuracy.people import Subject
from myoloop_host.util.subjects import WearingFiles

PROTOCOLS = {
    "wearings": "train on the first wearing, and start each later one from that model",
    "sequential": "train on the first wearing, and carry the model from each wearing to the next",
    "others": "for each wearing, train on the person's other wearings",
    "people": "for each person, train on other people's first wearings",
}


@dataclass(frozen=True)
class Episode:
    """One training, and the wearings of one person that follow it."""

    set_name: str
    subject: str
    sources: tuple[Path, ...]
    wearings: tuple[WearingFiles, ...]
    chained: bool


@dataclass(frozen=True)
class Protocol:
    name: str = "wearings"
    subjects: int | None = None
    wearings: int | None = None
    sources: int = 8

    def episodes(self, everyone: Sequence[Subject], chain: bool = False) -> Iterator[Episode]:
        """With `chain`, no later wearing is skipped, and each starts from the one before."""
        for set_name in dict.fromkeys(person.set_name for person in everyone):
            people = [person for person in everyone if person.set_name == set_name]
            for index, subject in enumerate(people[: self.subjects]):
                later = subject.wearings[1:] if chain else subject.tasks
                others = [*people[index + 1 :], *people[:index]]
                for sources, wearings in self._plans(subject, later, others):
                    if not (sources and wearings):
                        raise InputError(
                            f"the {self.name} protocol finds nothing to train or to test on "
                            f"for {set_name}/{subject.name}"
                        )
                    fits = tuple(wearing.fit for wearing in sources[: self.sources])
                    chained = chain or self.name == "sequential"
                    yield Episode(set_name, subject.name, fits, tuple(wearings), chained)

    def _plans(
        self, subject: Subject, later: list[WearingFiles], others: list[Subject]
    ) -> list[tuple[list[WearingFiles], list[WearingFiles]]]:
        first = subject.wearings[:1]
        tested = [wearing for wearing in first if wearing.test.is_file()]
        targets = [*tested, *later][: self.wearings]
        if self.name == "people":
            return [([person.wearings[0] for person in others], targets)]
        if self.name == "others":
            return [
                ([wearing for wearing in first + later if wearing != own], [own]) for own in targets
            ]
        return [(first, (tested if self.name == "sequential" else []) + later[: self.wearings])]
