"""Notices a sheared box whose cell vectors were given as columns, as some programs keep them."""

import numpy as np

from physlearn.checks.arrays import Floats, Integers
from physlearn.errors import warn_user
from physlearn.geometry.cell import nearest_images
from physlearn.geometry.neighbours import overlapping_pairs

# The transpose fits better if it leaves less than this fraction of the misfit.
_BETTER = 0.7
# Fewer bonds across the boundary than this may fit better by chance.
_FEWEST_BONDS = 8


def check_against_bonds(separations: Floats, cell: Floats, images: Integers | None) -> None:
    """Warn if the transposed cell makes the bonds across the boundary more like the others."""
    if np.allclose(cell, cell.T, rtol=1e-6, atol=0):
        return
    given, transposed = (_lengths(separations, box, images) for box in (cell, cell.T))
    differ = ~np.isclose(given, transposed, rtol=1e-9, atol=0)
    if differ.sum() < _FEWEST_BONDS or differ.all():
        return
    typical = np.median(given[~differ])
    misfit, other = (np.square(lengths[differ] - typical).sum() for lengths in (given, transposed))
    # Bonds that are as regular as those within the box give no cause for doubt.
    expected = differ.sum() * np.square(given[~differ] - typical).mean()
    if other < _BETTER * misfit and expected < _BETTER * misfit:
        _warn("the lengths of the bonds that cross it")


def check_against_overlaps(positions: Floats, radii: Floats, cell: Floats) -> None:
    """Warn if a packing's spheres overlap much less in the transposed cell."""
    if np.allclose(cell, cell.T, rtol=1e-6, atol=0):
        return
    if _crowding(positions, radii, cell.T) < _BETTER * _crowding(positions, radii, cell):
        _warn("the particles, which then overlap less,")


def _lengths(separations: Floats, cell: Floats, images: Integers | None) -> Floats:
    if images is None:
        images, _ = nearest_images(separations, cell)
    return np.linalg.norm(separations + images @ cell, axis=1)


def _crowding(positions: Floats, radii: Floats, cell: Floats) -> float:
    """Σ overlap⁴, in which a few deep overlaps stand out from those of an even compression."""
    pairs, images = overlapping_pairs(positions, radii, cell)
    distances = _lengths(positions[pairs[:, 1]] - positions[pairs[:, 0]], cell, images)
    return float(np.sum((radii[pairs].sum(axis=1) - distances) ** 4))


def _warn(evidence: str) -> None:
    warn_user(
        f"The transpose of the box fits {evidence} better than the box does. Cell vectors are "
        "read from its rows. If yours are in its columns, give box.T."
    )
