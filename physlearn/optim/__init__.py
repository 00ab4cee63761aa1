"""Learning rules as torch optimisers. `estimate` is to a rule what `backward` is to SGD."""

from physlearn.optim.backprop import Backprop
from physlearn.optim.costs import tracking_error
from physlearn.optim.coupled_learning import CoupledLearning
from physlearn.optim.directed_aging import DirectedAging
from physlearn.optim.eqprop import EqProp
from physlearn.optim.hardware import HardwareRule
from physlearn.optim.positive import keep_positive
from physlearn.optim.pruning import Pruning
from physlearn.optim.rest_length_aging import RestLengthAging
from physlearn.optim.rule import Rule
from physlearn.optim.supervised import SupervisedRule

__all__ = [
    "Backprop",
    "CoupledLearning",
    "DirectedAging",
    "EqProp",
    "HardwareRule",
    "Pruning",
    "RestLengthAging",
    "Rule",
    "SupervisedRule",
    "keep_positive",
    "tracking_error",
]
