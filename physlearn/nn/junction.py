"""The node of the autograd graph at which backward may leave the adjoint for another way.

A run's response passes through a `Junction`. Backward normally goes straight on, to the adjoint.
But a physical rule can `claim` the junction, and its nudged runs then give the gradients. And under
`create_graph`, a static run takes a way that can be differentiated again.

A claim is written on the node itself, so it holds on whichever thread runs backward, and for this
one graph alone.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import torch
from torch import Tensor

from physlearn.checks.uncompiled import uncompiled
from physlearn.engines.adjoint import physics_of
from physlearn.errors import InputError

# A physical rule, as `SupervisedRule.gradients`.
Nudger = Callable[..., tuple[dict[str, Tensor], Tensor | None]]
Gradients = Sequence[Tensor | None]


class Detour(ABC):
    """The other ways back from a junction. Each gives the gradients by its drive and constants."""

    @abstractmethod
    def check_nudge(self) -> None:
        """Refuse, before backward starts, a gradient that nudged runs could not give."""

    @abstractmethod
    def by_nudge(self, nudger: Nudger, seed: Tensor, saved: Sequence[Tensor]) -> Gradients:
        """`saved` is the drive, the constants, and then what was `kept`."""

    def differentiably(self, seed: Tensor, saved: Sequence[Tensor]) -> Gradients | None:
        """None if the adjoint is the only way."""
        return None


class Junction(torch.autograd.Function):
    """`values` themselves, as a function of `inputs`: the drive, and the model's constants."""

    @staticmethod
    def forward(
        ctx: Any, detour: Detour, kept: Sequence[Tensor], values: Tensor, *inputs: Tensor
    ) -> Tensor:
        ctx.detour, ctx.nudger, ctx.count = detour, None, len(inputs)
        ctx.save_for_backward(*inputs, *kept)
        ctx.set_materialize_grads(False)
        return values.clone()

    @staticmethod
    @uncompiled
    def backward(ctx: Any, seed: Tensor | None) -> tuple[Tensor | None, ...]:
        gradients = None
        if seed is not None and ctx.nudger is not None:
            if not seed.isfinite().all():
                raise InputError(
                    "The loss's gradient by the network's outputs is not all finite, so it is no "
                    "nudge. Look for NaN in the targets, or for a root or a logarithm of zero."
                )
            gradients = ctx.detour.by_nudge(ctx.nudger, seed, ctx.saved_tensors)
        elif seed is not None and torch.is_grad_enabled():
            gradients = ctx.detour.differentiably(seed, ctx.saved_tensors)
        if gradients is None:
            return None, None, seed, *[None] * ctx.count
        return None, None, None, *gradients


def mark_as_derivative(node: Any) -> None:
    """Say that this node differentiates a run. Its inputs are the drive, and then the constants."""
    node.differentiates_a_run = True


@contextmanager
def claim(loss: Tensor, trained: Sequence[Tensor], nudger: Nudger) -> Iterator[None]:
    """Give `nudger` each run behind `loss` whose constants come from any of the `trained`."""
    ids, claimed = {id(tensor) for tensor in trained}, []

    def behind(node: Any) -> Sequence[Any]:
        edges = _edges(node)
        if _is_junction(node) and _leads_to(edges[2:], ids):
            claimed.append(node)
            return edges[1:]
        if _leads_to(physics_of(node), ids):
            raise InputError(
                "The loss reads more of a run than its outputs, such as a tension, a stress, a "
                "displacement or its state, and no nudge can express that. Make what it reads a "
                "target and use `out.output`, or train by autograd with loss.backward()."
            )
        if hasattr(node, "differentiates_a_run") and _leads_to(edges[1:], ids):
            raise InputError(
                "The loss holds a derivative of a layer, or a value that came with one, from "
                "torch.func or `create_graph`. No nudge can express that. Take a difference of two "
                "outputs in its place, or train by autograd with loss.backward()."
            )
        if type(node).__name__ == "CheckpointFunctionBackward":
            raise InputError(
                "A rule cannot see the runs inside a reentrant checkpoint. "
                "Give torch.utils.checkpoint use_reentrant=False."
            )
        return edges

    for _ in _walk([loss.grad_fn], behind):
        pass
    if not claimed:
        raise InputError(
            "The loss comes from no run of the rule's network. Build the rule on the parameters "
            "of the network in your model, and compute the loss with gradients enabled."
        )
    for node in claimed:
        node.detour.check_nudge()
    try:
        for node in claimed:
            node.nudger = nudger
        yield
    finally:
        for node in claimed:
            node.nudger = None


def _is_junction(node: Any) -> bool:
    return isinstance(getattr(node, "detour", None), Detour)


def _edges(node: Any) -> list[Any]:
    """The node behind each of its inputs that is a tensor, or None."""
    return [earlier for earlier, _ in node.next_functions]


def _leads_to(nodes: Sequence[Any], ids: set[int]) -> bool:
    """Whether any leaf with one of these ids lies behind `nodes`, and not behind another run."""

    def behind(node: Any) -> Sequence[Any]:
        return () if _is_junction(node) or physics_of(node) else _edges(node)

    return any(id(getattr(node, "variable", None)) in ids for node in _walk(nodes, behind))


def _walk(first: Sequence[Any], behind: Callable[[Any], Sequence[Any]]) -> Iterator[Any]:
    seen, waiting = {None}, list(first)
    while waiting:
        if (node := waiting.pop()) not in seen:
            seen.add(node)
            yield node
            waiting += behind(node)
