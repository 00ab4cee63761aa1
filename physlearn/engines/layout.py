"""What is connected to what in a run: all that stays fixed while loads and parameters change."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from physlearn.checks.arrays import Floats, Integers
from physlearn.elements.placement import Placement
from physlearn.engines.supports import Supports, find_supports
from physlearn.geometry.strain import strain_basis
from physlearn.geometry.wiring import Frame

Pair = tuple[int, int]


class Sites(NamedTuple):
    """Where a network is loaded or watched, beside its box.

    A *port* is a number read from the state: first each component of the box strain, then each
    gauge, then each of the `coordinates`. The *gauges* are the strains of the `pairs`, or the
    `observables` of a dense element. A *clamped* port has its reading imposed. Any other is loaded
    by the force conjugate to its reading, which for a strain is an energy.
    """

    pairs: tuple[Pair, ...] = ()
    observables: tuple[int, ...] = ()
    coordinates: tuple[int, ...] = ()  # node · d + axis
    spin: bool = False  # whether the box has antisymmetric components too


class Makeup(NamedTuple):
    """What a layout needs to know of a network's physics."""

    has_bonds: bool
    placements: tuple[Placement, ...] = ()
    anchored: bytes = b""  # for each node, whether an element resists its translation; or empty
    oriented: bool = False  # whether an element resists rotation
    linear: bool = False  # see `Layout`


@dataclass(frozen=True, eq=False)
class Layout:
    """A graph with its elements and ports.

    The *links* are the bonds followed by the pairs, and link (i, j) is the vector
    (I + ε) vectors + u[j] − u[i].

    Attributes:
        ends: [links, 2].
        vectors: [links, d], undeformed.
        lengths: [links], undeformed.
        neighbours: [any, 2], the nodes that a step must not move too far past each other.
        reach: Their mean distance.
        harmless_move: How far a node may be moved alone, with no risk of passing a neighbour.
        basis: [components, d, d], see `strain_basis`.
        clamped: [ports].
        coordinates: See `Sites`.
        linear: Whether the geometry is frozen: links keep their directions, and their extensions
            are linear in the motion.
    """

    num_bonds: int
    num_gauges: int
    ends: Integers
    vectors: Floats
    lengths: Floats
    neighbours: Integers
    reach: float
    harmless_move: float
    basis: Floats
    clamped: NDArray[np.bool_]
    coordinates: Integers
    placements: tuple[Placement, ...]
    supports: Supports
    linear: bool

    @classmethod
    def of(cls, frame: Frame, makeup: Makeup, sites: Sites, clamped: tuple[bool, ...]) -> "Layout":
        pairs = np.array(sites.pairs, dtype=np.int64).reshape(-1, 2)
        neighbours = np.concatenate([frame.bonds, pairs])
        vectors = np.concatenate([frame.vectors, frame.span(pairs)[1]])
        lengths = np.linalg.norm(vectors, axis=1)
        links = slice(0 if makeup.has_bonds else frame.num_bonds, None)
        coordinates = np.array(sites.coordinates, dtype=np.int64)
        imposed = np.array(clamped[len(clamped) - len(coordinates) :], dtype=bool)
        joined = np.concatenate([neighbours[links], *(x.pairs for x in makeup.placements)])
        anchored = np.frombuffer(makeup.anchored, dtype=bool)
        in_space = frame.dim > 1
        return cls(
            num_bonds=frame.num_bonds if makeup.has_bonds else 0,
            num_gauges=len(pairs) + len(sites.observables),
            ends=neighbours[links],
            vectors=vectors[links],
            lengths=lengths[links],
            neighbours=neighbours,
            reach=float(lengths.mean()) if in_space else 1.0,
            harmless_move=0.05 * float(lengths.min()) if in_space else 0.0,
            basis=strain_basis(frame.dim, sites.spin),
            clamped=np.array(clamped, dtype=bool),
            coordinates=coordinates,
            placements=makeup.placements,
            supports=find_supports(frame, joined, anchored, makeup.oriented, coordinates, imposed),
            linear=makeup.linear,
        )

    @property
    def mobile(self) -> NDArray[np.bool_]:
        """[nodes, d], False where the displacement is given."""
        return self.supports.mobile

    @property
    def num_nodes(self) -> int:
        return self.mobile.shape[0]

    @property
    def dim(self) -> int:
        return self.mobile.shape[1]

    @property
    def num_pairs(self) -> int:
        return len(self.ends) - self.num_bonds

    @property
    def motion_size(self) -> int:
        return self.mobile.size + len(self.basis)

    @property
    def gauge_ports(self) -> slice:
        return slice(len(self.basis), len(self.basis) + self.num_gauges)

    @property
    def node_ports(self) -> slice:
        return slice(len(self.basis) + self.num_gauges, None)

    @property
    def gauge_levers(self) -> Floats:
        """The load that balances a unit tension in each gauge: a pair's length, or else 1."""
        return self.lengths[self.num_bonds :] if self.num_pairs else np.ones(self.num_gauges)

    @property
    def free_components(self) -> Integers:
        """The box components whose strain is an unknown."""
        return np.flatnonzero(~self.clamped[: len(self.basis)])

    @property
    def sources(self) -> Integers:
        """The gauges whose reading is imposed."""
        return np.flatnonzero(self.clamped[self.gauge_ports])

    def history_shapes(self) -> tuple[tuple[int, ...], ...]:
        """Of the fields of a `History`, after [batch, stages]."""
        strains = len(self.basis) + self.num_pairs
        return self.mobile.shape, (strains,), (self.num_bonds,), (self.num_gauges,)
