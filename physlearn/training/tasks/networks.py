"""What tasks need to know of the kind of a model."""

from typing import Any

import torch

from physlearn.errors import InputError
from physlearn.nn.mechanical import MechanicalNetwork
from physlearn.nn.network import Network


def require_mechanical(model: Any, task: Any) -> None:
    """Refuse a model that has no moduli, or whose constants are out of range."""
    if not isinstance(model, MechanicalNetwork):
        raise InputError(
            f"{type(task).__name__} cannot train a {type(model).__name__}. Pass a "
            "MaxwellNetwork(graph) or a SpringNetwork(graph), or use a task such as Tracking."
        )
    model.check()


@torch.no_grad()
def is_static(model: Any) -> bool:
    """Whether `model` is a network that has no dashpots and no drag, and so no rates."""
    return isinstance(model, Network) and model.system().is_static
