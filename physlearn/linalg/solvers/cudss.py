"""cuDSS: NVIDIA's sparse LDLᵀ factorisation, through nvmath, from the extra `cu12` or `cu13`.

An nvmath solver belongs to the thread that made it, but on a GPU torch runs backward on a worker
thread. So one thread of our own makes, uses and frees every solver, and the others wait for it.
"""

import logging
import weakref
from collections.abc import Callable
from functools import cache, partial
from importlib import import_module
from typing import Any, TypeVar

import numpy as np
import torch
from torch import Tensor

from physlearn.linalg.solvers.single_thread import SingleThread
from physlearn.linalg.solvers.solver import Flags, Pattern, Solver
from physlearn.linalg.solvers.sparse import SparseBatch

Value = TypeVar("Value")

# cuDSS replaces any pivot below an absolute size, by default 1e-13. Ours scale with the bonds'
# stiffness, and a floppy mode's is smaller still.
_LEAST_PIVOT = 1e-300
# Otherwise nvmath warns on the root logger, for each solver, that it plans on one thread.
_LOGGER = logging.getLogger(__name__)
_LOGGER.setLevel(logging.ERROR)
_THREAD = SingleThread("cuDSS")


class Cudss(Solver):
    """A batch is one block-diagonal matrix, so its members pass as definite all together or not.

    cuDSS holds pointers to the matrix and the load, which are therefore only written in place.
    It is asked for LDLᵀ and its inertia, because a failed Cholesky leaves an error flag set that
    nvmath has no way to clear.
    """

    devices = ("cuda",)
    cost = 5.0  # a guess, until it is measured on a GPU

    @classmethod
    def obstacle(cls, device: torch.device) -> str | None:
        return _failure_of_trial(device)

    def __init__(self, pattern: Pattern, batch: int, device: torch.device) -> None:
        super().__init__(pattern, batch, device)
        entries, shape = np.arange(len(pattern.column)), (pattern.size, pattern.size)
        self._lower = SparseBatch(pattern.row, pattern.column, entries, shape, batch, device)
        self._load = torch.zeros(batch * pattern.size, dtype=torch.float64, device=device)
        self._solver = self._on_thread(_new_solver, self._lower.tensor, self._load)
        # At exit the driver frees everything, and may be gone before we are.
        weakref.finalize(self, _THREAD.submit, self._solver.free).atexit = False
        self._planned = False

    def factorize(self, values: Tensor) -> Flags:
        # These must not reach cuDSS: they could raise the error flag, or be replaced unseen.
        if not (finite := values.isfinite().all(1).cpu().numpy()).all():
            return finite
        self._lower.fill(values)
        if not self._planned:
            self._on_thread(self._solver.plan)
            self._planned = True
        definite = self._on_thread(_factorize, self._solver, len(self._load))
        return np.full(self.batch, definite)

    def solve(self, loads: Tensor, tolerance: float) -> Tensor:
        solutions = []
        # One at a time, as the shape of the load is fixed when the solver is built.
        for load in loads.unbind(1):
            self._load.view_as(load).copy_(load)
            solutions.append(self._on_thread(self._solver.solve).view_as(load))
        return torch.stack(solutions, dim=1)

    def _on_thread(self, function: Callable[..., Value], *arguments: Any) -> Value:
        """Call `function` on cuDSS's thread, with the stream and the mode of the calling one."""
        stream = torch.cuda.current_stream(self.device) if self.device.type == "cuda" else None
        inference = torch.is_inference_mode_enabled()
        return _THREAD.run(partial(_call, stream, inference, function, *arguments))


def _call(
    stream: torch.cuda.Stream | None,
    inference: bool,
    function: Callable[..., Value],
    *arguments: Any,
) -> Value:
    # nvmath launches on the current stream. On the caller's, it follows the writes in place.
    # Neither is put back, since going back to device 0 would take memory on that GPU too.
    if stream is not None:
        torch.cuda.set_device(stream.device)
        torch.cuda.set_stream(stream)
    with torch.inference_mode() if inference else torch.no_grad():
        return function(*arguments)


def _new_solver(lower: Tensor, load: Tensor) -> Any:
    from nvmath.sparse import advanced

    _supply_scratch()
    options = advanced.DirectSolverOptions(
        sparse_system_type=advanced.DirectSolverMatrixType.SYMMETRIC,
        sparse_system_view=advanced.DirectSolverMatrixViewType.LOWER,
        logger=_LOGGER,
    )
    solver = advanced.DirectSolver(lower, load, options=options)
    solver.factorization_config.pivot_eps = _LEAST_PIVOT
    return solver


def _supply_scratch() -> None:
    """Give this thread the buffer through which nvmath 1.0 and 1.1 read any result or setting.

    They make it only for the thread that first imports them, which may be the user's.
    """
    for name in ("cudss_config_ifc", "cudss_data_ifc"):
        local = import_module(f"nvmath.sparse._internal.{name}")._tls
        if not hasattr(local, "size_written"):
            local.size_written = np.empty(1, dtype=np.uint64)


def _factorize(solver: Any, size: int) -> bool:
    """Whether the matrix is definite. Each attribute of nvmath's result is a call to cuDSS."""
    result = solver.factorize()
    if result.info != 0:
        raise RuntimeError(
            f"cuDSS could not factorise the Hessian (its info is {result.info}). "
            "Use solver='cg', or run on the CPU."
        )
    positive, _ = result.inertia
    return bool(positive == size and result.npivots == 0)


@cache
def _failure_of_trial(device: torch.device) -> str | None:
    """Solve [[2, 1], [1, 3]] x = (4, 7), for which x = (1, 2), and say what went wrong.

    Nothing less shows that cuDSS works. nvmath imports without it, loads it at the first call,
    checks its version when a solver is made, and meets the driver later still.
    """
    pattern = Pattern(np.array([0, 1, 3]), np.array([0, 0, 1]), np.zeros((1, 2)))
    on_device = partial(torch.tensor, dtype=torch.float64, device=device)
    try:
        solver = Cudss(pattern, 1, device)
        if not solver.factorize(on_device([[2.0, 1.0, 3.0]])).all():
            return "it took a definite matrix for an indefinite one"
        solution = solver.solve(on_device([[[4.0, 7.0]]]), 0.0).cpu()
    except Exception as error:  # nvmath, its loader and the driver share no narrower class.
        return f"{type(error).__name__}: {error}"
    return None if np.allclose(solution.numpy(), [1.0, 2.0]) else "it solved a trial system wrongly"
