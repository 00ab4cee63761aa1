"""The force balance of an overdamped model, and its derivatives, at many states at once.

With U the energy, D the dissipation function and f the forces on the observables o,

    imbalance = ∂D/∂v + ∂U/∂x − f · ∂o/∂x.

The user's functions are mapped over the states once, and plain autograd does the rest: that costs
far less than nested `torch.func` transforms. Tensors here are [batch, stages, ...].
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import torch
from torch import Tensor
from torch.func import vmap

from physlearn.checks.first_order import require_reverse_mode
from physlearn.elements.snapshot import snapshot
from physlearn.errors import InputError

# Rows of the Hessians that are found together. More would only take more memory.
_ROWS_AT_ONCE = 64


class Terms(NamedTuple):
    energy: Tensor
    dissipation: Tensor
    observables: Tensor


class Derivatives(NamedTuple):
    """Of the imbalance, [..., n, n], and of the ports' observables, [..., ports, n].

    Attributes:
        stiffness: By x, through the energy and the observables.
        drag: By v. It is the dissipation matrix η.
        drag_gradient: By x, through the dissipation.
    """

    stiffness: Tensor
    drag: Tensor
    drag_gradient: Tensor
    port_gradient: Tensor


@contextmanager
def recording() -> Iterator[None]:
    """Forces come from autograd, so it must work even where the caller has turned it off."""
    with torch.inference_mode(False), torch.enable_grad():
        yield


class Equations:
    """A model as it is now. A later change to it leaves these equations alone.

    Args:
        ports: The observables that matter.

    Attributes:
        start: [n], the initial state.
        flowing: [n], False for each coordinate that is force-balanced.
        needs_gradient: Whether the start, or anything that the functions read, requires one.
    """

    def __init__(self, model: Any, ports: Sequence[int]) -> None:
        require_reverse_mode(*model.parameters(), *model.buffers())
        differentiable = torch.is_grad_enabled()
        with recording(), torch.set_grad_enabled(differentiable):
            model = snapshot(model)
            self.tensors = dict((*model.named_parameters(), *model.named_buffers()))
            self.start = self.tensors["initial_state"].flatten()
            self.flowing = ~self.tensors["balanced"].flatten()
            self._functions = _Functions(model, ports)
            x = self.start
            at_rest = self._functions.at_one_state(x.clone(), x.clone(), torch.zeros_like(x))
        self._origin = at_rest.observables
        # The functions may read tensors that are neither parameters nor buffers.
        require_reverse_mode(*at_rest)
        self.needs_gradient = any(term.requires_grad for term in (x, *at_rest))

    def terms(self, x: Tensor, anchor: Tensor, v: Tensor, varied: dict[str, Tensor]) -> Terms:
        """U(x), D(anchor, v) and the ports' changes, with a value of `varied` for each member."""

        def evaluate(varied: dict[str, Tensor], *states: Tensor) -> Terms:
            return snapshot(self._functions, {f"model.{n}": t for n, t in varied.items()})(*states)

        if varied:
            terms = vmap(evaluate)(varied, x, anchor, v)
        else:
            flat = self._functions(x.flatten(0, 1), anchor.flatten(0, 1), v.flatten(0, 1))
            terms = Terms(*(term.unflatten(0, x.shape[:2]) for term in flat))
        return terms._replace(observables=terms.observables - self._origin)

    def response(self, x: Tensor) -> Tensor:
        """The change in the observable at each port."""
        observables = vmap(self._functions.observe)(x.flatten(0, 1))
        return observables.unflatten(0, x.shape[:2]) - self._origin

    @recording()
    def forces(
        self, x: Tensor, v: Tensor, f: Tensor, varied: dict[str, Tensor] | None = None
    ) -> tuple[Tensor, Tensor, Tensor]:
        """The static part of the imbalance, the drag ∂D/∂v, and the ports' changes."""
        return self._forces(variable(x), variable(x), variable(v), variable(f), varied or {})

    @recording()
    def derivatives(self, x: Tensor, v: Tensor, f: Tensor) -> Derivatives:
        x, anchor, v, f = (variable(values.detach()) for values in (x, x, v, f))
        static, drag, _ = self._forces(x, anchor, v, f, {})
        imbalance = static + drag

        def row(unit: Tensor) -> tuple[Tensor, ...]:
            return gradients(imbalance, (x, v, anchor, f), unit.expand_as(imbalance))

        units = torch.eye(len(self.start), dtype=x.dtype, device=x.device)
        rows = vmap(row, chunk_size=_ROWS_AT_ONCE)(units)
        stiffness, by_velocity, by_anchor, by_force = (part.movedim(0, 2) for part in rows)
        return Derivatives(stiffness, by_velocity, by_anchor, -by_force.mT)

    @recording()
    def users(self, name: str) -> list[str]:
        """Which of the model's functions depend on the parameter `name`."""
        parameter, x = variable(self.tensors[name].detach()[None]), self.start[None, None]
        terms = self.terms(x, x, torch.ones_like(x), {name: parameter})._asdict()

        def uses(term: Tensor) -> bool:
            found = torch.autograd.grad(term.sum(), parameter, retain_graph=True, allow_unused=True)
            return found[0] is not None

        return [function for function, term in terms.items() if term.requires_grad and uses(term)]

    def _forces(
        self, x: Tensor, anchor: Tensor, v: Tensor, f: Tensor, varied: dict[str, Tensor]
    ) -> tuple[Tensor, Tensor, Tensor]:
        energy, dissipation, response = self.terms(x, anchor, v, varied)
        total = energy.sum() + dissipation.sum() - (f * response).sum()
        static, drag = torch.autograd.grad(total, (x, v), create_graph=True, materialize_grads=True)
        # Beyond its domain a function may still have a derivative, as a logarithm does.
        defined = (energy + dissipation + response.sum(-1)).isfinite()
        return static.masked_fill(~defined[..., None], torch.nan), drag, response


def variable(values: Tensor) -> Tensor:
    """A copy to differentiate by, which passes gradients on if `values` takes them."""
    copy = values.clone()
    return copy if copy.requires_grad else copy.requires_grad_()


def gradients(output: Tensor, inputs: Sequence[Tensor], weights: Tensor) -> tuple[Tensor, ...]:
    """Of Σ weights · output, and zero for any input that it does not depend on."""
    if not output.requires_grad:
        return tuple(map(torch.zeros_like, inputs))
    return torch.autograd.grad(output, inputs, weights, retain_graph=True, materialize_grads=True)


class _Functions(torch.nn.Module):
    """The user's three functions as one module, mapped over states."""

    def __init__(self, model: Any, ports: Sequence[int]) -> None:
        super().__init__()
        self.model, self.shape = model, model.initial_state.shape
        self.ports = torch.tensor(ports, dtype=torch.int64, device=model.initial_state.device)

    def observe(self, x: Tensor) -> Tensor:
        observables = self._call("observables", x).flatten()
        if len(self.ports) and self.ports.max() >= len(observables):
            raise InputError(
                f"The protocol names observable {self.ports.max()}, but the model has "
                f"{len(observables)}. Number them from 0."
            )
        return observables[self.ports]

    def forward(self, x: Tensor, anchor: Tensor, v: Tensor) -> Terms:
        return vmap(self.at_one_state)(x, anchor, v)

    def at_one_state(self, x: Tensor, anchor: Tensor, v: Tensor) -> Terms:
        energy = self._scalar("energy", x)
        return Terms(energy, self._scalar("dissipation", anchor, v), self.observe(x))

    def _scalar(self, name: str, *state: Tensor) -> Tensor:
        value = self._call(name, *state)
        if value.ndim:
            raise InputError(f"{name} returned shape {list(value.shape)}. Return the sum.")
        return value

    def _call(self, name: str, *state: Tensor) -> Tensor:
        try:
            value = getattr(self.model, name)(*(part.reshape(self.shape) for part in state))
        except RuntimeError as error:
            if "vmap" not in str(error):
                raise
            raise InputError(
                f"{name} cannot be mapped over many states. Write it without `if` on a tensor "
                "(use torch.where), `.item()`, random numbers or writes in place."
            ) from error
        if (kind := getattr(value, "dtype", type(value).__name__)) != torch.float64:
            raise InputError(f"{name} returned {kind}. Return a float64 tensor.")
        return value
