"""Carries points to the arms of built-in elements, and their forces and tangents back.

Each public function here takes the first group of the chain, and a tuple of other arguments.
"""

from collections.abc import Callable
from typing import Any

from numba.extending import overload

from physlearn.checks.arrays import Floats
from physlearn.engines.compiled.extras import Group
from physlearn.linalg.blocks import block, outer, put, transpose, vector
from physlearn.linalg.jit import KERNEL_OPTIONS, kernel
from physlearn.linalg.ldl import Axes, Factor, Indices
from physlearn.linalg.reference import Reference


def _for_each_group(function: Callable[..., None]) -> Callable[[Any, Any], None]:
    """The groups differ in type, so the loop over them is unrolled as they are compiled."""
    compiled = kernel(function)

    def loop(groups: Any, arguments: Any) -> None:
        raise NotImplementedError

    def implement(groups, arguments):  # type: ignore[no-untyped-def]
        def each(groups, arguments):  # type: ignore[no-untyped-def]
            compiled(groups, *arguments)
            loop(groups.next, arguments)

        return each if isinstance(groups, Reference) else lambda groups, arguments: None

    overload(loop, jit_options=KERNEL_OPTIONS)(implement)
    return loop


def _kernel_of_kind(which: int) -> Callable[[Any, Any], None]:
    """Calls one of the `kernels()` of its first argument's class."""

    def call(constants: Any, arguments: Any) -> None:
        raise NotImplementedError

    def implement(constants, arguments):  # type: ignore[no-untyped-def]
        own = constants.target.instance_class.kernels()[which]
        return lambda constants, arguments: own(constants, *arguments)

    overload(call, jit_options=KERNEL_OPTIONS)(implement)
    return call


_pull, _curve = _kernel_of_kind(0), _kernel_of_kind(1)


@_for_each_group
def measure_arms(group: Group, axes: Axes, point: Floats, strain: Any) -> None:
    """Find the arms at `point`, and the forces on them."""
    joints, width = group.joints, len(group.joints.slots)
    for copy in range(len(joints.hub)):
        hub = vector(point, joints.hub[copy], axes)
        for arm in range(copy * width, (copy + 1) * width):
            undeformed = vector(joints.vectors, arm, axes)
            change = strain @ undeformed + (vector(point, joints.tip[arm], axes) - hub)
            put(group.arms.current, arm, undeformed + change)
    _pull(group.constants, (group.arms, axes))


@_for_each_group
def subtract_forces(group: Group, axes: Axes, residual: Floats, virial: Floats) -> None:
    """Take the energy's gradient from `residual`, and add that by the strain to `virial`."""
    joints, width = group.joints, len(group.joints.slots)
    total = block(virial, 0, axes)
    for copy in range(len(joints.hub)):
        for arm in range(copy * width, (copy + 1) * width):
            force = vector(group.arms.force, arm, axes)
            _add(residual, joints.tip[arm], -1.0 * force, axes)
            _add(residual, joints.hub[copy], force, axes)
            total += outer(force, vector(joints.vectors, arm, axes))
    put(virial, 0, total)


@_for_each_group
def assemble_arms(group: Group, axes: Axes, factor: Factor, relief: float) -> None:
    """Find the tangents at the point last measured, and add them to the matrix."""
    _curve(group.constants, (group.arms, axes, relief))
    joints, width, diagonal = group.joints, len(group.joints.slots), factor.diagonal
    for copy in range(len(joints.hub)):
        hub, first = joints.hub[copy], copy * width
        for arm in range(first, first + width):
            tip = joints.tip[arm]
            row = 0.0 * block(diagonal, tip, axes)
            for slot in range(width):
                part, other = block(group.arms.tangent, arm * width + slot, axes), first + slot
                row += part
                if other == arm:
                    put(diagonal, tip, block(diagonal, tip, axes) + part)
                elif tip > joints.tip[other]:
                    _add_block(factor.lower, joints.tip_entry, arm * width + slot, part, axes)
            put(diagonal, hub, block(diagonal, hub, axes) + row)
            below = row if tip > hub else transpose(row)
            _add_block(factor.lower, joints.hub_entry, arm, -1.0 * below, axes)


@_for_each_group
def add_product(
    group: Group, axes: Axes, step: Floats, strain: Any, product: Floats, virial: Floats
) -> None:
    """Add the tangents times a motion to `product` and `virial`. An empty array is left out."""
    joints, width = group.joints, len(group.joints.slots)
    total = block(virial, 0, axes)
    for copy in range(len(joints.hub)):
        hub, first = joints.hub[copy], copy * width
        for other in range(first, first + width):
            change = strain @ vector(joints.vectors, other, axes)
            if len(step):
                change += vector(step, joints.tip[other], axes) - vector(step, hub, axes)
            for arm in range(first, first + width):
                force = block(group.arms.tangent, arm * width + other - first, axes) @ change
                total += outer(force, vector(joints.vectors, arm, axes))
                if len(product):
                    _add(product, joints.tip[arm], force, axes)
                    _add(product, hub, -1.0 * force, axes)
    put(virial, 0, total)


@kernel
def _add(nodes: Floats, node: int, value: Any, axes: Axes) -> None:
    put(nodes, node, vector(nodes, node, axes) + value)


@kernel
def _add_block(lower: Floats, entries: Indices, index: int, value: Any, axes: Axes) -> None:
    put(lower, entries[index], block(lower, entries[index], axes) + value)
