"""The forces and tangents of an element, by differentiating its two functions.

With U the energy, D the dissipation function, and t the tension in any gauge g,

    force = ∂U/∂x + t · ∂g/∂x + ∂D/∂v.

The functions are mapped over the states once, and plain autograd does the rest: that costs far less
than nested `torch.func` transforms. States are [..., count, m, d].
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cached_property
from typing import NamedTuple

import torch
from torch import Tensor
from torch.func import vmap

from physlearn.checks.first_order import require_reverse_mode
from physlearn.elements.arms import BuiltIn, is_built_in
from physlearn.elements.character import Character, inspect, trial_state
from physlearn.elements.dense import Dense
from physlearn.elements.element import Element
from physlearn.elements.placement import Placement
from physlearn.elements.snapshot import snapshot
from physlearn.errors import InputError

_ROWS_AT_ONCE = 64  # of the tangents. More would only take more memory.
_SAME = 1e-11  # Two evaluations of one function agree to this, in whatever order a device sums.


class Terms(NamedTuple):
    energy: Tensor  # [..., count]
    dissipation: Tensor  # [..., count]
    gauges: Tensor  # [..., gauges]; only a `Dense` element has any


class Tangents(NamedTuple):
    """Derivatives of the force, [..., count, m d, m d]. None stands for zero."""

    stiffness: Tensor  # by x, through the energy and the gauges
    friction: Tensor | None  # by v: the dissipation matrix η
    skew: Tensor | None  # by x, through the dissipation. It need not be symmetric.


@contextmanager
def recording() -> Iterator[None]:
    """Forces come from autograd, so it must work even where the caller has turned it off."""
    with torch.inference_mode(False), torch.enable_grad():
        yield


class Equations:
    """An element on a graph, as it is now. A later change to it leaves these equations alone.

    Args:
        prefix: What comes before the name of one of its tensors in the model's name for it.
        shift: [nodes, d], zeros through which gradients reach the nodes' positions.

    Attributes:
        element: The private copy.
        tensors: Its parameters and buffers.
    """

    def __init__(
        self, element: Element, placement: Placement, prefix: str, shift: Tensor | None = None
    ) -> None:
        differentiable = torch.is_grad_enabled()
        with recording(), torch.set_grad_enabled(differentiable):
            self.element = snapshot(element)
            undeformed = self.element._tracked(placement.on(element._nodes.device), shift)
        self.element.undeformed = self.undeformed = undeformed
        self.placement, self.prefix, self.title = placement, prefix, type(element).__name__
        self.tensors = dict((*self.element.named_parameters(), *self.element.named_buffers()))
        self.tensors |= {n: x for n, x in vars(self.element).items() if isinstance(x, Tensor)}
        self.dissipates = element._defines("dissipation")
        # All that a built-in kind reads is in the copy. A user's may read anything.
        self.built_in: BuiltIn | None = self.element if is_built_in(self.element) else None

    @cached_property
    def character(self) -> Character:
        return inspect(self) if self.built_in is None else self.built_in._character(self.placement)

    def own_name(self, name: str) -> str | None:
        """This element's name for the model's tensor `name`, if it has one."""
        if isinstance(self.element, Dense):
            name = f"model.{name}"
        elif name.startswith(self.prefix):
            name = name.removeprefix(self.prefix)
        else:
            return None
        return name if name in self.tensors else None

    def model_name(self, own: str) -> str:
        """The inverse of `own_name`."""
        return own.removeprefix("model.") if isinstance(self.element, Dense) else self.prefix + own

    def tracked(self) -> dict[str, Tensor]:
        """Those of `tensors` that require a gradient."""
        return {name: tensor for name, tensor in self.tensors.items() if tensor.requires_grad}

    @recording()
    def require_own_tensors(self, who: str) -> None:
        """Refuse functions that read a tensor which needs a gradient and is not in `tensors`."""
        if self.built_in:
            return
        alone = self.with_tensors({name: x.detach() for name, x in self.tracked().items()})
        if any(term.requires_grad for term in alone._at_trial_state()):
            raise InputError(
                f"{self.title} reads a tensor that needs a gradient, and is not its own. {who} "
                "cannot reach that. Make it a Parameter or a buffer of the element, or detach it."
            )

    def with_tensors(self, tensors: Mapping[str, Tensor]) -> "Equations":
        """The same equations on other values of some `tensors`."""
        other = object.__new__(Equations)
        vars(other).update(vars(self))
        other.element = snapshot(self.element, tensors)
        other.undeformed, other.tensors = other.element.undeformed, self.tensors | dict(tensors)
        return other

    def terms(
        self, x: Tensor, anchor: Tensor, v: Tensor, varied: Mapping[str, Tensor] | None = None
    ) -> Terms:
        """U(x), D(anchor, v) and g(x).

        Args:
            varied: Other values of some tensors, one for each entry along the first axis of x.
        """
        if varied:
            return vmap(lambda own, *state: self.with_tensors(own).terms(*state))(
                varied, x, anchor, v
            )
        leading, states = x.shape[:-3], [part.reshape(-1, *x.shape[-3:]) for part in (x, anchor, v)]
        if len(states[0]) == 1:  # Mapping would only cost time.
            terms = self._at_one_state(*(part[0] for part in states))
        else:
            terms = vmap(self._at_one_state)(*states)
        return Terms(*(term.reshape(*leading, term.shape[-1]) for term in terms))

    @recording()
    def forces(
        self,
        x: Tensor,
        v: Tensor,
        tension: Tensor | None = None,
        *,
        varied: Mapping[str, Tensor] | None = None,
        weights: Tensor | float = 1.0,
    ) -> tuple[Tensor, Tensor]:
        """The static part of the force, and the drag ∂D/∂v. Both are differentiable."""
        return self._forces(variable(x), variable(x), variable(v), tension, varied, weights)

    @recording()
    def tangents(self, x: Tensor, v: Tensor, tension: Tensor | None = None) -> Tangents:
        x, anchor, v = (variable(values.detach()) for values in (x, x, v))
        tension = None if tension is None else tension.detach().clone()
        static, drag = self._forces(x, anchor, v, tension, None, 1.0)
        (stiffness,) = _jacobians(static, [x], 2)
        if stiffness is None:
            stiffness = x.new_zeros(*x.shape[:-2], *[x.shape[-2] * x.shape[-1]] * 2)
        return Tangents(stiffness, *_jacobians(drag, [v, anchor], 2))

    def readings(self, x: Tensor) -> Tensor:
        """The change in each gauge from the undeformed state, [..., gauges]."""
        now, before = (self.terms(y, y, torch.zeros_like(y)).gauges for y in (x, self.undeformed))
        return now - before

    @recording()
    def gauge_gradients(self, x: Tensor) -> Tensor:
        """∂g/∂x of a dense element, [..., gauges, n]."""
        x = variable(x.detach())
        gauges = self.terms(x, x, torch.zeros_like(x)).gauges
        (rows,) = _jacobians(gauges, [x], 1) if gauges.numel() else (None,)
        return x.new_zeros(*gauges.shape, x.shape[-2]) if rows is None else rows

    @recording()
    def users(self, name: str) -> list[str]:
        """Which of the `Terms` depend on the element's tensor `name`."""
        parameter, x = variable(self.tensors[name].detach()), self.undeformed.detach()
        terms = self.with_tensors({name: parameter}).terms(x, x, torch.ones_like(x))

        def uses(term: Tensor) -> bool:
            found = torch.autograd.grad(term.sum(), parameter, retain_graph=True, allow_unused=True)
            return found[0] is not None

        return [role for role, term in terms._asdict().items() if term.requires_grad and uses(term)]

    def needs_gradient(self) -> bool:
        """Whether the functions read a tensor that requires a gradient, wherever it is kept."""
        read = self.tensors.values() if self.built_in else (self.undeformed, *self._fingerprint)
        return any(tensor.requires_grad for tensor in read)

    def require_unchanged(self) -> None:
        """Refuse to go on if something that no copy holds has changed since the first call."""
        if self.built_in:
            return
        if "_fingerprint" not in vars(self):
            require_reverse_mode(*self._fingerprint)
            return
        with torch.no_grad():
            for before, now in zip(self._fingerprint, self._at_trial_state(), strict=True):
                if (now - before).norm() > _SAME * before.norm():
                    raise InputError(
                        "The model's functions have changed since this run, through a global "
                        "variable or an object that they read. Call backward before changing it, "
                        "or make it an attribute of the model."
                    )

    @cached_property
    def _fingerprint(self) -> list[Tensor]:
        return self._at_trial_state()

    def _at_trial_state(self) -> list[Tensor]:
        x, v = trial_state(self)
        return [term.nan_to_num(0.0, 0.0, 0.0) for term in self.terms(x, x, v)]

    def _forces(
        self,
        x: Tensor,
        anchor: Tensor,
        v: Tensor,
        tension: Tensor | None,
        varied: Mapping[str, Tensor] | None,
        weights: Tensor | float,
    ) -> tuple[Tensor, Tensor]:
        terms = self.terms(x, anchor, v, varied)
        total = (weights * (terms.energy + terms.dissipation)).sum()
        if tension is not None:
            total = total + (tension * terms.gauges).sum()
        static, drag = gradients(total, (x, v), create_graph=True)
        return static, drag

    def _at_one_state(self, x: Tensor, anchor: Tensor, v: Tensor) -> Terms:
        energy, dissipation = self._call("energy", x), self._call("dissipation", anchor, v)
        for name, value in ("energy", energy), ("dissipation", dissipation):
            if value.shape != x.shape[:1]:
                raise InputError(
                    f"The {name} of {self.title} has shape {list(value.shape)}. "
                    f"Return one value for each copy, [{len(x)}]."
                )
        dense = isinstance(self.element, Dense)
        return Terms(energy, dissipation, self._call("gauges", x) if dense else x.new_zeros(0))

    def _call(self, name: str, *state: Tensor) -> Tensor:
        try:
            value = getattr(self.element, name)(*state)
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


def variable(values: Tensor) -> Tensor:
    """A copy to differentiate by, which passes gradients on if `values` takes them."""
    copy = values.clone()
    return copy if copy.requires_grad else copy.requires_grad_()


def gradients(
    output: Tensor, inputs: Sequence[Tensor], *, create_graph: bool = False
) -> tuple[Tensor, ...]:
    """Of the number `output`, and zero for any input that it does not depend on."""
    found: Sequence[Tensor | None] = [None] * len(inputs)
    if output.requires_grad:
        found = torch.autograd.grad(output, inputs, create_graph=create_graph, allow_unused=True)
    pairs = zip(found, inputs, strict=True)
    return tuple(torch.zeros_like(x) if gradient is None else gradient for gradient, x in pairs)


def _jacobians(output: Tensor, inputs: Sequence[Tensor], axes: int) -> list[Tensor | None]:
    """[..., outputs, inputs] for each of `inputs`, from the last `axes` axes of `output`.

    Entries of the leading axes are independent, so one backward pass gives a row for them all.
    """
    if not output.requires_grad:
        return [None] * len(inputs)
    leading, shape = output.shape[:-axes], output.shape[-axes:]
    units = torch.eye(shape.numel(), dtype=output.dtype, device=output.device).view(-1, *shape)
    used: list[int] = []

    def row(unit: Tensor) -> list[Tensor]:
        found = torch.autograd.grad(
            output, inputs, unit.expand_as(output), retain_graph=True, allow_unused=True
        )
        used[:] = [index for index, part in enumerate(found) if part is not None]
        return [unit] + [found[index] for index in used]  # vmap wants at least one tensor

    _, *stacks = vmap(row, chunk_size=_ROWS_AT_ONCE)(units)
    matrices: list[Tensor | None] = [None] * len(inputs)
    for index, rows in zip(used, stacks, strict=True):
        matrices[index] = rows.reshape(len(units), *leading, -1).movedim(0, -2)
    return matrices
