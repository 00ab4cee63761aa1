"""Which engine and solver run a layout, and a cache of the engines' analysis."""

import math
import warnings
from collections.abc import Callable
from functools import cache, lru_cache, partial
from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING, NamedTuple
from weakref import WeakKeyDictionary, proxy

import numpy as np
import torch

from physlearn.checks.arrays import Floats
from physlearn.checks.scalars import one_of
from physlearn.engines.contract import Engine
from physlearn.engines.layout import Layout, Makeup, Sites
from physlearn.errors import InputError, PhyslearnWarning
from physlearn.geometry.wiring import Frame

if TYPE_CHECKING:
    from physlearn.linalg.solvers.solver import Solver

ENGINES = ("auto", "compiled", "torch")
# Each solver's class, in the module of `solvers` that has its name.
SOLVERS = {
    "ldl": "BlockLdl",
    "qdldl": "Qdldl",
    "cholmod": "Cholmod",
    "cg": "ConjugateGradients",
    "cudss": "Cudss",
    "dense": "DenseCholesky",
}
_EXTRAS = {"cholmod": "`cholmod`", "cudss": "`cu12` or `cu13`, to match torch's CUDA"}
_PACKAGES = {"cholmod": "cvxopt", "cudss": "nvmath"}  # what those extras install

# On the CPU the first of these that is available runs, if the graph has no more nodes than its
# limit. Beyond them all come conjugate gradients. The limits are from benchmarks/scale.py.
_PREFERENCES: dict[int, list[tuple[str, float]]] = {
    1: [("ldl", math.inf)],
    2: [("ldl", math.inf)],
    3: [("ldl", 2500), ("cholmod", 15_000), ("ldl", 5000)],
}

# Kept outside the networks, which therefore copy and pickle freely.
_CACHES: WeakKeyDictionary[Frame, Callable[..., Engine]] = WeakKeyDictionary()


def check_choice(engine: str, solver: str) -> None:
    one_of(engine, "engine", ENGINES)
    one_of(solver, "solver", ("auto", *SOLVERS))
    if engine == "compiled" and solver != "auto":
        raise InputError(
            f"solver={solver!r} needs engine='torch': the compiled engine has its own solver."
        )


class Wishes(NamedTuple):
    """What a network asks for. It is `compilable` if it has bonds, and only built-in elements."""

    device: torch.device
    engine: str = "auto"
    solver: str = "auto"
    compilable: bool = True


def engine_for(
    frame: Frame, makeup: Makeup, sites: Sites, clamped: tuple[bool, ...], wishes: Wishes
) -> Engine:
    """The engine for a network with these ports. The last few are kept while `frame` lives."""
    if frame not in _CACHES:
        _CACHES[frame] = lru_cache(maxsize=8)(partial(_build, proxy(frame)))
    return _CACHES[frame](makeup, sites, clamped, wishes)


def choose(
    nodes: int, dim: int, device: torch.device, engine: str, solver: str, compilable: bool = True
) -> str:
    """What will run: "compiled", or the name of the torch engine's solver."""
    check_choice(engine, solver)
    if solver != "auto":
        return solver
    if engine == "compiled":
        if device.type != "cpu" or not compilable:
            limit = (
                "runs on the CPU only" if compilable else "runs bonds and built-in elements only"
            )
            raise InputError(f"The compiled engine {limit}. Use engine='torch' or 'auto'.")
        return "compiled"
    if device.type == "cpu":
        name = _fastest_on_cpu(nodes, dim)
        # The compiled engine has that same factorisation.
        return "compiled" if name == "ldl" and compilable and engine == "auto" else name
    if device.type != "cuda":
        return "cg"
    obstacle = _load("cudss").obstacle(device) if _is_installed("cudss") else "it is not installed"
    if obstacle is None:
        return "cudss"
    _tell_of_cudss(obstacle)
    return "cg"


def _fastest_on_cpu(nodes: int, dim: int) -> str:
    for name, most in _PREFERENCES[dim]:
        if nodes <= most and _is_installed(name):
            return name
    return "cg"


def _build(
    frame: Frame, makeup: Makeup, sites: Sites, clamped: tuple[bool, ...], wishes: Wishes
) -> Engine:
    name = choose(frame.num_nodes, frame.dim, *wishes)
    layout = Layout.of(frame, makeup, sites, clamped)
    if name == "compiled":
        from physlearn.engines.compiled import CompiledEngine

        return CompiledEngine(layout)
    from physlearn.engines.torch import TorchEngine

    device = wishes.device
    return TorchEngine(layout, _inside_box(frame), device, _solver_class(name, device))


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


def _inside_box(frame: Frame) -> Floats:
    if frame.box is None:
        return frame.positions
    return (frame.positions @ np.linalg.inv(frame.box)) % 1.0 @ frame.box
