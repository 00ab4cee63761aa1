"""The Numba engine, which runs a whole protocol in one call and allocates nothing inside it.

From the bottom up: `mesh` (the data), `links` (bonds and pairs), `extras`, `groups` and `nodes`
(all else), `balance` (their sum), `tangent` (the Newton system), `solve` (one stage), `monitor`
(its checks), `forward` and `backward` (all stages), and `engine` and `tasks`, which face torch.
Static links have two short cuts: `lanes` for a batch, and `transfer` for linear response.

Kernels take `extras`, which is None for a network of bonds alone. Numba then drops every branch
that uses it, so such a network pays nothing for the other elements, to run or to compile.
"""

from physlearn.engines.compiled.engine import CompiledEngine

__all__ = ["CompiledEngine"]
