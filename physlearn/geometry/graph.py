"""The nodes, bonds and box of a network."""

from typing import Any

import numpy as np

from physlearn.checks.arrays import Floats, Integers, as_integers, as_pairs, as_positions
from physlearn.errors import InputError
from physlearn.geometry.cell import as_cell, nearest_images
from physlearn.geometry.held import as_held
from physlearn.geometry.transposed_box import check_against_bonds

# Engines cache their analysis of a graph, so these must not change under them.
_FROZEN = ("positions", "box", "bonds", "held", "images", "vectors", "lengths")


class Graph:
    """Nodes joined by bonds, in 2D or 3D. It cannot be changed: its arrays are read-only copies.

    Args:
        positions: [nodes, d]. Points may lie outside the box.
        bonds: [bonds, 2], node indices from 0. A repeated pair is two bonds in parallel.
        box: The periodic cell, as one side, d sides, or d cell vectors in rows. None is open.
        images: [bonds, d] whole cell vectors, such that bond (i, j) is the vector
            `positions[j] - positions[i] + images @ box`. By default, the nearest image.
        held: Indices, or a mask of booleans or of 0 and 1, of the nodes that move only with the
            box strain.

    Attributes:
        vectors: [bonds, d], each bond's vector in the undeformed state.
        lengths: [bonds], their lengths.
    """

    def __init__(
        self, positions: Any, bonds: Any, box: Any = None, *, images: Any = None, held: Any = None
    ) -> None:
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

    def __setattr__(self, name: str, value: Any) -> None:
        self._require_changeable(name)
        if name in _FROZEN and value is not None:
            # An array over bytes, unlike one that owns its data, cannot be made writeable again.
            array = np.asarray(value)
            value = np.frombuffer(array.tobytes(), array.dtype).reshape(array.shape)
        super().__setattr__(name, value)

    def __delattr__(self, name: str) -> None:
        self._require_changeable(name)
        super().__delattr__(name)

    def __setstate__(self, state: dict[str, Any]) -> None:
        for name, value in state.items():
            setattr(self, name, value)

    def _require_changeable(self, name: str) -> None:
        if name in _FROZEN and name in vars(self):
            raise AttributeError(
                f"A Graph's {name} cannot be changed. Build a new Graph, and a network on it."
            )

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
        self._require_nodes(pairs, name)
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

    def _require_nodes(self, indices: Integers, name: str) -> None:
        for where in np.argwhere((indices < 0) | (indices >= self.num_nodes))[:1]:
            raise InputError(
                f"{name}[{where[0]}] names node {indices[tuple(where)]}, which does not exist. "
                f"Number the {self.num_nodes} nodes from 0 to {self.num_nodes - 1}."
            )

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
