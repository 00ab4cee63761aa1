"""What the rules that descend a cost share: the task's form, and the step."""

from typing import Any

import torch
from torch import Tensor
from torch.optim.optimizer import ParamsT

from physlearn.checks.scalars import one_of
from physlearn.checks.uncompiled import uncompiled
from physlearn.errors import InputError
from physlearn.nn.junction import claim
from physlearn.nn.model import Loading, Model, Protocols, Run
from physlearn.optim.bounds import Bounds
from physlearn.optim.costs import COSTS, runs_with_goals
from physlearn.optim.hardware import HardwareRule, Levels
from physlearn.optim.rule import Group

_UPDATES = ("adam", "plain")
_BETAS = (0.9, 0.999)
# Adam's ε is relative to the typical signal, so that no choice of units changes the training.
_RELATIVE_EPS = 1e-8


class SupervisedRule(HardwareRule):
    """A rule that descends a cost, by `estimate`, or any loss of the outputs, by `backward`.

    A subclass defines `signals` or `signals_from` for the first, and `gradients` for the second.

    Args:
        params: The tensors to train, such as `[net.gamma]`, or parameter groups.
        lr: For "adam", the typical step in the parameter's logarithm.
        cost: "velocity" or "position"; see `tracking_error`.
        update: "adam" is an adaptive step for each bond, in the logarithm. "plain" is gradient
            descent on the parameter itself, which needs `bounds` to stay positive.
        bounds: (lower, upper), either of which may be None.
        mask: True for each bond that learns.

    The other arguments are those of `HardwareRule`.
    """

    _whole_rule = (*HardwareRule._whole_rule, "cost", "method", "beta", "eta")

    def __init__(
        self,
        params: ParamsT,
        lr: float = 0.05,
        *,
        cost: str = "velocity",
        update: str = "adam",
        bounds: Bounds | None = None,
        mask: Any = None,
        noise: float = 0.0,
        levels: Levels = None,
        dead: float = 0.0,
        seed: int = 0,
    ) -> None:
        super().__init__(
            params,
            lr,
            bounds,
            mask,
            update=update,
            noise=noise,
            levels=levels,
            dead=dead,
            seed=seed,
        )
        self.configure(cost=one_of(cost, "cost", COSTS))

    def add_param_group(self, param_group: Group) -> None:
        one_of(param_group.get("update", self.defaults["update"]), "update", _UPDATES)
        super().add_param_group(param_group)

    def configure(self, **settings: Any) -> None:
        """Store settings of the whole rule in its groups, where `state_dict` finds them."""
        for group in (self.defaults, *self.param_groups):
            group.update(settings)

    @property
    def cost(self) -> str:
        return self.param_groups[0]["cost"]

    @torch.no_grad()
    def estimate(self, model: Model, protocol: Protocols, desired: Any) -> Tensor:
        """Add the rule's estimate of the cost's gradient to `.grad`, and return the cost.

        Both are means over a batch. See `tracking_error` for the forms of `desired`.
        """
        names = list(self.named_parameters(model))
        tasks = runs_with_goals(self.free_runs(model, protocol), desired, self.cost)
        if type(self).signals is SupervisedRule.signals:
            parts = [self.signals_from(model, free, goal, names) for free, goal in tasks]
        else:
            parts = [self.signals(model, free.loading, goal, names) for free, goal in tasks]
        costs = torch.cat([cost for cost, _ in parts])
        self.deposit(model, {n: sum(part[n] for _, part in parts) / len(costs) for n in names})  # type: ignore[misc]
        return costs.mean()

    @uncompiled
    def backward(self, loss: Tensor) -> None:
        """As `loss.backward()`, but each run of the rule's network is differentiated by the rule.

        The loss's gradient at the run's outputs is the nudge. The change that this makes at the
        inputs is, by reciprocity, the gradient that goes on to earlier layers.

        >>> graph = phys.Graph([[0, 0], [1, 0], [2, 0]], [[0, 1], [1, 2]], held=[0])
        >>> layer = phys.nn.Layer(phys.FlowNetwork(graph), [phys.Node(2)], [phys.Node(1)])
        >>> rule = phys.optim.EqProp(layer.parameters(), method="centered")
        >>> rule.backward((layer(torch.ones(1)) - 0.5).square().sum())
        >>> rule.step()
        """
        with claim(loss, self._reachable(loss), self.gradients):
            loss.backward()

    def gradients(
        self, model: Model, free: Run, gradient: Tensor, names: list[str], of_load: bool
    ) -> tuple[dict[str, Tensor], Tensor | None]:
        """Each parameter's signal, summed over the members, and the gradient by the load.

        Args:
            model: It can `run` a loading, and say what `is_dissipative`.
            gradient: [batch, outputs, targets], of the loss by the outputs of `free`.
            of_load: Whether the gradient by the load is wanted. Otherwise it may be None.
        """
        raise InputError(
            f"{type(self).__name__} cannot take any loss. Give it the method `gradients`, or "
            "train it by `estimate`."
        )

    def _reachable(self, loss: Tensor) -> list[Tensor]:
        """The tensors that are trained, if `backward` can serve them all."""
        if not isinstance(loss, Tensor) or loss.numel() != 1:
            raise InputError(f"loss is {loss!r:.40}. Give one number, such as a mean, as a tensor.")
        for tensor in self._trained():
            if not tensor.requires_grad:
                raise InputError(
                    "One of the rule's tensors needs no gradient, so backward cannot reach it. "
                    "Call its requires_grad_() before the forward pass."
                )
        return self._trained()

    def signals(
        self, model: Model, loading: Loading, goal: Tensor, names: list[str]
    ) -> tuple[Tensor, dict[str, Tensor]]:
        """Each member's cost, and each parameter's signal summed over the members.

        `goal` is [batch, times, targets]. Every run of `loading`, or of an edit of it, takes the
        steps that error control chose for the free run.
        """
        return self.signals_from(model, model.run(loading), goal, names)

    def signals_from(
        self, model: Model, free: Run, goal: Tensor, names: list[str]
    ) -> tuple[Tensor, dict[str, Tensor]]:
        """As `signals`, given the free run. A subclass that defines this saves a run."""
        raise NotImplementedError

    def propose(self, parameter: Tensor, group: Group) -> Tensor:
        assert parameter.grad is not None
        if group["update"] == "plain":
            return parameter - group["lr"] * parameter.grad
        gradient = torch.where(parameter.isinf(), 0.0, parameter * parameter.grad)
        if not gradient.isfinite().all():
            return gradient * torch.nan  # `step` refuses this, and the averages stay clean.
        state = self.state[parameter]
        if "step" not in state:
            state.update(step=0, mean=torch.zeros_like(gradient), square=torch.zeros_like(gradient))
        state["step"] += 1
        mean = state["mean"].lerp_(gradient, 1 - _BETAS[0]) / (1 - _BETAS[0] ** state["step"])
        square = state["square"].lerp_(gradient**2, 1 - _BETAS[1]) / (
            1 - _BETAS[1] ** state["step"]
        )
        size = square.sqrt() + _RELATIVE_EPS * square.mean().sqrt() + 1e-300
        return parameter * (-group["lr"] * mean / size).exp()
