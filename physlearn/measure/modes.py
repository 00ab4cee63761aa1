"""The softest directions of a network's stiffness and of its dissipation."""

import warnings
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from physlearn.checks.arrays import Floats
from physlearn.checks.scalars import as_count
from physlearn.errors import ConvergenceError, InputError, PhyslearnWarning
from physlearn.geometry.strain import strain_basis
from physlearn.measure.balance import Balance, balance, undeformed
from physlearn.measure.constants import (
    check_network,
    dashpots,
    device_of,
    scales,
    spring_constants,
    to_host,
)
from physlearn.measure.diagnosis import doubt_about
from physlearn.measure.quadratic import Motions, Quadratic, first_order
from physlearn.measure.rigidity import Rigidity
from physlearn.nn import MaxwellNetwork
from physlearn.nn.mechanical import MechanicalNetwork

# In dissipation a plain spring counts as a dashpot this many times thicker than any other.
_LOCKED = 1e6
# A value below this fraction of the stiffest bond's constant is rounding error.
_ZERO = 1e-14


class Modes(NamedTuple):
    """Eigenvalues in rising order, and their motions: node x moves by ε x + displacement.

    Attributes:
        values: [modes], differentiable.
        displacements: [modes, nodes, d].
        box_strain: [modes, d, d], zero unless the box is free.
    """

    values: Tensor
    displacements: Tensor
    box_strain: Tensor


def stiffness_modes(net: MechanicalNetwork, count: int = 6, *, free_box: bool = False) -> Modes:
    """The lowest eigenpairs of the energy's Hessian, with prestress and without rigid motions.

    Args:
        free_box: Let the box strain too. In a mode's unit norm, a strain counts as the
            displacements that it would give the nodes of a cube of the same volume.
    """
    check_network(net)
    modes, _ = _modes(net, spring_constants(net), balance(net), count, free_box, friction=False)
    return Modes(*(field.to(device_of(net)) for field in modes))


def dissipation_modes(net: MechanicalNetwork, count: int = 6, *, free_box: bool = False) -> Modes:
    """As `stiffness_modes`, for the power Σ γ (dℓ/dτ)² that a slow flow dissipates.

    Drag and the elements' dissipation add to that. What has no dashpot adds nothing: `k_parallel`,
    hinges, and the springs of a `SpringNetwork`.

    Aging under a box strain makes that strain soft, which shows with `free_box`. A plain spring
    (γ = ∞) cannot flow, so a mode that must stretch one has the value ∞.
    """
    check_network(net)
    _, frictions = scales(net)
    if not len(frictions):
        raise InputError(
            "Every γ is infinite and there is no drag, so nothing dissipates. "
            "Use `stiffness_modes`."
        )
    gamma = dashpots(net)
    if not isinstance(net, MaxwellNetwork):
        gamma = torch.zeros_like(gamma)
    locked = gamma.isinf()
    gamma = gamma.masked_fill(locked, _LOCKED * frictions.max())
    modes, shares = _modes(net, gamma, undeformed(net), count, free_box, friction=True)
    stuck = 2 * shares[: len(locked)][locked].sum(0) > modes.values
    values = modes.values.masked_fill(stuck & (modes.values > 0), torch.inf)
    order = values.argsort(stable=True)
    return Modes(*(field[order].to(device_of(net)) for field in modes._replace(values=values)))


def _modes(
    net: MechanicalNetwork,
    stiffness: Tensor,
    state: Balance,
    count: int,
    free_box: bool,
    *,
    friction: bool,
) -> tuple[Modes, Tensor]:
    """The modes of the energy or else of the `friction`, and the bonds' shares, [bonds, modes]."""
    graph = net.graph
    count, (nodes, dim) = as_count(count, "count"), graph.positions.shape
    if doubt := doubt_about(net):
        warnings.warn(doubt, PhyslearnWarning, stacklevel=3)
    basis, units = strain_basis(dim), None
    if free_box:
        if graph.volume is None:
            raise InputError("An open network has no box to free. Leave out `free_box`.")
        # Over a cube of side L, Σ |ε x|² = nodes L² |ε|² / 12.
        units = np.sqrt(12 / (nodes * basis.sum(axis=(1, 2)))) / graph.volume ** (1 / dim)
    quadratic = Quadratic(state, stiffness=not friction, friction=friction, box_units=units)
    rigidity, rates = quadratic.rigidity, stiffness.new_ones(1)
    weights = quadratic.weights(stiffness[None], rates)
    positions = state.frame.positions
    if state.displacement is not None:  # A body turns about where it has settled.
        positions = positions + to_host(state.displacement)
    vectors = _lowest(rigidity, to_host(weights[0]), rigidity.rigid_motions(positions), count)

    displacements, strains = np.split(vectors[rigidity.rank].T, [nodes * dim], axis=1)
    box_strain = np.zeros((count, dim, dim))
    if units is not None:
        box_strain = np.tensordot(strains * units, basis, axes=1)
    rows = rigidity.matrix @ vectors
    values = quadratic.form(weights, Motions(rows[None], [vectors], box_strain), rates)[0].diag()
    values = values - values.detach() * (values.abs() < _ZERO * weights.abs().max())
    shares = torch.from_numpy(quadratic.by_copy(to_host(weights).T * rows**2)[0])
    motions = torch.tensor(displacements.reshape(count, nodes, dim)), torch.tensor(box_strain)
    return Modes(first_order(values), *motions), shares


def _lowest(rigidity: Rigidity, weights: Floats, motions: Floats, count: int) -> Floats:
    """Eigenvectors [unknowns, count] by LOBPCG, preconditioned with the Hessian's own factor.

    Lanczos would miss copies of the repeated eigenvalues of lattices and floppy networks, and
    SciPy's LOBPCG breaks down on them as its search space loses rank. The rigid `motions`
    are left out.
    """
    graph, matrix = rigidity.graph, rigidity.matrix
    rigid = np.zeros((matrix.shape[1], motions.shape[1]))
    rigid[rigidity.rank[: len(motions)]] = motions
    mobile = np.ones(matrix.shape[1], dtype=bool)
    mobile[rigidity.rank[graph.held[:, None] * graph.dim + np.arange(graph.dim)]] = False
    if count > (available := mobile.sum() - rigid.shape[1]):
        raise InputError(
            f"count is {count}, but this network has {available} modes. Ask for fewer."
        )

    factor = rigidity.factorize(weights.ravel(), shift=1e-11)
    if (factor.pivots <= 0).any():
        factor = rigidity.factorize(weights.clip(min=0).ravel(), shift=1e-11)
    weights, largest = weights.reshape(-1, 1), np.abs(weights).max()
    block = min(count + max(4, count // 2), available)
    search = np.random.default_rng(0).standard_normal((matrix.shape[1], block))
    for _ in range(1000):
        orthonormal = np.linalg.qr(np.hstack([rigid, search])[mobile])[0][:, rigid.shape[1] :]
        basis = np.zeros((len(mobile), orthonormal.shape[1]))
        basis[mobile] = orthonormal
        images = rigidity.transpose @ (weights * (matrix @ basis))
        values, mixing = np.linalg.eigh(basis.T @ images)
        values, mixing = values[:block], mixing[:, :block]
        vectors = basis @ mixing
        residuals = images @ mixing - values * vectors
        # Among floppy modes, values cannot tell a residual below the root of rounding from none.
        floppy = np.abs(values) < _ZERO * largest
        allowed = 1e-8 * np.abs(values) + np.where(floppy, 1e-6, 1e-13) * largest
        if (np.linalg.norm(residuals, axis=0) <= allowed)[:count].all():
            return vectors[:, :count]
        search = np.hstack([vectors, factor.solve(residuals), basis[:, block:] @ mixing[block:]])
    raise ConvergenceError("The lowest modes did not converge. Try a larger `count`.")
