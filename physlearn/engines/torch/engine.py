"""Keeps the mesh and the solvers' analyses from one run to the next."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache, partial
from threading import Lock

import numpy as np
import torch
from torch import Tensor

from physlearn.checks.arrays import Floats
from physlearn.elements.bonds import Material
from physlearn.engines.contract import Engine, Gradients, History, Physics, Response, Start
from physlearn.engines.layout import Layout
from physlearn.engines.monitor import Monitor
from physlearn.engines.scheme import Stages
from physlearn.engines.torch.backward import backward
from physlearn.engines.torch.balance import Balance
from physlearn.engines.torch.forward import forward
from physlearn.engines.torch.mesh import Mesh
from physlearn.engines.torch.tangent import Tangent
from physlearn.linalg.solvers.solver import Solver

_BATCH_SIZES_KEPT = 3  # a full mini-batch, the last one, and a validation set


class TorchEngine(Engine):
    """For any element, on any device.

    Args:
        positions: [nodes, d], inside the box. A solver may group the nodes by them.
    """

    def __init__(
        self, layout: Layout, positions: Floats, device: torch.device, solver: type[Solver]
    ) -> None:
        super().__init__(layout)
        self.mesh, self.solver = Mesh(layout, positions, device), solver
        self._solver_for = lru_cache(_BATCH_SIZES_KEPT)(
            partial(solver, self.mesh.pattern, device=device)
        )
        self._lock = Lock()

    def forward(
        self,
        physics: Physics,
        stages: Stages,
        load: Tensor,
        tolerance: float,
        start: Start,
        monitor: Monitor | None = None,
        guess: History | None = None,
    ) -> History:
        shapes = self.layout.history_shapes()
        history = History(*(load.new_empty(*load.shape[:2], *shape) for shape in shapes))
        with self._running(physics, len(load)) as tangent:
            forward(tangent, physics, stages, load, tolerance, start, history, monitor, guess)
        return history

    def backward(
        self,
        physics: Physics,
        stages: Stages,
        history: History,
        seeds: History,
        origin: Tensor,
        respond: bool,
    ) -> Gradients:
        layout, (batch, count), zeros = self.layout, stages.time.shape, history.strain.new_zeros
        by_material = zeros(len(Material._fields), batch, layout.num_bonds)
        sizes = layout.motion_size, layout.num_gauges, len(layout.ends)
        response = Response(*(zeros(batch, count, size) for size in sizes)) if respond else None
        results = Gradients(
            material=Material(*by_material),
            load=zeros(batch, count, len(layout.clamped)),
            flow=zeros(batch, layout.num_bonds),
            motion=zeros(batch, layout.motion_size),
            response=response,
        )
        with self._running(physics, batch) as tangent:
            backward(tangent, physics, stages, history, seeds, origin, results)
        return results._replace(material=Material(*by_material.sum(1)))

    @contextmanager
    def _running(self, physics: Physics, batch: int) -> Iterator[Tangent]:
        # A solver holds one factorisation, so threads take turns. It is only ever used in
        # inference mode, which is faster, and so does not care in which mode it was first called.
        with self._lock, torch.inference_mode(), np.errstate(all="ignore"):
            yield Tangent(Balance(self.mesh, physics, batch), self._solver_for(batch))
