"""What is done to a model and what is asked of it. A new task is one subclass of `Task`."""

from physlearn.training.tasks.aging import Aging
from physlearn.training.tasks.classification import Classification
from physlearn.training.tasks.linear_map import LinearMap
from physlearn.training.tasks.moduli import DynamicModuli
from physlearn.training.tasks.poisson import PoissonRatio
from physlearn.training.tasks.prune import Prune
from physlearn.training.tasks.regression import Regression
from physlearn.training.tasks.renewal import Renewal
from physlearn.training.tasks.spectra import prony_spectrum
from physlearn.training.tasks.stress_strain import StressStrain
from physlearn.training.tasks.supervised import Supervised
from physlearn.training.tasks.task import Task
from physlearn.training.tasks.tracking import Tracking

__all__ = [
    "Aging",
    "Classification",
    "DynamicModuli",
    "LinearMap",
    "PoissonRatio",
    "Prune",
    "Regression",
    "Renewal",
    "StressStrain",
    "Supervised",
    "Task",
    "Tracking",
    "prony_spectrum",
]
