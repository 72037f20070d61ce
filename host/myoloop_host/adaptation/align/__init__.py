"""The default method: find the holds, match them to gestures, judge the match, and refit.

Whatever features the model has, everything up to the refit works on moments of the raw signal.
"""

from collections.abc import Sequence

from myoloop_edge.data.recording import Signal
from myoloop_host.adaptation.adapt import Adaptation
from myoloop_host.adaptation.align.matchers import MATCHERS
from myoloop_host.adaptation.align.matching import Search
from myoloop_host.adaptation.align.observation import observe
from myoloop_host.adaptation.align.refitting import refit
from myoloop_host.adaptation.align.verdict import Verdict, judge
from myoloop_host.model.model import Model
from myoloop_host.training.budget import FULL_BUDGET, TrainingBudget


def recalibrate(
    model: Model, signals: Sequence[Signal], seed: int, budget: TrainingBudget = FULL_BUDGET
) -> Adaptation:
    observation = observe(model, signals, seed)
    if isinstance(observation, str):
        return concluded(model, Verdict(outcome=observation))
    search = Search.of(model, observation)
    match = search.best(MATCHERS)
    verdict = judge(search, match, model.gestures)
    if verdict.accepted:
        model = refit(model, search, match, seed, budget)
    return concluded(model, verdict)


def concluded(model: Model, verdict: Verdict) -> Adaptation:
    reason = verdict.reason(len(model.gestures))
    return Adaptation(model, verdict.accepted, reason, verdict.details())
