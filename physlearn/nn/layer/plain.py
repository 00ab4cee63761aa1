"""The commonest linear layer, in one node of the autograd graph: unstressed bonds, at rest.

With e_i the extensions under a unit load at site i, the transfer matrix has the derivative

    ∂R_io / ∂k = −e_i e_o.

That needs no run, whose setting up would take several times as long as its solves.
"""

from typing import TYPE_CHECKING, Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
import torch
from torch import Tensor

from physlearn.checks.arrays import Floats
from physlearn.checks.first_order import require_reverse_mode
from physlearn.checks.uncompiled import uncompiled
from physlearn.elements.bonds import Material
from physlearn.nn.layer.terminals import Terminals
from physlearn.nn.system import System

if TYPE_CHECKING:
    from physlearn.engines.compiled import CompiledEngine
    from physlearn.engines.compiled.transfer import Taps

_MOST_RIDGE = 3e-5  # Its square is left in the result. More is a floppy mode, or nearly one.


class _Wiring(NamedTuple):
    """The side with fewer sites is pushed, and the other read."""

    engine: "CompiledEngine"
    pushed: "Taps"
    read: "Taps"
    backwards: bool  # whether the outputs are pushed
    levers: Floats  # [inputs, 1]


_WIRINGS: WeakKeyDictionary[Terminals, _Wiring] = WeakKeyDictionary()


class Plain(NamedTuple):
    """A layer's transfer matrix, and what its derivative needs."""

    wiring: _Wiring
    material: Material  # in arrays
    transfer: Floats  # [inputs, outputs]
    extensions: Floats  # [pushed, bonds]

    @classmethod
    def of(cls, terminals: Terminals, system: System) -> "Plain | None":
        """None if the layer is of any other kind."""
        if system.may_push_unloaded or system.shift is not None:
            return None
        if (wiring := _wiring(terminals, system)) is None:
            return None
        material = Material(*(field.detach().numpy() for field in system.physics.material))  # type: ignore[arg-type]
        loads = np.eye(len(wiring.pushed.imposed))
        found = wiring.engine.transfer(material, wiring.pushed, wiring.read, loads, probe=True)
        answers, extensions, share = found
        if not share <= _MOST_RIDGE:
            return None
        transfer = (answers.T if wiring.backwards else answers) * wiring.levers
        return cls(wiring, material, transfer, extensions)

    def respond(self, x: Tensor, material: Material) -> Tensor:
        """The outputs, with their first derivatives by `x` and by the stiffnesses."""
        return _Respond.apply(self, x, material.compliance, material.parallel)

    def by_stiffness(self, by_transfer: Floats) -> Floats:
        wiring, loads = self.wiring, by_transfer * self.wiring.levers
        loads = np.ascontiguousarray(loads.T if wiring.backwards else loads)
        _, pulled, _ = wiring.engine.transfer(self.material, wiring.read, wiring.pushed, loads)
        return -np.einsum("nb,nb->b", self.extensions, pulled)


class _Respond(torch.autograd.Function):
    """It stands behind a `Junction`, which takes another way for any higher derivative."""

    @staticmethod
    def forward(ctx: Any, plain: Plain, x: Tensor, *_: Tensor) -> Tensor:
        ctx.plain = plain
        ctx.save_for_backward(x)
        ctx.set_materialize_grads(False)
        return x @ torch.from_numpy(plain.transfer)

    @staticmethod
    @uncompiled
    def backward(ctx: Any, seed: Tensor | None) -> tuple[Tensor | None, ...]:
        if seed is None:
            return None, None, None, None
        require_reverse_mode(seed)
        plain, (x,), (_, of_x, *of_bonds) = ctx.plain, ctx.saved_tensors, ctx.needs_input_grad
        by_x = seed @ torch.from_numpy(plain.transfer).T if of_x else None
        if not any(of_bonds):
            return None, by_x, None, None
        by_k = plain.by_stiffness((x[:, 0].T @ seed[:, 0]).numpy(force=True))
        by_compliance = -by_k / plain.material.compliance / plain.material.compliance
        return None, by_x, torch.from_numpy(by_compliance), torch.from_numpy(by_k)


def _wiring(terminals: Terminals, system: System) -> _Wiring | None:
    places = terminals.places(system)
    engine: Any = system.engine_at(places.ports.sites, places.ports.clamped)
    if not hasattr(engine, "transfer") or len(engine.mesh.border):
        return None
    if min(places.inputs) < len(engine.layout.basis):  # The box is imposed.
        return None
    known = _WIRINGS.get(terminals)
    if known is None or known.engine is not engine:
        backwards = len(places.outputs) < len(places.inputs)
        sides = (places.outputs, places.inputs) if backwards else (places.inputs, places.outputs)
        pushed, read = map(engine.taps, sides)
        levers = np.array(places.input_levers)[:, None]
        known = _WIRINGS[terminals] = _Wiring(engine, pushed, read, backwards, levers)
    return known
