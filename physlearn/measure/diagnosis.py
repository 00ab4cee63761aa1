"""Whether a network is rigid and connected, and which nodes are at fault if it is not."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch

from physlearn.checks.arrays import Floats, Integers
from physlearn.elements.equations import Equations
from physlearn.elements.hinges import Hinges
from physlearn.elements.placement import place
from physlearn.errors import InputError, PhyslearnWarning
from physlearn.geometry.graph import Graph
from physlearn.measure.circuit import examine_flow
from physlearn.measure.connections import attached, connections, listed, pieces
from physlearn.measure.constants import listed_elements
from physlearn.measure.rigidity import NEARLY_FLOPPY, Rigidity, rigid_motions
from physlearn.measure.rounding import meant, shaken, straightened
from physlearn.measure.stand_in import elements_of
from physlearn.measure.tangents import squares_of
from physlearn.nn.flow import FlowNetwork
from physlearn.nn.mechanical import MechanicalNetwork

_SEEDS = 64


@dataclass(frozen=True, eq=False)
class Diagnosis:
    """What the geometry allows with the box held. Printing it gives a report.

    Attributes:
        floppy_modes: Independent motions that no bond or element resists, besides rigid ones.
        self_stresses: Independent sets of tensions and elements' forces that balance everywhere.
        components: Connected pieces, counting each node that nothing joins as one.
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
            lines.append(f"The network has {modes}. At fault: {listed(self.floppy_nodes)}.")
        if len(self.dangling_nodes):
            lines.append(f"Dangling: {listed(self.dangling_nodes)}.")
        return "\n".join(lines) or "The network is rigid and connected."


def diagnose(net: Any) -> Any:
    """Count floppy modes and find their nodes, from a few sparse factorisations.

    Only geometry counts, to first order: a taut string is floppy, though its tension steadies it.
    An element counts however soft it is, unless its stiffness is zero. Dissipation does not.
    Bonds that are in line to within the rounding of the coordinates are straight, as in the moduli.

    Args:
        net: A network or a `Graph`.

    Returns:
        A `Diagnosis`, or for a `FlowNetwork` a `FlowDiagnosis`. Printing either gives a report.
    """
    if isinstance(net, FlowNetwork):
        return examine_flow(net)
    if isinstance(net, MechanicalNetwork):
        net.check()
    elif not isinstance(_graph_of(net), Graph):
        raise InputError(f"net is a {type(net).__name__}. Pass a network or a Graph.")
    for note in caveats(net):
        warnings.warn(note, PhyslearnWarning, stacklevel=2)
    return examine(net)


def examine(net: Any) -> Diagnosis:
    """`diagnose` of a network in space, without its warnings."""
    graph, elements, has_bonds = meant(_graph_of(net)), _at_rest(net), _has_bonds(net)
    links = connections(graph, elements, has_bonds=has_bonds)
    modes, floppy_nodes = 0, np.empty(0, dtype=np.int64)
    constraints, rigid = graph.num_bonds, rigid_motions(graph).shape[1]
    if elements or straightened(_graph_of(net)).soft:
        rigidity, weights = _constraints(graph, elements, has_bonds)
        constraints, rigid = int(weights.sum()), rigidity.rigid_motions().shape[1]
        if modes := rigidity.count_softer(weights):
            floppy_nodes = _floppy_nodes(graph, rigidity, weights)
    free = graph.dim * (graph.num_nodes - len(graph.held)) - rigid
    return Diagnosis(
        floppy_modes=modes,
        self_stresses=constraints - free + modes,
        components=int(pieces(links.pairs, graph.num_nodes).max()) + 1,
        floppy_nodes=floppy_nodes,
        dangling_nodes=np.flatnonzero(~attached(graph, links)),
    )


def caveats(net: Any) -> list[str]:
    """What the counts of `examine` hang on."""
    notes = [doubt] if (doubt := doubt_about(net)) else []
    return notes + [
        f"{equations.title} is under stress, which cannot be told from its stiffness. A motion "
        "that only this stress steadies is not counted as floppy, and the self-stresses are too "
        "many. `physlearn.measure.stiffness_modes` gives the motions that cost no energy."
        for equations in _at_rest(net)
        if equations.built_in is None and equations.character.stressed
    ]


def doubt_about(net: Any) -> str | None:
    """The warning of a doubtful kink, unless elements hold the nodes whether it is meant or not."""
    graph = _graph_of(net)
    doubt = straightened(graph).doubt
    if doubt and (elements := _at_rest(net)):
        rigidity, weights = _constraints(meant(graph), elements, _has_bonds(net))
        return doubt if rigidity.count_softer(weights, NEARLY_FLOPPY) else None
    return doubt


def is_special(net: MechanicalNetwork) -> bool:
    """Whether some motion is floppy only because of where the nodes are, as along a line."""
    if not straightened(net.graph).soft:
        return False
    general, counts = shaken(net.graph), []
    for graph, elements in (meant(net.graph), _at_rest(net)), (general, _at_rest(net, general)):
        rigidity, weights = _constraints(graph, elements, _has_bonds(net))
        counts.append(rigidity.count_softer(weights))
    return counts[0] > counts[1]


def _graph_of(net: Any) -> Any:
    return getattr(net, "graph", net)


def _has_bonds(net: Any) -> bool:
    return not isinstance(net, MechanicalNetwork) or net.k is not None


@torch.no_grad()
def _at_rest(net: Any, graph: Graph | None = None) -> tuple[Equations, ...]:
    """The equations of `net.elements`, with hinges at rest in the angles that they have.

    Args:
        graph: Where to place them, if not on the graph that `net` stands for.
    """
    if not isinstance(net, MechanicalNetwork) or not net.elements:
        return ()
    if graph is None:
        elements = elements_of(net)[: len(net.elements)]
    else:
        elements = tuple(Equations(each, place(each, graph), "") for each in listed_elements(net))
    for equations in elements:
        if isinstance(equations.built_in, Hinges):
            equations.built_in.rest_angle = None  # on a private copy
    return elements


@torch.no_grad()
def _constraints(
    graph: Graph, elements: tuple[Equations, ...], has_bonds: bool
) -> tuple[Rigidity, Floats]:
    """A row for each thing that a bond or an element resists, and weights: 1, or 0 for padding."""
    # Under stress, even an element that may be turned freely has rows that feel it.
    squares = [
        each._replace(grounded=each.grounded or elements[each.element].character.stressed)
        for each in squares_of(elements)
    ]
    bonds = np.ones(graph.num_bonds if has_bonds else 0)
    weights = np.concatenate([bonds, *(each.values.ravel() != 0 for each in squares)])
    if not len(weights):  # Nothing is elastic, which is as if the bonds had no stiffness.
        return Rigidity(graph), np.zeros(graph.num_bonds)
    return Rigidity(graph, squares=squares, has_bonds=has_bonds), weights


def _floppy_nodes(graph: Graph, rigidity: Rigidity, weights: Floats) -> Integers:
    rng = np.random.default_rng(0)
    # Two random mixtures of all the floppy modes: what is left of noise after it relaxes.
    factor = rigidity.factorize(weights)
    noise = rng.standard_normal((graph.positions.size, 2))
    for _ in range(8):
        noise -= factor.solve(rigidity.transpose @ (weights[:, None] * (rigidity.matrix @ noise)))
    motion = noise[rigidity.rank].reshape(*graph.positions.shape, 2)
    motion[graph.held] = 0
    tolerance = 1e-7 * np.abs(motion).max()

    bodies = rigidity.rigid_motions()
    if not bodies.size:
        return np.flatnonzero(np.abs(motion).max(axis=(1, 2)) > tolerance)
    bodies = bodies.reshape(*graph.positions.shape, -1)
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
