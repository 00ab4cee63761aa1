"""The linear response of unstressed links at rest: a factorisation, and a solve for each load."""

from math import inf, sin
from typing import Any, NamedTuple

import numpy as np

from physlearn.checks.arrays import Floats
from physlearn.engines.compiled.entry import entry
from physlearn.engines.compiled.links import first_port, link_change, set_at_rest
from physlearn.engines.compiled.mesh import PINNING, RIDGE, Mesh, Work
from physlearn.engines.compiled.tangent import linearize
from physlearn.engines.layout import Layout
from physlearn.linalg.blocks import identity, vector
from physlearn.linalg.flat import add_scaled, clear, largest
from physlearn.linalg.jit import kernel
from physlearn.linalg.ldl import Indices, substitute
from physlearn.linalg.reference import by_reference


class Taps(NamedTuple):
    """Some ports, each as a weighted sum of the coordinates of a point. Arrays are [ports, 2 d]."""

    place: Indices
    weight: Floats
    imposed: Indices  # [ports]. Such a one is a pin, which a force as stiff as itself moves.

    @classmethod
    def of(cls, layout: Layout, mesh: Mesh, ports: list[int]) -> "Taps":
        """They may be coordinates, and pairs that are not clamped."""
        dim, axes = layout.dim, np.arange(layout.dim)
        place, weight = np.zeros((2, len(ports), 2 * dim))
        for row, port in enumerate(ports):
            if port >= layout.node_ports.start:
                node, axis = divmod(layout.coordinates[port - layout.node_ports.start], dim)
                place[row], weight[row, 0] = mesh.rank[node] * dim + axis, 1.0
            else:
                link = layout.num_bonds + port - layout.gauge_ports.start
                place[row] = (mesh.rank[layout.ends[link]][:, None] * dim + axes).ravel()
                along = layout.vectors[link] / layout.lengths[link] if dim > 1 else np.ones(1)
                weight[row] = np.append(-along, along) / layout.lengths[link]
        return cls(place.astype(np.uint32), weight, layout.clamped[ports].astype(np.uint32))


@entry
def transfer(
    mesh: Mesh,
    work: Work,
    material: Any,
    pushed: Taps,
    read: Taps,
    loads: Floats,
    answers: Floats,
    extensions: Floats,
    probe: bool,
) -> float:
    """For each row of `loads` at `pushed`, fill in the `answers` at `read` and the `extensions`.

    Returns the ridge's greatest share in any response, which is near 1 for a floppy mode. That is
    also found for some load at `read`, if `probe`.
    """
    mesh, work, material = by_reference(mesh), by_reference(work), by_reference(material)
    set_at_rest(mesh, work, material)
    if not linearize(mesh, work, None, 0.0, True, 1.0):
        return inf
    share, moved, no_strain = 0.0, work.point, 0.0 * identity(mesh.axes)
    if probe:
        for port in range(len(read.imposed)):
            answers[0, port] = (2 + sin(port)) * (1 - read.imposed[port])
        share = _move(mesh, work, by_reference(read), answers[0])
    for n in range(len(loads)):
        share = max(share, _move(mesh, work, by_reference(pushed), loads[n]))
        for port in range(len(read.imposed)):
            answers[n, port] = 0.0
            for i in range(read.place.shape[1]):
                answers[n, port] += _weight(work, read, port, i) * moved[read.place[port, i]]
        for b in range(mesh.bonds):
            change = link_change(mesh, moved, no_strain, b)
            extensions[n, b] = vector(work.links.frozen, b, mesh.axes) @ change
    return share


@kernel
def _move(mesh: Mesh, work: Work, taps: Any, load: Floats) -> float:
    """Set `work.point` to the response, with the ridge's share taken out, and return that share."""
    moved, correction = work.point[: first_port(mesh)], work.step[: first_port(mesh)]
    clear(moved)
    for port in range(len(load)):
        for i in range(taps.place.shape[1]):
            moved[taps.place[port, i]] += _weight(work, taps, port, i) * load[port]
    substitute(mesh.pattern, work.factor, mesh.axes, moved)
    clear(correction)
    add_scaled(correction, work.notes[RIDGE], moved)
    substitute(mesh.pattern, work.factor, mesh.axes, correction)
    share = largest(correction) / (largest(moved) + 1e-300)
    add_scaled(moved, 1.0, correction)
    return share


@kernel
def _weight(work: Work, taps: Any, port: int, i: int) -> float:
    return taps.weight[port, i] * (work.notes[PINNING] if taps.imposed[port] else 1.0)
