"""Whether a network is rigid and connected, and which nodes are at fault if it is not."""

import warnings
from dataclasses import dataclass

import numpy as np
import scipy.sparse
import torch
from numpy.typing import NDArray
from scipy.sparse.csgraph import connected_components

from physlearn.checks.arrays import Floats, Integers
from physlearn.errors import InputError, PhyslearnWarning
from physlearn.geometry.graph import Graph
from physlearn.geometry.motions import body_motions
from physlearn.geometry.subgraph import core_nodes, subgraph
from physlearn.measure.balance import check_network
from physlearn.measure.rigidity import Rigidity, count_floppy_modes, rigid_motions
from physlearn.measure.rounding import meant, straightened
from physlearn.nn import MaxwellNetwork

_SEEDS = 64


@dataclass(frozen=True, eq=False)
class Diagnosis:
    """What the geometry allows with the box held. Printing it gives a report.

    Attributes:
        floppy_modes: Independent motions that stretch no bond, besides those as one body.
        self_stresses: Independent sets of tensions that balance at every node.
        components: Connected pieces, counting each node without bonds as one.
        floppy_nodes: Those that can move relative to the held nodes, or the largest rigid part.
        dangling_nodes: Those that `trim` removes.
    """

    floppy_modes: int
    self_stresses: int
    components: int
    floppy_nodes: Integers
    dangling_nodes: Integers

    def __str__(self) -> str:
        lines = []
        if self.components > 1:
            lines.append(f"The network is disconnected, in {self.components} pieces.")
        if self.floppy_modes:
            modes = f"{self.floppy_modes} floppy mode{'s' * (self.floppy_modes > 1)}"
            lines.append(f"The network has {modes}. At fault: {_listed(self.floppy_nodes)}.")
        if len(self.dangling_nodes):
            lines.append(f"Dangling: {_listed(self.dangling_nodes)}.")
        return "\n".join(lines) or "The network is rigid and connected."


def diagnose(net: MaxwellNetwork | Graph) -> Diagnosis:
    """Count floppy modes and find their nodes, from a few sparse factorisations.

    Only geometry counts, to first order: a taut string is floppy, though its tension steadies it.
    Bonds that are in line to within the rounding of the coordinates are straight, as in the moduli.
    """
    graph = net if isinstance(net, Graph) else getattr(net, "graph", None)
    if not isinstance(graph, Graph):
        raise InputError(f"net is a {type(net).__name__}. Pass a network or a Graph.")
    if doubt := straightened(graph).doubt:
        warnings.warn(doubt, PhyslearnWarning, stacklevel=2)
    return examine(graph)


def examine(graph: Graph) -> Diagnosis:
    """`diagnose`, without its warning."""
    modes = count_floppy_modes(meant(graph)) if straightened(graph).soft else 0
    graph = meant(graph)
    free = graph.dim * (graph.num_nodes - len(graph.held)) - rigid_motions(graph).shape[1]
    return Diagnosis(
        floppy_modes=modes,
        self_stresses=graph.num_bonds - free + modes,
        components=int(_pieces(graph.bonds, graph.num_nodes).max()) + 1,
        floppy_nodes=_floppy_nodes(Rigidity(graph)) if modes else np.empty(0, dtype=np.int64),
        dangling_nodes=np.flatnonzero(~_attached(graph)),
    )


@torch.no_grad()
def trim(net: MaxwellNetwork) -> MaxwellNetwork:
    """A new network without the dangling nodes. The other nodes and bonds keep their order.

    A node dangles if it has fewer than d bonds once other dangling nodes are gone, or lies in a
    loose piece: one that is not the largest, has no held node and does not span the box.
    """
    check_network(net)
    kept = _attached(net.graph)
    if not kept[net.graph.bonds].all(axis=1).any():
        raise InputError(
            "Every bond of this network dangles, so trimming would leave nothing. "
            "Check that its bonds and box are complete."
        )
    graph, bonds = subgraph(net.graph, kept)
    return MaxwellNetwork(
        graph,
        net.k[bonds],
        net.gamma[bonds],
        net.rest_length[bonds],
        k_parallel=None if net.k_parallel is None else net.k_parallel[bonds],
        engine=net.engine,
        solver=net.solver,
    ).to(net.k.device)


def _attached(graph: Graph) -> NDArray[np.bool_]:
    """A mask of the nodes that do not dangle."""
    nodes = graph.num_nodes
    least = np.full(nodes, graph.dim)
    least[graph.held] = 0
    kept = core_nodes(graph.bonds, least)
    inside = kept[graph.bonds].all(axis=1)
    bonds = graph.bonds[inside]
    pieces = _pieces(bonds, nodes)
    anchors = [np.bincount(pieces, weights=kept).argmax(), *pieces[graph.held]]
    for crossings in graph.images[inside].T % 2:
        # In two copies of the box, a piece that spans it joins its own copy.
        links = np.concatenate([bonds + nodes * np.outer(crossings, [0, 1])] * 2)
        links[len(bonds) :] = (links[len(bonds) :] + nodes) % (2 * nodes)
        here, copy = _pieces(links, 2 * nodes).reshape(2, nodes)
        anchors.extend(np.unique(pieces[here == copy]))
    return kept & np.isin(pieces, anchors)


def _pieces(bonds: Integers, nodes: int) -> Integers:
    adjacency = scipy.sparse.coo_array((np.ones(len(bonds)), bonds.T), shape=(nodes, nodes))
    return connected_components(adjacency, directed=False)[1]


def _floppy_nodes(rigidity: Rigidity) -> Integers:
    graph, rng = rigidity.graph, np.random.default_rng(0)
    # Two random mixtures of all the floppy modes: what is left of noise after it relaxes.
    factor = rigidity.factorize(np.ones(graph.num_bonds))
    noise = rng.standard_normal((graph.positions.size, 2))
    for _ in range(8):
        noise -= factor.solve(rigidity.transpose @ (rigidity.matrix @ noise))
    motion = noise[rigidity.rank].reshape(*graph.positions.shape, 2)
    motion[graph.held] = 0
    tolerance = 1e-7 * np.abs(motion).max()

    bodies = body_motions(graph.positions, rotate=graph.box is None)
    seeds = [graph.held] if len(graph.held) else []
    if not seeds or rigid_motions(graph).shape[1]:
        seeds = _seeds(graph, rng)
    strays = (_stray(motion, bodies, np.union1d(s, graph.held)) > tolerance for s in seeds)
    return np.flatnonzero(min(strays, key=np.count_nonzero))


def _seeds(graph: Graph, rng: np.random.Generator) -> list[Integers]:
    """Random groups of just enough neighbouring nodes to fix the motion of a rigid part."""
    seeds = []
    for bond in rng.permutation(graph.bonds)[:_SEEDS]:
        if graph.box is not None:
            seeds.append(bond[:1])
        elif graph.dim == 2:
            seeds.append(bond)
        else:
            touching = np.isin(graph.bonds, bond).sum(axis=1) == 1
            seeds.append(np.append(bond, rng.permutation(graph.bonds[touching])[:1]))
    return seeds


def _stray(motion: Floats, bodies: Floats, seed: Integers) -> Floats:
    """How far each node is from moving as one body with the nodes `seed`."""
    rows = len(seed) * motion.shape[1]
    fit = np.linalg.lstsq(bodies[seed].reshape(rows, -1), motion[seed].reshape(rows, -1))[0]
    return np.abs(motion - np.tensordot(bodies, fit, axes=1)).max(axis=(1, 2))


def _listed(nodes: Integers) -> str:
    shown = ", ".join(map(str, nodes[:10]))
    rest = f" and {len(nodes) - 10} more" if len(nodes) > 10 else ""
    return f"node{'s' * (len(nodes) != 1)} {shown}{rest}"
