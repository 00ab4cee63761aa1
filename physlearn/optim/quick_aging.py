"""The update of `DirectedAging` in NumPy, to keep up with `nn.quick_cycles`.

It rounds just as the usual step does, so `age` and a Trainer end on the same bits.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from physlearn.checks.arrays import Floats
from physlearn.checks.ranges import LEAST_VALUE
from physlearn.optim.rule import Group


class Aged(NamedTuple):
    """k or γ, with its group's settings."""

    parameter: Tensor
    values: Floats  # in the parameter's own memory
    learns: np.ndarray
    rate: float
    lower: float
    upper: float

    @classmethod
    def of(cls, parameter: Tensor, learns: Tensor, group: Group) -> "Aged":
        values, (lower, upper) = parameter.detach().numpy(), group["bounds"]
        learning = learns.numpy() & (values < math.inf)
        return cls(parameter, values, learning, float(group["lr"]), lower or 0.0, upper or math.inf)


def age_through(squared_tensions: Iterator[Floats], aged: list[Aged], progress: Group) -> None:
    """Age by one cycle for each ∫ t² dτ, and count it in `progress`.

    It stops short of a value that is out of bounds or too small, which the usual step must handle.
    """
    signals = []
    if any((each.values < each.lower).any() for each in aged):
        return
    try:
        for square in squared_tensions:
            # The stretch is t/k, and the creep rate t/γ.
            signals = [square * np.square(1 / each.values) for each in aged]
            proposals = [
                (each.values * _exp(-each.rate * signal)).clip(each.lower, each.upper)
                for each, signal in zip(aged, signals, strict=True)
            ]
            if not all(proposal.min() >= LEAST_VALUE for proposal in proposals):
                break
            for each, proposal in zip(aged, proposals, strict=True):
                np.copyto(each.values, proposal, where=each.learns)
            progress["cycles"] += 1
    finally:
        for each, signal in zip(aged, signals, strict=False):
            torch.autograd.graph.increment_version(each.parameter)
            each.parameter.grad = torch.from_numpy(signal)


def _exp(values: Floats) -> Floats:
    return torch.from_numpy(values).exp_().numpy()  # NumPy's own differs in the last bit.
