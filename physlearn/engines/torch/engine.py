"""Keeps the mesh and the solvers' analyses from one run to the next."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache, partial
from threading import Lock

import numpy as np
import torch
from torch import Tensor

from physlearn.checks.arrays import Floats
from physlearn.engines.contract import Engine, History, Material, Start
from physlearn.engines.layout import Layout
from physlearn.engines.scheme import Stages
from physlearn.engines.torch.backward import backward
from physlearn.engines.torch.forward import forward
from physlearn.engines.torch.mesh import Mesh
from physlearn.engines.torch.tangent import Tangent
from physlearn.linalg.solvers.solver import Solver

_BATCH_SIZES_KEPT = 3  # a full mini-batch, the last one, and a validation set


class TorchEngine(Engine):
    """For any device.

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
        self, material: Material, stages: Stages, load: Tensor, tolerance: float, start: Start
    ) -> History:
        layout, (batch, count, ports) = self.layout, load.shape
        shapes = layout.mobile.shape, (ports,), (layout.num_bonds,), (ports - len(layout.basis),)
        history = History(*(load.new_empty(batch, count, *shape) for shape in shapes))
        with self._running(batch) as tangent:
            forward(tangent, material, stages, load, tolerance, start, history)
        return history

    def backward(
        self, material: Material, stages: Stages, history: History, seeds: History
    ) -> tuple[Material, Tensor]:
        by_load = torch.empty_like(history.strain)
        by_material = by_load.new_zeros(len(material), len(by_load), self.layout.num_bonds)
        with self._running(len(by_load)) as tangent:
            backward(tangent, material, stages, history, seeds, Material(*by_material), by_load)
        return Material(*by_material.sum(1)), by_load

    @contextmanager
    def _running(self, batch: int) -> Iterator[Tangent]:
        # A solver holds one factorisation, so threads take turns. It is only ever used in
        # inference mode, which is faster, and so does not care in which mode it was first called.
        with self._lock, torch.inference_mode(), np.errstate(all="ignore"):
            yield Tangent(self.mesh, self._solver_for(batch))
