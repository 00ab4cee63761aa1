"""Regular networks with bonds of length 1."""

import numpy as np

from physlearn.checks.arrays import Floats
from physlearn.checks.limits import require_within_limit
from physlearn.checks.scalars import as_count, as_dim
from physlearn.geometry.graph import Graph
from physlearn.geometry.neighbours import overlapping_pairs


def triangular_graph(columns: int, rows: int | None = None, *, periodic: bool = True) -> Graph:
    """A 2D triangular lattice with rows along x; `rows` defaults to `columns`.

    The box is rectangular for an even number of rows and tilted for an odd one.
    """
    columns = as_count(columns, "columns", least=2)
    rows = columns if rows is None else as_count(rows, "rows", least=2)
    require_within_limit("nodes", float(columns) * rows, "columns × rows")
    row, column = np.divmod(np.arange(rows * columns), columns)
    height = np.sqrt(3) / 2
    positions = np.column_stack([column + row % 2 / 2, row * height])
    cell = np.array([[columns, 0], [rows % 2 / 2, rows * height]])
    return _nearest_neighbours(positions, cell if periodic else None)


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


def _nearest_neighbours(positions: Floats, cell: Floats | None) -> Graph:
    bonds, images = overlapping_pairs(positions, np.full(len(positions), 0.51), cell)
    return Graph(positions, bonds, cell, images=images)
