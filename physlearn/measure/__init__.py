"""What a network's parameters add up to: Poisson's ratio, moduli, modes and distributions."""

from physlearn.measure.circuit import effective_resistance, impedance
from physlearn.measure.diagnosis import diagnose
from physlearn.measure.distribution import log_histogram, tail_exponent
from physlearn.measure.modes import dissipation_modes, stiffness_modes
from physlearn.measure.moduli import (
    bond_contributions,
    complex_modulus,
    elastic_tensor,
    element_contributions,
    isotropic_moduli,
    viscous_tensor,
)
from physlearn.measure.poisson import poisson_curve, poisson_ratio
from physlearn.measure.relaxation import crossover_rates, gamma_means
from physlearn.measure.summary import summary
from physlearn.measure.trimming import trim

__all__ = [
    "bond_contributions",
    "complex_modulus",
    "crossover_rates",
    "diagnose",
    "dissipation_modes",
    "effective_resistance",
    "elastic_tensor",
    "element_contributions",
    "gamma_means",
    "impedance",
    "isotropic_moduli",
    "log_histogram",
    "poisson_curve",
    "poisson_ratio",
    "stiffness_modes",
    "summary",
    "tail_exponent",
    "trim",
    "viscous_tensor",
]
