"""A layer's inputs and outputs, and the runs that drive them."""

from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from physlearn.engines.rest import FOR_EVER, AtRest
from physlearn.errors import InputError
from physlearn.geometry.strain import strain_basis
from physlearn.geometry.wiring import Frame
from physlearn.nn.layer.static import static_run
from physlearn.nn.model import Loading
from physlearn.nn.plan import plans_of
from physlearn.nn.ports import Ports, check_strains
from physlearn.nn.run import SystemRun
from physlearn.nn.runs import controlled_runs
from physlearn.nn.schedule import DEFAULT_RTOL, Driven, Schedule
from physlearn.nn.sites import Node, Site, as_sites
from physlearn.nn.system import System
from physlearn.nn.waveforms import Samples

_DEPENDENT = 1e-9  # Less than this is rounding.


class Timing(NamedTuple):
    """`dt` is None for a static layer."""

    dt: float | None
    rtol: float | None


class Places(NamedTuple):
    """The terminals among the ports of one system."""

    ports: Ports
    inputs: list[int]
    outputs: list[int]
    input_levers: list[float]  # the load at each input, for a value of 1
    output_levers: list[float]  # likewise, for a force of 1


class Terminals:
    """Every tensor of values is [batch, times, sites]. A static run has one time."""

    def __init__(self, inputs: Any, outputs: Any, imposed: bool) -> None:
        self.inputs, self.outputs = _distinct(inputs, "inputs"), _distinct(outputs, "outputs")
        self.imposed = imposed
        both = {_identity(site) for site in self.inputs} & set(map(_identity, self.outputs))
        if imposed and both:
            raise InputError(
                "A site is an imposed input and an output too, so it could only repeat the input. "
                "Leave it out of `outputs`, or use drive='force'."
            )
        self._last: tuple[Any, Any, Places] | None = None

    def places(self, system: System) -> Places:
        last, kind = self._last, (type(system), system.has_strains)
        if last is None or last[0] is not system.frame or last[1] != kind:
            ports = system.ports(_Series(self, torch.zeros(1, 1, len(self.inputs)), None, 1, None))
            if self.imposed and not system.has_strains:
                _require_independent(self.inputs, ports, system.frame)
            inputs, outputs = [ports.of_site[site] for site in self.inputs], list(ports.targets)
            input_levers = [1.0 if self.imposed else ports.levers[port] for port in inputs]
            output_levers = [ports.levers[port] for port in outputs]
            places = Places(ports, inputs, outputs, input_levers, output_levers)
            last = self._last = system.frame, kind, places
        return last[2]

    def respond(self, system: System, timing: Timing, x: Tensor) -> Tensor:
        """The outputs under the inputs `x`."""
        run = self.run(system, timing, x)
        return after_start(run, run.response)[..., self.places(system).outputs]

    def run(
        self, system: System, timing: Timing, x: Tensor, pushes: Tensor | None = None
    ) -> SystemRun:
        """Under the inputs `x`, and any forces `pushes` at the outputs."""
        if timing.dt is not None:
            series = _Series(self, x, pushes, timing.dt * x.shape[1], timing.rtol)
            return controlled_runs(system, plans_of(series, system), None)[0]

        def ramp(members: Any) -> SystemRun:
            pushed = None if pushes is None else pushes[members]
            duration = 1.0 if system.is_static else FOR_EVER
            series = _Series(self, x[members], pushed, duration, timing.rtol or DEFAULT_RTOL)
            return controlled_runs(system, plans_of(series, system), None)[0]

        return static_run(system, self._loading_at_rest(system, x, pushes), ramp)

    def _loading_at_rest(self, system: System, x: Tensor, pushes: Tensor | None) -> Loading:
        places = self.places(system)
        if self.imposed and system.has_strains:
            groups = _by_kind(self.inputs).items()
            drives = {
                name: Driven(x[..., columns], tuple(self.inputs[i] for i in columns), True)
                for name, columns in groups
            }
            check_strains(drives, warn=True)
        ports = places.ports
        load = x.new_zeros(len(x), 1, len(ports.levers))
        load[..., places.inputs] = x * x.new_tensor(places.input_levers)
        if pushes is not None:
            load[..., places.outputs] += pushes * x.new_tensor(places.output_levers)
        return Loading(
            stages=AtRest.of(len(x)),
            load=load,
            waveform=x.new_ones(len(x), 1),
            clamped=ports.clamped,
            targets=ports.targets,
            sites=ports.sites,
            tolerance=None,
            batched=True,
        )


def after_start(run: SystemRun, values: Tensor) -> Tensor:
    """`values` [batch, stages, ...] at the times of a layer's inputs."""
    return values if isinstance(run.stages, AtRest) else run.stages.at_outputs(values)[:, 1:]


class _Series(Schedule):
    """Straight lines from zero through evenly spaced values."""

    def __init__(
        self,
        terminals: Terminals,
        x: Tensor,
        pushes: Tensor | None,
        duration: float,
        rtol: float | None,
    ) -> None:
        super().__init__({"duration": duration, "steps": x.shape[1], "rtol": rtol})
        for name, columns in _by_kind(terminals.inputs).items():
            sites = [terminals.inputs[column] for column in columns]
            self._drive(name, _from_zero(x[..., columns]), sites, terminals.imposed)
        if pushes is not None:
            self._drive("target_force", _from_zero(pushes), [*terminals.outputs], imposed=False)
        self._watch(terminals.outputs)


def _from_zero(values: Tensor) -> Samples:
    return Samples(torch.nn.functional.pad(values, (0, 0, 1, 0)))


def _by_kind(sites: tuple[Site, ...]) -> dict[str, list[int]]:
    """The places of the sites of each kind, under the name that a `Protocol` has for its drive."""
    groups: dict[str, list[int]] = {}
    for column, site in enumerate(sites):
        of_strain = f"box_strain[{site}]" if isinstance(site, str) else "source_strain"
        groups.setdefault("inputs" if isinstance(site, Node) else of_strain, []).append(column)
    return groups


def _require_independent(imposed: tuple[Site, ...], ports: Ports, frame: Frame) -> None:
    """Refuse a pair whose strain, to first order, the held nodes and the other inputs decide."""
    pairs = [site for site in imposed if isinstance(site, tuple)]
    if not pairs:
        return
    vectors = frame.span(np.array(pairs))[1]
    along = vectors / np.linalg.norm(vectors, axis=1, keepdims=True) if frame.dim > 1 else 1.0
    nodes, ends = np.unique(pairs, return_inverse=True)
    by_nodes = np.zeros((len(pairs), len(nodes), frame.dim))
    for end, sign in zip(ends.reshape(-1, 2).T, (-1, 1), strict=True):
        by_nodes[np.arange(len(pairs)), end] = sign * along

    clamped, coordinates = np.array(ports.clamped), np.array(ports.sites.coordinates, dtype=int)
    free = np.ones((frame.num_nodes, frame.dim), dtype=bool)
    free[frame.held] = False
    free.flat[coordinates[clamped[len(clamped) - len(coordinates) :]]] = False
    rows = by_nodes[:, free[nodes]]
    if frame.dim > 1:
        basis = strain_basis(frame.dim, ports.sites.spin)
        by_box = np.einsum("pa,cab,pb->pc", along, basis[~clamped[: len(basis)]], along)
        rows = np.hstack([rows, by_box])

    # Entry i of this diagonal is the distance of row i from the span of the rows before it.
    padded = np.hstack([rows, np.zeros((len(pairs), len(pairs)))])
    distances = np.abs(np.diagonal(np.linalg.qr(padded.T, mode="r")))
    for pair, distance in zip(pairs, distances, strict=True):
        if distance < _DEPENDENT:
            raise InputError(
                f"The input {pair} cannot be imposed, since the other inputs and the held nodes "
                "decide it already, as round a loop. Leave it out, or use drive='force'."
            )


def _distinct(values: Any, argument: str) -> tuple[Site, ...]:
    sites = as_sites(values, argument)
    if not sites:
        raise InputError(f"{argument} is empty. List Nodes, pairs of nodes or box components.")
    seen = set()
    for site in sites:
        if _identity(site) in seen:
            raise InputError(f"{argument} names {site!r} twice. Keep one.")
        seen.add(_identity(site))
    return sites


def _identity(site: Site) -> frozenset[Any]:
    """A pair is the same site in either order."""
    return frozenset(site if isinstance(site, tuple) else [site])
