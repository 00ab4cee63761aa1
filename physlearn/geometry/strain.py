"""The components of a box's strain."""

import numpy as np

from physlearn.checks.arrays import Floats

COMPONENTS = {1: (), 2: ("xx", "yy", "xy"), 3: ("xx", "yy", "zz", "yz", "xz", "xy")}


def strain_basis(dim: int) -> Floats:
    """[components, d, d], such that ε = Σ strain[c] basis[c]. A shear sets both its entries."""
    basis = np.zeros((len(COMPONENTS[dim]), dim, dim))
    for index, name in enumerate(COMPONENTS[dim]):
        row, column = ("xyz".index(axis) for axis in name)
        basis[index, row, column] = basis[index, column, row] = 1.0
    return basis
