"""The softest directions of a network's stiffness and of its dissipation."""

import warnings
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from physlearn.checks.arrays import Floats
from physlearn.checks.scalars import as_count
from physlearn.errors import ConvergenceError, InputError, PhyslearnWarning
from physlearn.geometry.graph import Graph
from physlearn.geometry.strain import strain_basis
from physlearn.measure.balance import Balance, balance, check_network, spring_constants, to_host
from physlearn.measure.response import first_order, row_weights, with_extension
from physlearn.measure.rigidity import Rigidity, rigid_motions
from physlearn.measure.rounding import meant, straightened
from physlearn.nn import MaxwellNetwork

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


def stiffness_modes(net: MaxwellNetwork, count: int = 6, *, free_box: bool = False) -> Modes:
    """The lowest eigenpairs of the energy's Hessian, with prestress and without rigid motions.

    Args:
        free_box: Let the box strain too. In a mode's unit norm, a strain counts as the
            displacements that it would give the nodes of a cube of the same volume.
    """
    check_network(net)
    modes, _ = _modes(net.graph, spring_constants(net), balance(net), count, free_box)
    return Modes(*(field.to(net.k.device) for field in modes))


def dissipation_modes(net: MaxwellNetwork, count: int = 6, *, free_box: bool = False) -> Modes:
    """As `stiffness_modes`, for the power Σ γ (dℓ/dτ)² that a slow flow dissipates.

    Aging under a box strain makes that strain soft, which shows with `free_box`. A plain spring
    (γ = ∞) cannot flow, so a mode that must stretch one has the value ∞.
    """
    check_network(net)
    gamma = net.gamma.cpu()
    locked = gamma.isinf()
    if locked.all():
        raise InputError("Every γ is infinite, so nothing dissipates. Use `stiffness_modes`.")
    gamma = gamma.masked_fill(locked, _LOCKED * gamma[~locked].max().item())
    modes, shares = _modes(net.graph, gamma, None, count, free_box)
    stuck = shares[locked].sum(0) > shares[~locked].sum(0)
    values = modes.values.masked_fill(stuck & (modes.values > 0), torch.inf)
    order = values.argsort(stable=True)
    return Modes(*(field[order].to(net.k.device) for field in modes._replace(values=values)))


def _modes(
    graph: Graph, stiffness: Tensor, state: Balance | None, count: int, free_box: bool
) -> tuple[Modes, Tensor]:
    """The modes, and each bond's share of each value, [bonds, modes]."""
    count, (nodes, dim) = as_count(count, "count"), graph.positions.shape
    if doubt := straightened(graph).doubt:
        warnings.warn(doubt, PhyslearnWarning, stacklevel=3)
    basis, units = strain_basis(dim), None
    if free_box:
        if graph.volume is None:
            raise InputError("An open network has no box to free. Leave out `free_box`.")
        # Over a cube of side L, Σ |ε x|² = nodes L² |ε|² / 12.
        units = np.sqrt(12 / (nodes * basis.sum(axis=(1, 2)))) / graph.volume ** (1 / dim)
    directions = None if state is None else to_host(state.directions)
    rigidity = Rigidity(meant(graph), directions, units)
    weights = row_weights(stiffness, state)
    vectors = _lowest(rigidity, to_host(weights), count)

    rows = torch.from_numpy(rigidity.matrix @ vectors).unflatten(0, weights.shape)
    shares = (weights[..., None] * with_extension(rows, state).square()).sum(1)
    values = shares.sum(0)
    values = values - values.detach() * (values.abs() < _ZERO * weights.abs().max())
    displacements, strains = np.split(vectors[rigidity.rank].T, [nodes * dim], axis=1)
    box_strain = np.zeros((count, dim, dim))
    if units is not None:
        box_strain = np.tensordot(strains * units, basis, axes=1)
    motions = torch.tensor(displacements.reshape(count, nodes, dim)), torch.tensor(box_strain)
    return Modes(first_order(values), *motions), shares


def _lowest(rigidity: Rigidity, weights: Floats, count: int) -> Floats:
    """Eigenvectors [unknowns, count] by LOBPCG, preconditioned with the Hessian's own factor.

    Lanczos would miss copies of the repeated eigenvalues of lattices and floppy networks, and
    SciPy's LOBPCG breaks down on them as its search space loses rank.
    """
    graph, matrix = rigidity.graph, rigidity.matrix
    motions = rigid_motions(graph)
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
