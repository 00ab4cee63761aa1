"""A run as one node of the autograd graph, differentiated by the discrete adjoint.

Engines give the gradients by the bonds' material and by the load themselves. Anything else, such
as an element's parameter or a node's position, acts only through the forces of each stage. Those
forces, at the solution, enter the node as *probes*: inputs whose values are never used. The
engine's `Response` is the gradient by them, and autograd carries it the rest of the way.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor

from physlearn.checks.first_order import FirstOrderFunction
from physlearn.elements.bonds import Material
from physlearn.elements.equations import Equations, gradients, recording
from physlearn.engines.contract import Engine, History, Physics, Start
from physlearn.engines.forces import (
    element_forces,
    link_forces,
    link_shape,
    link_vectors,
    local_change,
)
from physlearn.engines.layout import Layout
from physlearn.engines.scheme import Stages

_COPIES_AT_ONCE = 2**17  # whose forces are differentiated together, which takes much memory


class Probe(NamedTuple):
    """The gradient by `values` is `sign` times the field of the `Response` that is named."""

    field: str
    sign: float
    values: Tensor


def differentiable(
    engine: Engine,
    physics: Physics,
    stages: Stages,
    load: Tensor,
    start: Start,
    history: History,
    shift: Tensor | None,
) -> History:
    """The `history` that `engine` found, as a function of what it was given.

    That is the physics, the load, the start's `settled` and `settled_motion`, and `shift`: zeros
    [nodes, d] that are added to the nodes' positions.
    """
    if not torch.is_grad_enabled():
        return history
    inputs = load, start.settled, start.settled_motion, *physics.material
    probes = _probes(engine.layout, physics, stages, start.settled_motion.detach(), history, shift)
    if not (probes or needs_gradient(*inputs)):
        return history
    run = _Run(engine, physics.elements, stages, history, [probe[:2] for probe in probes])
    return History(*_Integrate.apply(run, *inputs, *(probe.values for probe in probes)))


def needs_gradient(*tensors: Tensor) -> bool:
    return torch.is_grad_enabled() and any(tensor.requires_grad for tensor in tensors)


def physics_of(node: Any) -> list[Any]:
    """If this node of the autograd graph is a run, those that its constants come from."""
    if not isinstance(getattr(node, "engine", None), Engine):
        return []
    return [earlier for earlier, _ in node.next_functions[3:]]  # after the load and the start


class _Run(NamedTuple):
    engine: Engine
    elements: tuple[Equations, ...]
    stages: Stages
    history: History
    probes: list[tuple[str, float]]


class _Integrate(FirstOrderFunction):
    @staticmethod
    def forward(
        ctx: Any, run: _Run, load: Tensor, flow: Tensor, origin: Tensor, *inputs: Tensor
    ) -> tuple[Tensor, ...]:
        # No factorisation is kept, so any number of runs may come before this one's backward.
        ctx.engine, ctx.elements, ctx.probes = run.engine, run.elements, run.probes
        ctx.stages = run.stages.copy()
        # The probes' graphs hold the history too, and must not hold this node.
        history = [field.detach() for field in run.history]
        ctx.save_for_backward(origin, *inputs[: len(Material._fields)], *history)
        ctx.set_materialize_grads(False)
        return tuple(history)

    @staticmethod
    def adjoint(
        ctx: Any, saved: Sequence[Tensor], seeds: Sequence[Tensor]
    ) -> tuple[Tensor | None, ...]:
        for equations in ctx.elements:
            equations.require_unchanged()
        (origin, *rest), split = saved, len(Material._fields)
        physics, history = Physics(Material(*rest[:split]), ctx.elements), History(*rest[split:])
        pairs = zip(seeds, history, strict=True)
        seeds = [torch.zeros_like(field) if seed is None else seed for seed, field in pairs]
        found = ctx.engine.backward(
            physics, ctx.stages, history, History(*seeds), origin, bool(ctx.probes)
        )
        by_probes = (sign * getattr(found.response, field) for field, sign in ctx.probes)
        return None, found.load, found.flow, found.motion, *found.material, *by_probes


def _probes(
    layout: Layout,
    physics: Physics,
    stages: Stages,
    origin: Tensor,
    history: History,
    shift: Tensor | None,
) -> list[Probe]:
    tracked = [equations for equations in physics.elements if equations.needs_gradient()]
    if not tracked and shift is None:
        return []
    motion, probes = history.motion(len(layout.basis)), []
    velocity = stages.differentiate(motion - origin[:, None]) if physics.dissipates else motion

    def forces(equations: Equations, window: slice) -> Tensor:
        state = (values[:, window] for values in (motion, velocity, history.gauge_tension))
        return element_forces(layout, equations, *state)

    for equations in tracked:
        if equations.built_in:
            own = equations.tracked()
            values = _Deferred.apply(forces, equations, list(own), motion, *own.values())
        else:
            values = forces(equations, slice(None))
        probes.append(Probe("motion", -1.0, values))
        if layout.num_gauges > layout.num_pairs:
            x = equations.undeformed + local_change(layout, equations, motion)
            probes.append(Probe("gauge_tension", -1.0, equations.readings(x)))
    if shift is not None and len(layout.ends):
        vectors = link_vectors(layout, shift, motion)
        shape = link_shape(layout, vectors, motion)
        material = physics.material
        stretch = (shape.extension[..., : layout.num_bonds] - material.slack).detach()
        bonds = history.tension + material.parallel.detach() * stretch
        tension = torch.cat([bonds, history.gauge_tension], dim=-1)
        probes.append(Probe("motion", -1.0, link_forces(layout, vectors, shape, tension)))
        probes.append(Probe("by_extension", 1.0, shape.extension))
    return probes


class _Deferred(FirstOrderFunction):
    """An element's forces as a probe, with all the work left until a gradient is asked for.

    That needs every tensor that the forces read, which only a built-in kind can list.
    """

    @staticmethod
    def forward(
        ctx: Any,
        forces: Callable[[Equations, slice], Tensor],
        equations: Equations,
        names: list[str],
        motion: Tensor,
        *tensors: Tensor,
    ) -> Tensor:
        ctx.forces, ctx.equations, ctx.names = forces, equations, names
        unused = torch.zeros_like(motion)
        ctx.save_for_backward(unused)
        ctx.set_materialize_grads(False)
        return unused

    @staticmethod
    def adjoint(
        ctx: Any, saved: Sequence[Tensor], seeds: Sequence[Tensor]
    ) -> tuple[Tensor | None, ...]:
        (seed,), equations = seeds, ctx.equations
        length = max(1, _COPIES_AT_ONCE // (len(seed) * len(equations.undeformed)))
        with recording():
            leaves = {n: equations.tensors[n].detach().requires_grad_() for n in ctx.names}
            totals = [torch.zeros_like(leaf) for leaf in leaves.values()]
            for first in range(0, seed.shape[1], length):
                window = slice(first, first + length)
                work = (ctx.forces(equations.with_tensors(leaves), window) * seed[:, window]).sum()
                for total, part in zip(totals, gradients(work, [*leaves.values()]), strict=True):
                    total += part
        return None, None, None, None, *totals
