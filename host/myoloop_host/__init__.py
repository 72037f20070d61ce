"""Trains, recalibrates, exports and evaluates. The names below are public; submodules are not."""

from myoloop_host.adaptation import Adaptation, adapt
from myoloop_host.baselines import Baseline
from myoloop_host.evaluation import Evaluation, evaluate
from myoloop_host.exporting import export
from myoloop_host.model import Model
from myoloop_host.retraining import retrain
from myoloop_host.training import train
from myoloop_host.transferring import Transfer, transfer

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
