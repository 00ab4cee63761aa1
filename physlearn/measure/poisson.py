"""Poisson's ratio at finite strain and rate, from simulated uniaxial tests."""

import warnings
from typing import Any

import numpy as np
import torch
from torch import Tensor

from physlearn.checks.arrays import Floats, as_finite, as_floats
from physlearn.checks.scalars import as_number
from physlearn.errors import ConvergenceError, InputError, PhyslearnWarning
from physlearn.geometry.strain import COMPONENTS
from physlearn.measure.balance import is_prestressed
from physlearn.measure.constants import check_network, scales
from physlearn.measure.diagnosis import examine
from physlearn.measure.response import Response
from physlearn.nn import Protocol
from physlearn.nn.mechanical import MechanicalNetwork
from physlearn.nn.notices import as_one_batch
from physlearn.nn.trajectory import Trajectory


def poisson_ratio(
    net: MechanicalNetwork, strain: float = -0.02, rate: Any = 1e-5, *, steps: int | None = None
) -> Any:
    """ν = −ε_yy / ε_xx once xx has been ramped to `strain`, with yy free and the shears held.

    In 3D zz is free too, and the two are averaged. A prestressed network moves even when it is
    not driven, so its transverse strain is taken relative to a run with xx held at zero.

    Args:
        strain: The final ε_xx. Negative compresses.
        rate: |dε_xx/dτ|. Each of several rates takes the steps that it needs.
        steps: As for `Protocol`.

    Returns:
        A float for one rate, or else a NumPy array of the shape of `rate`.
    """
    ratios = poisson_curve(net, strain, rate, steps=steps)[1][..., -1]
    return ratios if ratios.ndim else float(ratios)


def poisson_curve(
    net: MechanicalNetwork, strain: float = -0.02, rate: Any = 1e-5, *, steps: int | None = 40
) -> tuple[Floats, Floats]:
    """`poisson_ratio` after each step of the ramp: the strains [steps], and ν [*rates, steps]."""
    check_network(net)
    strain, rates = as_number(strain, "strain"), as_finite(rate, "rate")
    if strain == 0 or strain <= -1:
        raise InputError(
            f"strain is {strain:g}. Give a strain above −1 other than 0, such as −0.02. "
            "For the limit of small strain, use `elastic_tensor`."
        )
    if not rates.size or (rates <= 0).any():
        raise InputError(f"rate is {rates}. Give positive rates; `strain` carries the sign.")
    if net.graph.box is None:
        raise InputError("Poisson's ratio needs a periodic box. Give the Graph a `box`.")

    prestressed = is_prestressed(net)
    outs = _uniaxial_tests(net, [strain, 0.0] if prestressed else [strain], rates.ravel(), steps)
    stresses = torch.stack([out.stress[0, -1, 0, 0] for out in outs])
    _warn_if_unresisted(net, stresses / strain, abs(strain) / rates)
    if prestressed:
        _warn_if_unstable(net)
    box_strain = as_floats(torch.stack([out.box_strain for out in outs]), "box_strain")
    normal = box_strain[:, :, 1:].diagonal(axis1=-2, axis2=-1)  # [rates, driven or not, steps, dim]
    strains, across = normal[0, 0, :, 0], normal[:, 0, :, 1:]
    if prestressed:
        undriven = normal[:, 1, :, 1:]
        across = (across - undriven) / (1 + undriven)
    return strains, (-across.mean(axis=-1) / strains).reshape(*rates.shape, -1)


@torch.no_grad()
def _uniaxial_tests(
    net: MechanicalNetwork, strains: list[float], rates: Floats, steps: int | None
) -> list[Trajectory]:
    """At each rate of the first strain, a batch of ramps to the `strains`, with the same outputs.

    In one batch, every rate would take the short steps around every other's snaps.
    """
    dim, durations = net.graph.dim, abs(strains[0]) / rates
    slowest = Protocol(
        durations.max(), box_strain={"xx": strains}, free=COMPONENTS[dim][1:dim], steps=steps
    )
    phases = slowest.output_phases(net.system().pace)
    outs = []
    with as_one_batch([f"the test at rate {rate:g}" for rate in rates for _ in strains]):
        for rate, duration in zip(rates, durations, strict=True):
            ramp = slowest.replace(duration=duration, steps=None, times=duration * phases)
            try:
                outs.append(net(ramp, keep=["box_strain", "stress"]))
            except ConvergenceError as error:
                if not (diagnosis := examine(net)).floppy_modes:
                    error.add_note(f"It was in the uniaxial test at rate {rate:g}.")
                    raise
                raise ConvergenceError(
                    f"The uniaxial test found no balance at rate {rate:g}. {diagnosis}\n"
                    "`physlearn.measure.trim` removes dangling nodes."
                ) from error
    return outs


@torch.no_grad()
def _warn_if_unstable(net: MechanicalNetwork) -> None:
    if Response(net).instability:
        warnings.warn(
            "The prestress makes this network unstable, so its Poisson's ratio may be that of a "
            "saddle point, or of a network that has buckled. Reduce the compression.",
            PhyslearnWarning,
            stacklevel=3,
        )


def _warn_if_unresisted(net: MechanicalNetwork, moduli: Tensor, durations: Floats) -> None:
    """Warn if a run met far less stress than the softest bond or element would give."""
    stiffness, friction = scales(net)
    compliance = (1 / stiffness).max(initial=0) + durations.ravel() * (1 / friction).max(initial=0)
    least = 1e-8 * np.sum(net.graph.lengths**2) / (net.graph.volume or 1.0)
    if (np.abs(as_floats(moduli, "stress")) * compliance < least).any():
        warnings.warn(
            "This network is floppy: the strain met no stress, so its Poisson's ratio may be "
            "arbitrary. `physlearn.measure.diagnose` names the nodes at fault.",
            PhyslearnWarning,
            stacklevel=3,
        )
