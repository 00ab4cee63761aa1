"""Tuning by pruning: cut the bond that matters most, or least, to one modulus."""

from typing import Any

import torch
from torch import Tensor
from torch.optim.optimizer import ParamsT

from physlearn.checks.scalars import as_positive, one_of
from physlearn.errors import InputError
from physlearn.nn.model import Model, Protocols
from physlearn.optim.cuts import is_cut, with_cuts
from physlearn.optim.hardware import HardwareRule
from physlearn.optim.rule import Group


class NothingToCut(InputError):
    """Pruning can go no further."""


class Pruning(HardwareRule):
    """Each step cuts one bond, chosen by its share of the energy that a protocol stores.

    Under a small box strain, that share is the bond's contribution to the modulus: to the bulk
    modulus under compression, and to a shear modulus under shear. Use a strain of 1e-8 or so.

    A bond that carries load is redundant, so cutting it frees no node. The modulus itself can be
    cut away, and `step` refuses to go on once that has happened.

    Args:
        params: The stiffnesses, such as `[net.k]`, `[net.conductance]` or `[hinges.k]`. A step cuts
            one entry of each, which is kept at 1e-12 of the greatest, or less.
        remove: The bond with the "most" or the "least" energy.
        threshold: Bonds with less than this fraction of the mean share are never cut. They may
            be all that holds a node, and cutting them leaves the network floppy or nearly so.
        mask: True for each bond that may be cut.

    The other arguments are those of `HardwareRule`. A bond is whole or cut, so it has no `levels`.
    """

    def __init__(
        self,
        params: ParamsT,
        *,
        remove: str = "most",
        threshold: float = 0.01,
        mask: Any = None,
        noise: float = 0.0,
        dead: float = 0.0,
        seed: int = 0,
    ) -> None:
        settings: Group = {"remove": remove, "threshold": as_positive(threshold, "threshold")}
        super().__init__(params, 1.0, None, mask, noise=noise, dead=dead, seed=seed, **settings)

    def checked(self, group: Group) -> Group:
        one_of(group["remove"], "remove", ("most", "least"))
        if group["levels"] is not None:
            raise InputError("Pruning leaves a bond whole or cuts it. Leave out `levels`.")
        return super().checked(group)

    @staticmethod
    def intact(stiffness: Tensor) -> Tensor:
        """True for each bond that has not been cut."""
        return ~is_cut(stiffness)

    @torch.no_grad()
    def estimate(self, model: Model, protocol: Protocols) -> Tensor:
        """Add ∫ ∂(energy)/∂k dτ to `.grad`, and return ∫ energy dτ. Both are means over a batch."""
        runs = self.free_runs(model, protocol)
        parameters = self.named_parameters(model)
        signals = {n: torch.cat([run.local_signal(n) for run in runs]) for n in parameters}
        self.deposit(model, {name: self.measured(x).mean(0) for name, x in signals.items()})
        return torch.stack(
            [_shares(parameters[n], x.mean(0)).sum() for n, x in signals.items()]
        ).sum()

    def propose(self, parameter: Tensor, group: Group) -> Tensor:
        shares, intact = _shares(parameter, parameter.grad), self.intact(parameter)
        candidates = intact & (shares > group["threshold"] * shares.mean())
        if (mask := self._mask(parameter, group)) is not None:
            candidates &= mask.to(parameter.device)
        is_last = (intact & parameter.isfinite()).sum() == 1
        if is_last or not candidates.any() or shares[~intact].sum() > shares[intact].sum():
            raise NothingToCut(
                "No bond that may be cut carries any load: the protocol strains nothing, or the "
                "modulus has been pruned away. Stop here, or choose another protocol."
            )
        merit = shares if group["remove"] == "most" else -shares
        cut = ~intact.flatten()
        cut[merit.masked_fill(~candidates, -torch.inf).argmax()] = True
        return with_cuts(parameter, cut.view_as(parameter))

    def _proposal(self, parameter: Tensor, group: Group) -> Tensor:
        # The mask and the bounds govern the bonds that are left, and cannot undo a cut.
        cut = is_cut(self.propose(parameter, group))
        return with_cuts(self._limited(parameter, parameter, group), cut)


def _shares(stiffness: Tensor, signal: Any) -> Tensor:
    return torch.where(stiffness.isinf(), 0.0, stiffness * signal)
