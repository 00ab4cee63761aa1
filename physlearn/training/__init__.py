"""Training in Lightning: a module for any model and task, with its tasks and callbacks."""

from importlib import import_module
from typing import Any

from physlearn.training.callbacks.alignment import GradientAlignment
from physlearn.training.callbacks.monitor import Monitor
from physlearn.training.callbacks.network import NetworkMonitor
from physlearn.training.callbacks.progress import Progress
from physlearn.training.learner import Learner
from physlearn.training.predictor import Predictor
from physlearn.training.tasks import (
    Aging,
    Classification,
    DynamicModuli,
    LinearMap,
    PoissonRatio,
    Prune,
    Regression,
    Renewal,
    StressStrain,
    Supervised,
    Task,
    Tracking,
    prony_spectrum,
)

_IN_RUNS = ("Result", "compare", "fit", "load_config")

__all__ = [
    "Aging",
    "Classification",
    "DynamicModuli",
    "GradientAlignment",
    "Learner",
    "LinearMap",
    "Monitor",
    "NetworkMonitor",
    "PoissonRatio",
    "Predictor",
    "Progress",
    "Prune",
    "Regression",
    "Renewal",
    "Result",
    "StressStrain",
    "Supervised",
    "Task",
    "Tracking",
    "compare",
    "fit",
    "load_config",
    "prony_spectrum",
]


def __getattr__(name: str) -> Any:
    """`physlearn.runs` stands on this package, so its names are fetched only when asked for."""
    if name in _IN_RUNS:
        return getattr(import_module("physlearn.runs"), name)
    raise AttributeError(f"module 'physlearn.training' has no attribute {name!r}")
