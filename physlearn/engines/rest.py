"""A static problem as a run of one stage."""

import numpy as np
from torch import Tensor

from physlearn.engines.scheme import Stages

# The stage is an implicit step so long that no drag is felt in it, in any choice of units.
FOR_EVER = 1e30


class AtRest(Stages):
    """One stage, at τ = 1. An integral over it is the integrand itself."""

    @classmethod
    def of(cls, batch: int) -> "AtRest":
        ones, zeros = np.ones((batch, 1)), np.zeros((batch, 1))
        return cls(time=ones, implicit=FOR_EVER * ones, weight=zeros, lead=zeros, shown=ones)

    def accumulate(self, rates: Tensor) -> Tensor:
        return rates.new_zeros(rates.shape)

    def differentiate(self, values: Tensor, first: Tensor | None = None) -> Tensor:
        return values / FOR_EVER

    def condense(self, values: Tensor) -> Tensor:
        return values

    def integrate(self, integrand: Tensor) -> Tensor:
        return integrand[:, 0]

    def integrate_square(self, values: Tensor) -> Tensor:
        return values[:, 0].square()

    def mirrored(self) -> "AtRest":
        return self

    def reflect(self, values: Tensor) -> Tensor:
        return values

    def unreflect(self, weights: Tensor) -> Tensor:
        return weights

    def spread(self, weights: Tensor) -> Tensor:
        return weights
