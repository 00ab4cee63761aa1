"""A layer's inputs and outputs, and the runs that drive them."""

from typing import Any, NamedTuple

import torch
from torch import Tensor

from physlearn.engines.rest import FOR_EVER, AtRest
from physlearn.errors import InputError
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
        last = self._last
        if last is None or last[0] is not system.frame or last[1] is not type(system):
            ports = system.ports(_Series(self, torch.zeros(1, 1, len(self.inputs)), None, 1, None))
            inputs, outputs = [ports.of_site[site] for site in self.inputs], list(ports.targets)
            input_levers = [1.0 if self.imposed else ports.levers[port] for port in inputs]
            output_levers = [ports.levers[port] for port in outputs]
            places = Places(ports, inputs, outputs, input_levers, output_levers)
            last = self._last = system.frame, type(system), places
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
