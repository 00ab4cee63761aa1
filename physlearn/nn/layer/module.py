"""`Layer`: tensors in, tensors out."""

from collections.abc import Callable
from typing import Any, Self

import torch
from torch import Tensor

from physlearn.checks.limits import require_within_limit
from physlearn.checks.scalars import as_positive, one_of
from physlearn.checks.uncompiled import uncompiled
from physlearn.elements.snapshot import taken_apart
from physlearn.engines.contract import Unbalanced
from physlearn.errors import InputError, warn_user
from physlearn.nn.layer.linear import linear_response
from physlearn.nn.layer.terminals import Terminals, Timing
from physlearn.nn.layer.transforms import is_transformed, lifted
from physlearn.nn.schedule import DEFAULT_RTOL, as_rtol
from physlearn.nn.sites import Site
from physlearn.nn.system import System
from physlearn.nn.system_model import SystemModel

_NO_BALANCE = (
    "The layer found no force balance for one of its samples. Make the inputs smaller. If that "
    "fails, the network may be floppy where it is pushed (`physlearn measure` tells), or imposed "
    "inputs may contradict each other."
)
_NO_LINEAR_RESPONSE = (
    "The layer has no linear response: at rest, its network is unstable, or floppy where it is "
    "pushed (`physlearn measure` tells). Add bonds, hold more nodes, or use linear=False."
)


class Layer(torch.nn.Module):
    """A material as a layer of a neural network: it is driven at some sites, and read at others.

    >>> net = phys.FlowNetwork(phys.Graph([[0, 0], [1, 0], [2, 0]], [[0, 1], [1, 2]], held=[0]))
    >>> layer = phys.nn.Layer(net, inputs=[phys.Node(2)], outputs=[phys.Node(1), phys.Node(2)])
    >>> layer(torch.tensor([[1.0], [3.0]]))  # Two currents give the voltages [[1, 2], [3, 6]].

    It maps [..., inputs] to [..., outputs], or with `dt` [..., times, inputs] to
    [..., times, outputs]. The result has the dtype of the input; the network stays float64.

    Without `dt` it is static: the balance that a slow ramp reaches, in which drag and capacitors
    play no part. A static layer has derivatives of any order, and one in time the first.

    Args:
        net: Any network, or an `Overdamped` model.
        inputs: The sites that are driven: Nodes, pairs of nodes, and names of box components.
        outputs: Those whose displacement, potential or strain is read.
        drive: "force" makes each input a force, a current or a stress. "imposed" makes it a
            displacement, a potential or a strain.
        linear: Freeze the geometry, and expand each element to second order, both as they are in
            the undeformed network. The whole batch then costs one solve for each input or for
            each output, whichever are fewer.
        dt: The time between two inputs. They run in straight lines from zero at τ = 0, so the
            first is reached, and the first output is read, at τ = dt.
        rtol: The error in time that is allowed, as in a `Protocol`.
    """

    def __init__(
        self,
        net: SystemModel,
        inputs: Any,
        outputs: Any,
        drive: str = "force",
        linear: bool = False,
        dt: float | None = None,
        *,
        rtol: float | None = DEFAULT_RTOL,
    ) -> None:
        super().__init__()
        if not isinstance(net, SystemModel):
            raise InputError(
                f"net is {net!r:.40}. Give a network, such as a SpringNetwork or a FlowNetwork."
            )
        imposed = one_of(drive, "drive", ("force", "imposed")) == "imposed"
        self.net, self._terminals = net, Terminals(inputs, outputs, imposed)
        self.linear, self.dt, self.rtol = linear, dt, rtol
        with torch.no_grad():  # So that a mistake shows now.
            self._terminals.places(self._system(net))

    @property
    def inputs(self) -> tuple[Site, ...]:
        return self._terminals.inputs

    @property
    def outputs(self) -> tuple[Site, ...]:
        return self._terminals.outputs

    @property
    def drive(self) -> str:
        return "imposed" if self._terminals.imposed else "force"

    def forward(self, x: Tensor) -> Tensor:
        """The outputs under the inputs `x`."""
        return self._forward(x)

    def extra_repr(self) -> str:
        counts = f"{len(self.inputs)} inputs, {len(self.outputs)} outputs"
        return f"{counts}, drive={self.drive!r}, linear={self.linear}, dt={self.dt}"

    @uncompiled
    def _forward(self, x: Tensor) -> Tensor:
        self._check_input(x)
        if not is_transformed(x, *self.net.parameters(), *self.net.buffers()):
            return self._respond(self._system(self.net), x)
        # Not the Parameters alone: another module may have made a tensor that the network holds.
        tensors, rebuilt = taken_apart(self.net)

        def respond(x: Tensor, *values: Tensor) -> Tensor:
            system = self._system(rebuilt(values))
            _require_all_listed(system)
            return self._respond(system, x)

        return lifted(respond, x, *tensors)

    def _respond(self, system: System, x: Tensor) -> Tensor:
        timing = self._timing()
        times = 1 if timing.dt is None else x.shape[-2]
        if not x.numel():
            return x.new_zeros(*x.shape[:-1], len(self.outputs))
        values = x.to(system.device, torch.float64).reshape(-1, times, x.shape[-1])
        if not values.isfinite().all():
            raise InputError("The layer's input is not all finite. Look for NaN in the data.")
        require_within_limit("samples", len(values), "The layer's input")
        try:
            if self.linear:
                y = linear_response(self._terminals, system, timing, values)
            else:
                y = self._terminals.respond(system, timing, values)
        except Unbalanced as error:
            if not error.diagnosed:  # The general advice is for a protocol.
                error.args = (_NO_LINEAR_RESPONSE if self.linear else _NO_BALANCE,)
            raise
        # Compiled code detaches a view that it saves, and would lose part of a second derivative.
        return y.reshape(*x.shape[:-1], len(self.outputs)).to(x, copy=True)

    def _timing(self) -> Timing:
        return Timing(None if self.dt is None else as_positive(self.dt, "dt"), as_rtol(self.rtol))

    def _system(self, net: SystemModel) -> System:
        if not isinstance(self.linear, bool):
            raise InputError(f"linear is {self.linear!r:.40}. Use True or False.")
        net.check()
        system = net.system()
        if self._timing().dt is None:
            if system.physics.material.mobility.any():
                warn_user(
                    "A static layer gives the dashpots no time to move, so γ plays no part. Give "
                    "the layer `dt`; or if that is meant, use γ = inf or a SpringNetwork."
                )
            system = system.at_rest()
        return system.linearized() if self.linear else system

    def _check_input(self, x: Any) -> None:
        if not isinstance(x, Tensor) or not x.is_floating_point():
            kind = getattr(x, "dtype", type(x).__name__)
            raise InputError(f"The layer's input is {kind}. Give a tensor of floats.")
        axes = ["..."] + ["times"] * (self.dt is not None) + [str(len(self.inputs))]
        if x.ndim < len(axes) - 1 or x.shape[-1] != len(self.inputs):
            raise InputError(
                f"The layer's input has shape {list(x.shape)}. Give [{', '.join(axes)}], with one "
                "value for each of its inputs."
            )

    def _apply(self, fn: Callable[[Tensor], Tensor], recurse: bool = True) -> Self:
        """`float()` or `half()` on a whole model leaves the network's digits alone."""

        def keeping_dtype(tensor: Tensor) -> Tensor:
            converted = fn(tensor)
            return (
                converted
                if converted.dtype in (tensor.dtype, torch.float64)
                else (tensor.to(converted.device))
            )

        return super()._apply(keeping_dtype, recurse)


def _require_all_listed(system: System) -> None:
    if system.shift is not None:
        raise NotImplementedError(
            "torch.func cannot follow a gradient by the nodes' positions. Use backward() or "
            "torch.autograd.grad, or detach the positions."
        )
    for equations in system.physics.elements:
        equations.require_own_tensors("torch.func")
