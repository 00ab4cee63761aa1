"""Elastic, viscous and complex moduli. All are differentiable, and on the network's device."""

import re
from typing import Any, NamedTuple

import torch
from torch import Tensor

from physlearn.checks.arrays import as_finite
from physlearn.errors import ConvergenceError, InputError
from physlearn.measure.balance import check_network, longest_time, spring_constants
from physlearn.measure.response import Response
from physlearn.nn import MaxwellNetwork


class IsotropicModuli(NamedTuple):
    bulk: Tensor
    shear: Tensor
    poisson_ratio: Tensor


def elastic_tensor(net: MaxwellNetwork) -> Tensor:
    """C = (1/V) ∂²U/∂ε∂ε, [d, d, d, d], with the nodes relaxed and the dashpots still.

    The deformation is F = I + ε and prestress is included. If the prestress is out of balance,
    the nodes first settle with the box held. Gradients include the shift of that balance.
    """
    response = Response(net)
    tensor = response.tensors(spring_constants(net)[None])[0]
    response.warn()
    return tensor.to(net.k.device)


def complex_modulus(net: MaxwellNetwork, omega: Any, *, prestress: str = "relaxed") -> Tensor:
    """C′ + iC″, the stress over a small strain ∝ exp(iωτ), [*omega.shape, d, d, d, d].

    Each bond has the stiffness k iωγ / (k + iωγ) + k_parallel.

    Args:
        omega: One angular frequency or many, none negative.
        prestress: Dashpots let prestress decay. "relaxed" is the steady oscillation after that,
            when only plain springs (γ = ∞, k_parallel) still carry any. "frozen" keeps it all,
            which holds for times short beside γ/k, and tends to `elastic_tensor` at high ω.
    """
    omegas = torch.from_numpy(as_finite(omega, "omega"))
    if not omegas.numel() or (omegas < 0).any():
        raise InputError(f"omega is {omegas.numpy()}. Give frequencies that are zero or positive.")
    if prestress not in ("relaxed", "frozen"):
        raise InputError(f"prestress is {prestress!r}. Choose 'relaxed' or 'frozen'.")
    response = Response(net, relaxed=prestress == "relaxed")
    tensors = response.tensors(_complex_stiffness(net, omegas.ravel()))
    if not omegas.all():
        response.floppy = False  # as a fluid rightly is at ω = 0
    response.warn()
    return tensors.reshape(*omegas.shape, *tensors.shape[1:]).to(net.k.device)


def viscous_tensor(net: MaxwellNetwork) -> Tensor:
    """η, the limit of C″/ω at low frequency, [d, d, d, d], once any prestress has relaxed.

    Without plain springs it is the elastic tensor with γ for k, and gives the stress in slow flow.
    """
    response = Response(net, relaxed=True)
    tensor = viscosity(net, response)
    response.warn()
    return tensor.to(net.k.device)


def viscosity(net: MaxwellNetwork, response: Response) -> Tensor:
    """`viscous_tensor` on the host, from the relaxed `response`, which keeps the notes."""
    flowing = net.gamma.isfinite()
    if not flowing.any():
        return torch.zeros((net.graph.dim,) * 4, dtype=torch.float64)
    if flowing.all() and (net.k_parallel is None or not net.k_parallel.any()):
        return response.tensors(net.gamma.cpu()[None])[0]

    # C″/ω = η + O(ω²), so once two decades agree to 1e-5, the lower is good to 1e-7.
    previous = None
    for decade in range(2, 10):
        omega = torch.tensor([10.0**-decade / longest_time(net)], dtype=torch.float64)
        stiffness = _complex_stiffness(net, omega)
        tensor = response.tensors(stiffness)[0].imag / omega
        noise = 1e-12 * stiffness.imag.sum() / omega * net.graph.lengths.max() ** 2
        if previous is not None and (
            (tensor - previous).norm() <= 1e-5 * tensor.norm() + noise / response.volume
        ):
            return tensor
        previous = tensor
    raise ConvergenceError(
        "C″/ω has not settled even at the lowest frequency that rounding allows. "
        "Use `complex_modulus` at the frequencies that matter."
    )


def isotropic_moduli(tensor: Any) -> IsotropicModuli:
    """B, G and ν of an elastic, viscous or complex `tensor` [..., d, d, d, d].

    They are averages over orientation: B = C_iijj / d², G = (C_ijij − d B) / ((d − 1)(d + 2)) and
    ν = (d B − 2G) / (d (d − 1) B + 2G). Where B and G both vanish, ν is NaN.
    """
    tensor = torch.as_tensor(tensor)
    if tensor.shape[-4:] not in ((2,) * 4, (3,) * 4):
        raise InputError(
            f"tensor has shape {list(tensor.shape)}. Pass a result such as `elastic_tensor(net)`."
        )
    d = tensor.shape[-1]
    bulk = torch.einsum("...iijj", tensor) / d**2
    shear = (torch.einsum("...ijij", tensor) - d * bulk) / ((d - 1) * (d + 2))
    return IsotropicModuli(bulk, shear, (d * bulk - 2 * shear) / (d * (d - 1) * bulk + 2 * shear))


def bond_contributions(net: MaxwellNetwork, modulus: str = "bulk") -> Tensor:
    """Each bond's share of an elastic modulus, [bonds]. They sum to it, and carry no gradient.

    Without prestress a share is k ∂(modulus)/∂k, and removing the bond costs at least that much.

    Args:
        modulus: "bulk", "shear", or a component such as "xyxy".
    """
    check_network(net)
    axes = "xyz"[: net.graph.dim]
    if not re.fullmatch(f"bulk|shear|[{axes}]{{4}}", str(modulus)):
        raise InputError(
            f"modulus is {modulus!r}. Choose 'bulk', 'shear' or a component such as 'xyxy'."
        )
    with torch.no_grad():
        response = Response(net)
        weights, rows = response.terms(spring_constants(net)[None])
    response.warn()
    units = torch.einsum("aij,bkl->abijkl", response.dual_basis, response.dual_basis)
    if modulus in ("bulk", "shear"):
        form = getattr(isotropic_moduli(units), modulus)
    else:
        form = units.movedim((0, 1), (-2, -1))[tuple(map(axes.index, modulus))]
    shares = (weights * ((rows @ form) * rows).sum(-1)).sum(-1)[0] / response.volume
    return shares.to(net.k.device)


def _complex_stiffness(net: MaxwellNetwork, omegas: Tensor) -> Tensor:
    """[omegas, bonds], written with 1/γ so that γ = ∞ has a value and a gradient."""
    k, mobility = net.k.cpu(), net.gamma.cpu().reciprocal()
    rate = torch.where(mobility > 0, 1j * omegas[:, None], 1)
    maxwell = k * rate / (rate + k * mobility)
    return maxwell if net.k_parallel is None else maxwell + net.k_parallel.cpu()
