"""Averages over the dashpots, and the rates at which a network turns from viscous to elastic."""

from typing import NamedTuple

import numpy as np

from physlearn.checks.arrays import as_floats
from physlearn.checks.scalars import as_number
from physlearn.measure.balance import check_network
from physlearn.nn import MaxwellNetwork


class GammaMeans(NamedTuple):
    arithmetic: float
    harmonic: float


class CrossoverRates(NamedTuple):
    parallel: float
    series: float


def gamma_means(net: MaxwellNetwork) -> GammaMeans:
    """⟨γ⟩ and 1 / ⟨1/γ⟩. One plain spring (γ = ∞) makes the first infinite, all the second."""
    check_network(net)
    gamma = as_floats(net.gamma, "gamma")
    fluidity = float(np.mean(1 / gamma))
    return GammaMeans(float(gamma.mean()), 1 / fluidity if fluidity else np.inf)


def crossover_rates(net: MaxwellNetwork, strain: float = -0.02) -> CrossoverRates:
    """The strain rates at which `strain` would take one relaxation time, in two arrangements.

    With every bond in parallel it is |ε| ⟨k⟩ / ⟨γ⟩, and in series |ε| ⟨1/γ⟩ / ⟨1/k⟩. The
    crossover of an aged network's Poisson's ratio lies between the two.
    """
    means, k, size = gamma_means(net), as_floats(net.k, "k"), abs(as_number(strain, "strain"))
    return CrossoverRates(
        parallel=size * float(k.mean()) / means.arithmetic,
        series=size / float(np.mean(1 / k)) / means.harmonic,
    )
