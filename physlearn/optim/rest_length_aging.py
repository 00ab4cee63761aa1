"""Aging of rest lengths: each bond grows into the length at which it is held."""

from torch import Tensor

from physlearn.errors import InputError
from physlearn.nn.model import Run
from physlearn.optim.directed_aging import DirectedAging

_NO_LENGTHS = ("k", "gamma", "k_parallel", "drag", "conductance", "capacitance")


class RestLengthAging(DirectedAging):
    """Plastic aging: each rest length moves down the energy.

    With t the tension, over one cycle,

        ℓ₀ ← ℓ₀ exp(lr ∫ t dτ / ℓ₀) ≈ ℓ₀ + lr ∫ t dτ.

    In any model −t is the derivative of the energy by the parameter. Unlike the creep of a
    dashpot, the change outlasts the cycle. Keep lr · k · duration well below 1.

    The arguments are those of `DirectedAging`, with `[net.rest_length]` for `params`. Rest lengths
    change by about the strain, so `skip_tolerance` must be well below that.

    Hinges that were given a `rest_angle` age it in the same way, with their moment for t.
    """

    def signal(self, run: Run, name: str, parameter: Tensor) -> Tensor:
        own = name.rpartition(".")[2]
        if own in _NO_LENGTHS:
            raise InputError(
                f"{name} is no rest length. Give the rule [net.rest_length], a buffer that "
                "net.parameters() leaves out."
            )
        if own == "rest_angle" and (parameter <= 0).any():
            raise InputError(
                f"{name} ages by its logarithm, and has an entry of {parameter.min().item():g}. "
                "Give angles above 0, adding 2π where needed."
            )
        return run.local_signal(name) / parameter
