"""Trains, recalibrates, exports and evaluates. The names below are public; submodules are not."""

from myoloop_host.adaptation import Adaptation, adapt
from myoloop_host.evaluation import Evaluation, evaluate
from myoloop_host.exporting import export
from myoloop_host.model import Model
from myoloop_host.training import train

__all__ = ["Adaptation", "Evaluation", "Model", "adapt", "evaluate", "export", "train"]
