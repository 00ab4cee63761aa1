"""What acts on single coordinates: friction, and the loads at sites on nodes.

Over an implicit stage, friction is a spring that ties a coordinate to its `known` value.
"""

from typing import Any

from physlearn.checks.arrays import Floats
from physlearn.engines.compiled.extras import Nodes
from physlearn.linalg.jit import kernel, summing_kernel


@summing_kernel
def set_friction(nodes: Nodes, implicit: float) -> float:
    """Returns the mean stiffness. Only a network without friction has stages of no length."""
    per_time, total = (1 / implicit if implicit > 0 else 0.0), 0.0
    for i in range(len(nodes.friction)):
        nodes.stiffness[i] = nodes.friction[i] * per_time
        total += nodes.stiffness[i]
    return total / len(nodes.friction)


@summing_kernel
def node_energies(nodes: Nodes, point: Floats, load: Floats) -> tuple[float, float, float]:
    """The energy of friction, that of the forces, and the friction's noise."""
    friction = work = noise = 0.0
    for i in range(len(nodes.friction)):
        friction += nodes.stiffness[i] * (point[i] - nodes.known[i]) ** 2 / 2
        noise += nodes.stiffness[i] * point[i] ** 2
    for port in range(len(load)):
        if not nodes.imposed[port]:
            work += load[port] * point[nodes.place[port]]
    return friction, -work, noise


@kernel
def add_node_forces(nodes: Nodes, point: Floats, load: Floats, residual: Floats) -> None:
    for i in range(len(nodes.friction)):
        residual[i] -= nodes.stiffness[i] * (point[i] - nodes.known[i])
    for port in range(len(load)):
        if not nodes.imposed[port]:
            residual[nodes.place[port]] += load[port]


@kernel
def add_friction(nodes: Nodes, diagonal: Floats) -> None:
    """To the matrix's diagonal blocks, [nodes, d, d]."""
    dim = diagonal.shape[1]
    for node in range(len(diagonal)):
        for axis in range(dim):
            diagonal[node, axis, axis] += nodes.stiffness[node * dim + axis]


@kernel
def remember_motion(nodes: Nodes, point: Floats, stages: Any, s: int) -> None:
    """Advance `settled` and `known` past stage `s`."""
    if stages.implicit[s] == 0:
        return
    weight, lead = stages.weight[s] / stages.implicit[s], stages.lead[s] / stages.implicit[s]
    for i in range(len(nodes.friction)):
        moved = point[i] - nodes.known[i]
        nodes.settled[i] += weight * moved
        nodes.known[i] = nodes.settled[i] + lead * moved


@kernel
def seed_motion(nodes: Nodes, residual: Floats, stages: Any, s: int) -> None:
    """The adjoint of `remember_motion`: add the gradient by the point through later stages."""
    if stages.implicit[s] == 0:
        return
    weight, lead = stages.weight[s] / stages.implicit[s], stages.lead[s] / stages.implicit[s]
    for i in range(len(nodes.friction)):
        by_moved = weight * nodes.settled[i] + lead * nodes.known[i]
        residual[i] += by_moved
        nodes.known[i] = -by_moved


@kernel
def recall_motion(nodes: Nodes, response: Floats) -> None:
    """Complete the gradient by `known` with what comes through this stage's friction."""
    for i in range(len(nodes.friction)):
        nodes.known[i] += nodes.stiffness[i] * response[i]
        nodes.settled[i] += nodes.known[i]
