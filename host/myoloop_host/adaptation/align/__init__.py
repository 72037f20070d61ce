"""The default method: find the holds, match them to gestures, judge the match, and refit.

Whatever features the model has, everything up to the refit works on moments of the raw signal.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from myoloop_edge.data.recording import Signal
from myoloop_host.adaptation.adapt import Adaptation
from myoloop_host.adaptation.align.matchers import MATCHERS
from myoloop_host.adaptation.align.matching import Match, Search
from myoloop_host.adaptation.align.observation import observe
from myoloop_host.adaptation.align.picking import pick_gestures
from myoloop_host.adaptation.align.refitting import refit
from myoloop_host.adaptation.align.verdict import Verdict, judge
from myoloop_host.model.feature_design import with_mains_notches
from myoloop_host.model.model import Model
from myoloop_host.training.budget import TrainingBudget

# Signal that the gestures explain this well holds little else, so nothing is picked out of it.
_EXPLAINED_IF_ONLY_GESTURES = 0.3
# Leaving out any holds explains a little more. Leaving out other activity explains this much more.
_EXPLAINED_BY_PICKING = 0.1


@dataclass(frozen=True, eq=False)
class Alignment:
    """What was found of a wearing, whether or not it is to be believed."""

    model: Model
    """The model that was searched with: the given one, with today's filter."""
    search: Search
    match: Match
    verdict: Verdict


def recalibrate(
    model: Model, signals: Sequence[Signal], seed: int, budget: TrainingBudget
) -> Adaptation:
    found = align(model, signals, seed)
    if isinstance(found, Verdict):
        return concluded(model, found)
    if found.verdict.accepted:
        model = refit(found.model, found.search, found.match, seed, budget)
    return concluded(model, found.verdict)


def align(model: Model, signals: Sequence[Signal], seed: int) -> Alignment | Verdict:
    """How the band sits and which hold is which gesture; or only why there is nothing to match."""
    model = replace(model, settings=with_mains_notches(model.settings))
    observation = observe(model, signals, seed)
    if isinstance(observation, str):
        return Verdict(outcome=observation)
    whole = _matched(model, Search.of(model, observation), picked=False)
    if whole.verdict.accepted and whole.match.explained >= _EXPLAINED_IF_ONLY_GESTURES:
        return whole
    if (search := pick_gestures(whole.search, whole.match.placement.flipped)) is None:
        return whole
    picked = _matched(model, search, picked=True)
    clearly_better = picked.match.explained >= whole.match.explained + _EXPLAINED_BY_PICKING
    return picked if picked.verdict.accepted and clearly_better else whole


def concluded(model: Model, verdict: Verdict) -> Adaptation:
    reason = verdict.reason(len(model.gestures))
    return Adaptation(model, verdict.accepted, reason, verdict.details())


def _matched(model: Model, search: Search, *, picked: bool) -> Alignment:
    match = search.best(MATCHERS)
    return Alignment(model, search, match, judge(search, match, model.gestures, picked=picked))
