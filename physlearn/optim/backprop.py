"""The exact gradient, behind the interface of the physical rules."""

from collections.abc import Sequence
from contextlib import ExitStack

import torch
from torch import Tensor

from physlearn.errors import InputError
from physlearn.nn.model import Model, Protocols, Run
from physlearn.optim.costs import error_and_time, mean_square
from physlearn.optim.supervised import SupervisedRule


class Backprop(SupervisedRule):
    """Autograd with the same cost and step as `EqProp`: by default, Adam on the logarithm.

    The arguments are those of `SupervisedRule`. What a bond reads, with any `noise`, is its own
    entry of the batch's gradient.
    """

    def backward(self, loss: Tensor) -> None:
        with ExitStack() as hooks:
            for tensor in self._reachable(loss):
                hooks.enter_context(tensor.register_hook(self._read))
            loss.backward()

    @torch.enable_grad()
    def free_runs(self, model: Model, protocol: Protocols) -> Sequence[Run]:
        return super().free_runs(model, protocol)

    def signals_from(
        self, model: Model, free: Run, goal: Tensor, names: list[str]
    ) -> tuple[Tensor, dict[str, Tensor]]:
        parameters = self.named_parameters(model)
        for name, parameter in parameters.items():
            if not parameter.requires_grad:
                raise InputError(f"Autograd cannot reach {name}. Call {name}.requires_grad_().")
        tensors = list(parameters.values())
        with torch.enable_grad():
            if not free.response.requires_grad:  # It was made where gradients were off.
                free = model.run(free.loading)
            costs = mean_square(self.cost, *error_and_time(free, goal))
            # The runs of a list share the graph of the model's constants.
            gradients = torch.autograd.grad(
                costs.sum(), tensors, retain_graph=True, materialize_grads=True
            )
        return costs.detach(), dict(zip(parameters, map(self._read, gradients), strict=True))

    def _read(self, gradient: Tensor) -> Tensor:
        return gradient if gradient is None else self.measured(gradient[None])[0]
