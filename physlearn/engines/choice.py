"""Which engine and solver run a layout, and a cache of the engines' analysis."""

import math
import warnings
from collections.abc import Callable
from functools import cache, lru_cache, partial
from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING
from weakref import WeakKeyDictionary, proxy

import numpy as np
import torch

from physlearn.checks.arrays import Floats
from physlearn.checks.scalars import one_of
from physlearn.engines.contract import Engine
from physlearn.engines.layout import Layout
from physlearn.errors import InputError, PhyslearnWarning
from physlearn.geometry.graph import Graph

if TYPE_CHECKING:
    from physlearn.linalg.solvers.solver import Solver

ENGINES = ("auto", "compiled", "torch")
# Each solver's class, in the module of `solvers` that has its name.
SOLVERS = {"qdldl": "Qdldl", "cholmod": "Cholmod", "cg": "ConjugateGradients", "cudss": "Cudss"}
_EXTRAS = {"cholmod": "`cholmod`", "cudss": "`cu12` or `cu13`, to match torch's CUDA"}
_PACKAGES = {"cholmod": "cvxopt", "cudss": "nvmath"}  # what those extras install

# On the CPU the first of these that is available runs, if the graph has no more nodes than its
# limit. Beyond them all come conjugate gradients. The limits are from benchmarks/scale.py.
_PREFERENCES: dict[int, list[tuple[str, float]]] = {
    2: [("compiled", math.inf), ("cholmod", math.inf), ("qdldl", math.inf)],
    3: [("compiled", 2500), ("cholmod", 15_000), ("compiled", 5000), ("qdldl", 1000)],
}

# Kept outside the networks, which therefore copy and pickle freely.
_CACHES: WeakKeyDictionary[Graph, Callable[..., Engine]] = WeakKeyDictionary()


def check_choice(engine: str, solver: str) -> None:
    one_of(engine, "engine", ENGINES)
    one_of(solver, "solver", ("auto", *SOLVERS))
    if engine == "compiled" and solver != "auto":
        raise InputError(
            f"solver={solver!r} needs engine='torch': the compiled engine has its own solver."
        )


def engine_for(
    graph: Graph,
    pairs: tuple[tuple[int, int], ...],
    clamped: tuple[bool, ...],
    device: torch.device,
    engine: str = "auto",
    solver: str = "auto",
) -> Engine:
    """The engine for `graph` with these ports. The last few are kept while the graph lives."""
    if graph not in _CACHES:
        _CACHES[graph] = lru_cache(maxsize=8)(partial(_build, proxy(graph)))
    return _CACHES[graph](pairs, clamped, device, engine, solver)


def choose(nodes: int, dim: int, device: torch.device, engine: str, solver: str) -> str:
    """What will run: "compiled", or the name of the torch engine's solver."""
    check_choice(engine, solver)
    if solver != "auto":
        return solver
    if device.type == "cpu":
        return "compiled" if engine == "compiled" else _fastest_on_cpu(nodes, dim, engine)
    if engine == "compiled":
        raise InputError("The compiled engine runs on the CPU only. Use engine='torch' or 'auto'.")
    if device.type != "cuda":
        return "cg"
    obstacle = _load("cudss").obstacle(device) if _is_installed("cudss") else "it is not installed"
    if obstacle is None:
        return "cudss"
    _tell_of_cudss(obstacle)
    return "cg"


def _fastest_on_cpu(nodes: int, dim: int, engine: str) -> str:
    for name, most in _PREFERENCES[dim]:
        if nodes <= most and _is_installed(name) and (name, engine) != ("compiled", "torch"):
            return name
    return "cg"


def _build(
    graph: Graph,
    pairs: tuple[tuple[int, int], ...],
    clamped: tuple[bool, ...],
    device: torch.device,
    engine: str,
    solver: str,
) -> Engine:
    name = choose(graph.num_nodes, graph.dim, device, engine, solver)
    layout = Layout.of(graph, np.array(pairs, dtype=np.int64).reshape(-1, 2), clamped)
    if name == "compiled":
        from physlearn.engines.compiled import CompiledEngine

        return CompiledEngine(layout)
    from physlearn.engines.torch import TorchEngine

    return TorchEngine(layout, _inside_box(graph), device, _solver_class(name, device))


def _solver_class(name: str, device: torch.device) -> "type[Solver]":
    if not _is_installed(name):
        raise InputError(
            f"solver={name!r} is not installed. Install physlearn with the extra {_EXTRAS[name]}, "
            "or use solver='auto'."
        )
    solver = _load(name)
    if solver.devices is not None and device.type not in solver.devices:
        raise InputError(
            f"solver={name!r} does not run on {device}. "
            f"Move the network to {solver.devices[0]!r}, or use solver='auto'."
        )
    if obstacle := solver.obstacle(device):
        raise InputError(
            f"solver={name!r} cannot start on {device} ({obstacle}). Install physlearn again with "
            f"the extra {_EXTRAS[name]}, or use solver='auto'."
        )
    return solver


def _load(name: str) -> "type[Solver]":
    return getattr(import_module(f"physlearn.linalg.solvers.{name}"), SOLVERS[name])


def _is_installed(name: str) -> bool:
    return name not in _PACKAGES or find_spec(_PACKAGES[name]) is not None


@cache
def _tell_of_cudss(obstacle: str) -> None:
    warnings.warn(
        f"cuDSS cannot start ({obstacle}), so conjugate gradients will solve on the GPU. For a "
        f"direct solver, install physlearn with the extra {_EXTRAS['cudss']}. To keep conjugate "
        "gradients without this message, pass solver='cg'.",
        PhyslearnWarning,
        stacklevel=2,
    )


def _inside_box(graph: Graph) -> Floats:
    if graph.box is None:
        return graph.positions
    return (graph.positions @ np.linalg.inv(graph.box)) % 1.0 @ graph.box
