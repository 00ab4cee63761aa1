"""The Newton system: the sparse Hessian of the nodes, bordered by the unknown ports.

The border is eliminated densely, at the cost of one substitution for each of its rows.
"""

from math import inf
from typing import Any

from physlearn.engines.compiled.forces import COLLAPSED, first_port, link_of, scatter, tension
from physlearn.engines.compiled.mesh import Links, Mesh, Work
from physlearn.engines.contract import RIDGE_OF_GREATEST, RIDGE_OF_LEAST
from physlearn.linalg.blocks import block, identity, outer, put, trace, vector
from physlearn.linalg.flat import add_scaled, copy, dot
from physlearn.linalg.jit import kernel
from physlearn.linalg.ldl import factorize, substitute

_PINNING = 1e40  # the stiffness that holds a pinned coordinate, over the greatest


@kernel
def link_hessian(mesh: Mesh, links: Links, link: int, relief: float) -> Any:
    """k n nᵀ + (t/ℓ)(I − n nᵀ). `relief` removes that fraction of a compression's part."""
    direction = vector(links.frozen, link, mesh.axes)
    expected = tension(links, link, links.expected[link])
    transverse = (expected - relief * min(expected, 0.0)) / links.length[link]
    if links.length[link] < COLLAPSED * mesh.lengths[link]:
        transverse = links.stiffness[link]
    along = (links.stiffness[link] - transverse) * outer(direction, direction)
    return along + transverse * identity(mesh.axes)


@kernel
def linearize(mesh: Mesh, work: Work, relief: float, definite: bool) -> bool:
    """Factorise the system at the point last measured. If `definite`, say whether it is stable."""
    links = work.links
    for link in range(len(mesh.tail)):
        put(links.frozen, link, (1 / links.length[link]) * vector(links.vectors, link, mesh.axes))
    least, greatest = inf, 0.0
    for stiffness in links.stiffness[: mesh.bonds]:
        least, greatest = min(least, stiffness), max(greatest, stiffness)
    ridge = RIDGE_OF_LEAST * least + RIDGE_OF_GREATEST * greatest

    _assemble_nodes(mesh, work, relief, ridge, _PINNING * greatest)
    if not factorize(mesh.pattern, work.factor, mesh.axes, definite):
        return False
    _assemble_border(mesh, work, relief, ridge)
    return _eliminate_border(mesh, work) or not definite


@kernel
def solve(mesh: Mesh, work: Work) -> None:
    """Set `work.step` to the system's inverse times `work.residual`."""
    step, border, ports = work.step, work.border, first_port(mesh)
    values, size = border.values, len(mesh.border)
    copy(work.residual[:ports], step)
    substitute(mesh.pattern, work.factor, mesh.axes, step)
    for i in range(size):
        values[i] = work.residual[ports + mesh.border[i]] - dot(border.rows[i], step)
        for j in range(i):
            values[i] -= border.schur[i, j] * values[j]
    for i in range(size - 1, -1, -1):
        for j in range(i + 1, size):
            values[i] -= border.schur[i, j] * values[j]
        values[i] /= border.schur[i, i]
        step[ports + mesh.border[i]] = values[i]
        add_scaled(step, -values[i], border.solved[i])


@kernel
def _assemble_nodes(mesh: Mesh, work: Work, relief: float, ridge: float, pinning: float) -> None:
    axes, lower, diagonal = mesh.axes, work.factor.lower, work.factor.diagonal
    for node in range(len(diagonal)):
        put(diagonal, node, ridge * identity(axes) + pinning * block(mesh.pinned, node, axes))
    for entry in range(len(lower)):
        put(lower, entry, 0.0 * identity(axes))
    for link in range(len(mesh.tail)):
        hessian, entry = link_hessian(mesh, work.links, link, relief), mesh.entry[link]
        put(lower, entry, block(lower, entry, axes) - hessian)
        for node in (mesh.tail[link], mesh.head[link]):
            put(diagonal, node, block(diagonal, node, axes) + hessian)


@kernel
def _assemble_border(mesh: Mesh, work: Work, relief: float, ridge: float) -> None:
    """Fill in B, and the lower triangle of C."""
    axes, border, components = mesh.axes, work.border, len(mesh.basis)
    for i, port in enumerate(mesh.border):
        row = border.rows[i]
        row[:] = 0.0
        virial = 0.0 * identity(axes)
        is_box = port < components
        source = link_of(mesh, port)
        for link in range(len(mesh.tail)) if is_box else range(source, source + 1):
            undeformed = vector(mesh.vectors, link, axes)
            force = vector(work.links.frozen, link, axes)
            if is_box:
                change = block(mesh.basis, port, axes) @ undeformed
                force = link_hessian(mesh, work.links, link, relief) @ change
            scatter(mesh, row, link, force)
            virial += outer(force, undeformed)
        for j, other in enumerate(mesh.border[: i + 1]):
            in_box = other < components
            border.schur[i, j] = trace(virial @ block(mesh.basis, other, axes)) if in_box else 0.0
        # The border's own ridge: for a box that is floppy, and for sources that repeat each other.
        if is_box:
            border.schur[i, i] += ridge * mesh.bonds * mesh.reach**2
        else:
            border.schur[i, i] = -RIDGE_OF_LEAST / work.links.stiffness[source]


@kernel
def _eliminate_border(mesh: Mesh, work: Work) -> bool:
    """Factorise the Schur complement. It is stable if the box components' pivots are positive."""
    border, schur, size = work.border, work.border.schur, len(mesh.border)
    for i in range(size):
        copy(border.rows[i], border.solved[i])
        substitute(mesh.pattern, work.factor, mesh.axes, border.solved[i])
        for j in range(i + 1):
            schur[i, j] -= dot(border.rows[i], border.solved[j])
            schur[j, i] = schur[i, j]
    stable = True
    for k in range(size):
        stable &= schur[k, k] > 0 or mesh.border[k] >= len(mesh.basis)
        for i in range(k + 1, size):
            schur[i, k] /= schur[k, k]
            add_scaled(schur[i, k + 1 :], -schur[i, k], schur[k, k + 1 :])
    return stable
