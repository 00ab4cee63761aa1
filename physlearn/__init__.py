"""Train materials the way neural networks are trained."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "1.0.0"

if TYPE_CHECKING:
    from physlearn import optim
    from physlearn.errors import ConvergenceError, InputError, PhyslearnWarning
    from physlearn.geometry import (
        Graph,
        chain_graph,
        contact_graph,
        diluted_fcc_graph,
        diluted_triangular_graph,
        fcc_graph,
        grid_graph,
        honeycomb_graph,
        jammed_graph,
        kagome_graph,
        mikado_graph,
        random_graph,
        random_sites,
        triangular_graph,
    )
    from physlearn.io import load, save
    from physlearn.measure import complex_modulus, elastic_tensor, poisson_ratio, viscous_tensor
    from physlearn.nn import (
        FlowNetwork,
        MaxwellNetwork,
        Node,
        Oscillation,
        Protocol,
        RampAndHold,
        Samples,
        SpringNetwork,
        Step,
        Trajectory,
    )

__all__ = [
    "ConvergenceError",
    "FlowNetwork",
    "Graph",
    "InputError",
    "MaxwellNetwork",
    "Node",
    "Oscillation",
    "PhyslearnWarning",
    "Protocol",
    "RampAndHold",
    "Samples",
    "SpringNetwork",
    "Step",
    "Trajectory",
    "chain_graph",
    "complex_modulus",
    "contact_graph",
    "diluted_fcc_graph",
    "diluted_triangular_graph",
    "elastic_tensor",
    "fcc_graph",
    "grid_graph",
    "honeycomb_graph",
    "jammed_graph",
    "kagome_graph",
    "load",
    "mikado_graph",
    "optim",
    "poisson_ratio",
    "random_graph",
    "random_sites",
    "save",
    "triangular_graph",
    "viscous_tensor",
]

# Names load on first use, from the lowest layer that has them, so that `physlearn --help` does
# not wait for torch and the physics never imports Lightning.
_LAYERS = ("errors", "geometry", "nn", "measure", "io")
_SUBPACKAGES = (*_LAYERS, "engines", "optim", "plots", "training", "runs", "experiments")


def __getattr__(name: str) -> Any:
    if name in _SUBPACKAGES:
        return import_module(f"physlearn.{name}")
    if name in __all__:
        for layer in _LAYERS:
            if hasattr(module := import_module(f"physlearn.{layer}"), name):
                globals()[name] = getattr(module, name)
                return globals()[name]
    raise AttributeError(f"module 'physlearn' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
