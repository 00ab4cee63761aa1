"""A physical layer, with the least that it needs to take raw features and give predictions."""

from numbers import Integral
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn import Parameter

from physlearn.checks.scalars import as_count, as_number, one_of
from physlearn.errors import InputError
from physlearn.geometry import random_sites
from physlearn.nn import Layer, Node
from physlearn.nn.network import Network
from physlearn.nn.schedule import DEFAULT_RTOL
from physlearn.nn.sites import as_sites
from physlearn.nn.system_model import SystemModel

_SCALINGS = ("standard", "centered", "max", "none")
_READOUTS = ("affine", "gain", "share", "none")
_TRIAL_SAMPLES = 256  # that are run to find the size of the outputs
_ROUNDING = 1e-6  # Outputs that differ by less, relatively, are taken to be equal by symmetry.


class Predictor(Layer):
    """A `Layer` between a fixed scaling of each feature, and a readout that mixes no outputs.

    >>> net = phys.FlowNetwork(phys.random_graph(64))
    >>> model = phys.training.Predictor(net, inputs=4, outputs=3, sites="pairs", linear=True)
    >>> features = torch.rand(20, 4)
    >>> model.calibrate(features)
    >>> model(features).argmax(1)

    It maps [samples, features] to [samples, outputs]. An image is flattened. With `dt` it takes
    [samples, times, inputs], or [samples, times] for one input, and reads the outputs at the end.

    Args:
        inputs, outputs: Sites, as for a `Layer`, or how many to draw at random.
        sites: What is drawn: "nodes", each with a random axis, or "pairs" of nearby nodes.
        scaling: "standard" gives each feature mean 0 and variance 1. "centered" gives each mean 0,
            and divides all by one number, as suits pixels. "max" divides each by its greatest
            size. Or "none". A series is scaled alike at all times.
        amplitude: The force or the imposed value at an input, for a scaled feature of 1.
        readout: Of the outputs y. "affine" is gain × y + bias, with one positive gain and a bias
            for each output. "gain" has no bias. "share" is gain × |y| / Σ|y|. "none" is y itself.
        series: With `dt`, give the outputs at every time, [samples, times, outputs].
        seed: Of random sites.

    The other arguments are those of `Layer`.

    Attributes:
        log_gain, bias: The Parameters that are not physical. None if the readout has none.
    """

    center: Tensor
    spread: Tensor
    target_center: Tensor
    target_spread: Tensor
    calibrated: Tensor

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
        sites: str = "nodes",
        scaling: str = "standard",
        amplitude: float = 1.0,
        readout: str = "affine",
        series: bool = False,
        seed: int = 0,
    ) -> None:
        sites, seed = one_of(sites, "sites", ("nodes", "pairs")), as_count(seed, "seed", least=0)
        inputs, outputs = _placed(net, {"inputs": inputs, "outputs": outputs}, sites, seed)
        super().__init__(net, inputs, outputs, drive, linear, dt, rtol=rtol)
        self.sites, self.seed, self.series = sites, seed, series
        self.scaling = one_of(scaling, "scaling", _SCALINGS)
        self.readout = one_of(readout, "readout", _READOUTS)
        self.amplitude = as_number(amplitude, "amplitude")
        if not self.amplitude:
            raise InputError("amplitude is 0, so the network would feel nothing. Give another.")
        if not isinstance(series, bool) or (series and dt is None):
            raise InputError(f"series is {series!r:.40}. Use False, or True together with `dt`.")

        at_inputs, at_outputs = (
            torch.zeros(len(each), dtype=torch.float64) for each in (self.inputs, self.outputs)
        )
        self.log_gain = None if readout == "none" else Parameter(at_outputs.new_zeros(()))
        self.bias = Parameter(at_outputs.clone()) if readout == "affine" else None
        for prefix, zeros in (("", at_inputs), ("target_", at_outputs)):
            self.register_buffer(f"{prefix}center", zeros)
            self.register_buffer(f"{prefix}spread", zeros + 1)
        self.register_buffer("calibrated", torch.tensor(scaling == readout == "none"))

    def forward(self, x: Tensor) -> Tensor:
        """The logits, or the predicted values, for the raw features `x`."""
        if not self.calibrated:
            raise InputError(
                "The Predictor does not know its features' scale yet. Call calibrate(features) "
                "with what it will be given in training. A Classification or a Regression does "
                "that only if the Predictor is the whole model."
            )
        y = self._reading(x)
        if self.log_gain is not None:
            y = self.log_gain.exp() * y + (0.0 if self.bias is None else self.bias)
        return (self.target_center + self.target_spread * y).to(x)

    @torch.no_grad()
    def calibrate(self, features: Tensor, targets: Tensor | None = None) -> None:
        """Fit the scaling to training data, and start the gain where predictions are of order 1.

        Args:
            targets: For a regression, [samples, ..., outputs]. The readout then takes their units.
        """
        rows = self._shaped(features).to(self.center).flatten(0, -2)
        if self.scaling in ("standard", "centered"):
            self.center.copy_(rows.mean(0))
            deviations = rows.std(0, correction=0).where(rows.amax(0) > rows.amin(0), 0.0)
            is_shared = self.scaling == "centered"
            self.spread.copy_(_or_one(_size(deviations) if is_shared else deviations))
        elif self.scaling == "max":
            self.spread.copy_(_or_one(rows.abs().amax(0)))
        if self.log_gain is not None:
            y = self._reading(features[:: -(-len(features) // _TRIAL_SAMPLES)])
            if targets is not None and targets[0].numel() != y[0].numel():
                raise InputError(
                    f"The outputs for a sample have the shape {list(y.shape[1:])}, and a target "
                    f"{list(targets.shape[1:])}. Give the Predictor an output for each number."
                )
            size = _size(y)
            if targets is not None:
                self._take_units(targets.to(self.center).reshape(-1, len(self.outputs)))
            elif (contrast := _size(y - y.mean(-1, keepdim=True))) > _ROUNDING * size:
                size = contrast  # What all logits have in common plays no part.
            self.log_gain.copy_(-_or_one(size).log())
        self.calibrated.fill_(True)

    def _take_units(self, targets: Tensor) -> None:
        if self.bias is not None:
            self.target_center.copy_(targets.mean(0))
        self.target_spread.copy_(_or_one((targets - self.target_center).square().mean(0).sqrt()))

    def _reading(self, x: Tensor) -> Tensor:
        """What the gain multiplies."""
        drive = self.amplitude * (self._shaped(x).to(self.center) - self.center) / self.spread
        y = super().forward(drive)
        if self.dt is not None and not self.series:
            y = y[:, -1]
        if self.readout == "share":
            return torch.nn.functional.normalize(y.abs(), p=1, dim=-1, eps=1e-300)
        return y

    def _shaped(self, x: Tensor) -> Tensor:
        if not isinstance(x, Tensor) or not x.is_floating_point() or x.ndim < 2:
            raise InputError(
                f"The features are {x!r:.40}. Give a tensor of floats, a row a sample."
            )
        count, given = len(self.inputs), list(x.shape[1:])
        if self.dt is None:
            x = x.flatten(1)
        elif x.ndim == 2:
            x = x[..., None]
        if x.shape[-1] != count or x.ndim > 3:
            form = f"{count} features" if self.dt is None else f"the shape [times, {count}]"
            raise InputError(
                f"A sample has the shape {given}, and the Predictor takes {form}. Give it one of "
                "its `inputs` for each feature, and `dt` if the samples are series in time."
            )
        return x


def _size(values: Tensor) -> Tensor:
    return values.square().mean().sqrt()


def _or_one(sizes: Tensor) -> Tensor:
    return sizes.where(sizes > 0, 1.0)


def _placed(net: Any, given: dict[str, Any], kind: str, seed: int) -> tuple[Any, Any]:
    """The inputs and the outputs, with random sites for a count. Those share no node."""
    counts = {name: as_count(x, name) for name, x in given.items() if _is_count(x)}
    if counts:
        if not isinstance(net, Network) or (kind == "pairs" and net.graph is None):
            raise InputError(
                "Random sites need a network, and random pairs one with a Graph. List the sites."
            )
        listed = [site for n, x in given.items() if n not in counts for site in as_sites(x, n)]
        taken = {node for site in listed for node in _nodes_of(site)}
        total = sum(counts.values())
        drawn = [x for x in _drawn(net, kind, total + len(taken), seed) if not taken & _nodes_of(x)]
        if len(drawn) < total:
            raise InputError(
                f"{total} random sites are asked for, and only {len(drawn)} nodes are free. Use a "
                "larger network."
            )
        # Outputs come first, so that more inputs leave them where they were.
        first = counts.get("outputs", 0)
        parts = {"outputs": drawn[:first], "inputs": drawn[first:total]}
        given = given | {name: parts[name] for name in counts}
    return given["inputs"], given["outputs"]


def _is_count(value: Any) -> bool:
    return isinstance(value, Integral | float) and not isinstance(value, bool)


def _drawn(net: Any, kind: str, count: int, seed: int) -> list[Any]:
    if kind == "pairs":
        return [(i, j) for i, j in random_sites(net.graph, count, seed=seed).tolist()]
    frame, rng = net._frame(), np.random.default_rng(seed)
    nodes = rng.permutation(np.setdiff1d(frame.bonds, frame.held))
    axes = rng.integers(frame.dim, size=len(nodes))
    pairs = zip(nodes[:count], axes, strict=False)
    return [Node(node, "xyz"[axis] if frame.dim > 1 else None) for node, axis in pairs]


def _nodes_of(site: Any) -> set[int]:
    return {site.index} if isinstance(site, Node) else set() if isinstance(site, str) else {*site}
