"""What is done to a model."""

from collections.abc import Callable, Mapping, Sequence
from numbers import Real
from typing import Any, Self

from torch import Tensor

from physlearn.checks.arrays import as_finite
from physlearn.errors import InputError
from physlearn.geometry.strain import COMPONENTS
from physlearn.nn.frozen import FrozenAttribute
from physlearn.nn.schedule import DEFAULT_RTOL, Schedule
from physlearn.nn.sites import (
    SIMPLE_SHEAR,
    Node,
    Site,
    as_component,
    as_node,
    as_pair_sites,
    as_sites,
)


class Protocol(Schedule):
    """An experiment on any model: what is driven, what is free and what is watched.

    >>> squeeze = phys.Protocol(25.0, box_strain={"xx": -0.02}, free=["yy"], targets=["yy"])
    >>> push = phys.Protocol(forces={phys.Node(12, "y"): -0.05}, targets=[phys.Node(7, "x")])

    Box components are named "xx", "xy" and so on; those not mentioned are held at zero. Each drive
    is an amplitude that multiplies `waveform`, a function of the time τ, or its own `Waveform`.
    A leading axis on the duration or on any amplitude makes a batch. Amplitudes may be tensors that
    require gradients.

    Args:
        duration: How long the run lasts.
        box_strain: Imposed strains by component. {"xy": e} sets ε_xy = ε_yx = e.
        box_stress: Imposed stresses by component, positive in tension.
        simple_shear: γ of F = I + γ x̂ŷ, which slides the box along x and leaves its height alone.
        free: Components at zero stress.
        sources: [sources, 2], pairs of nodes whose strain is imposed. In a flow network the strain
            of the pair (i, j) is the potential of j less that of i.
        source_strain: One for all, or [sources].
        imposed: Displacements or potentials, by `Node`. A key may also be a tuple of Nodes, whose
            value is one for all, or [nodes].
        forces: Forces or currents fed in, likewise.
        targets: What is watched: Nodes, pairs of nodes, and names of free box components.
        target_force: One for all, or [targets]: a force, which pushes a pair apart, or a stress.
        waveform: A `Waveform` or a function of τ/duration. By default a linear ramp.
        steps: The number of even intervals between outputs. By default it suits the waveform.
        times: The times of the outputs themselves, from 0 to `duration`.
        rtol: The relative error in time that is allowed. Steps between the outputs are refined
            until it is met. None takes one step from each output to the next, with no estimate.
        tolerance: Of force balance, relative to the forces. By default 1e-9.
    """

    box_strain = FrozenAttribute()
    box_stress = FrozenAttribute()
    simple_shear = FrozenAttribute()
    source_strain = FrozenAttribute()
    target_force = FrozenAttribute()
    imposed = FrozenAttribute()
    forces = FrozenAttribute()

    def __init__(
        self,
        duration: Any = 1.0,
        *,
        box_strain: Mapping[str, Any] | None = None,
        box_stress: Mapping[str, Any] | None = None,
        simple_shear: Any = None,
        free: Sequence[str] = (),
        sources: Any = None,
        source_strain: Any = None,
        imposed: Mapping[Any, Any] | None = None,
        forces: Mapping[Any, Any] | None = None,
        targets: Any = None,
        target_force: Any = None,
        waveform: Callable[[Tensor], Any] | None = None,
        steps: int | None = None,
        times: Sequence[float] | None = None,
        rtol: float | None = DEFAULT_RTOL,
        tolerance: float | None = None,
    ) -> None:
        super().__init__(locals())
        given = self._arguments
        self.box_strain = _by_component(given["box_strain"], "box_strain")
        self.box_stress = _by_component(given["box_stress"], "box_stress")
        self.simple_shear = given["simple_shear"]
        self.free = _free(given["free"])
        self.sources = as_pair_sites(given["sources"], "sources")
        self.imposed = imposed_by_node = _by_node(given["imposed"], "imposed")
        self.forces = forces_by_node = _by_node(given["forces"], "forces")
        self.targets = as_sites(given["targets"], "targets")
        self.source_strain, self.target_force = given["source_strain"], given["target_force"]
        self._check_consistent(_nodes_of(imposed_by_node), _nodes_of(forces_by_node))

        for name, value in self.box_strain.items():
            self._drive(f"box_strain[{name}]", value, name, imposed=True)
        for name, value in self.box_stress.items():
            self._drive(f"box_stress[{name}]", value, name, imposed=False)
        if simple_shear is not None:
            self._drive("simple_shear", self.simple_shear, SIMPLE_SHEAR, imposed=True)
        if self.sources:
            self._drive("source_strain", self.source_strain, [*self.sources], imposed=True)
        self._drive_nodes("imposed", imposed_by_node, imposed=True)
        self._drive_nodes("forces", forces_by_node, imposed=False)
        if target_force is not None:
            self._drive("target_force", self.target_force, [*self.targets], imposed=False)
        self._watch(self.targets, self.free)

    @property
    def inputs(self) -> tuple[Site, ...]:
        """What `with_inputs` drives: the sources, or else the forces, or else the imposed nodes."""
        return self.sources or _nodes_of(self.forces) or _nodes_of(self.imposed)

    def with_inputs(self, inputs: Any) -> Self:
        if self.sources or not self.inputs:
            return self.replace(source_strain=inputs)
        return self.replace(**{"forces" if self.forces else "imposed": {self.inputs: inputs}})

    def _drive_nodes(self, argument: str, values: dict[Any, Any], imposed: bool) -> None:
        if values and all(isinstance(value, Real) for value in values.values()):
            # As one drive, hundreds of nodes cost no more than one.
            each = [x for key, x in values.items() for _ in _nodes_of([key])]
            self._drive(argument, as_finite(each, argument), [*_nodes_of(values)], imposed)
            return
        for key, value in values.items():
            if value is None:
                raise InputError(f"{argument} gives {key!r:.40} no value. Give it a number.")
            sites, label = (key, key) if isinstance(key, Node) else ([*key], f"{key[0]}, ...")
            self._drive(f"{argument}[{label}]", value, sites, imposed)

    def _check_consistent(self, imposed: tuple[Node, ...], forced: tuple[Node, ...]) -> None:
        roles = {"box_strain": self.box_strain, "box_stress": self.box_stress, "free": self.free}
        roles["simple_shear"] = () if self.simple_shear is None else ("xy",)
        for component in COMPONENTS[3]:
            if len(both := [role for role, names in roles.items() if component in names]) > 1:
                raise InputError(f"{component!r} is in both {both[0]} and {both[1]}. Keep one.")
        for site in self.targets:
            if isinstance(site, str) and site not in (*self.free, *self.box_stress):
                raise InputError(f"The target {site!r} cannot move. Add it to `free`.")
        seen = set()
        for site in (*self.sources, *self.targets):
            if (key := frozenset(site if isinstance(site, tuple) else [site])) in seen:
                raise InputError(f"{site} appears twice among sources and targets. Keep one.")
            seen.add(key)
        if clashing := set(imposed) & {*forced, *self.targets}:
            raise InputError(
                f"{clashing.pop()!r} is imposed, and also forced or a target. Keep one role."
            )
        if self.source_strain is not None and not self.sources:
            raise InputError("source_strain has nothing to act on. Give `sources`.")
        if self.target_force is not None and not self.targets:
            raise InputError("target_force has nothing to act on. Give `targets`.")

    def __repr__(self) -> str:
        shown = {**self._arguments, "sources": self.sources, "targets": self.targets}
        shown["free"] = self.free
        shown["rtol"] = None if self.rtol == DEFAULT_RTOL else repr(self.rtol)
        given = [f"{k}={v}" for k, v in shown.items() if v is not None and repr(v) != "()"]
        return f"Protocol({', '.join(given)})"


def _free(free: Any) -> tuple[str, ...]:
    if isinstance(free, Mapping):
        raise InputError(
            f"free is {free!r:.40}, but takes no values. List the components, as in ['yy'], or "
            "give their stresses in `box_stress`."
        )
    names = [free] if isinstance(free, str) else () if free is None else free
    return tuple(as_component(name, "free") for name in names)


def _by_component(values: Mapping[str, Any] | None, argument: str) -> dict[str, Any]:
    if values is None:
        return {}
    if not isinstance(values, Mapping):
        raise InputError(
            f'{argument} is {values!r:.40}. Name its components, as in {{"xx": -0.02}}.'
        )
    named = {as_component(name, argument): value for name, value in values.items()}
    if len(named) < len(values):
        raise InputError(f"{argument} names one shear twice, as ε is symmetric. Keep one of them.")
    return named


def _by_node(values: Mapping[Any, Any] | None, argument: str) -> dict[Any, Any]:
    """With a Node or a tuple of Nodes for each key."""
    if values is None:
        return {}
    if not isinstance(values, Mapping):
        raise InputError(
            f"{argument} is {values!r:.40}. Give each site a value, as in {{Node(3, 'x'): 0.1}}."
        )
    keys = [
        tuple(as_node(site, argument) for site in key)
        if isinstance(key, tuple) and key
        else as_node(key, argument)
        for key in values
    ]
    seen = set()
    for node in _nodes_of(keys):
        if node in seen:
            raise InputError(f"{argument} names {node!r} twice. Keep one.")
        seen.add(node)
    return dict(zip(keys, values.values(), strict=True))


def _nodes_of(keys: Any) -> tuple[Node, ...]:
    return tuple(node for key in keys for node in ([key] if isinstance(key, Node) else key))
