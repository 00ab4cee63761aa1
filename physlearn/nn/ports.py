"""Turns a protocol into the load at each port of one system."""

from typing import NamedTuple

import numpy as np
from torch import Tensor

from physlearn.engines.layout import Sites
from physlearn.errors import InputError, warn_user
from physlearn.geometry.strain import COMPONENTS
from physlearn.geometry.wiring import Frame
from physlearn.nn.schedule import Driven, Schedule
from physlearn.nn.sites import SIMPLE_SHEAR, Node, Observable, Site

_DOUBTFUL_STRAIN = 0.5  # One this large is more often a percentage than meant.


class Ports(NamedTuple):
    sites: Sites
    of_site: dict[Site, int]  # the port of each site, and of each box component
    levers: list[float]  # for each port, the work of a unit force or stress in a unit reading
    clamped: tuple[bool, ...]
    targets: tuple[int, ...]

    @classmethod
    def of(
        cls, protocol: Schedule, sites: Sites, order: list[Site], levers: list[float]
    ) -> "Ports":
        """`order` has the site of each port."""
        # A box component that the protocol does not mention is held at zero.
        loose = set(protocol.sites) - protocol.imposed_sites
        of_site = {site: port for port, site in enumerate(order)}
        targets = tuple(of_site[site] for site in protocol.watched)
        return cls(sites, of_site, levers, tuple(site not in loose for site in order), targets)


def network_ports(protocol: Schedule, frame: Frame) -> Ports:
    """The box components, then the pairs and then the nodes, the imposed ones first."""
    sites = protocol.sites
    components: list[Site] = list(COMPONENTS[frame.dim])
    box = [(frame.volume or 1.0) * len(set(name)) for name in COMPONENTS[frame.dim]]
    spin = SIMPLE_SHEAR in sites
    if spin:  # See `strain_basis`. They are clamped, and need no levers.
        components += [
            *(f"spin {name}" for name in COMPONENTS[frame.dim][frame.dim : -1]),
            SIMPLE_SHEAR,
        ]
        box += [0.0] * (len(components) - len(box))
    pairs = tuple(site for site in sites if isinstance(site, tuple))
    on_nodes = {s: _coordinate(s, frame) for s in sites if isinstance(s, Node | Observable)}
    _check_box([site for site in sites if isinstance(site, str)], frame)
    _check_held(protocol, frame, on_nodes)
    lengths = []
    for name, imposed in ("sources", True), ("targets", False):
        chosen = [pair for pair in pairs if (pair in protocol.imposed_sites) == imposed]
        if chosen:
            lengths += np.linalg.norm(frame.span(np.array(chosen), name)[1], axis=1).tolist()
    where = Sites(pairs=pairs, coordinates=tuple(on_nodes.values()), spin=spin)
    levers = box + lengths + [1.0] * len(on_nodes)
    return Ports.of(protocol, where, [*components, *pairs, *on_nodes], levers)


def observable_ports(protocol: Schedule) -> Ports:
    """Of a model that has only observables, the imposed ones first."""
    indices = []
    for site in protocol.sites:
        if not (isinstance(site, Observable) or (isinstance(site, Node) and site.axis is None)):
            raise InputError(
                f"This model has no site {site!r}. Name its observables by number, as Node(3)."
            )
        indices.append(site.index)
    where = Sites(observables=tuple(indices))
    return Ports.of(protocol, where, list(protocol.sites), [1.0] * len(indices))


def loads_at_ports(ports: Ports, drives: dict[str, Driven], waveform: Tensor) -> Tensor:
    """[batch, stages, ports]."""
    load = waveform.new_zeros(*waveform.shape, len(ports.levers))
    for values, sites, imposed in drives.values():
        places = [ports.of_site[site] for site in sites]
        if sites == (SIMPLE_SHEAR,):  # x̂ŷ is half a shear and half a spin.
            places, values = [ports.of_site["xy"], *places], values / 2
        if not imposed:
            values = values * load.new_tensor([ports.levers[place] for place in places])
        load[..., places] += values
    return load


def check_strains(drives: dict[str, Driven], warn: bool) -> None:
    """Refuse an imposed strain that leaves no length. If `warn`, doubt a very large one."""
    for name, (values, sites, imposed) in drives.items():
        if imposed and isinstance(sites[0], str | tuple):
            _check_strain(name, values.detach(), warn)


def _coordinate(site: Node | Observable, frame: Frame) -> int:
    if isinstance(site, Observable):
        if site.index >= frame.positions.size:
            raise InputError(
                f"The protocol names observable {site.index}, but the model has "
                f"{frame.positions.size}. Number them from 0."
            )
        return site.index
    if site.index >= frame.num_nodes:
        raise InputError(
            f"{site!r} does not exist. Number the {frame.num_nodes} nodes from 0 to "
            f"{frame.num_nodes - 1}."
        )
    if frame.dim == 1:
        if site.axis is not None:
            raise InputError(f"A potential has no axis. Write Node({site.index}), not {site!r}.")
        return site.index
    axes = tuple("xyz"[: frame.dim])
    if site.axis not in axes:
        raise InputError(
            f"{site!r} is no coordinate of a {frame.dim}D network. Give one of the axes "
            f"{', '.join(axes)}, as in Node({site.index}, 'x')."
        )
    return site.index * frame.dim + axes.index(site.axis)


def _check_box(components: list[str], frame: Frame) -> None:
    for component in components:
        if frame.dim == 1:
            raise InputError(f"A flow network has no box, and no {component!r}. Drive its Nodes.")
        if component not in (*COMPONENTS[frame.dim], SIMPLE_SHEAR):
            raise InputError(f"A 2D network has no {component!r}. Use xx, yy or xy.")
        if frame.box is None and not len(frame.held):
            raise InputError(
                f"The box component {component!r} cannot act on an open graph without held "
                "nodes. Give the Graph a `box` or `held` nodes, or drive it by `sources`."
            )


def _check_held(protocol: Schedule, frame: Frame, on_nodes: dict[Node | Observable, int]) -> None:
    held = set(frame.held.tolist())
    box_moves = any(isinstance(x, str) and x not in protocol.imposed_sites for x in protocol.sites)
    for site in protocol.imposed_sites if not box_moves else ():
        if isinstance(site, tuple) and held.issuperset(site):
            raise InputError(
                f"Both nodes of the source {site} are held. Release one, or use `box_strain`."
            )
    for site in protocol.forced_sites:
        if isinstance(site, Node | Observable) and on_nodes[site] // frame.dim in held:
            warn_user(
                f"Node {on_nodes[site] // frame.dim} is held, so the force on it does nothing. "
                "Release it, or push another."
            )


def _check_strain(name: str, strains: Tensor, warn: bool) -> None:
    least, most = (end.item() for end in strains.aminmax())
    is_stretch = name in ("source_strain", *(f"box_strain[{a}{a}]" for a in "xyz"))
    if is_stretch and least <= -1:
        raise InputError(
            f"{name} reaches {least:g}, which leaves no length. Keep it above -1: "
            "a compression of 2% is -0.02."
        )
    peak = max(least, most, key=abs)
    # A simple shear is twice its ε_xy.
    if warn and abs(peak) >= _DOUBTFUL_STRAIN * (2 if name == "simple_shear" else 1):
        warn_user(
            f"{name} reaches {peak:.3g}, a strain of {peak:.0%}. Strains are fractions: "
            f"if {peak:.3g}% is meant, give {peak / 100:.3g}."
        )
