"""Trains, recalibrates, exports and evaluates. The names below are public; submodules are not."""

from myoloop_host.adaptation.adapt import Adaptation, adapt
from myoloop_host.adaptation.retrain import retrain
from myoloop_host.evaluation.baselines import Baseline
from myoloop_host.evaluation.evaluate import evaluate
from myoloop_host.evaluation.scores import Evaluation
from myoloop_host.model.exporting import export
from myoloop_host.model.model import Model
from myoloop_host.new_wearer.transfer import Transfer, transfer
from myoloop_host.training.train import train

__all__ = [
    "Adaptation",
    "Baseline",
    "Evaluation",
    "Model",
    "Transfer",
    "adapt",
    "evaluate",
    "export",
    "retrain",
    "train",
    "transfer",
]
