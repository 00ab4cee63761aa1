"""What is done to a network."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, Self
from weakref import WeakKeyDictionary, ref

import numpy as np
import torch
from torch import Tensor

from physlearn.checks.arrays import as_pairs
from physlearn.engines.layout import COMPONENTS
from physlearn.errors import InputError, warn_user
from physlearn.geometry.graph import Graph
from physlearn.nn.frozen import FrozenAttribute
from physlearn.nn.model import Loading
from physlearn.nn.schedule import Schedule

Pair = tuple[int, int]

# A strain this large is more often a percentage than meant.
_DOUBTFUL_STRAIN = 0.5

# Training repeats one protocol, and discretising it anew would cost a third of a cycle.
_LAST_LOADINGS: WeakKeyDictionary["Protocol", tuple[Hashable, Loading]] = WeakKeyDictionary()


class Protocol(Schedule):
    """An experiment on a network: what is driven, what is free and what is watched.

    Box components are named "xx", "xy" and so on; those not mentioned are held at zero. Each drive
    is an amplitude that multiplies `waveform`, a function of the time τ, or a `Waveform` of its
    own. A leading axis on the duration or on any amplitude makes a batch. Amplitudes may be tensors
    that require gradients.

    Args:
        duration: How long the run lasts.
        box_strain: Imposed strains by component. {"xy": e} sets ε_xy = ε_yx = e.
        box_stress: Imposed stresses by component, positive in tension.
        free: Components at zero stress.
        sources: [sources, 2], pairs of nodes whose strain is imposed.
        source_strain: One for all, or [sources].
        targets: What is watched: pairs of nodes, and names of free box components.
        target_force: One for all, or [targets]: a force that pushes a pair apart, or a stress.
        waveform: A `Waveform` or a function of τ/duration. By default a linear ramp.
        steps: The number of even time steps. By default the grid is chosen to be good to 1%.
        times: The time grid itself, from 0 to `duration`.
        tolerance: Of force balance, relative to the tensions. By default 1e-9.
    """

    box_strain = FrozenAttribute()
    box_stress = FrozenAttribute()
    source_strain = FrozenAttribute()
    target_force = FrozenAttribute()

    def __init__(
        self,
        duration: Any,
        *,
        box_strain: Mapping[str, Any] | None = None,
        box_stress: Mapping[str, Any] | None = None,
        free: Sequence[str] = (),
        sources: Any = None,
        source_strain: Any = None,
        targets: Any = None,
        target_force: Any = None,
        waveform: Callable[[Tensor], Any] | None = None,
        steps: int | None = None,
        times: Sequence[float] | None = None,
        tolerance: float | None = None,
    ) -> None:
        super().__init__(locals())
        given = self._arguments
        self.box_strain = _by_component(given["box_strain"], "box_strain")
        self.box_stress = _by_component(given["box_stress"], "box_stress")
        self.free = _free(given["free"])
        self.sources = _pairs(_listed(given["sources"]), "sources")
        self.targets = _targets(given["targets"])
        self.source_strain, self.target_force = given["source_strain"], given["target_force"]
        self._check_consistent()

        for component, value in self.box_strain.items():
            self._drive(f"box_strain[{component}]", value, None)
        for component, value in self.box_stress.items():
            self._drive(f"box_stress[{component}]", value, None)
        if source_strain is not None:
            self._drive("source_strain", self.source_strain, len(self.sources))
        if target_force is not None:
            self._drive("target_force", self.target_force, len(self.targets))
        self._warn_of_idle_waveform()

    def with_inputs(self, inputs: Any) -> Self:
        return self.replace(source_strain=inputs)

    def loading(
        self, graph: Graph, relaxation_time: float, abrupt: bool, device: torch.device
    ) -> Loading:
        """This protocol on `graph`. Its ports are the box components, sources and target pairs."""
        if not self.is_constant:
            return self._loading(graph, relaxation_time, abrupt, device)
        inference = torch.is_inference_mode_enabled()  # whose tensors autograd would refuse later
        key = ref(graph), self.fastest_phase(relaxation_time), abrupt, device, inference
        if (last := _LAST_LOADINGS.get(self)) is None or last[0] != key:
            last = _LAST_LOADINGS[self] = key, self._loading(graph, relaxation_time, abrupt, device)
        return last[1].copy()

    def _loading(
        self, graph: Graph, relaxation_time: float, abrupt: bool, device: torch.device
    ) -> Loading:
        self._check_fits(graph)
        components = COMPONENTS[graph.dim]
        pairs = (*self.sources, *(site for site in self.targets if not isinstance(site, str)))
        ports = [*components, *pairs]
        targets = [ports.index(site) for site in self.targets]
        stages, waveform, drives = self.discretize(relaxation_time, abrupt, device)

        load = waveform.new_zeros(*waveform.shape, len(ports))
        for name in self.box_strain:
            load[..., ports.index(name)] = drives[f"box_strain[{name}]"][..., 0]
        for name in self.box_stress:
            load[..., ports.index(name)] = drives[f"box_stress[{name}]"][..., 0] * lever(
                graph, name
            )
        if self.sources:
            load[..., len(components) :][..., : len(self.sources)] = drives["source_strain"]
        if "target_force" in drives:
            levers = load.new_tensor([lever(graph, site) for site in self.targets])
            load[..., targets] += drives["target_force"] * levers

        for name, values in drives.items():
            if name.startswith(("box_strain", "source_strain")):
                _check_strain(name, values.detach())

        unclamped = {*self.free, *self.box_stress, *self.targets}
        clamped = tuple(port not in unclamped for port in ports)
        batched = self.batch_size is not None
        return Loading(
            stages, load, waveform, clamped, tuple(targets), pairs, self.tolerance, batched
        )

    def _check_consistent(self) -> None:
        roles = {"box_strain": self.box_strain, "box_stress": self.box_stress, "free": self.free}
        for component in COMPONENTS[3]:
            if len(both := [role for role, names in roles.items() if component in names]) > 1:
                raise InputError(f"{component!r} is in both {both[0]} and {both[1]}. Keep one.")
        for site in self.targets:
            if isinstance(site, str) and site not in (*self.free, *self.box_stress):
                raise InputError(f"The target {site!r} cannot move. Add it to `free`.")
        seen = set()
        for site in (*self.sources, *self.targets):
            if (key := frozenset([site] if isinstance(site, str) else site)) in seen:
                raise InputError(f"{site} appears twice among sources and targets. Keep one.")
            seen.add(key)
        if self.source_strain is not None and not self.sources:
            raise InputError("source_strain has nothing to act on. Give `sources`.")
        if self.target_force is not None and not self.targets:
            raise InputError("target_force has nothing to act on. Give `targets`.")

    def _check_fits(self, graph: Graph) -> None:
        if self.sources and self.source_strain is None:
            raise InputError("The sources have no strain. Give `source_strain`, or 0 to hold them.")
        for component in (*self.box_strain, *self.box_stress, *self.free):
            if component not in COMPONENTS[graph.dim]:
                raise InputError(f"A 2D network has no {component!r}. Use xx, yy or xy.")
            if graph.box is None and not len(graph.held):
                raise InputError(
                    f"The box component {component!r} cannot act on an open graph without held "
                    "nodes. Give the Graph a `box` or `held` nodes, or drive it by `sources`."
                )
        watched = [site for site in self.targets if not isinstance(site, str)]
        for name, pairs in (("sources", self.sources), ("targets", watched)):
            if pairs:
                graph.span(np.array(pairs), name)
        for pair in self.sources if len(graph.held) else ():
            if np.isin(pair, graph.held).all() and not (self.free or self.box_stress):
                raise InputError(
                    f"Both nodes of the source {pair} are held. Release one, or use `box_strain`."
                )

    def __repr__(self) -> str:
        shown = {**self._arguments, "sources": self.sources, "targets": self.targets}
        shown["free"] = self.free
        given = [f"{k}={v}" for k, v in shown.items() if v is not None and repr(v) != "()"]
        return f"Protocol({', '.join(given)})"


def lever(graph: Graph, site: str | Pair) -> float:
    """The work that a unit stress, or a unit force on a pair, does per unit of strain there."""
    if isinstance(site, str):
        return (graph.volume or 1.0) * len(set(site))
    return float(np.linalg.norm(graph.span(np.array([site]))[1]))


def _check_strain(name: str, strains: Tensor) -> None:
    least, most = (end.item() for end in strains.aminmax())
    is_stretch = name in ("source_strain", *(f"box_strain[{a}{a}]" for a in "xyz"))
    if is_stretch and least <= -1:
        raise InputError(
            f"{name} reaches {least:g}, which leaves no length. Keep it above -1: "
            "a compression of 2% is -0.02."
        )
    if abs(peak := max(least, most, key=abs)) >= _DOUBTFUL_STRAIN:
        warn_user(
            f"{name} reaches {peak:.3g}, a strain of {peak:.0%}. Strains are fractions: "
            f"if {peak:.3g}% is meant, give {peak / 100:.3g}."
        )


def _free(free: Any) -> tuple[str, ...]:
    if isinstance(free, Mapping):
        raise InputError(
            f"free is {free!r:.40}, but takes no values. List the components, as in ['yy'], or "
            "give their stresses in `box_stress`."
        )
    names = [free] if isinstance(free, str) else _listed(free)
    return tuple(_component(name, "free") for name in names)


def _listed(values: Any) -> Any:
    return () if values is None else values


def _component(name: Any, argument: str) -> str:
    if not isinstance(name, str) or "".join(sorted(name)) not in COMPONENTS[3]:
        raise InputError(
            f"{argument} names {name!r}, which is no box component. Use {', '.join(COMPONENTS[3])}."
        )
    return "".join(sorted(name))


def _by_component(values: Mapping[str, Any] | None, argument: str) -> dict[str, Any]:
    if values is None:
        return {}
    if not isinstance(values, Mapping):
        raise InputError(
            f'{argument} is {values!r:.40}. Name its components, as in {{"xx": -0.02}}.'
        )
    named = {_component(name, argument): value for name, value in values.items()}
    if len(named) < len(values):
        raise InputError(f"{argument} names one shear twice, as ε is symmetric. Keep one of them.")
    return named


def _pairs(values: Any, argument: str) -> tuple[Pair, ...]:
    return tuple((i, j) for i, j in as_pairs(values, argument).tolist())


def _targets(targets: Any) -> tuple[str | Pair, ...]:
    if isinstance(targets, str):
        targets = [targets]
    if not isinstance(targets, list | tuple) or not any(isinstance(t, str) for t in targets):
        return _pairs(_listed(targets), "targets")
    return tuple(
        _component(site, "targets") if isinstance(site, str) else _pairs([site], "targets")[0]
        for site in targets
    )
