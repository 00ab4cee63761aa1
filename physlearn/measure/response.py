"""The energy of a small box strain, with the nodes relaxed, as a differentiable function."""

import logging
import warnings
from typing import Any

import numpy as np
import torch
from torch import Tensor

from physlearn.errors import InputError, PhyslearnWarning
from physlearn.geometry.strain import strain_basis
from physlearn.measure.balance import balance
from physlearn.measure.constants import check_network, lasting_constants, spring_constants, to_host
from physlearn.measure.diagnosis import is_special
from physlearn.measure.quadratic import Motions, Quadratic, first_order
from physlearn.measure.rigidity import FLOPPY, NEARLY_FLOPPY
from physlearn.measure.rounding import meant, straightened
from physlearn.nn.mechanical import MechanicalNetwork

_LOG = logging.getLogger(__name__)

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
_COSTS_NOTHING = (
    "This network is floppy: some strain costs nothing, so a modulus is zero. "
    "`physlearn.measure.diagnose` names the nodes at fault."
)
_SENSITIVE = (
    "These moduli hang on the last digits of the coordinates: a strain moves some nodes so far "
    "that the motion is all but floppy. If the geometry is meant to be special, with bonds "
    "parallel or their lines meeting in a point, give the positions in full float64."
)
_JUMPS = (
    "Some motion is floppy only because of where the nodes are, as when bonds are in line. The "
    "moduli jump if that is disturbed, so their gradient by the positions holds only for moves "
    "that keep it so. Add Hinges, or start from nodes in general position."
)


class Response:
    """The linear response of a periodic network about its `balance`.

    Args:
        friction: Whether to count drag, and the elements' dissipation.
    """

    def __init__(
        self, net: MechanicalNetwork, *, relaxed: bool = False, friction: bool = False
    ) -> None:
        check_network(net)
        graph, rounding = meant(net.graph), straightened(net.graph)
        if graph.volume is None:
            raise InputError(
                "Moduli are per unit volume, and an open network has none. Give the Graph a `box`."
            )
        self.state, self.volume = balance(net, relaxed=relaxed), graph.volume
        self.quadratic = Quadratic(self.state, friction=friction)
        self.rigidity = self.quadratic.rigidity
        self._basis = strain_basis(graph.dim)
        # A unit of a shear component is a unit of both ε_xy and ε_yx.
        self.dual_basis = torch.tensor(self._basis / self._basis.sum(axis=(1, 2), keepdims=True))
        self.floppy = self.sensitive = False
        self._error = rounding.error
        self.doubt = rounding.doubt or self.state.doubt
        if self.doubt and self.quadratic.squares and not self._has_modes_below(net, NEARLY_FLOPPY):
            self.doubt = None
        if not self.doubt and self.state.shift is not None and is_special(net):
            self.doubt = _JUMPS if self._has_modes_below(net, FLOPPY) else None
        self.instability = self._instability(net, relaxed)

    def tensors(self, stiffness: Tensor, rates: Tensor | None = None) -> Tensor:
        """[n, d, d, d, d], for n sets of the bonds' `stiffness` [n, bonds] and `rates` [n]."""
        matrices, step = [], max(1, _ROWS_AT_ONCE // len(self.rigidity.affine))
        for start in range(0, len(stiffness), step):
            if len(stiffness) > step:
                _LOG.info("frequency %d of %d", start + 1, len(stiffness))
            own_rates = None if rates is None else rates[start : start + step]
            weights = self.quadratic.weights(stiffness[start : start + step], own_rates)
            form = self.quadratic.form(weights, self.relaxed(weights), own_rates)
            matrices.append(self._cleaned(form, weights))
        dual = self.dual_basis.to(stiffness.dtype)
        tensors = torch.einsum("nab,aij,bkl->nijkl", torch.cat(matrices), dual, dual)
        return first_order(tensors / self.volume)

    def relaxed(self, weights: Tensor) -> Motions:
        """Each unit box strain with the nodes in balance, for each of the `weights` [n, rows]."""
        rows, unknowns = zip(*map(self._relax, to_host(weights)), strict=True)
        return Motions(np.array(rows), unknowns, self._basis)

    def notes(self) -> list[str]:
        """The ways in which what has been measured is not the response of an ordinary solid."""
        notes = [self.instability or (_COSTS_NOTHING if self.floppy else None)]
        notes.append(self.doubt or (_SENSITIVE if self.sensitive else None))
        return [note for note in notes if note]

    def warn(self) -> None:
        """Give the notes to the caller of a public function."""
        for note in self.notes():
            warnings.warn(note, PhyslearnWarning, stacklevel=3)

    @torch.no_grad()
    def _has_modes_below(self, net: MechanicalNetwork, softness: float) -> bool:
        """With the springs and the elements' energy at their true strength."""
        if not self.state.has_bonds and all(each.is_friction for each in self.quadratic.squares):
            return True
        elastic = Quadratic(self.state)
        weights = to_host(elastic.weights(spring_constants(net)[None])[0])
        return elastic.rigidity.count_softer(np.abs(weights), softness) > 0

    def _instability(self, net: MechanicalNetwork, relaxed: bool) -> str | None:
        """A note, if the state is no minimum of the energy. Only a negative row can cause that."""
        bonds, squares = self.state.bonds, self.quadratic.squares
        if bonds is None and not squares:
            return None
        # Stability is a matter of the springs that hold the state, whatever is then measured.
        springs = lasting_constants(net) if relaxed else spring_constants(net)
        # Less than this is what the solver leaves in a bond, or an element, that is at rest.
        compressed = bonds is not None and (bonds.tension_per_length < -1e-12 * springs).any()
        curves_down = any(
            (each.values < -1e-8 * each.values.max(axis=1, keepdims=True)).any() for each in squares
        )
        if not (compressed or curves_down):
            return None
        weights = to_host(self.quadratic.weights(springs[None])[0])
        factor = self.rigidity.factorize(weights)
        if (factor.pivots < 0).any():
            return _UNSTABLE_NODES
        rows, _ = self.rigidity.relax(weights, factor)
        lowest = np.linalg.eigvalsh((weights[:, None] * rows).T @ rows)[0]
        noise = 1e-14 * (np.abs(weights) @ self.rigidity.affine**2).max()
        return _UNSTABLE_BOX if lowest < -noise else None

    def _relax(self, weights: Any) -> tuple[Any, Any]:
        rigidity, graph = self.rigidity, self.rigidity.graph
        rows, displacements = rigidity.relax(weights, rigidity.factorize(weights))
        if self.state.has_bonds:
            # A bond that swings by w, and whose direction is off by θ, is wrongly stretched by θ w.
            first, second = displacements[rigidity.rank].reshape(graph.num_nodes, -1)[graph.bonds.T]
            false_stretch = np.abs(second - first).max(axis=1) * self._error / graph.lengths
            by_bond = weights[: rigidity.bond_rows].reshape(graph.num_bonds, -1)
            stiffness = np.abs(by_bond[:, :2].sum(axis=1))
            affine = stiffness @ graph.lengths**2
            self.sensitive |= bool(stiffness @ false_stretch**2 > 1e-3 * affine)
        return rows, displacements

    def _cleaned(self, matrices: Tensor, weights: Tensor) -> Tensor:
        """With what is only rounding error set to zero."""
        affine = (np.abs(to_host(weights)) @ self.rigidity.affine**2).max(axis=1)
        values = np.linalg.svd(to_host(matrices), compute_uv=False)
        noise = np.maximum(1e-18 * affine, 1e-15 * values[:, 0])
        self.floppy |= bool((values[:, -1] < 10 * noise).any())
        error = matrices.detach() * (matrices.abs() < torch.from_numpy(noise)[:, None, None])
        return matrices - error  # so that a modulus that is zero keeps its gradient
