"""Disordered networks from jammed packings."""

import numpy as np

from physlearn.checks.arrays import Floats
from physlearn.checks.limits import require_within_limit
from physlearn.checks.scalars import as_count, as_dim, as_number
from physlearn.errors import ConvergenceError, InputError
from physlearn.geometry.contacts import contact_graph
from physlearn.geometry.graph import Graph
from physlearn.geometry.units import in_bond_lengths

# For each dimension. The defaults are both 13% above the isostatic 2d.
_DEFAULT_COORDINATION = {2: 4.52, 3: 6.78}
_HIGHEST_COORDINATION = {2: 5.8, 3: 11.0}
_JAMMING_DENSITY = {2: 0.74, 3: 0.66}  # diameters⁻ᵈ of the small spheres, slightly compressed
_PRESSURE = {2: 0.083, 3: 0.023}  # a first guess at pressure / (Z − 2d)²

_SEARCH_TOLERANCE, _FINAL_TOLERANCE = 1e-4, 1e-8


def jammed_graph(
    nodes: int, coordination: float | None = None, dim: int = 2, seed: int = 0
) -> Graph:
    """The contact network of a jammed packing: periodic, rigid, with mean bond length 1.

    Equal numbers of harmonic spheres of diameters 1 and 1.4 are quenched from random positions
    to a minimum of enthalpy, and the pressure is adjusted until the coordination is right.

    Args:
        nodes: The number of particles. The graph has slightly fewer, as rattlers are removed.
        coordination: The mean number of bonds at a node, met to 0.01, or to 2 / nodes if that is
            more. Above 4 and up to 5.8 in 2D (default 4.52); above 6 and up to 11 in 3D (6.78).
        dim: 2 or 3.
        seed: The same seed gives the same graph.
    """
    dim = as_dim(dim)
    nodes = as_count(nodes, "nodes", least=4 * 2 ** (dim - 1))
    require_within_limit("nodes", nodes, "nodes")
    rng = np.random.default_rng(as_count(seed, "seed", least=0))
    if coordination is None:
        coordination = _DEFAULT_COORDINATION[dim]
    coordination = as_number(coordination, "coordination")
    if not 2 * dim < coordination <= _HIGHEST_COORDINATION[dim]:
        raise InputError(
            f"coordination is {coordination:g}, which no {dim}D jammed packing here has. "
            f"Choose one above {2 * dim} and up to {_HIGHEST_COORDINATION[dim]:g}."
        )
    for _ in range(20):
        if graph := _pack(nodes, coordination, dim, rng):
            return graph
    raise ConvergenceError(
        f"No packing of {nodes} particles had coordination {coordination:g}. "
        "Use more nodes, or a coordination nearer the default."
    )


def _pack(nodes: int, coordination: float, dim: int, rng: np.random.Generator) -> Graph | None:
    """One quench and a search in pressure. None if rearrangements keep jumping the target."""
    from physlearn.geometry.soft_spheres import minimise  # Numba is slow to import

    side = (nodes / _JAMMING_DENSITY[dim]) ** (1 / dim)
    positions = rng.uniform(0, side, (nodes, dim))
    # Neighbours in space are made neighbours in memory.
    positions = positions[np.lexsort(np.floor(positions / 4).T)]
    radii = rng.permutation(np.resize([0.5, 0.7], nodes))

    excess = coordination - 2 * dim
    pressure = _PRESSURE[dim] * excess**2 / (1 + excess / dim)
    for attempt in range(25):
        for tolerance in (_SEARCH_TOLERANCE, _FINAL_TOLERANCE):
            positions, radii = minimise(positions, radii, side, pressure, tolerance)
            # A rattler comes to rest just touching its cage, which is no contact.
            graph = _contacts(positions % side, radii * (1 - tolerance * pressure), side)
            if abs(graph.coordination - coordination) > max(0.01, 2 / nodes):
                break
        else:
            return graph
        # Z − 2d grows as √pressure. Z is a staircase, so later corrections are damped.
        ratio = np.clip(excess / max(graph.coordination - 2 * dim, 1e-9), 0.6, 1.4)
        pressure *= (1 + (ratio - 1) / (1 + attempt / 8)) ** 2
    return None


def _contacts(positions: Floats, radii: Floats, side: float) -> Graph:
    """The contact graph, in units of its mean bond length."""
    graph, _ = contact_graph(positions, radii, side)
    return in_bond_lengths(graph)
