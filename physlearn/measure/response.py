"""The energy of a small box strain, with the nodes relaxed, as a differentiable function.

A bond of direction n, stiffness κ, tension t and length ℓ whose vector changes by w stores

    ½ (κ − t/ℓ) (n·w)² + ½ (t/ℓ) w·w.

The sum is stationary in the displacements, for complex κ too. So the sparse solves stay outside
autograd, and differentiating the sum at fixed w gives the exact gradient with no further solve.
"""

import warnings
from typing import Any

import numpy as np
import torch
from torch import Tensor

from physlearn.errors import InputError, PhyslearnWarning
from physlearn.geometry.strain import strain_basis
from physlearn.measure.balance import (
    Balance,
    balance,
    check_network,
    is_dual,
    lasting_constants,
    spring_constants,
    to_host,
)
from physlearn.measure.rigidity import Rigidity
from physlearn.measure.rounding import meant, straightened
from physlearn.nn import MaxwellNetwork

# Stiffnesses are taken a few at a time, so that temporary arrays hold about this many rows.
_ROWS_AT_ONCE = 2**18

_UNSTABLE_NODES = (
    "The prestress makes this network unstable, so these are the moduli of a saddle point. "
    "Reduce the compression, or see `physlearn.measure.stiffness_modes`."
)
_UNSTABLE_BOX = (
    "The prestress makes this network unstable unless its box is held: some strain lowers the "
    "energy, so a modulus may be negative. Reduce the compression, or see "
    "`physlearn.measure.stiffness_modes` with `free_box=True`."
)
_FLOPPY = (
    "This network is floppy: some strain costs nothing, so a modulus is zero. "
    "`physlearn.measure.diagnose` names the nodes at fault."
)
_SENSITIVE = (
    "These moduli hang on the last digits of the coordinates: a strain moves some nodes so far "
    "that the motion is all but floppy. If the geometry is meant to be special, with bonds "
    "parallel or their lines meeting in a point, give the positions in full float64."
)


class Response:
    """The linear response of a periodic network about its `balance`."""

    def __init__(self, net: MaxwellNetwork, *, relaxed: bool = False) -> None:
        check_network(net)
        graph, rounding = meant(net.graph), straightened(net.graph)
        if graph.volume is None:
            raise InputError(
                "Moduli are per unit volume, and an open network has none. Give the Graph a `box`."
            )
        state = balance(net, relaxed=relaxed)
        self.state, self.volume = state, graph.volume
        self.rigidity = Rigidity(graph, None if state is None else to_host(state.directions))
        basis = torch.tensor(strain_basis(graph.dim))
        # A unit of a shear component is a unit of both ε_xy and ε_yx.
        self.dual_basis = basis / basis.sum(dim=(1, 2), keepdim=True)
        self.floppy = self.sensitive = False
        self.doubt = rounding.doubt or (None if state is None else state.doubt)
        self._error = rounding.error
        # Stability is a matter of the springs that hold the state, whatever is then measured.
        self.instability = self._instability(
            lasting_constants(net) if relaxed else spring_constants(net)
        )

    def tensors(self, stiffness: Tensor) -> Tensor:
        """[n, d, d, d, d], for each of n sets of the bonds' `stiffness` [n, bonds]."""
        matrices = []
        for part in stiffness.split(max(1, _ROWS_AT_ONCE // len(self.rigidity.affine))):
            weights, rows = (values.flatten(1, 2) for values in self.terms(part))
            matrices.append(self._cleaned((weights[..., None] * rows).mT @ rows, weights))
        dual = self.dual_basis.to(stiffness.dtype)
        tensors = torch.einsum("nab,aij,bkl->nijkl", torch.cat(matrices), dual, dual)
        return first_order(tensors / self.volume)

    def terms(self, stiffness: Tensor) -> tuple[Tensor, Tensor]:
        """Weights [n, bonds, rows] and rows [n, bonds, rows, components] of Σ weight · row²."""
        weights = row_weights(stiffness, self.state)
        relaxed = np.array([self._relax(each) for each in to_host(weights.flatten(1))])
        rows = torch.from_numpy(relaxed).unflatten(1, weights.shape[1:])
        return weights, with_extension(rows, self.state)

    def notes(self) -> list[str]:
        """The ways in which what has been measured is not the response of an ordinary solid."""
        notes = [self.instability or (_FLOPPY if self.floppy else None)]
        notes.append(self.doubt or (_SENSITIVE if self.sensitive else None))
        return [note for note in notes if note]

    def warn(self) -> None:
        """Give the notes to the caller of a public function."""
        for note in self.notes():
            warnings.warn(note, PhyslearnWarning, stacklevel=3)

    def _instability(self, springs: Tensor) -> str | None:
        """A note, if the state is no minimum of the energy. Only compression can cause that."""
        if self.state is None:
            return None
        # Less than this is what the solver leaves in a bond that is at rest.
        if (self.state.tension_per_length >= -1e-12 * springs).all():
            return None
        weights = to_host(row_weights(springs, self.state)).ravel()
        factor = self.rigidity.factorize(weights)
        if (factor.pivots < 0).any():
            return _UNSTABLE_NODES
        rows, _ = self.rigidity.relax(weights, factor)
        lowest = np.linalg.eigvalsh((weights[:, None] * rows).T @ rows)[0]
        noise = 1e-14 * (np.abs(weights) @ self.rigidity.affine**2).max()
        return _UNSTABLE_BOX if lowest < -noise else None

    def _relax(self, weights: Any) -> Any:
        rigidity, graph = self.rigidity, self.rigidity.graph
        rows, displacements = rigidity.relax(weights, rigidity.factorize(weights))
        # A bond that swings by w, and whose direction is off by θ, is wrongly stretched by θ w.
        first, second = displacements[rigidity.rank].reshape(graph.num_nodes, -1)[graph.bonds.T]
        false_stretch = np.abs(second - first).max(axis=1) * self._error / graph.lengths
        stiffness = np.abs(weights.reshape(graph.num_bonds, -1)[:, :2].sum(axis=1))
        affine = stiffness @ graph.lengths**2
        self.sensitive |= bool(stiffness @ false_stretch**2 > 1e-3 * affine)
        return rows

    def _cleaned(self, matrices: Tensor, weights: Tensor) -> Tensor:
        """With what is only rounding error set to zero."""
        affine = (np.abs(to_host(weights)) @ self.rigidity.affine**2).max(axis=1)
        values = np.linalg.svd(to_host(matrices), compute_uv=False)
        noise = np.maximum(1e-18 * affine, 1e-15 * values[:, 0])
        self.floppy |= bool((values[:, -1] < 10 * noise).any())
        error = matrices.detach() * (matrices.abs() < torch.from_numpy(noise)[:, None, None])
        return matrices - error  # so that a modulus that is zero keeps its gradient


def row_weights(stiffness: Tensor, state: Balance | None) -> Tensor:
    """The weight of each row of `Rigidity`, [..., bonds, rows], from `stiffness` [..., bonds]."""
    if state is None:
        return stiffness[..., None]
    across = state.tension_per_length.to(stiffness.dtype).expand_as(stiffness)
    return torch.stack([stiffness - across] + [across] * state.directions.shape[1], dim=-1)


def with_extension(rows: Tensor, state: Balance | None) -> Tensor:
    """`rows` [..., bonds, rows, columns], with n·w made a differentiable function of n."""
    if state is None:
        return rows
    changes = rows[..., 1:, :]
    return torch.cat([(state.directions[..., None] * changes).sum(-2, keepdim=True), changes], -2)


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
