"""Derivatives of a static run, to any order.

The unknowns z are the motion and the forces in the sources. They solve F(z, p) = 0, where p is the
load and the constants, and F is the gradient of a Lagrangian. So K = ∂F/∂z is symmetric, and

    z(p)         has the gradient   −(K⁻¹ seed) · ∂F/∂p,
    λ = K⁻¹ b    has the gradient   μ = K⁻¹ seed by b, and −μ · ∂(K λ)/∂(z, p).

Both are written in plain torch and in K⁻¹ again, which the engine applies. So each can be
differentiated in its turn. A first derivative alone is quicker by the adjoint.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, cast

import numpy as np
import torch
from torch import Tensor

from physlearn.checks.first_order import require_reverse_mode
from physlearn.checks.uncompiled import uncompiled
from physlearn.engines.contract import History
from physlearn.engines.forces import link_shape, link_vectors
from physlearn.nn.junction import mark_as_derivative
from physlearn.nn.run import SystemRun


def differentiable_gradients(
    run: SystemRun, read: Callable[[SystemRun], Tensor], seed: Tensor, inputs: Sequence[Tensor]
) -> list[Tensor | None]:
    """Of `seed · read(run)`, by the `inputs`: the load and then `System.constants`."""
    for equations in run.system.physics.elements:
        equations.require_own_tensors("A second derivative")
    balance, own = _Balance(run), aliases(inputs)
    values = read(balance.run_at(_Solution.apply(balance, *own), own))
    return partials(values, own, seed, create_graph=True)


class _Balance:
    """F and K⁻¹ for one run. z is [batch, 1, motion + sources]."""

    def __init__(self, run: SystemRun) -> None:
        self.run, layout, like = run, run.layout, run.response
        self.sources = layout.sources.tolist()
        self.source_ports = (layout.gauge_ports.start + layout.sources).tolist()
        self.sizes = [layout.motion_size, len(self.sources)]
        components = np.arange(len(layout.basis))
        # The ports that read one entry of the motion, and those entries.
        ports = np.append(components, np.arange(len(layout.clamped))[layout.node_ports])
        places = np.append(layout.mobile.size + components, layout.coordinates)
        self.ports = ports.tolist()
        self.places = torch.tensor(places, device=like.device)
        self.imposed = like.new_tensor(layout.clamped[ports])
        self.unknown = like.new_tensor(np.append(layout.mobile, ~layout.clamped[components]))
        self.levers = like.new_tensor(layout.gauge_levers)

    def solution(self) -> Tensor:
        forces = (self.run.history.gauge_tension * self.levers)[..., self.sources]
        return torch.cat([self.run.motion, forces], dim=2)

    def run_at(self, z: Tensor, inputs: Sequence[Tensor]) -> SystemRun:
        """The run whose unknowns are `z`, whether or not they are in balance."""
        (load, *constants), run, layout = inputs, self.run, self.run.layout
        system = run.system.with_constants(constants)
        unknowns, forces = z.split(self.sizes, dim=2)
        # What is not unknown is imposed, or else pinned at zero.
        given = self._on_motion(load[..., self.ports] * self.imposed)
        motion = unknowns * self.unknown + given
        gauge_tension = -load[..., layout.gauge_ports]
        gauge_tension[..., self.sources] = forces

        strain, tension = motion[..., layout.mobile.size :], motion[..., :0]
        if len(layout.ends):
            vectors = link_vectors(layout, system.shift, motion)
            extension = link_shape(layout, vectors, motion).extension
            bonds, pairs = extension.split([layout.num_bonds, layout.num_pairs], dim=2)
            material = system.physics.material
            tension = (bonds - material.slack) / material.compliance
            strain = torch.cat([strain, pairs / self.levers], dim=2)
        displacement = motion[..., : layout.mobile.size].unflatten(2, layout.mobile.shape)
        history = History(displacement, strain, tension, gauge_tension / self.levers)
        loading = replace(run.loading, load=load)
        return system.run_type(system, loading, layout, run.stages, history, run.start)

    def residual(self, z: Tensor, inputs: Sequence[Tensor]) -> Tensor:
        run, load = self.run_at(z, inputs), inputs[0]
        pushes = self._on_motion(load[..., self.ports] * (1 - self.imposed))
        gaps = run.response - load
        if (growth := run.system.pair_growth(run.loading)) is not None:
            gaps = gaps * growth
        unbalanced = (run.internal_forces(slice(None)) - pushes) * self.unknown
        return torch.cat([unbalanced, gaps[..., self.source_ports]], dim=2)

    def inverse(self, forces: Tensor) -> Tensor:
        """K⁻¹ `forces`, at the solution. It is what the adjoint finds for these seeds."""
        run, layout = self.run, self.run.layout
        on_motion, on_sources = forces.split(self.sizes, dim=2)
        on_nodes, on_box = (on_motion * self.unknown).tensor_split([layout.mobile.size], dim=2)
        seeds = History(*map(torch.zeros_like, run.history))
        seeds.displacement.copy_(on_nodes.view_as(seeds.displacement))
        seeds.strain[..., : len(layout.basis)] = on_box
        seeds.gauge_tension[..., self.sources] = on_sources * self.levers[self.sources]
        engine, origin = run.system.engine_for(run.loading), run.start.settled_motion
        found = engine.backward(run.system.physics, run.stages, run.history, seeds, origin, True)
        assert found.response is not None
        motion = found.response.motion * self.unknown
        return torch.cat([motion, found.load[..., self.source_ports]], dim=2)

    def _on_motion(self, at_ports: Tensor) -> Tensor:
        motion = at_ports.new_zeros(len(at_ports), 1, self.sizes[0])
        return motion.index_add(2, self.places, at_ports)


class _Solution(torch.autograd.Function):
    """z(p)."""

    @staticmethod
    def forward(ctx: Any, balance: _Balance, *inputs: Tensor) -> Tensor:
        ctx.balance, z = balance, balance.solution()
        ctx.save_for_backward(z, *inputs)
        mark_as_derivative(ctx)
        return z

    @staticmethod
    @uncompiled
    def backward(ctx: Any, seed: Tensor) -> tuple[Tensor | None, ...]:
        (z, *inputs), again = ctx.saved_tensors, torch.is_grad_enabled()
        response = _Inverse.apply(ctx.balance, seed, z, *inputs)
        with torch.enable_grad():
            own = aliases(inputs)
            return None, *partials(ctx.balance.residual(z, own), own, -response, again)


class _Inverse(torch.autograd.Function):
    """K(z, p)⁻¹ forces."""

    @staticmethod
    def forward(ctx: Any, balance: _Balance, forces: Tensor, *point: Tensor) -> Tensor:
        require_reverse_mode(forces)
        ctx.balance, response = balance, balance.inverse(forces)
        ctx.save_for_backward(response, *point)
        return response

    @staticmethod
    @uncompiled
    def backward(ctx: Any, seed: Tensor) -> tuple[Tensor | None, ...]:
        (response, *point), again = ctx.saved_tensors, torch.is_grad_enabled()
        by_forces = _Inverse.apply(ctx.balance, seed, *point)
        with torch.enable_grad():
            z, *inputs = own = aliases(point)
            (product,) = partials(ctx.balance.residual(z, inputs), [z], response, True)
            return None, by_forces, *partials(cast(Tensor, product), own, -by_forces, again)


def aliases(tensors: Sequence[Tensor]) -> list[Tensor]:
    """Gradients by these are partial derivatives, even if one tensor was made from another."""
    return [tensor.view_as(tensor) for tensor in tensors]


def partials(
    values: Tensor, inputs: Sequence[Tensor], seed: Tensor, create_graph: bool
) -> list[Tensor | None]:
    wanted = [tensor for tensor in inputs if tensor.requires_grad]
    if not values.requires_grad:
        return [None] * len(inputs)
    found = iter(
        torch.autograd.grad(values, wanted, seed, create_graph=create_graph, allow_unused=True)
    )
    return [next(found) if tensor.requires_grad else None for tensor in inputs]
