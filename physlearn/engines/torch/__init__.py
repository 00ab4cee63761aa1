"""The torch engine, which solves a whole batch together on any device.

It runs the compiled engine's algorithm. Tensors stay on the device, and the host steers by a few
numbers for each member of the batch. From the bottom up: `mesh` (the data), `forces`, `hessian`,
`tangent` (its factorisation), `newton` and `response` (one stage and its adjoint), `forward` and
`backward` (all stages), and `engine`.
"""

from physlearn.engines.torch.engine import TorchEngine

__all__ = ["TorchEngine"]
