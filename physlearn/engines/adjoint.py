"""A run as one node of the autograd graph, differentiated by the discrete adjoint."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from physlearn.checks.first_order import FirstOrderFunction, require_reverse_mode
from physlearn.engines.contract import Engine, History, Material, Start
from physlearn.engines.scheme import Stages


def integrate(
    engine: Engine,
    material: Material,
    stages: Stages,
    load: Tensor,
    tolerance: float,
    start: Start | None = None,
) -> History:
    """Run `engine` from rest, or from `start`. Differentiable by the material and the load."""
    require_reverse_mode(load, *material)
    if start is None:
        layout, (batch, _, ports) = engine.layout, load.shape
        shapes = layout.mobile.shape, (ports,), (layout.num_bonds,), (layout.num_bonds,)
        start = Start(*(load.new_zeros(batch, *shape) for shape in shapes))
    if needs_gradient(load, *material):
        return History(*_Integrate.apply(engine, stages, tolerance, start, load, *material))
    with torch.no_grad():
        return engine.forward(material, stages, load, tolerance, start)


def needs_gradient(*tensors: Tensor) -> bool:
    return torch.is_grad_enabled() and any(tensor.requires_grad for tensor in tensors)


class _Integrate(FirstOrderFunction):
    @staticmethod
    def forward(
        ctx: Any,
        engine: Engine,
        stages: Stages,
        tolerance: float,
        start: Start,
        load: Tensor,
        *material: Tensor,
    ) -> tuple[Tensor, ...]:
        history = engine.forward(Material(*material), stages, load, tolerance, start)
        # No factorisation is kept, so any number of runs may come before this one's backward.
        ctx.engine, ctx.stages = engine, Stages(*(array.copy() for array in stages))
        ctx.save_for_backward(*material, *history)
        return tuple(history)

    @staticmethod
    def adjoint(
        ctx: Any, saved: Sequence[Tensor], seeds: Sequence[Tensor]
    ) -> tuple[Tensor | None, ...]:
        split = len(Material._fields)
        by_material, by_load = ctx.engine.backward(
            Material(*saved[:split]), ctx.stages, History(*saved[split:]), History(*seeds)
        )
        return None, None, None, None, by_load, *by_material
