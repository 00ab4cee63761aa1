"""Averages over the dashpots, and the rates at which a network turns from viscous to elastic."""

import warnings
from typing import NamedTuple

import numpy as np

from physlearn.checks.arrays import as_floats
from physlearn.checks.scalars import as_number
from physlearn.errors import InputError, PhyslearnWarning
from physlearn.measure.constants import check_network, dashpots
from physlearn.nn.mechanical import MechanicalNetwork


class GammaMeans(NamedTuple):
    arithmetic: float
    harmonic: float


class CrossoverRates(NamedTuple):
    parallel: float
    series: float


def gamma_means(net: MechanicalNetwork) -> GammaMeans:
    """⟨γ⟩ and 1 / ⟨1/γ⟩. One plain spring (γ = ∞) makes the first infinite, all the second."""
    check_network(net)
    if net.k is None:
        raise InputError("k is None, so there are no bonds to average. Use `viscous_tensor`.")
    gamma = as_floats(dashpots(net), "gamma")
    fluidity = float(np.mean(1 / gamma))
    return GammaMeans(float(gamma.mean()), 1 / fluidity if fluidity else np.inf)


def crossover_rates(net: MechanicalNetwork, strain: float = -0.02) -> CrossoverRates:
    """The strain rates at which `strain` would take one relaxation time, in two arrangements.

    With every bond in parallel it is |ε| ⟨k⟩ / ⟨γ⟩, and in series |ε| ⟨1/γ⟩ / ⟨1/k⟩. The
    crossover of an aged network's Poisson's ratio lies between the two.
    """
    means, k, size = gamma_means(net), as_floats(net.k, "k"), abs(as_number(strain, "strain"))
    if net.elements or net.drag is not None:
        warnings.warn(
            "These rates are those of the bonds alone, and leave out the network's drag and other "
            "elements. `complex_modulus` shows where the whole network crosses over.",
            PhyslearnWarning,
            stacklevel=2,
        )
    return CrossoverRates(
        parallel=size * float(k.mean()) / means.arithmetic,
        series=size / float(np.mean(1 / k)) / means.harmonic,
    )
