"""The nodes, bonds and box of a network."""

from typing import Any

import numpy as np
from torch import Tensor

from physlearn.checks.arrays import Floats, Integers, as_floats, as_integers, as_pairs, as_positions
from physlearn.errors import InputError
from physlearn.geometry.angles import find_hinges
from physlearn.geometry.cell import as_cell, nearest_images
from physlearn.geometry.held import as_held
from physlearn.geometry.nodes import FrozenArrays, require_nodes
from physlearn.geometry.transposed_box import check_against_bonds
from physlearn.geometry.unwrapping import images_in_rows


class Graph(FrozenArrays):
    """Nodes joined by bonds, in 2D or 3D. It cannot be changed: its arrays are read-only copies.

    Args:
        positions: [nodes, d]. Points may lie outside the box. If it is a tensor that requires a
            gradient, the results of networks on this graph have one.
        bonds: [bonds, 2], node indices from 0. A repeated pair is two bonds in parallel.
        box: The periodic cell, as one side, d sides, or d cell vectors in rows. None is open.
        images: [bonds, d] whole cell vectors, such that bond (i, j) is the vector
            `positions[j] - positions[i] + images @ box`. By default, the nearest image.
        held: Indices, or a mask of booleans or of 0 and 1, of the nodes that move only with the
            box strain.

    Attributes:
        vectors: [bonds, d], each bond's vector in the undeformed state.
        lengths: [bonds], their lengths.
        tracked: The tensor that gave the positions, if it requires a gradient, and else None.
    """

    _frozen = ("positions", "box", "bonds", "held", "images", "vectors", "lengths")
    tracked: Tensor | None = None

    def __init__(
        self, positions: Any, bonds: Any, box: Any = None, *, images: Any = None, held: Any = None
    ) -> None:
        if isinstance(positions, Tensor) and positions.requires_grad:
            self.tracked, positions = positions, positions.detach()
        self.positions = as_positions(positions)
        self.box = None if box is None else as_cell(box, self.dim)
        self.bonds = as_pairs(bonds, "bonds")
        if not len(self.bonds):
            raise InputError("bonds is empty. Give at least one pair of nodes.")
        self.held = as_held(held, self.num_nodes)
        self.images, self.vectors = self.span(self.bonds, "bonds", images)
        self.lengths: Floats = np.linalg.norm(self.vectors, axis=1)
        if self.box is not None and images is None:
            check_against_bonds(self.vectors - self.images @ self.box, self.box, None)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "tracked"}

    @property
    def dim(self) -> int:
        return self.positions.shape[1]

    @property
    def num_nodes(self) -> int:
        return len(self.positions)

    @property
    def num_bonds(self) -> int:
        return len(self.bonds)

    @property
    def coordination(self) -> float:
        """The mean number of bonds at a node."""
        return 2 * self.num_bonds / self.num_nodes

    @property
    def volume(self) -> float | None:
        """The box's area or volume. None if the graph is open."""
        return None if self.box is None else abs(float(np.linalg.det(self.box)))

    def span(
        self, pairs: Integers, name: str = "pairs", images: Any = None
    ) -> tuple[Integers, Floats]:
        """The periodic image and the vector of each pair of nodes, both [pairs, d]."""
        require_nodes(pairs, self.num_nodes, name)
        vectors = self.positions[pairs[:, 1]] - self.positions[pairs[:, 0]]
        if images is not None:
            images = self._given_images(images, vectors.shape)
        elif self.box is None:
            images = np.zeros(vectors.shape, dtype=np.int64)
        else:
            images, ties = nearest_images(vectors, self.box)
            for row in ties[:1]:
                raise InputError(
                    f"{name}[{row}] = {pairs[row].tolist()} is ambiguous: it spans half the box, "
                    "so two periodic images are equally near. Use a larger box or nearer nodes, "
                    "or give the Graph its bonds' `images`."
                )
        if self.box is not None:
            vectors += images @ self.box
        lengths = np.linalg.norm(vectors, axis=1)
        for row in np.flatnonzero(lengths <= 1e-14 * np.abs(self.positions).max())[:1]:
            raise InputError(
                f"{name}[{row}] = {pairs[row].tolist()} has zero length. "
                "Remove it, or move its nodes apart."
            )
        return images, vectors

    def moved_to(self, positions: Any) -> "Graph":
        """The same bonds, images, box and held nodes, with the nodes at other `positions`."""
        shape = tuple(as_floats(positions, "positions").shape)
        if shape != self.positions.shape:
            raise InputError(
                f"positions has shape {list(shape)}. Give {list(self.positions.shape)}, a row for "
                "each node."
            )
        held = np.isin(np.arange(self.num_nodes), self.held)
        moved = Graph(positions, self.bonds, self.box, images=self.images, held=held)
        if self.box is not None:
            cells = np.abs((moved.vectors - self.vectors) @ np.linalg.inv(self.box)).max(axis=1)
            if cells.max() > 0.5:
                raise InputError(
                    f"Bond {cells.argmax()} would change by over half the box. Bonds keep their "
                    "periodic images, so do not wrap the positions into the box."
                )
        return moved

    def hinges(self, straight: bool = False) -> Integers:
        """Triples (i, j, k) of nodes, [hinges, 3], where the bonds to i and k meet at j.

        In 2D they are the bonds that follow each other anticlockwise round a node, and in 3D all
        pairs of its bonds. A node with two bonds has one hinge.

        Args:
            straight: Take only the pairs that are in line to 1e-4 radians, as along a fibre.
        """
        return find_hinges(self.bonds, self.vectors, straight)

    def unwrap(self, nodes: Any, name: str = "nodes") -> Floats:
        """The positions [count, m, d] of each row of `nodes` [count, m], unwrapped about its first.

        A node that is bonded to the one before it follows that bond. Any other takes the periodic
        image nearest to the row's first node.
        """
        nodes = as_integers(nodes, name)
        if nodes.ndim != 2:
            raise InputError(
                f"{name} has shape {list(nodes.shape)}. Give rows of nodes, [count, m]."
            )
        require_nodes(nodes, self.num_nodes, name)
        if self.box is None:
            return self.positions[nodes]
        return self.positions[nodes] + images_in_rows(self, self.box, nodes, name) @ self.box

    def _given_images(self, images: Any, shape: tuple[int, ...]) -> Integers:
        images = as_integers(images, "images")
        if images.shape != shape:
            raise InputError(
                f"images has shape {list(images.shape)}. Give one row for each bond: {list(shape)}."
            )
        if self.box is None and images.any():
            raise InputError("images cross a periodic boundary, but there is no box. Give `box`.")
        return images

    def __repr__(self) -> str:
        boundary = "open" if self.box is None else "periodic"
        held = f", {len(self.held)} held" if len(self.held) else ""
        return (
            f"Graph({self.num_nodes} nodes, {self.num_bonds} bonds, "
            f"coordination {self.coordination:.2f}, {self.dim}D {boundary}{held})"
        )


def require_graph(graph: Any) -> Graph:
    if not isinstance(graph, Graph):
        raise InputError(f"graph is a {type(graph).__name__}. Pass a physlearn.Graph.")
    return graph
