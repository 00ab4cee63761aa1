"""What measuring reads of a network's bonds. Tensors are [bonds], on the host, or empty if none."""

from typing import Any, cast

import numpy as np
import torch
from torch import Tensor

from physlearn.checks.arrays import as_finite
from physlearn.elements.element import Element
from physlearn.errors import InputError
from physlearn.nn.flow import FlowNetwork
from physlearn.nn.mechanical import MechanicalNetwork
from physlearn.nn.network import Network


def check_network(net: Any) -> None:
    """Refuse anything but a network in space whose constants are in range."""
    if isinstance(net, FlowNetwork):
        raise InputError(
            "net is a FlowNetwork, which has no strain or stress. Pass a MaxwellNetwork or a "
            "SpringNetwork, or use `effective_resistance`, `impedance`, `diagnose` or `summary`."
        )
    if not isinstance(net, MechanicalNetwork):
        raise InputError(
            f"net is a {type(net).__name__}. Pass a MaxwellNetwork(graph) or SpringNetwork(graph)."
        )
    net.check()


def as_frequencies(omega: Any) -> Tensor:
    omegas = torch.from_numpy(as_finite(omega, "omega"))
    if not omegas.numel() or (omegas < 0).any():
        raise InputError(f"omega is {omegas.numpy()}. Give frequencies that are zero or positive.")
    return omegas


def listed_elements(net: Network) -> list[Element]:
    return cast(list[Element], list(net.elements))


def device_of(net: MechanicalNetwork) -> torch.device:
    return net._lengths.device


def to_host(values: Tensor) -> np.ndarray:
    return values.numpy(force=True)


def dashpots(net: MechanicalNetwork) -> Tensor:
    """γ, which is infinite for a plain spring."""
    gamma = getattr(net, "gamma", None)
    return torch.full_like(_k(net), torch.inf) if gamma is None else gamma.cpu()


def spring_constants(net: MechanicalNetwork) -> Tensor:
    """Each bond's stiffness before its dashpot has moved."""
    return _with_parallel(net, _k(net))


def lasting_constants(net: MechanicalNetwork) -> Tensor:
    """Each bond's stiffness once its dashpot has come to rest."""
    return _with_parallel(net, _k(net) * dashpots(net).isinf())


def complex_constants(net: MechanicalNetwork, omegas: Tensor) -> Tensor:
    """[omegas, bonds], written with 1/γ so that γ = ∞ has a value and a gradient."""
    k, mobility = _k(net), dashpots(net).reciprocal()
    rate = torch.where(mobility > 0, 1j * omegas[:, None], 1)
    return _with_parallel(net, k * rate / (rate + k * mobility))


@torch.no_grad()
def scales(net: Network) -> tuple[np.ndarray, np.ndarray]:
    """Every stiffness and every friction that is positive and finite, of bonds and elements."""
    physics = net.system().physics
    compliance, mobility, parallel, _ = map(to_host, physics.material)
    characters = [equations.character for equations in physics.elements]
    stiffness = np.concatenate([1 / compliance, parallel, *(c.stiffness for c in characters)])
    friction = np.concatenate([1 / mobility[mobility > 0], *(c.friction for c in characters)])
    return stiffness[stiffness > 0], friction[friction > 0]


def longest_time(net: Network) -> float:
    """The relaxation time of the thickest dashpot against the weakest spring, or 1 without them."""
    stiffness, friction = scales(net)
    return float(friction.max() / stiffness.min()) if len(stiffness) and len(friction) else 1.0


def _k(net: MechanicalNetwork) -> Tensor:
    return torch.zeros(0, dtype=torch.float64) if net.k is None else net.k.cpu()


def _with_parallel(net: MechanicalNetwork, stiffness: Tensor) -> Tensor:
    k_parallel = getattr(net, "k_parallel", None)
    return stiffness if k_parallel is None else stiffness + k_parallel.cpu()
