"""What `bench accuracy --method` names: a way to get from labelled sources to a wearing's model."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

from myoloop_edge.data.recording import Recording, Signal
from myoloop_edge.dsp.features import FEATURE_SETS
from myoloop_edge.util.errors import InputError
from myoloop_host.adaptation.adapt import METHODS, adapt_within
from myoloop_host.adaptation.retrain import DEFAULT_RETRAINING, RETRAININGS, retrain
from myoloop_host.evaluation.baselines import BASELINES, Baseline
from myoloop_host.model.model import Model
from myoloop_host.new_wearer.transfer import FINE_TUNED, TRANSFERS, transfer
from myoloop_host.training.budget import TrainingBudget, using_budget
from myoloop_host.training.train import train

if TYPE_CHECKING:
    from myoloop_host.new_wearer.teacher import Teacher

NONE, RELABELLED, DELAYED = "none", "relabelled", "delayed"
NAMES = (NONE, RELABELLED, DELAYED, *METHODS, *RETRAININGS, *TRANSFERS)
_PAIRS = (
    *(f"{first}+{second}" for first in RETRAININGS for second in METHODS),
    *(f"{first}+{DEFAULT_RETRAINING}" for first in FINE_TUNED),
)


@dataclass(frozen=True, eq=False)
class Outcome:
    model: Model | Baseline
    accepted: bool = True
    reason: str = ""
    teacher: "Teacher | None" = None


@dataclass(frozen=True)
class Contender:
    steps: tuple[str, ...]
    features: str | None
    """A feature set, or a baseline."""
    network: str | None
    seed: int
    budget: TrainingBudget
    notch_hz: int | None = None

    @staticmethod
    def parse(text: str, features: str | None, network: str | None, *rest: Any) -> "Contender":
        """From `METHOD[+METHOD][@FEATURES]`. Features named here have their default network."""
        method, at, own = text.partition("@")
        if method not in (*NAMES, *_PAIRS):
            raise InputError(
                f"unknown method {method!r}; the benchmark has {', '.join(NAMES)}, "
                f"and pairs such as fine-tune+scadann and {_PAIRS[-1]}"
            )
        if at and own not in (*FEATURE_SETS, *BASELINES):
            names = ", ".join((*FEATURE_SETS, *BASELINES))
            raise InputError(f"unknown features {own!r} in {text!r}; the benchmark has {names}")
        if own in BASELINES and method not in (NONE, RELABELLED):
            raise InputError(f"{own} does not adapt; use {NONE}@{own} or {RELABELLED}@{own}")
        steps = (method,) if method in METHODS else tuple(method.split("+", 1))
        return Contender(steps, own or features, None if at else network, *rest)

    def trained(self, sources: tuple[Path, ...]) -> Model | Baseline:
        return _trained(replace(self, steps=()), sources)

    def step(
        self,
        model: Model | Baseline,
        sources: tuple[Path, ...],
        fit: Path | None,
        previous: Path | None,
        unlabelled: Callable[[], Signal] | None,
    ) -> Outcome:
        """Meet one wearing. `fit` has its labels, and `previous` those of the wearing before.

        Only the supervised methods open them. A step that lacks what it needs is skipped.
        """
        first = self.steps[0]
        if first == RELABELLED and fit:
            return Outcome(self.trained((fit,)))
        if isinstance(model, Baseline):
            return Outcome(model)
        if first in TRANSFERS and unlabelled:
            with using_budget(self.budget):
                result = transfer(
                    [Recording.load(path) for path in sources],
                    [unlabelled()],
                    method=first,
                    fine_tune=[Recording.load(fit)] if self.steps[1:] and fit else (),
                    features=self.features,
                    network=self.network,
                    notch_hz=self.notch_hz,
                    seed=self.seed,
                )
            return Outcome(result.model, True, result.reason, result.teacher)
        if first == DELAYED and previous:
            model = _retrained(model, previous, DEFAULT_RETRAINING, self.seed, self.budget)
        if first in RETRAININGS and fit:
            model = _retrained(model, fit, first, self.seed, self.budget)
        if self.steps[-1] in METHODS and unlabelled:
            adapted = adapt_within(
                self.budget, model, [unlabelled()], method=self.steps[-1], seed=self.seed
            )
            return Outcome(adapted.model, adapted.accepted, adapted.reason)
        return Outcome(model)


# One person's jobs follow each other, and share these.
@lru_cache(8)
def _trained(contender: Contender, sources: tuple[Path, ...]) -> Model | Baseline:
    recordings = [Recording.load(path) for path in sources]
    if contender.features in BASELINES:
        return Baseline(contender.features, recordings)
    features, network = contender.features, contender.network
    with using_budget(contender.budget):
        return train(
            recordings,
            features=features,
            network=network,
            notch_hz=contender.notch_hz,
            seed=contender.seed,
        )


@lru_cache(16)
def _retrained(model: Model, path: Path, method: str, seed: int, budget: TrainingBudget) -> Model:
    with using_budget(budget):
        return retrain(model, [Recording.load(path)], method=method, seed=seed)
