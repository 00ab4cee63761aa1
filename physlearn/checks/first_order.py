"""Autograd functions that have a first derivative by backward, and refuse every other.

Torch's `once_differentiable` is not enough. Its error lies on no path to the inputs, so `grad`
never meets it and takes the missing terms of a Hessian to be zero. And a solver that works outside
torch drops the tangents of forward mode without a word.
"""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor
from torch.autograd import forward_ad

from physlearn.checks.uncompiled import uncompiled


class FirstOrderFunction(torch.autograd.Function):
    """A subclass defines `forward`, which must save one of its outputs, and `adjoint`.

    A caller that skips `apply` when no gradient is needed calls `require_reverse_mode` itself.
    """

    @staticmethod
    def adjoint(
        ctx: Any, saved: Sequence[Tensor], seeds: Sequence[Tensor]
    ) -> Sequence[Tensor | None]:
        """The gradient by each argument of `forward`, from those by its outputs, the `seeds`."""
        raise NotImplementedError

    @classmethod
    def apply(cls, *arguments: Any) -> Any:
        require_reverse_mode(*arguments)
        return super().apply(*arguments)

    @classmethod
    @uncompiled
    def backward(cls, ctx: Any, *seeds: Tensor) -> tuple[Tensor | None, ...]:
        given = [seed for seed in seeds if seed is not None]
        if not given:  # The gradient has gone another way.
            return (None,) * len(ctx.needs_input_grad)
        require_reverse_mode(*given)
        saved = ctx.saved_tensors
        with torch.no_grad():
            gradients = cls.adjoint(ctx, saved, seeds)
        if not torch.is_grad_enabled():  # Backward records only under create_graph=True.
            return tuple(gradients)
        # An output leads back to every input, so no second derivative can pass the refusal by.
        outputs = [tensor for tensor in saved if tensor.grad_fn is ctx]
        if not outputs:
            raise TypeError(f"{cls.__name__}.forward must save one of its outputs for backward.")
        return tuple(
            None if gradient is None else _FinalGradient.apply(gradient, *outputs, *given)
            for gradient in gradients
        )


def require_reverse_mode(*values: Any) -> None:
    """Refuse the transforms of `torch.func`, and any of `values` that is dual or vectorised."""
    # Torch has no public test for its transforms, or for the batches of `vectorize=True`.
    if torch._C._are_functorch_transforms_active():
        raise NotImplementedError(
            "A run cannot be taken through torch.func's grad, vjp, jvp, jacrev, jacfwd, hessian "
            "or vmap. Make the network a physlearn.nn.Layer, which can. Or use backward() or "
            "torch.autograd.grad, and give a batch to the protocol."
        )
    for value in values:
        if not isinstance(value, Tensor):
            continue
        if torch._C._functorch.is_legacy_batchedtensor(value):
            raise NotImplementedError(
                "A run cannot be differentiated in many directions at once. Use backward() or "
                "torch.autograd.grad on each, without `vectorize` or `is_grads_batched`."
            )
        if is_dual(value):
            raise NotImplementedError(
                "A run cannot be differentiated in forward mode. Use backward() or "
                "torch.autograd.grad, or take a finite difference of two runs."
            )


def is_dual(tensor: Tensor) -> bool:
    """Whether `tensor` has a tangent of forward mode."""
    return forward_ad._current_level >= 0 and forward_ad.unpack_dual(tensor).tangent is not None


class _FinalGradient(torch.autograd.Function):
    """`gradient` as a function of `sources` that has a value and no derivative."""

    @staticmethod
    def forward(ctx: Any, gradient: Tensor, *sources: Tensor) -> Tensor:
        return gradient.clone()

    @staticmethod
    def backward(ctx: Any, *seeds: Tensor) -> None:
        raise NotImplementedError(
            "A run cannot be differentiated twice, as a Hessian, a Hessian-vector product and "
            "a jvp all need. Only a static physlearn.nn.Layer can. Take finite differences of the "
            "gradient, or detach a gradient that is meant as a constant."
        )
