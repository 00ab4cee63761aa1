"""Regular networks with a mean bond length of 1."""

import math

import numpy as np

from physlearn.checks.arrays import Floats
from physlearn.checks.limits import require_within_limit
from physlearn.checks.scalars import as_count, as_dim, as_number, as_positive
from physlearn.errors import InputError
from physlearn.geometry.graph import Graph
from physlearn.geometry.neighbours import overlapping_pairs


def triangular_graph(columns: int, rows: int | None = None, *, periodic: bool = True) -> Graph:
    """A 2D triangular lattice with rows along x; `rows` defaults to `columns`.

    The box is rectangular for an even number of rows and tilted for an odd one.
    """
    columns, rows = _columns_and_rows(columns, rows, nodes_in_each=1)
    row, column = np.divmod(np.arange(rows * columns), columns)
    height = np.sqrt(3) / 2
    positions = np.column_stack([column + row % 2 / 2, row * height])
    cell = np.array([[columns, 0], [rows % 2 / 2, rows * height]])
    return _nearest_neighbours(positions, cell if periodic else None)


def honeycomb_graph(
    columns: int,
    rows: int | None = None,
    *,
    angle: float = math.pi / 6,
    aspect: float = 1.0,
    periodic: bool = True,
) -> Graph:
    """A 2D honeycomb of `columns` × `rows` cells, with two nodes for each. It needs hinges.

    >>> bow_ties = phys.honeycomb_graph(6, angle=-0.5, aspect=2.0)

    A cell has two walls of length h along y, and four of length l that slant. With soft hinges,
    Poisson's ratio under a load along x is cos²θ / ((h/l + sin θ) sin θ). The box is tilted for an
    odd number of rows.

    Args:
        angle: θ, of the slanting walls to the x axis, in radians. Below 0 the cells are re-entrant.
        aspect: h/l. The defaults make regular hexagons.
    """
    columns, rows = _columns_and_rows(columns, rows, nodes_in_each=2)
    angle, aspect = as_number(angle, "angle"), as_positive(aspect, "aspect")
    if abs(angle) >= math.pi / 2:
        raise InputError(f"angle is {angle:g}. Give it in radians, between −π/2 and π/2.")
    if aspect <= -2 * math.sin(angle) + 1e-9:
        raise InputError(
            f"With angle {angle:g} and aspect {aspect:g}, the walls of a cell meet in its middle. "
            f"Make aspect more than {-2 * math.sin(angle):.3g}."
        )
    slant = 3 / (2 + aspect)
    upright = aspect * slant

    # An upright wall stands on each node of a stretched triangular lattice. Its top is joined to
    # the feet of the two nearest walls in the next row.
    lattice = triangular_graph(columns, rows, periodic=periodic)
    stretch = [2 * slant * math.cos(angle), (upright + slant * math.sin(angle)) * 2 / math.sqrt(3)]
    feet = lattice.positions * stretch
    positions = np.stack([feet, feet + np.array([0, upright])], axis=1).reshape(-1, 2)
    rising, falling = lattice.vectors[:, 1] > 0.5, lattice.vectors[:, 1] < -0.5
    lower, upper = np.concatenate([lattice.bonds[rising], lattice.bonds[falling, ::-1]]).T
    walls = np.arange(len(positions)).reshape(-1, 2)
    bonds = np.concatenate([walls, np.column_stack([2 * lower + 1, 2 * upper])])
    images = np.concatenate([0 * walls, lattice.images[rising], -lattice.images[falling]])
    cell = None if lattice.box is None else lattice.box * stretch
    return Graph(positions, bonds, cell, images=images)


def kagome_graph(columns: int, rows: int | None = None, *, periodic: bool = True) -> Graph:
    """A 2D kagome lattice of `columns` × `rows` upright triangles, which share no nodes.

    Its bonds form straight fibres that cross in pairs. The box is tilted for an odd number of rows.
    """
    columns, rows = _columns_and_rows(columns, rows, nodes_in_each=3)
    lattice = triangular_graph(columns, rows, periodic=periodic)
    triangle = np.array([[0, 0], [1, 0], [0.5, np.sqrt(3) / 2]])
    positions = (2 * lattice.positions[:, None] + triangle).reshape(-1, 2)
    return _nearest_neighbours(positions, None if lattice.box is None else 2 * lattice.box)


def grid_graph(
    columns: int, rows: int | None = None, layers: int | None = None, *, periodic: bool = True
) -> Graph:
    """A square grid, as for a circuit, or with `layers` a cubic one; `rows` defaults to `columns`.

    The node at (x, y, z) has the index x + columns (y + rows z).
    """
    sides = [*_columns_and_rows(columns, rows, nodes_in_each=1)]
    if layers is not None:
        sides.append(as_count(layers, "layers", least=2))
        require_within_limit("nodes", math.prod(map(float, sides)), "columns × rows × layers")
    positions = np.indices(sides[::-1]).reshape(len(sides), -1)[::-1].T.astype(float)
    return _nearest_neighbours(positions, np.diag(sides).astype(float) if periodic else None)


def fcc_graph(cells: int, *, periodic: bool = True) -> Graph:
    """A 3D face-centred cubic lattice of `cells`³ cubes, with four nodes in each."""
    cells = as_count(cells, "cells")
    require_within_limit("nodes", 4.0 * cells * cells * cells, "cells")
    grid = np.indices((2 * cells,) * 3).reshape(3, -1).T
    positions = grid[grid.sum(axis=1) % 2 == 0] / np.sqrt(2)
    return _nearest_neighbours(positions, cells * np.sqrt(2) * np.eye(3) if periodic else None)


def chain_graph(nodes: int, *, dim: int = 2, periodic: bool = False) -> Graph:
    """Bonds in series along x: open with both ends held, or a ring in a box of unit section."""
    nodes, dim = as_count(nodes, "nodes", least=2), as_dim(dim)
    require_within_limit("nodes", nodes, "nodes")
    index = np.arange(nodes)
    positions = np.outer(index, np.eye(dim)[0])
    bonds = np.column_stack([index, (index + 1) % nodes])
    if not periodic:
        return Graph(positions, bonds[:-1], held=[0, nodes - 1])
    images = np.outer(index == nodes - 1, np.eye(dim)[0])
    return Graph(positions, bonds, [nodes] + [1] * (dim - 1), images=images)


def _columns_and_rows(columns: int, rows: int | None, nodes_in_each: int) -> tuple[int, int]:
    columns = as_count(columns, "columns", least=2)
    rows = columns if rows is None else as_count(rows, "rows", least=2)
    require_within_limit("nodes", float(columns) * rows * nodes_in_each, "columns × rows")
    return columns, rows


def _nearest_neighbours(positions: Floats, cell: Floats | None) -> Graph:
    bonds, images = overlapping_pairs(positions, np.full(len(positions), 0.51), cell)
    return Graph(positions, bonds, cell, images=images)
