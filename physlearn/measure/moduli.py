"""Elastic, viscous and complex moduli. All are differentiable, and on the network's device."""

import re
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from physlearn.errors import ConvergenceError, InputError
from physlearn.measure.constants import (
    as_frequencies,
    check_network,
    complex_constants,
    dashpots,
    device_of,
    lasting_constants,
    listed_elements,
    longest_time,
    spring_constants,
    to_host,
)
from physlearn.measure.response import Response
from physlearn.nn.mechanical import MechanicalNetwork


class IsotropicModuli(NamedTuple):
    bulk: Tensor
    shear: Tensor
    poisson_ratio: Tensor


def elastic_tensor(net: MechanicalNetwork) -> Tensor:
    """C = (1/V) ∂²U/∂ε∂ε, [d, d, d, d], with the nodes relaxed and the dashpots still.

    The deformation is F = I + ε and prestress is included. If the prestress is out of balance,
    the nodes first settle with the box held. Gradients include the shift of that balance.
    U is the energy of the bonds and of every element. Drag and elements' dissipation play no part.
    """
    response = Response(net)
    tensor = response.tensors(spring_constants(net)[None])[0]
    response.warn()
    return tensor.to(device_of(net))


def complex_modulus(net: MechanicalNetwork, omega: Any, *, prestress: str = "relaxed") -> Tensor:
    """C′ + iC″, the stress over a small strain ∝ exp(iωτ), [*omega.shape, d, d, d, d].

    Each bond has the stiffness k iωγ / (k + iωγ) + k_parallel. Any other element, and drag, has
    K + iωη, from the second derivatives of its energy and of its dissipation.

    Args:
        omega: One angular frequency or many, none negative.
        prestress: Dashpots let prestress decay. "relaxed" is the steady oscillation after that,
            when only plain springs (γ = ∞, k_parallel) still carry any. "frozen" keeps it all,
            which holds for times short beside γ/k, and tends to `elastic_tensor` at high ω.
    """
    omegas = as_frequencies(omega)
    if prestress not in ("relaxed", "frozen"):
        raise InputError(f"prestress is {prestress!r}. Choose 'relaxed' or 'frozen'.")
    response = Response(net, relaxed=prestress == "relaxed", friction=True)
    tensors = response.tensors(complex_constants(net, omegas.ravel()), 1j * omegas.ravel())
    if not omegas.all():
        response.floppy = False  # as a fluid rightly is at ω = 0
    response.warn()
    return tensors.reshape(*omegas.shape, *tensors.shape[1:]).to(device_of(net))


def viscous_tensor(net: MechanicalNetwork) -> Tensor:
    """η, the limit of C″/ω at low frequency, [d, d, d, d], once any prestress has relaxed.

    Without plain springs it is the elastic tensor with γ for k, and gives the stress in slow flow.
    It includes the losses to drag and to the elements' dissipation.
    """
    response = Response(net, relaxed=True, friction=True)
    tensor = viscosity(net, response)
    response.warn()
    return tensor.to(device_of(net))


def viscosity(net: MechanicalNetwork, response: Response) -> Tensor:
    """`viscous_tensor` on the host, from the relaxed `response`, which keeps the notes."""
    gamma, squares = dashpots(net), response.quadratic.squares
    if gamma.isinf().all() and not any(each.is_friction for each in squares):
        return torch.zeros((net.graph.dim,) * 4, dtype=torch.float64)
    if not lasting_constants(net).any() and all(each.is_friction for each in squares):
        return response.tensors(gamma[None], gamma.new_ones(1))[0]

    # C″/ω = η + O(ω²), so once two decades agree to 1e-5, the lower is good to 1e-7.
    previous, slowest = None, 1 / longest_time(net)
    friction = sum(each.values.sum() for each in squares if each.is_friction)
    for decade in range(2, 10):
        omega = torch.tensor([10.0**-decade * slowest], dtype=torch.float64)
        stiffness = complex_constants(net, omega)
        tensor = response.tensors(stiffness, 1j * omega)[0].imag / omega
        noise = 1e-12 * (stiffness.imag.sum() / omega + friction) * net.graph.lengths.max() ** 2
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


def bond_contributions(net: MechanicalNetwork, modulus: str = "bulk") -> Tensor:
    """Each bond's share of an elastic modulus, [bonds], with no gradient.

    They sum to the modulus, together with any `element_contributions`.
    Without prestress a share is k ∂(modulus)/∂k, and removing the bond costs at least that much.

    Args:
        modulus: "bulk", "shear", or a component such as "xyxy".
    """
    check_network(net)
    if net.k is None:
        raise InputError("k is None, so the bonds carry nothing. Use `element_contributions`.")
    response, shares, _ = _contributions(net, modulus)
    response.warn()
    return shares


def element_contributions(net: MechanicalNetwork, modulus: str = "bulk") -> list[Tensor]:
    """As `bond_contributions`, for the copies of each of `net.elements`: a list of [count]."""
    check_network(net)
    response, _, shares = _contributions(net, modulus)
    response.warn()
    return shares


@torch.no_grad()
def _contributions(net: MechanicalNetwork, modulus: str) -> tuple[Response, Tensor, list[Tensor]]:
    axes = "xyz"[: net.graph.dim]
    if not re.fullmatch(f"bulk|shear|[{axes}]{{4}}", str(modulus)):
        raise InputError(
            f"modulus is {modulus!r}. Choose 'bulk', 'shear' or a component such as 'xyxy'."
        )
    response = Response(net)
    weights = response.quadratic.weights(spring_constants(net)[None])
    rows = response.relaxed(weights).rows[0]
    units = torch.einsum("aij,bkl->abijkl", response.dual_basis, response.dual_basis)
    if modulus in ("bulk", "shear"):
        form = getattr(isotropic_moduli(units), modulus)
    else:
        form = units.movedim((0, 1), (-2, -1))[tuple(map(axes.index, modulus))]
    by_row = to_host(weights[0]) * np.sum((rows @ to_host(form)) * rows, axis=1) / response.volume
    of_bonds, *of_squares = (
        torch.from_numpy(shares).to(device_of(net)) for shares in response.quadratic.by_copy(by_row)
    )
    of_elements = [of_bonds.new_zeros(element.count) for element in listed_elements(net)]
    for squares, shares in zip(response.quadratic.squares, of_squares, strict=True):
        of_elements[squares.element] = shares
    return response, of_bonds, of_elements
