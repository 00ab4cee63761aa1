"""What is connected to what in a run: all that stays fixed while loads and parameters change."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg
import scipy.sparse
from numpy.typing import NDArray
from scipy.sparse.csgraph import connected_components

from physlearn.checks.arrays import Floats, Integers
from physlearn.geometry.graph import Graph
from physlearn.geometry.motions import body_motions

COMPONENTS = {2: ("xx", "yy", "xy"), 3: ("xx", "yy", "zz", "yz", "xz", "xy")}


def strain_basis(dim: int) -> Floats:
    """[components, d, d], such that ε = Σ strain[c] basis[c]. A shear sets both its entries."""
    basis = np.zeros((len(COMPONENTS[dim]), dim, dim))
    for index, name in enumerate(COMPONENTS[dim]):
        row, column = ("xyz".index(axis) for axis in name)
        basis[index, row, column] = basis[index, column, row] = 1.0
    return basis


@dataclass(frozen=True, eq=False)
class Layout:
    """A graph with its ports.

    A *port* is a strain through which the network is loaded or watched: first each box component,
    then each pair of nodes. A *clamped* port has its strain imposed. Any other is loaded by the
    generalised force conjugate to its strain, which is an energy. The *links* are the bonds
    followed by the pairs, and link (i, j) is the vector (I + ε) vectors + u[j] − u[i].

    Attributes:
        ends: [links, 2].
        vectors: [links, d], undeformed.
        lengths: [links], undeformed.
        basis: [components, d, d], see `strain_basis`.
        clamped: [ports].
        mobile: [nodes, d]. False where u is kept at zero: on held nodes, and on just enough
            other coordinates to stop rigid motions.
    """

    num_bonds: int
    ends: Integers
    vectors: Floats
    lengths: Floats
    basis: Floats
    clamped: NDArray[np.bool_]
    mobile: NDArray[np.bool_]

    @classmethod
    def of(cls, graph: Graph, pairs: Integers, clamped: tuple[bool, ...]) -> "Layout":
        ends = np.concatenate([graph.bonds, pairs])
        vectors = np.concatenate([graph.vectors, graph.span(pairs)[1]])
        return cls(
            num_bonds=graph.num_bonds,
            ends=ends,
            vectors=vectors,
            lengths=np.linalg.norm(vectors, axis=1),
            basis=strain_basis(graph.dim),
            clamped=np.array(clamped),
            mobile=_mobile_coordinates(graph, ends),
        )

    @property
    def num_nodes(self) -> int:
        return self.mobile.shape[0]

    @property
    def dim(self) -> int:
        return self.mobile.shape[1]

    @property
    def free_components(self) -> Integers:
        """The box components whose strain is an unknown."""
        return np.flatnonzero(~self.clamped[: len(self.basis)])

    @property
    def clamped_links(self) -> Integers:
        """The links whose length is imposed."""
        return self.num_bonds + np.flatnonzero(self.clamped[len(self.basis) :])


def _mobile_coordinates(graph: Graph, ends: Integers) -> NDArray[np.bool_]:
    mobile = np.ones(graph.positions.shape, dtype=bool)
    mobile[graph.held] = False
    adjacency = scipy.sparse.coo_array((np.ones(len(ends)), ends.T), shape=(graph.num_nodes,) * 2)
    _, labels = connected_components(adjacency, directed=False)
    pieces = np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))[:-1])
    for nodes in pieces:
        if not mobile[nodes].all():
            continue
        if graph.box is None and len(nodes) > 1:
            node, axis = np.divmod(_rigid_pins(graph.positions[nodes]), graph.dim)
            mobile[nodes[node], axis] = False
        else:
            mobile[nodes[0]] = False
    return mobile


def _rigid_pins(positions: Floats) -> Integers:
    """The flat coordinates that best hold a free body against translation and rotation."""
    motions = body_motions(positions, rotate=True).reshape(positions.size, -1)
    triangle, pivots = scipy.linalg.qr(motions.T, mode="r", pivoting=True)
    return pivots[: np.count_nonzero(np.abs(np.diag(triangle)) > 1e-8)]
