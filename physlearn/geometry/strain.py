"""The components of a box's strain."""

import numpy as np

from physlearn.checks.arrays import Floats

COMPONENTS = {1: (), 2: ("xx", "yy", "xy"), 3: ("xx", "yy", "zz", "yz", "xz", "xy")}


def strain_basis(dim: int, spin: bool = False) -> Floats:
    """[components, d, d], such that ε = Σ strain[c] basis[c]. A shear sets both its entries.

    With `spin`, the antisymmetric partner of each shear follows, and that of xy comes last.
    """
    shears = [name for name in COMPONENTS[dim] if spin and name[0] != name[1]]
    basis = np.zeros((len(COMPONENTS[dim]) + len(shears), dim, dim))
    for index, name in enumerate((*COMPONENTS[dim], *shears)):
        row, column = ("xyz".index(axis) for axis in name)
        basis[index, column, row] = 1.0 if index < len(COMPONENTS[dim]) else -1.0
        basis[index, row, column] = 1.0
    return basis
