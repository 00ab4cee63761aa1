"""A layer in linear response, by superposition.

One run for each input gives the response to any batch. By reciprocity, so does one for each output,
and the fewer are made. In time, the inputs are convolved with the response to a pulse.
"""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from physlearn.engines.forces import split_motion
from physlearn.errors import warn_user
from physlearn.nn.detour import require_local_signals, through_junction
from physlearn.nn.equilibrium import aliases, partials
from physlearn.nn.junction import Detour, Gradients, Junction, Nudger, claim
from physlearn.nn.layer.plain import Plain
from physlearn.nn.layer.terminals import Terminals, Timing, after_start
from physlearn.nn.run import SystemRun
from physlearn.nn.system import System

_PULSE_RTOL = 0.1  # of rtol, since a sum of pulses may partly cancel where their errors do not
_LEAST_RTOL = 1e-8
_MOST_SETTLING = 0.01  # of a bond's length. The response may be off by several times as much.


def linear_response(terminals: Terminals, system: System, timing: Timing, x: Tensor) -> Tensor:
    """As `Terminals.respond`, for a `System.linearized`."""
    plain = Plain.of(terminals, system) if timing.dt is None else None
    if plain is None:
        y = _superposed(terminals, system, timing, x)
    else:
        y = plain.respond(x, system.physics.material)
    if not y.requires_grad:
        return y
    return Junction.apply(_Samples(terminals, system, timing), (), y, x, *system.constants())


class _Samples(Detour):
    """A physical rule learns from the samples themselves, and so has them run after all."""

    def __init__(self, terminals: Terminals, system: System, timing: Timing) -> None:
        self.terminals, self.system, self.timing = terminals, system, timing

    def check_nudge(self) -> None:
        require_local_signals(self.system)

    def by_nudge(self, nudger: Nudger, seed: Tensor, saved: Sequence[Tensor]) -> Gradients:
        with torch.enable_grad():
            x, *constants = inputs = [t.detach().requires_grad_(t.requires_grad) for t in saved]
            y = self.terminals.respond(self.system.with_constants(constants), self.timing, x)
        with claim(y, constants, nudger):
            y.backward(seed)
        return [tensor.grad for tensor in inputs]

    def differentiably(self, seed: Tensor, saved: Sequence[Tensor]) -> Gradients | None:
        if self.timing.dt is not None or self.system.may_push_unloaded:
            return None
        # `Plain` has only a first derivative.
        x, *constants = own = aliases(saved)
        y = _superposed(self.terminals, self.system.with_constants(constants), self.timing, x)
        return partials(y, own, seed, create_graph=True)


def _superposed(terminals: Terminals, system: System, timing: Timing, x: Tensor) -> Tensor:
    finer = timing._replace(rtol=timing.rtol and max(_PULSE_RTOL * timing.rtol, _LEAST_RTOL))
    transfer, offset = _transfer(terminals, system, finer, x)
    return offset + _convolved(x, transfer)


def _transfer(
    terminals: Terminals, system: System, timing: Timing, like: Tensor
) -> tuple[Tensor, Tensor | float]:
    """The outputs after a unit pulse at each input, [inputs, times, outputs], and without any."""
    places, times = terminals.places(system), like.shape[1]
    inputs, outputs = len(places.inputs), len(places.outputs)
    backwards = outputs < inputs
    # A pulse that moves nodes by about a bond's length stands clear of the rounding of positions.
    pushes, offset_too = backwards or not terminals.imposed, system.may_push_unloaded
    size, count = system.natural_force() if pushes and offset_too else 1.0, min(inputs, outputs)
    pulses = like.new_zeros(count + offset_too, times, count)
    pulses[:count, 0].diagonal().fill_(size)

    if backwards:
        run = terminals.run(system, timing, like.new_zeros(len(pulses), times, inputs), pulses)
    else:
        run = terminals.run(system, timing, pulses)
    readings = answers = after_start(run, run.response)
    if backwards and terminals.imposed:
        answers = after_start(run, through_junction(run, lambda each: each.answers()))
    offset: Tensor | float = 0.0
    if offset_too:
        _doubt_settling(run)
        offset, answers = readings[-1][:, places.outputs], answers[:-1] - answers[-1]
    if not backwards:
        return answers[..., places.outputs] / size, offset
    levers = like.new_tensor(places.ports.levers)
    if (growth := system.pair_growth(run.loading)) is not None:
        levers = levers * growth
    transfer = answers[..., places.inputs].permute(2, 1, 0) / (size * levers[places.outputs])
    return transfer if terminals.imposed else transfer * levers[places.inputs, None, None], offset


@torch.no_grad()
def _doubt_settling(run: SystemRun) -> None:
    """Warn if the last member, which has no input, leaves the shape that the expansion is about."""
    frame = run.system.frame
    if frame.dim == 1 or not len(frame.bonds):
        return
    displacement, strain = (x.numpy(force=True) for x in split_motion(run.layout, run.motion[-1]))
    tail, head = frame.bonds.T
    change = frame.vectors @ strain.swapaxes(1, 2) + displacement[:, head] - displacement[:, tail]
    if (np.linalg.norm(change, axis=2) > _MOST_SETTLING * frame.lengths).any():
        warn_user(
            "The network is not in balance as it is given: with no input, a bond stretches or "
            f"turns by over {_MOST_SETTLING:.0%}. A linear layer expands about the given shape, so "
            "it may be far from the response of the settled network. Build the network on its "
            "settled positions, or use linear=False."
        )


def _convolved(x: Tensor, transfer: Tensor) -> Tensor:
    times = x.shape[1]
    if times == 1:
        return x @ transfer[:, 0]
    spectra = [torch.fft.rfft(values, 2 * times, dim=1) for values in (x, transfer)]
    return torch.fft.irfft(torch.einsum("bfi,ifo->bfo", *spectra), 2 * times, dim=1)[:, :times]
