"""The torch engine, which runs any element on any device, and solves a whole batch together.

Tensors stay on the device, and the host steers by a few numbers for each member of the batch. From
the bottom up: `stencil` and `mesh` (the data), `term`, `links` and `elements` (the parts of the
energy), `balance` (their sum), `hessian`, `tangent` (its factorisation), `solve` and `response`
(one stage and its adjoint), `forward` and `backward` (all stages), and `engine`.
"""

from physlearn.engines.torch.engine import TorchEngine

__all__ = ["TorchEngine"]
