"""What all learning rules share."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import torch
from torch import Tensor
from torch.optim.optimizer import ParamsT

from physlearn.checks.scalars import as_positive
from physlearn.errors import InputError, warn_user
from physlearn.nn.model import Model, Protocols, Run
from physlearn.nn.notices import Tally, counting
from physlearn.optim.bounds import as_bounds, as_mask, limited, require_usable

Group = dict[str, Any]

# What torch and its schedulers keep in a group, and the label that loggers read.
_TORCH_KEYS = {"params", "param_names", "initial_lr", "max_lr", "min_lr", "swa_lr", "name"}


class Rule(torch.optim.Optimizer):
    """An optimiser whose signal comes from running the physics.

    A subclass defines `estimate`, which passes its signals to `deposit`, and `propose`. Every
    parameter group has `lr`, `bounds` and `mask`. Infinite values, such as γ = ∞, never change,
    nor do Parameters whose `requires_grad` is off.
    """

    _whole_rule: tuple[str, ...] = ()  # the settings that no group may have of its own

    def __init__(self, params: ParamsT, lr: float, bounds: Any, mask: Any, **defaults: Any) -> None:
        super().__init__(params, {"lr": lr, "bounds": bounds, "mask": mask, **defaults})

    def add_param_group(self, param_group: Group) -> None:
        for key in self._whole_rule:
            if key in param_group:
                raise InputError(
                    f"{key} cannot differ between parameter groups, which share their runs. "
                    "Give it to the rule itself, or use one rule for each group."
                )
        if unknown := [key for key in param_group if key not in {*self.defaults, *_TORCH_KEYS}]:
            settings = ", ".join(key for key in self.defaults if key not in self._whole_rule)
            warn_user(
                f"{type(self).__name__} ignores {unknown} in a parameter group. "
                f"A group may set {settings}."
            )
        if isinstance(param_group["params"], Iterator):  # It would be empty when used again.
            param_group["params"] = list(param_group["params"])
        given = param_group["params"]
        if given is None or (isinstance(given, list | tuple) and any(p is None for p in given)):
            raise InputError(
                "One of the rule's parameters is None. A network has `drag` or `capacitance`, and "
                "Hinges a `rest_angle`, only if it was given one."
            )
        # Torch fills a group with this rule's settings, which must not reach the next rule.
        super().add_param_group(dict(param_group))
        self.param_groups.append(self.checked(self.param_groups.pop()))

    def checked(self, group: Group) -> Group:
        """A new parameter group, with its settings in the form that the rule keeps them in."""
        return group | {
            "lr": as_positive(group["lr"], "lr", or_zero=True),
            "bounds": as_bounds(group["bounds"]),
            "mask": as_mask(group["mask"], group["params"]),
        }

    @property
    def tally(self) -> Tally:
        """The snaps and the misses of `rtol` in the runs that were checked so far."""
        return vars(self).setdefault("_tally", Tally())

    def free_runs(self, model: Model, protocol: Protocols) -> Sequence[Run]:
        """`model.runs`, with their snaps counted, and one warning for them all."""
        with counting(self.tally):
            return model.runs(protocol)

    def estimate(self, model: Model, protocol: Any, *args: Any, **kwargs: Any) -> Tensor:
        """Run the physics, add the rule's signal to each `.grad`, and return a number to watch."""
        raise NotImplementedError

    def propose(self, parameter: Tensor, group: Group) -> Tensor:
        """The parameter's next value given its `.grad`, before the bounds and the mask."""
        raise NotImplementedError

    def step(self, closure: Callable[[], Any] | None = None) -> Any:
        """Update the parameters from `.grad`, after calling `closure` if there is one."""
        loss = None if closure is None else torch.enable_grad()(closure)()
        with torch.no_grad():
            self._assign(self._proposals())
        return loss

    def named_parameters(self, model: Model) -> dict[str, Tensor]:
        """The tensors that this rule trains, by their names in `model`."""
        if not isinstance(model, Model):
            raise InputError(f"A rule trains a physlearn model, not a {type(model).__name__}.")
        trained = {id(parameter) for group in self.param_groups for parameter in group["params"]}
        found: dict[str, Tensor] = {n: p for n, p in model.named_parameters() if id(p) in trained}
        if len(found) < len(trained):
            found |= {n: b for n, b in model.named_buffers() if id(b) in trained}
        if len(found) < len(trained):
            raise InputError(
                "The rule was built on parameters that are not this model's. Build it on the "
                "model that it trains, and after any copy or move of that model."
            )
        found = {name: tensor for name, tensor in found.items() if not _is_frozen(tensor)}
        if not found:
            raise InputError("Every parameter of the rule is frozen. Call requires_grad_() on one.")
        return found

    def deposit(self, model: Model, signals: dict[str, Tensor]) -> None:
        """Add each signal to its parameter's `.grad`, as `backward` would."""
        for name, parameter in self.named_parameters(model).items():
            signal = signals[name].detach()
            parameter.grad = signal if parameter.grad is None else parameter.grad + signal

    def _with_gradients(self) -> Iterator[tuple[Tensor, Group]]:
        for group in self.param_groups:
            yield from (
                (p, group) for p in group["params"] if p.grad is not None and not _is_frozen(p)
            )

    def _proposals(self) -> dict[Tensor, Tensor]:
        return {p: self._proposal(p, group) for p, group in self._with_gradients()}

    def _proposal(self, parameter: Tensor, group: Group) -> Tensor:
        return self._limited(self.propose(parameter, group), parameter, group)

    def _limited(self, proposal: Tensor, current: Tensor, group: Group) -> Tensor:
        return limited(proposal, current, group["bounds"], self._mask(current, group))

    def _mask(self, parameter: Tensor, group: Group) -> Tensor | None:
        """True for the entries that may learn. None is all."""
        return group["mask"]

    def _trained(self) -> list[Tensor]:
        return [p for group in self.param_groups for p in group["params"] if not _is_frozen(p)]

    def _assign(self, values: dict[Tensor, Tensor]) -> None:
        """Set all the parameters, or none."""
        for parameter, value in values.items():
            require_usable(value, parameter)
        for parameter, value in values.items():
            parameter.copy_(value)


def _is_frozen(tensor: Tensor) -> bool:
    # A buffer, such as the rest lengths, needs no gradient to be trained by a physical rule.
    return isinstance(tensor, torch.nn.Parameter) and not tensor.requires_grad
