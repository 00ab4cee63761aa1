"""The bonds of a graph: Maxwell elements, plain springs and, in one dimension, conductances.

    t = k (ℓ − ℓ₀) + k_parallel (ℓ − rest_length),        γ dℓ₀/dτ = k (ℓ − ℓ₀)

Over an implicit stage each is a spring. The engines solve for these springs together with the pairs
of nodes that a protocol names, so their kernels are the engines' own.
"""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import torch
from torch import Tensor

from physlearn.checks.ranges import NOT_NEGATIVE, POSITIVE, POSITIVE_OR_INFINITE

RANGES = {
    "k": POSITIVE,
    "gamma": POSITIVE_OR_INFINITE,
    "k_parallel": NOT_NEGATIVE,
    "rest_length": NOT_NEGATIVE,
    "conductance": POSITIVE,
}
_FIELDS = {
    "k": "compliance",
    "gamma": "mobility",
    "k_parallel": "parallel",
    "rest_length": "slack",
    "conductance": "compliance",
}
# A spring of zero rest length may shrink to a point, where it has no direction. So this fraction of
# a link's undeformed length is added in quadrature. That is within rounding for a link of ordinary
# length, and only adds a constant to the energy of such a spring.
LEAST_LENGTH = 1e-8
# Below this fraction t/ℓ is rounding over rounding. Its limit is the spring's stiffness.
COLLAPSED = 1e-5


class Material(NamedTuple):
    """The bonds' constants, each [bonds]. Reciprocals make γ = ∞ an ordinary number."""

    compliance: Tensor  # 1/k
    mobility: Tensor  # 1/γ
    parallel: Tensor  # stiffness of the spring beside the Maxwell element
    slack: Tensor  # initial rest length − undeformed length

    @classmethod
    def of(
        cls,
        k: Tensor,
        slack: Tensor | None = None,
        gamma: Tensor | None = None,
        k_parallel: Tensor | None = None,
    ) -> "Material":
        """In fresh tensors, so that a later update of the parameters leaves finished runs alone."""
        return cls(
            k.reciprocal(),
            torch.zeros_like(k) if gamma is None else gamma.reciprocal(),
            torch.zeros_like(k) if k_parallel is None else k_parallel.clone(),
            torch.zeros_like(k) if slack is None else slack,
        )

    def holding(self, name: str) -> Tensor:
        """The field that a model's constant goes into."""
        return getattr(self, _FIELDS[name])


def by_material(material: Material, gradients: dict[str, Tensor]) -> list[Tensor | None]:
    """The gradient by each field of `material`, from those by a model's constants."""
    found = {_FIELDS[name]: gradient for name, gradient in gradients.items()}
    for field in found.keys() & {"compliance", "mobility"}:
        reciprocal = getattr(material, field).detach()
        found[field] = torch.where(reciprocal > 0, -found[field] / reciprocal / reciprocal, 0.0)
    return [found.get(field) for field in Material._fields]


class Shape(NamedTuple):
    """Links at a point. Their vectors have the axes [..., d, links]."""

    extension: Tensor  # [..., links]
    length: Tensor  # [..., links]
    direction: Tensor  # [..., d, links]


def shape_of(vectors: Tensor, lengths: Tensor, change: Tensor, linear: bool = False) -> Shape:
    """Of links whose undeformed `vectors` have changed by `change`; to first order if `linear`."""
    if len(vectors) == 1:  # A difference of potentials has a sign, and no direction.
        return Shape(change[..., 0, :], lengths, torch.ones_like(change))
    if linear:
        direction = (vectors / lengths).expand_as(change)
        return Shape((direction * change).sum(-2), lengths, direction)
    deformed = change + vectors
    length = (deformed.square().sum(-2) + (LEAST_LENGTH * lengths).square()).sqrt()
    # ℓ² − |d₀|², in a form that keeps its precision at any small strain.
    excess = (change * (deformed + vectors)).sum(-2)
    return Shape(excess / (length + lengths), length, deformed / length.unsqueeze(-2))


def tangent_of(
    stiffness: Tensor, tension: Tensor, shape: Shape, lengths: Tensor, linear: bool = False
) -> tuple[Tensor, Tensor]:
    """`along` and `across`, such that a link's Hessian is along · n nᵀ + across · I."""
    if linear or shape.direction.shape[-2] == 1:
        return stiffness, torch.zeros_like(stiffness)
    across = torch.where(shape.length < COLLAPSED * lengths, stiffness, tension / shape.length)
    return stiffness - across, across


class Quadrature(Protocol):
    """Integrals over a run; see `engines.scheme.Stages`."""

    def condense(self, values: Tensor) -> Tensor: ...
    def integrate(self, integrand: Tensor) -> Tensor: ...
    def integrate_square(self, values: Tensor) -> Tensor: ...


class Scheme(Quadrature, Protocol):
    def accumulate(self, rates: Tensor) -> Tensor: ...
    def reflect(self, values: Tensor) -> Tensor: ...


class BondHistory(NamedTuple):
    """The bonds through a run. Every method returns [batch, stages, bonds], but for the signals."""

    material: Material
    stages: Scheme
    maxwell_tension: Tensor
    settled: Tensor | float = 0.0  # the flow before the run

    def creep_rate(self) -> Tensor:
        """ṗ, the rate of change of each rest length."""
        return self.maxwell_tension * self.material.mobility

    def flow(self) -> Tensor:
        """p, the change in each rest length."""
        return self.settled + self.stages.accumulate(self.creep_rate())

    def stretch(self) -> Tensor:
        """s = ℓ − ℓ₀, of the spring in each Maxwell element."""
        return self.maxwell_tension * self.material.compliance

    def parallel_stretch(self) -> Tensor:
        """Of the spring beside each Maxwell element."""
        return self.stretch() + self.flow()

    def tension(self) -> Tensor:
        """Of each whole bond."""
        return self.maxwell_tension + self.material.parallel * self.parallel_stretch()

    def energy(self) -> Tensor:
        beside = self.material.parallel * self.parallel_stretch().square()
        return (self.maxwell_tension * self.stretch() + beside) / 2

    def local_signal(self, name: str, rule: Quadrature) -> Tensor:
        """See `Run.local_signal`. `rule` is the quadrature."""
        if name == "rest_length":
            return -rule.integrate(rule.condense(self.tension()))
        if name == "k_parallel":
            return rule.integrate_square(self.parallel_stretch()) / 2
        # ṗ and s are both the tension times a constant.
        constant = self.material.mobility if name == "gamma" else self.material.compliance
        return rule.integrate_square(self.maxwell_tension) * (constant * constant * 0.5)

    def reciprocal_signal(
        self, name: str, nudged: "BondHistory", reference: "BondHistory"
    ) -> Tensor:
        """See `Run.reciprocal_signal`."""
        own, other = _RECIPROCAL_FACTORS[name]
        change = self.stages.reflect(other(nudged) - other(reference))
        return (self.stages.condense(own(self)) * change).sum(1)


_Factor = Callable[[BondHistory], Tensor]
_RECIPROCAL_FACTORS: dict[str, tuple[_Factor, _Factor]] = {
    "gamma": (BondHistory.creep_rate, BondHistory.flow),
    "k": (BondHistory.stretch, BondHistory.stretch),
    "conductance": (BondHistory.stretch, BondHistory.stretch),
    "k_parallel": (BondHistory.parallel_stretch, BondHistory.parallel_stretch),
    "rest_length": (lambda bonds: -torch.ones_like(bonds.maxwell_tension), BondHistory.tension),
}
