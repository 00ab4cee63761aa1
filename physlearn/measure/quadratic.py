"""A network's energy and dissipation about its balance, as differentiable quadratic forms.

A bond of direction n, stiffness κ, tension t and length ℓ whose vector changes by w stores

    ½ (κ − t/ℓ) (n·w)² + ½ (t/ℓ) w·w,

and a copy of any other element ½ wᵀ (K + s η) w, where s = iω is the rate of the motion. Every
quantity that is measured is stationary in the displacements, for complex κ and s too. So the sparse
solves stay outside autograd, and differentiating the sum at fixed displacements gives the exact
gradient with no further solve.
"""

from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from physlearn.checks.arrays import Floats
from physlearn.errors import InputError
from physlearn.measure.balance import Balance, is_dual
from physlearn.measure.constants import to_host
from physlearn.measure.rigidity import Rigidity
from physlearn.measure.tangents import squares_of


class Motions(NamedTuple):
    """Some motions, one in each column, for each of n sets of weights."""

    rows: Any  # [n, rows, columns], of `Rigidity`
    unknowns: Any  # n arrays [unknowns, columns], in the order of `Rigidity`
    strains: Floats  # [columns, d, d], of the box


class Quadratic:
    """Σ weight · row², over the rows of the bonds and then of each of `squares`.

    Args:
        stiffness: Whether to count the elements' energy.
        friction: Whether to count their dissipation.
        box_units: See `Rigidity`.
    """

    def __init__(
        self,
        state: Balance,
        *,
        stiffness: bool = True,
        friction: bool = False,
        box_units: Floats | None = None,
    ) -> None:
        self.state = state
        self.squares = squares_of(
            state.elements, state.displacement, stiffness=stiffness, friction=friction
        )
        directions = None if state.bonds is None else to_host(state.bonds.directions)
        self.rigidity = Rigidity(
            state.frame, directions, box_units, self.squares, has_bonds=state.has_bonds
        )

    def weights(self, stiffness: Tensor, rates: Tensor | None = None) -> Tensor:
        """[n, rows], from the bonds' `stiffness` [n, bonds] and the `rates` s [n], by default 0."""
        if (bonds := self.state.bonds) is not None:
            across = bonds.tension_per_length.to(stiffness.dtype).expand_as(stiffness)
            by_row = [stiffness - across] + [across] * bonds.directions.shape[1]
            stiffness = torch.stack(by_row, dim=-1).flatten(1)
        if not self.squares:
            return stiffness
        factors = self._factors(stiffness, rates)
        parts = [
            factor[:, None] * torch.from_numpy(squares.values.ravel())
            for factor, squares in zip(factors, self.squares, strict=True)
        ]
        return torch.cat([stiffness, *parts], dim=1)

    def form(self, weights: Tensor, motions: Motions, rates: Tensor | None = None) -> Tensor:
        """The sum between each two motions, [n, columns, columns], with its whole gradient."""
        rows = self._rows(motions)
        total = (weights[..., None] * rows).mT @ rows
        if all(squares.matrices is None for squares in self.squares):
            return total
        # An element's rows are plain numbers. Its matrices add the gradient, and nothing else.
        frame, strains = self.state.frame, torch.from_numpy(motions.strains)
        by_node = np.array(motions.unknowns)[:, self.rigidity.rank[: frame.positions.size]]
        displacements = torch.from_numpy(by_node).unflatten(1, frame.positions.shape)
        displacements[:, torch.tensor(frame.held)] = 0
        for factor, squares in zip(self._factors(weights, rates), self.squares, strict=True):
            if squares.matrices is not None:
                affine = torch.einsum("cij,emj->emic", strains, squares.arms)
                w = (displacements[:, torch.from_numpy(squares.nodes)] + affine).flatten(2, 3)
                forces = squares.matrices.to(w.dtype) @ w
                part = factor[:, None, None] * (w.flatten(1, 2).mT @ forces.flatten(1, 2))
                total = total + (part - part.detach())
        return total

    def by_copy(self, by_row: Floats) -> list[Floats]:
        """Sums of `by_row` [rows, ...] over each bond, and then over each copy of `squares`."""
        sizes = [self.rigidity.bond_rows, *(squares.values.size for squares in self.squares)]
        counts = [self.state.frame.num_bonds, *(len(squares.nodes) for squares in self.squares)]
        parts = np.split(by_row, np.cumsum(sizes)[:-1])
        return [
            part.reshape(count, len(part) // count, *part.shape[1:]).sum(axis=1)
            for part, count in zip(parts, counts, strict=True)
        ]

    def _factors(self, like: Tensor, rates: Tensor | None) -> list[Tensor]:
        """What multiplies each of `squares`, [n]."""
        ones = like.new_ones(len(like))
        rates = torch.zeros_like(ones) if rates is None else rates
        return [rates if squares.is_friction else ones for squares in self.squares]

    def _rows(self, motions: Motions) -> Tensor:
        """With those of the bonds made differentiable functions of the geometry."""
        rows, state = torch.from_numpy(motions.rows), self.state
        if state.bonds is None:
            return rows
        end = self.rigidity.bond_rows
        changes = rows[:, :end].unflatten(1, (state.frame.num_bonds, -1))[:, :, 1:]
        if state.shift is not None:
            first, second = state.shift[torch.tensor(state.frame.bonds.T)]
            strains = torch.from_numpy(motions.strains)
            changes = changes + torch.einsum("cij,bj->bic", strains, second - first)
        extension = (state.bonds.directions[..., None] * changes).sum(-2, keepdim=True)
        return torch.cat([torch.cat([extension, changes], -2).flatten(1, 2), rows[:, end:]], 1)


def first_order(values: Tensor) -> Tensor:
    """`values`, refusing the second derivatives that stationarity would get wrong."""
    forward_mode = is_dual(values)

    def refuse(_: Tensor) -> None:
        if torch.is_grad_enabled() or forward_mode:
            raise InputError(
                "Linear response has first derivatives only. Leave out `create_graph` and dual "
                "tensors, and take finite differences of the gradient."
            )

    if values.requires_grad:
        values.register_hook(refuse)
    return values
