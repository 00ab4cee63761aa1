"""Tuning by pruning, until Poisson's ratio passes a value."""

import warnings
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor
from torch.optim import Optimizer

from physlearn import plots
from physlearn.checks.scalars import as_number, one_of
from physlearn.errors import InputError, PhyslearnWarning
from physlearn.measure import bond_contributions, elastic_tensor, isotropic_moduli
from physlearn.optim import Pruning, Rule
from physlearn.optim.pruning import NothingToCut
from physlearn.training.tasks.networks import require_mechanical
from physlearn.training.tasks.task import Task

# The network counts as rigid while its softest strain is this stiff, beside its stiffest.
_RIGID = 1e-6


class Prune(Task):
    """Cut one bond a step from a periodic network, until its static ν passes a value.

    A cut that would leave some strain without stiffness is undone, and ends the run with a
    warning. The error is the square of how far ν still has to go.

    Args:
        below, above: The goal for ν. Give one of them.
        modulus: "bulk" or "shear". `Pruning` ranks the bonds by their contribution to it.
    """

    error_label = "square of the miss in ν"

    def __init__(
        self, *, below: float | None = None, above: float | None = None, modulus: str = "bulk"
    ) -> None:
        if (below is None) == (above is None):
            raise InputError("Give one goal for Poisson's ratio: `below` or `above`.")
        self.below = None if below is None else as_number(below, "below")
        self.above = None if above is None else as_number(above, "above")
        self.modulus = one_of(modulus, "modulus", ("bulk", "shear"))

    def setup(self, model: Any) -> None:
        require_mechanical(model, self)
        if getattr(model, "k_parallel", None) is not None:
            raise InputError("Cutting k would leave k_parallel. Prune a network without it.")
        if model.elements:
            raise InputError(
                "Cutting a bond would leave the `elements` on it. Prune a network without them, "
                "or step the rule Pruning yourself."
            )
        if not _is_rigid(model):
            raise InputError("The network is not rigid. Start from a higher `coordination`.")
        self._net, self._is_stuck = model, False

    def prepare(self, optimizer: Optimizer, model: Any, *, scheduled: bool) -> None:
        trained = [p for group in optimizer.param_groups for p in group["params"]]
        if isinstance(optimizer, Rule) and not isinstance(optimizer, Pruning):
            raise InputError(
                f"{type(optimizer).__name__} cannot train Prune. Use Pruning or a torch optimiser."
            )
        if len(trained) > 1 or trained[0] is not model.k:
            raise InputError("Prune changes the stiffnesses alone. Set `parameters` to [k].")

    def loss(self, model: Any, batch: Any) -> Tensor:
        ratio = isotropic_moduli(elastic_tensor(model)).poisson_ratio
        return (ratio - ratio.detach().clamp(self.above, self.below)).square()

    @torch.no_grad()
    def estimate(self, rule: Rule, model: Any, batch: Any) -> Tensor:
        rule.deposit(model, {"k": bond_contributions(model, self.modulus) / model.k})
        return self.loss(model, batch)

    def update(self, optimizer: Any, closure: Callable[[], Tensor], progress: int) -> int:
        if not isinstance(optimizer.optimizer, Pruning):
            return super().update(optimizer, closure, progress)
        before = self._net.k.detach().clone()
        try:
            optimizer.step(closure=closure)
            if _is_rigid(self._net):
                return 1
        except NothingToCut:
            pass
        self._net.k.detach().copy_(before)
        self._is_stuck = True
        warnings.warn(
            f"Pruning stopped short of its goal after {progress} bonds, to keep the network rigid. "
            "Start from a higher `coordination`, or rank the bonds in another way.",
            PhyslearnWarning,
            stacklevel=1,
        )
        return 0

    @torch.no_grad()
    def is_done(self, model: Any) -> bool:
        return self._is_stuck or not self.loss(model, None)

    def measure(self, model: Any) -> dict[str, float | None]:
        bulk, shear, ratio = map(float, isotropic_moduli(elastic_tensor(model)))
        return {"poisson_ratio": ratio, "bulk_modulus": bulk, "shear_modulus": shear}

    @torch.no_grad()
    def plot(self, model: Any, ax: Any, label: str) -> None:
        """ν in the xy plane against the direction of the load, for pruning is not isotropic."""
        dim, angle = model.graph.dim, torch.linspace(0, torch.pi, 91, dtype=torch.float64)
        compliance = torch.linalg.pinv(elastic_tensor(model).cpu().reshape(dim**2, -1), rtol=1e-12)
        along, across = (
            torch.stack([x.cos(), x.sin(), 0 * x][:dim], 1) for x in (angle, angle + torch.pi / 2)
        )
        load, lateral = ((x[:, :, None] * x[:, None]).flatten(1) for x in (along, across))
        strain = load @ compliance
        ratio = -(strain * lateral).sum(1) / (strain * load).sum(1)
        titles = {"xlabel": "direction of the load (degrees)", "ylabel": r"Poisson's ratio $\nu$"}
        plots.curve(angle.rad2deg(), ratio, label=label, ax=ax, **titles)


@torch.no_grad()
def _is_rigid(model: Any) -> bool:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", PhyslearnWarning)
        tensor = elastic_tensor(model)
    dim = model.graph.dim
    # The antisymmetric strains, which cost nothing, come first.
    values = torch.linalg.eigvalsh(tensor.reshape(dim**2, dim**2))
    return bool(values[dim * (dim - 1) // 2] > _RIGID * values[-1])
