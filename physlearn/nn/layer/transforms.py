"""Takes a function that only plain autograd can differentiate through `torch.func`.

The transforms see one opaque operation, `_Lifted`. Its rules for backward, forward mode and `vmap`
are that same operation on other functions, which plain autograd derives from the first. So any
derivative is right, or raises, exactly as it does under plain autograd.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor

from physlearn.checks.first_order import is_dual
from physlearn.checks.uncompiled import uncompiled
from physlearn.nn.junction import mark_as_derivative


def is_transformed(*tensors: Tensor) -> bool:
    """Whether a transform of `torch.func` is running, or any tensor is dual."""
    return torch._C._are_functorch_transforms_active() or any(map(is_dual, tensors))


def lifted(function: Callable[..., Tensor], *tensors: Tensor) -> Tensor:
    """`function(*tensors)`. It must map over any leading axes of the first tensor."""
    return _call(_Given(function, tuple(map(_may_vary, tensors))), *tensors)[0]


def _call(function: "_Function", *tensors: Tensor) -> tuple[Tensor, ...]:
    if isinstance(function, _Given) and not is_transformed(*tensors):
        # Beneath the last `vmap` it joins the caller's own graph, where a rule can claim its runs.
        return (function.function(*tensors),)
    return _Lifted.apply(function, *tensors)


def _may_vary(tensor: Tensor) -> bool:
    # A tensor that a transform has wrapped does not say whether an outer one differentiates by it.
    wrapped = torch._C._functorch.is_functorch_wrapped_tensor(tensor)
    return tensor.is_floating_point() and (wrapped or tensor.requires_grad or is_dual(tensor))


class _Graph(NamedTuple):
    leaves: list[Tensor]  # one for each input
    outputs: Sequence[Tensor]


class _Function(ABC):
    """It keeps the graph of its last call, so a Jacobian's rows share one forward pass.

    Attributes:
        varied: For each input, whether there are derivatives by it.
    """

    def __init__(self, varied: tuple[bool, ...]) -> None:
        self.varied = varied
        self._last: _Graph | None = None

    @abstractmethod
    def _record(self, tensors: Sequence[Tensor]) -> _Graph: ...

    @uncompiled
    def graph(self, tensors: Sequence[Tensor]) -> _Graph:
        last = self._last
        if last is None or not all(map(torch.equal, last.leaves, tensors)):
            with torch.inference_mode(False), torch.enable_grad():
                last = self._last = self._record(tensors)
        return last

    def only_varied(self, each: Sequence[Any]) -> list[Any]:
        return [item for item, varied in zip(each, self.varied, strict=True) if varied]


class _Given(_Function):
    def __init__(self, function: Callable[..., Tensor], varied: tuple[bool, ...]) -> None:
        super().__init__(varied)
        self.function = function

    def _record(self, tensors: Sequence[Tensor]) -> _Graph:
        leaves = [_leaf(*each) for each in zip(tensors, self.varied, strict=True)]
        return _Graph(leaves, [self.function(*leaves)])


class _Derivative(_Function):
    """Its inputs are those of `parent`, and then `count` directions."""

    def __init__(self, parent: _Function, count: int) -> None:
        super().__init__(parent.varied + (True,) * count)
        self.parent = parent

    @abstractmethod
    def _along(self, graph: _Graph, directions: list[Tensor]) -> Sequence[Tensor]: ...

    def _record(self, tensors: Sequence[Tensor]) -> _Graph:
        split = len(self.parent.varied)
        graph, directions = self.parent.graph(tensors[:split]), list(map(_leaf, tensors[split:]))
        return _Graph(graph.leaves + directions, self._along(graph, directions))


class _Pullback(_Derivative):
    """From a seed for each output to the gradient by each varied input."""

    def _along(self, graph: _Graph, directions: list[Tensor]) -> Sequence[Tensor]:
        return _gradients(graph.outputs, self.parent.only_varied(graph.leaves), directions)


class _Pushforward(_Derivative):
    """From a tangent for each varied input to that of each output."""

    def _along(self, graph: _Graph, directions: list[Tensor]) -> Sequence[Tensor]:
        # The pullback is linear in its seeds, so its own pullback by them is the transpose.
        seeds = [_leaf(torch.ones_like(output)) for output in graph.outputs]
        pulled = _gradients(graph.outputs, self.parent.only_varied(graph.leaves), seeds)
        return _gradients(pulled, seeds, directions)


class _Lifted(torch.autograd.Function):
    @staticmethod
    def forward(function: _Function, *tensors: Tensor) -> tuple[Tensor, ...]:
        return tuple(output.detach().clone() for output in function.graph(tensors).outputs)

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: Any) -> None:
        ctx.function, *tensors = inputs
        ctx.save_for_backward(*tensors)
        ctx.save_for_forward(*tensors)
        mark_as_derivative(ctx)

    @staticmethod
    def backward(ctx: Any, *seeds: Tensor) -> tuple[Tensor | None, ...]:
        found = iter(_Lifted.apply(_Pullback(ctx.function, len(seeds)), *ctx.saved_tensors, *seeds))
        return None, *(next(found) if varied else None for varied in ctx.function.varied)

    @staticmethod
    def jvp(ctx: Any, _: None, *tangents: Tensor) -> tuple[Tensor, ...]:
        given = ctx.function.only_varied(tangents)
        return _Lifted.apply(_Pushforward(ctx.function, len(given)), *ctx.saved_tensors, *given)

    @staticmethod
    def vmap(info: Any, axes: Sequence[int | None], function: _Function, *tensors: Tensor) -> Any:
        _, first, *others = axes
        if isinstance(function, _Given) and first is not None and set(others) <= {None}:
            return _call(function, tensors[0].movedim(first, 0), *tensors[1:]), (0,)

        def row(index: int) -> tuple[Tensor, ...]:
            pairs = zip(tensors, axes[1:], strict=True)
            return _call(function, *(x if a is None else x.select(a, index) for x, a in pairs))

        outputs = tuple(map(torch.stack, zip(*map(row, range(info.batch_size)), strict=True)))
        return outputs, (0,) * len(outputs)


def _leaf(tensor: Tensor, varied: bool = True) -> Tensor:
    return tensor.detach().clone().requires_grad_(varied)


def _gradients(
    outputs: Sequence[Tensor], inputs: Sequence[Tensor], seeds: Sequence[Tensor]
) -> Sequence[Tensor]:
    pairs = [each for each in zip(outputs, seeds, strict=True) if each[0].requires_grad]
    if not pairs:
        return [torch.zeros_like(tensor) for tensor in inputs]
    outputs, seeds = zip(*pairs, strict=True)
    return torch.autograd.grad(outputs, inputs, seeds, create_graph=True, materialize_grads=True)
