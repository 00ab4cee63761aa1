"""The geometry that rounded coordinates stand for.

Two bonds in line carry a load. With the least kink between them they give way to first order, so
the moduli jump between a lattice and its rounded copy. Everything in linear response and diagnosis
therefore starts from `straightened(graph)`.
"""

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from physlearn.checks.arrays import Floats
from physlearn.geometry.graph import Graph
from physlearn.measure.alignment import align
from physlearn.measure.rigidity import count_floppy_modes

# Errors in a bond's vector, over the mean length. A kink is made of two of them.
_MOST_ROUNDING = 4e-3  # no more is put down to rounding, however coarse the coordinates
_DOUBTFUL = 1e-3  # no less is taken as meant, however fine they are


class Straightened(NamedTuple):
    """What is known of a graph's rounding.

    Attributes:
        repaired: The graph with exact relations between its bonds. None if it needs no repair.
        error: The most that rounding can have changed a bond's vector.
        soft: Whether any mode is floppy or nearly so. If none is, rounding does no harm.
        doubt: A warning, if a kink is too large for rounding yet too small to look meant.
    """

    repaired: Graph | None
    error: float
    soft: bool
    doubt: str | None


_KNOWN: WeakKeyDictionary[Graph, Straightened] = WeakKeyDictionary()


def straightened(graph: Graph) -> Straightened:
    """Undo the rounding of `graph`, where that changes which motions are floppy."""
    if graph not in _KNOWN:
        _KNOWN[graph] = _straighten(graph)
    return _KNOWN[graph]


def meant(graph: Graph) -> Graph:
    """The graph to measure in place of `graph`. Only its positions and origin differ."""
    return straightened(graph).repaired or graph


def _straighten(graph: Graph) -> Straightened:
    length = float(graph.lengths.mean())
    # A bond's vector has the errors of both its ends, and perhaps of the box.
    sure, possible = (3 * graph.dim**0.5 * error for error in _coordinate_errors(graph))
    error = min(sure, _MOST_ROUNDING * length)
    doubtful = min(max(10 * error, possible, _DOUBTFUL * length), 10 * _MOST_ROUNDING * length)
    if not count_floppy_modes(graph, softness=(2 * doubtful / length) ** 2):
        return Straightened(None, error, soft=False, doubt=None)

    aligned = align(graph, error)
    if aligned is not graph and count_floppy_modes(aligned) <= count_floppy_modes(shaken(graph)):
        aligned = graph  # the relations are chance, and change nothing
    further, doubt = align(aligned, doubtful), None
    if further is not aligned and count_floppy_modes(further) > count_floppy_modes(aligned):
        turns = np.linalg.norm(further.vectors - aligned.vectors, axis=1) / graph.lengths
        first, second = graph.bonds[turns.argmax()]
        doubt = (
            "Some bonds are almost in line or parallel, yet too far from it to be sure that "
            f"rounding is the cause: the one from node {first} to node {second} is off by about "
            f"{turns.max():.0e} of its length. They count as kinked, and the moduli and floppy "
            "modes hang on that. If they are meant to be straight, give the positions more digits."
        )
    return Straightened(None if aligned is graph else aligned, error, soft=True, doubt=doubt)


def _coordinate_errors(graph: Graph) -> tuple[float, float]:
    """What a coordinate has lost to a usual format, and what it may have lost to a shorter one.

    A shift or a change of units hides the digits. So no graph is trusted beyond float32 at its own
    size, or beyond six decimals of its mean bond.
    """
    values = np.abs(graph.positions).ravel()
    errors = [2.0**-24 * np.ptp(graph.positions, axis=0).max(), 5e-7 * graph.lengths.mean()]
    # At even steps, a sample could meet only one axis, or only the short numbers of a lattice.
    sample = np.random.default_rng(0).choice(values, min(len(values), 1000), replace=False)
    # A format counts only if its last digit is in use. Short numbers, such as 0.5, are exact.
    if _survives(sample, ".6f") and not _survives(sample, ".5f"):
        errors.append(5e-7)
    if _survives(sample, ".6g") and not _survives(sample, ".5g"):
        errors.append(5e-6 * 10 ** np.floor(np.log10(values.max())))
    if _were_float32(sample):
        errors.append(2.0**-24 * values.max() + errors[-1])
    # Three to five decimals may as well have been typed, and be exact.
    decimals = next((n for n in range(6) if _survives(sample, f".{n}f")), 0)
    return float(max(errors)), 0.5 * 10.0**-decimals if decimals >= 3 else 0.0


def _survives(values: Floats, form: str) -> bool:
    return all(float(format(value, form)) == value for value in values)


def _were_float32(values: Floats) -> bool:
    """Whether they are float32 numbers, as they stand or as those are usually printed."""
    single = values.astype(np.float32)
    if _survives(values, ".5g") or (values == values.round()).all():
        return False
    copies = (single, single.astype(float).round(6), single.astype(str).astype(float))
    return any(np.array_equal(values, copy) for copy in copies)


def shaken(graph: Graph) -> Graph:
    """With the nodes in general position, where only the bonds' topology makes modes floppy."""
    noise = np.random.default_rng(0).standard_normal(graph.positions.shape)
    return graph.moved_to(graph.positions + 0.1 * graph.lengths.mean() * noise)
