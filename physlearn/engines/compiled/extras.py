"""The kernels' data for all but bonds and pairs: other elements, and sites on nodes."""

from typing import Any, NamedTuple

import numpy as np

from physlearn.checks.arrays import Floats, Integers
from physlearn.elements.arms import Arms
from physlearn.elements.placement import Placement
from physlearn.engines.contract import Physics, Response
from physlearn.engines.layout import Layout
from physlearn.linalg.ldl import Analysis, Indices


class Joints(NamedTuple):
    """Where the arms of one kind of element lie, in elimination order; see `elements.arms`."""

    slots: tuple[int, ...]  # one for each arm of a copy, so that Numba knows their number
    hub: Indices  # [count]
    tip: Indices  # [count · arms]
    vectors: Floats  # [count · arms, d], undeformed
    hub_entry: Indices  # [count · arms], the place in L of a tip with its hub
    tip_entry: Indices  # [count · arms · arms], that of two different tips

    @classmethod
    def of(cls, placements: list[Placement], hub: int, analysis: Analysis) -> "Joints":
        nodes = np.concatenate([placement.nodes for placement in placements])
        points = np.concatenate([placement.undeformed for placement in placements])
        hubs, tips = nodes[:, [hub]], np.delete(nodes, hub, axis=1)
        vectors = np.delete(points, hub, axis=1) - points[:, [hub]]

        def entries(first: Integers, second: Integers) -> Indices:
            pairs = np.stack(np.broadcast_arrays(first, second), axis=-1).reshape(-1, 2)
            return analysis.entries(pairs).astype(np.uint32)

        return cls(
            slots=tuple(range(tips.shape[1])),
            hub=analysis.rank[hubs].ravel().astype(np.uint32),
            tip=analysis.rank[tips].ravel().astype(np.uint32),
            vectors=np.ascontiguousarray(vectors.reshape(tips.size, -1)),
            hub_entry=entries(hubs, tips),
            tip_entry=entries(tips[:, :, None], tips[:, None, :]),
        )


class Group(NamedTuple):
    """All the copies of one kind that has kernels."""

    constants: Any
    joints: Joints
    arms: Arms
    next: Any  # the group of another kind, or None


class Nodes(NamedTuple):
    """What acts on single coordinates. The first four are [nodes × d], in the order of a point."""

    friction: Floats
    stiffness: Floats  # what the friction acts as over this stage
    settled: Floats  # see `scheme`; in the backward pass, the gradient by it
    known: Floats  # likewise
    place: Indices  # [node ports], in a point
    imposed: Indices  # [node ports]
    harmless_move: float


class Extras(NamedTuple):
    groups: Group | None
    nodes: Nodes
    least: float  # stiffness, of any copy that has one
    greatest: float
    sums: Floats  # shared by all the groups' `Arms`
    virial: Floats  # [1, d, d], scratch
    response: Any  # a `Response` of arrays to fill in, which have no stages if it is not wanted


class ExtrasPlan:
    """The part of `Extras` that a layout fixes."""

    def __init__(self, layout: Layout, analysis: Analysis) -> None:
        self.layout, self.analysis = layout, analysis
        self.order = np.argsort(analysis.rank)  # the node at each place
        node, axis = np.divmod(layout.coordinates, layout.dim)
        self.place = (analysis.rank[node] * layout.dim + axis).astype(np.uint32)
        self.imposed = layout.clamped[layout.node_ports].astype(np.uint32)
        self._joints: dict[tuple[int, ...], Joints] = {}

    def gather(self, physics: Physics) -> "ExtrasSource":
        """The elements' constants as the kernels take them, with like kinds joined."""
        if not physics.elements:
            return ExtrasSource(self, [], np.zeros(self.layout.mobile.size), np.inf, 0.0)
        friction, stiffness = np.zeros(self.layout.num_nodes), [np.zeros(0)]
        kinds: dict[type, dict[int, Any]] = {}
        for index, equations in enumerate(physics.elements):
            element, character = equations.built_in, equations.character
            assert element is not None
            stiffness.append(character.stiffness)
            if element.hub is None:
                friction[equations.placement.nodes[:, 0]] += character.friction
            else:
                constants = element._constants(equations.placement)
                kinds.setdefault(type(constants), {})[index] = element.hub, constants
        groups = []
        for kind in sorted(kinds, key=lambda kind: kind.__name__):
            hubs, parts = zip(*kinds[kind].values(), strict=True)
            joined = kind(*map(np.concatenate, zip(*parts, strict=True)))
            groups.append((joined, self._joints_of(tuple(kinds[kind]), hubs[0])))
        every = np.concatenate(stiffness)
        least, greatest = every.min(initial=np.inf, where=every > 0), every.max(initial=0.0)
        friction = np.repeat(friction[self.order], self.layout.dim)
        return ExtrasSource(self, groups, friction, float(least), float(greatest))

    def _joints_of(self, elements: tuple[int, ...], hub: int) -> Joints:
        if elements not in self._joints:
            placements = [self.layout.placements[index] for index in elements]
            self._joints[elements] = Joints.of(placements, hub, self.analysis)
        return self._joints[elements]


class ExtrasSource(NamedTuple):
    """The part of `Extras` that the members of a batch share."""

    plan: ExtrasPlan
    groups: list[tuple[Any, Joints]]
    friction: Floats
    least: float
    greatest: float

    def for_one_run(self, memory: tuple[Floats, Floats] | None, response: Any = None) -> Extras:
        """`memory` is the settled and known motion to start from."""
        plan, sums = self.plan, np.zeros(3)
        layout, dim = plan.layout, plan.layout.dim
        stiffness, settled, known = np.zeros((3, layout.mobile.size))
        if memory is not None and self.friction.any():
            for target, motion in zip((settled, known), memory, strict=True):
                target[:] = motion[: len(target)].reshape(-1, dim)[plan.order].ravel()
        groups = None
        for constants, joints in self.groups:
            current, force = np.zeros((2, *joints.vectors.shape))
            tangent = np.zeros((len(joints.tip_entry), dim, dim))
            groups = Group(constants, joints, Arms(current, force, tangent, sums), groups)
        return Extras(
            groups=groups,
            nodes=Nodes(
                friction=self.friction,
                stiffness=stiffness,
                settled=settled,
                known=known,
                place=plan.place,
                imposed=plan.imposed,
                harmless_move=layout.harmless_move,
            ),
            least=self.least,
            greatest=self.greatest,
            sums=sums,
            virial=np.zeros((1, dim, dim)),
            response=Response(*np.zeros((3, 0, 0))) if response is None else response,
        )
