"""A network of Maxwell bonds."""

import math
from collections.abc import Iterable
from typing import Any, cast

import torch
from torch import Tensor
from torch.nn import Parameter

from physlearn.checks.constants import one_for_each
from physlearn.checks.first_order import require_reverse_mode
from physlearn.engines.adjoint import integrate, needs_gradient
from physlearn.engines.choice import check_choice, engine_for
from physlearn.engines.contract import Engine, Material
from physlearn.errors import InputError
from physlearn.geometry.graph import Graph, require_graph
from physlearn.nn.maxwell_run import MaxwellRun
from physlearn.nn.model import DEFAULT_TOLERANCE, LEAST_VALUE, Loading, Model, Protocols
from physlearn.nn.protocol import Pair, Protocol
from physlearn.nn.streaming import stream_fields
from physlearn.nn.trajectory import FIELDS, Trajectory, chosen_fields, join_batch

# The closed range of each constant, and how to say it.
_HUGE = 1e150
_RANGES = {
    "k": (LEAST_VALUE, _HUGE, "positive and finite"),
    "gamma": (LEAST_VALUE, math.inf, "positive (inf makes a plain spring)"),
    "k_parallel": (0.0, _HUGE, "zero or positive, and finite"),
    "rest_length": (0.0, _HUGE, "zero or positive, and finite"),
}


class MaxwellNetwork(Model):
    """Bonds that are each a spring and a dashpot in series, on nodes always in force balance.

        t = k (ℓ − ℓ₀),    γ dℓ₀/dτ = t

    Geometry is fully nonlinear. Each call starts from the same initial state.

    Args:
        graph: The nodes, bonds and box.
        k: Spring constants. This and the next three are one number or one for each bond.
        gamma: Dashpot constants. `math.inf` makes a plain spring.
        rest_length: ℓ₀ at τ = 0. By default the bond's length, so that there is no prestress.
            It is a buffer; call `net.rest_length.requires_grad_()` to differentiate by it.
        k_parallel: A spring beside each Maxwell element, which makes the standard linear solid.
            It adds k_parallel (ℓ − rest_length) to the tension.
        engine: "compiled", "torch", or "auto" to choose by device and size.
        solver: The torch engine's sparse solver.
    """

    rest_length: Tensor
    _lengths: Tensor

    def __init__(
        self,
        graph: Graph,
        k: Any = 1.0,
        gamma: Any = 1.0,
        rest_length: Any = None,
        *,
        k_parallel: Any = None,
        engine: str = "auto",
        solver: str = "auto",
    ) -> None:
        super().__init__()
        require_graph(graph)
        check_choice(engine, solver)
        self.graph, self.engine, self.solver = graph, engine, solver
        self.k = Parameter(self._per_bond(k, "k"))
        self.gamma = Parameter(self._per_bond(gamma, "gamma"))
        self.k_parallel = (
            None if k_parallel is None else Parameter(self._per_bond(k_parallel, "k_parallel"))
        )
        rest_length = graph.lengths if rest_length is None else rest_length
        self.register_buffer("rest_length", self._per_bond(rest_length, "rest_length"))
        self.register_buffer("_lengths", torch.tensor(graph.lengths), persistent=False)
        self._check_constants()

    def forward(self, protocol: Protocols, *, keep: Iterable[str] | None = None) -> Trajectory:
        """Run a protocol, or a list of them as a batch.

        Args:
            keep: The only fields to store. Without gradients, memory then follows those alone.
        """
        names = list(FIELDS) if keep is None else chosen_fields(keep)
        loadings, material = self.loadings(protocol), self._material()
        if len({loading.load.shape[1] for loading in loadings}) > 1:
            raise InputError("The protocols have different time grids. Give all the same `steps`.")
        if keep is None or needs_gradient(*material, *(loading.load for loading in loadings)):
            return Trajectory.of(self.graph, [self._run(x, material) for x in loadings], names)
        parts = [stream_fields(self.graph, self._engine(x), material, x, names) for x in loadings]
        batched = loadings[0].batched
        return Trajectory({n: join_batch(n, [part[n] for part in parts], batched) for n in names})

    def load(self, protocol: Protocol) -> Loading:
        if not isinstance(protocol, Protocol):
            raise InputError(f"A network runs a Protocol, not {protocol!r:.60}.")
        self._check_constants()
        # No mode of the network relaxes faster than its fastest bond.
        relaxation_time = (self.gamma.detach() / self.k.detach()).min().item()
        prestressed = not torch.equal(self.rest_length, self._lengths) and not torch.allclose(
            self.rest_length, self._lengths, rtol=1e-12, atol=0
        )
        return protocol.loading(self.graph, relaxation_time, prestressed, self.k.device)

    def run(self, loading: Loading) -> MaxwellRun:
        return self._run(loading, self._material())

    def is_dissipative(self, name: str) -> bool:
        return name == "gamma"

    def rough_tolerance(self, loading: Loading) -> float:
        # The tolerance is relative to all tensions, so those that never relax would hide the rest.
        slowest = (self.gamma.detach() / self.k.detach()).max().item()
        all_flow = self.k_parallel is None and slowest <= loading.stages.time[:, -1].min()
        return 1e-2 if all_flow else super().rough_tolerance(loading)

    def extra_repr(self) -> str:
        lines = [repr(self.graph)]
        for name, values in self.named_parameters():
            low, high = (f"{end.item():.3g}" for end in values.detach().aminmax())
            lines.append(f"{name}: {low}" if low == high else f"{name}: {low} to {high}")
        return "\n".join(lines)

    def _run(self, loading: Loading, material: Material) -> MaxwellRun:
        engine, tolerance = self._engine(loading), loading.tolerance or DEFAULT_TOLERANCE
        history = integrate(engine, material, loading.stages, loading.load, tolerance)
        return MaxwellRun(loading, engine.layout, material, history)

    def _engine(self, loading: Loading) -> Engine:
        pairs = cast(tuple[Pair, ...], loading.sites)
        return engine_for(
            self.graph, pairs, loading.clamped, self.k.device, self.engine, self.solver
        )

    def _material(self) -> Material:
        # Fresh tensors, so that a later update of the parameters leaves finished runs alone.
        parallel = torch.zeros_like(self._lengths) if self.k_parallel is None else self.k_parallel
        slack = self.rest_length - self._lengths
        return Material(self.k.reciprocal(), self.gamma.reciprocal(), parallel.clone(), slack)

    def _per_bond(self, values: Any, name: str) -> Tensor:
        return one_for_each(values, name, self.graph.num_bonds, "bonds")

    def _check_constants(self) -> None:
        for name, (least, most, allowed) in _RANGES.items():
            if (values := getattr(self, name)) is None:
                continue
            require_reverse_mode(values)
            if values.dtype != torch.float64 or values.shape != (self.graph.num_bonds,):
                raise InputError(
                    f"{name} is {values.dtype} of shape {list(values.shape)}. It must be float64, "
                    "one for each bond. Do not cast the network or lower a Trainer's precision."
                )
            low, high = values.detach().aminmax()
            if not least <= low.item() <= high.item() <= most:
                bond = int((~((values >= least) & (values <= most))).nonzero()[0])
                raise InputError(
                    f"{name}[{bond}] is {values[bond].item():g}, but must be {allowed}. Give it "
                    "such a value. A torch optimiser needs physlearn.optim.keep_positive for that."
                )
