"""A model that may hold ordinary torch layers too: which parts are physical, and which learn."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from torch import Tensor
from torch.nn import Module, Parameter
from torch.optim import Optimizer

from physlearn.nn.model import Model
from physlearn.nn.network import Network
from physlearn.optim import HardwareRule
from physlearn.optim.bounds import changeable


def materials_in(model: Module) -> dict[str, Model]:
    """Each physical model, by the prefix of its tensors' names: "" for `model` itself."""
    found: dict[str, Model] = {}
    for name, module in model.named_modules():
        if isinstance(module, Model) and not any(name.startswith(outer) for outer in found):
            found[f"{name}." if name else ""] = module
    return found


def networks_in(model: Module) -> dict[str, Network]:
    return {prefix: x for prefix, x in materials_in(model).items() if isinstance(x, Network)}


def digital_parameters(model: Module) -> list[Parameter]:
    """Those that belong to no physical model, and are not frozen."""
    physical = {id(p) for material in materials_in(model).values() for p in material.parameters()}
    return [p for p in model.parameters() if p.requires_grad and id(p) not in physical]


def learning_entries(optimizer: Optimizer, tensor: Tensor, group: dict[str, Any]) -> Tensor:
    """True for the entries that can change: those that are finite, not masked out and not dead."""
    entries = changeable(tensor, group)
    if isinstance(optimizer, HardwareRule):
        return entries & optimizer.learning(tensor).to(tensor.device)
    return entries


@contextmanager
def evaluating(model: Module) -> Iterator[None]:
    """Dropout is off, and a BatchNorm learns nothing from data that are not for training."""
    modes = {module: module.training for module in model.modules()}
    model.eval()
    try:
        yield
    finally:
        for module, mode in modes.items():
            module.training = mode
