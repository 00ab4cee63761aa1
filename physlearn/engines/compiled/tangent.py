"""The Newton system: the sparse Hessian of the nodes, bordered by the unknown ports.

The border is eliminated densely, at the cost of one substitution for each of its rows.
"""

from math import inf, nan

from physlearn.engines.compiled.extras import Extras
from physlearn.engines.compiled.groups import add_product, assemble_arms
from physlearn.engines.compiled.links import (
    first_port,
    freeze,
    is_linear,
    link_hessian,
    link_of,
    on_component,
    resistance,
    scatter,
)
from physlearn.engines.compiled.mesh import PINNING, RIDGE, Mesh, Work
from physlearn.engines.compiled.nodes import add_friction
from physlearn.engines.newton import RIDGE_OF_GREATEST, RIDGE_OF_LEAST
from physlearn.linalg.blocks import block, identity, outer, put, vector
from physlearn.linalg.flat import add_scaled, clear, copy, dot, equal, largest
from physlearn.linalg.jit import kernel
from physlearn.linalg.ldl import factorize, substitute

_PINNING = 1e40  # the stiffness that holds a pinned coordinate, over the greatest


@kernel
def linearize(
    mesh: Mesh, work: Work, extras: Extras | None, relief: float, definite: bool, margin: float
) -> bool:
    """Factorise the system at the point last measured. If `definite`, say whether it is stable.

    `margin` is a factor on the ridge.
    """
    freeze(mesh, work.links)
    set_ridge(mesh, work, extras, margin)
    if is_linear(mesh) and _is_factored(work, extras):
        return True

    _assemble_links(mesh, work, relief)
    if extras is not None:
        assemble_arms(extras.groups, (mesh.axes, work.factor, relief))
        add_friction(extras.nodes, work.factor.diagonal)
    work.factored[0] = nan
    if not factorize(mesh.pattern, work.factor, mesh.axes, definite):
        return False
    _assemble_border(mesh, work, extras, relief)
    stable = _eliminate_border(mesh, work)
    if is_linear(mesh) and stable:
        copy(work.links.stiffness, work.factored)
        if extras is None:
            clear(work.factored[len(mesh.tail) :])
        else:
            copy(extras.nodes.stiffness, work.factored[len(mesh.tail) :])
    return stable or not definite


@kernel
def set_ridge(mesh: Mesh, work: Work, extras: Extras | None, margin: float) -> None:
    """And the stiffness of a pin, in `work.notes`."""
    least, greatest, friction = inf, 0.0, 0.0
    if extras is not None:
        least, greatest = extras.least, extras.greatest
        for stiffness in extras.nodes.stiffness:
            friction = max(friction, stiffness)
    for stiffness in work.links.stiffness[: mesh.bonds]:
        least, greatest = min(least, stiffness), max(greatest, stiffness)
    work.notes[RIDGE] = margin * (RIDGE_OF_LEAST * least + RIDGE_OF_GREATEST * greatest)
    work.notes[PINNING] = _PINNING * (greatest + friction)


@kernel
def _is_factored(work: Work, extras: Extras | None) -> bool:
    """Whether a factorisation of linear links would come out just as it is."""
    friction = work.factored[len(work.links.stiffness) :]
    if not equal(work.links.stiffness, work.factored):
        return False
    if extras is None:
        return largest(friction) == 0
    return equal(extras.nodes.stiffness, friction)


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
def _assemble_links(mesh: Mesh, work: Work, relief: float) -> None:
    axes, lower, diagonal = mesh.axes, work.factor.lower, work.factor.diagonal
    ridge, pinning = work.notes[RIDGE], work.notes[PINNING]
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
def _assemble_border(mesh: Mesh, work: Work, extras: Extras | None, relief: float) -> None:
    """Fill in B, and the lower triangle of C."""
    axes, border, components = mesh.axes, work.border, len(mesh.basis)
    for i in range(len(mesh.border)):
        port, row = mesh.border[i], border.rows[i]
        clear(row)
        # The border has a ridge too: for a box that is floppy, and sources that repeat each other.
        if port < components:
            strain, virial = block(mesh.basis, port, axes), 0.0 * identity(axes)
            for link in range(len(mesh.tail)):
                undeformed = vector(mesh.vectors, link, axes)
                force = link_hessian(mesh, work.links, link, relief) @ (strain @ undeformed)
                scatter(mesh, row, link, force)
                virial += outer(force, undeformed)
            if extras is not None:
                put(extras.virial, 0, virial)
                add_product(extras.groups, (axes, row[:0], strain, row, extras.virial))
                virial = block(extras.virial, 0, axes)
            ridge = work.notes[RIDGE] * mesh.bonds * mesh.reach**2
        else:
            source = link_of(mesh, port)
            direction = vector(work.links.frozen, source, axes)
            scatter(mesh, row, source, direction)
            virial = outer(direction, vector(mesh.vectors, source, axes))
            ridge = -RIDGE_OF_LEAST / resistance(work, source)
        for j in range(i + 1):
            other = mesh.border[j]
            in_box = other < components
            border.schur[i, j] = on_component(mesh, virial, other) if in_box else 0.0
        border.schur[i, i] += ridge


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
            for j in range(k + 1, size):
                schur[i, j] -= schur[i, k] * schur[k, j]
    return stable
