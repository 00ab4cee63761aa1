"""The checked arguments of a model that lives on a graph."""

from typing import Any

import torch
from torch import Tensor
from torch.nn import Parameter

from physlearn.errors import InputError
from physlearn.geometry.arrays import as_floats
from physlearn.geometry.graph import Graph
from physlearn.nn.gradients import starting_value


def require_graph(graph: Any) -> Graph:
    if not isinstance(graph, Graph):
        raise InputError(f"graph is a {type(graph).__name__}. Pass a physlearn.Graph.")
    return graph


def one_for_each(values: Any, name: str, count: int, things: str) -> Tensor:
    """One number or `count` of them, as a new float64 tensor [count]."""
    array = as_floats(starting_value(values, name), name)
    if array.shape not in ((), (count,)):
        raise InputError(
            f"{name} has shape {list(array.shape)}. "
            f"Give one number, or one for each of the {count} {things}."
        )
    return torch.from_numpy(array).expand(count).clone()


def positive_parameter(values: Any, name: str, count: int, things: str) -> Parameter:
    """As `one_for_each`, for a constant that must be positive and finite."""
    tensor = one_for_each(values, name, count, things)
    for (index,) in (~((tensor > 0) & tensor.isfinite())).nonzero()[:1].tolist():
        raise InputError(f"{name}[{index}] is {tensor[index]:g}. Make it positive and finite.")
    return Parameter(tensor)
