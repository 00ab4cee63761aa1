"""Protocols as tasks take them: ready made, or as arguments whose sites may be drawn at random."""

import inspect
from collections.abc import Mapping
from numbers import Integral
from typing import Any

import numpy as np

from physlearn.checks.arrays import Floats, as_finite
from physlearn.checks.scalars import as_count
from physlearn.errors import InputError
from physlearn.geometry import random_sites
from physlearn.nn import Overdamped, OverdampedProtocol, Protocol
from physlearn.nn.model import Model
from physlearn.nn.schedule import Schedule
from physlearn.training.tasks.networks import is_static


def as_protocols(given: Any, model: Model, seed: int) -> list[Any]:
    """One protocol or a list, each a `Schedule` or a mapping of the arguments of one.

    In a mapping, a whole number of `sources` or `targets` asks for that many random sites.
    """
    if not isinstance(model, Model):
        raise InputError(
            f"A protocol drives a network, and a {type(model).__name__} takes tensors. Give the "
            "network itself, or use Classification or Regression."
        )
    items = list(given) if isinstance(given, list | tuple) else [given]
    if not items or not all(isinstance(item, Schedule | Mapping) for item in items):
        raise InputError(
            f"protocol is {given!r:.60}. Give a Protocol, a mapping of its arguments, or a list."
        )
    return [x if isinstance(x, Schedule) else _placed(dict(x), model, seed) for x in items]


def _placed(arguments: dict[str, Any], model: Model, seed: int) -> Schedule:
    kind = OverdampedProtocol if isinstance(model, Overdamped) else Protocol
    known = inspect.signature(kind).parameters
    for name in arguments.keys() - known.keys():
        raise InputError(f"A protocol has no {name!r}. Choose among {', '.join(known)}.")
    if "duration" not in arguments and not is_static(model):
        raise InputError("The protocol has no `duration`. Say how long it lasts.")
    # Targets come first, so that more sources leave them where they were.
    counts = {
        name: as_count(arguments[name], name)
        for name in ("targets", "sources")
        if isinstance(arguments.get(name), Integral) and not isinstance(arguments[name], bool)
    }
    if counts:
        if kind is not Protocol or not hasattr(model, "graph"):
            raise InputError("Only a network has random sites. List the observables, as in [0, 3].")
        if model.graph is None:
            raise InputError(
                "Random sites are pairs of nearby nodes, and these edges have no positions. Give "
                "the network a Graph, or list the sites, as in [node3, node7]."
            )
        sites = random_sites(model.graph, sum(counts.values()), seed=seed)  # type: ignore[arg-type]
        arguments |= zip(counts, np.split(sites, [next(iter(counts.values()))]), strict=False)
    return kind(**arguments)


def as_switch(value: Any, name: str) -> bool:
    """`value` as True or False. Any text would count as true, even "no"."""
    if value is not None and not (isinstance(value, Integral | np.bool_) and value in (0, 1)):
        raise InputError(f"{name} is {value!r:.40}. Use true or false.")
    return bool(value)


def with_random_signs(protocols: list[Any], desired: Any, seed: int) -> tuple[list[Any], Floats]:
    """The protocols and the desired strains, with a coin tossed for the sign at each site."""

    def signed(strain: Any, sites: int, stream: int) -> Floats:
        signs = np.random.default_rng([seed, stream]).choice([-1.0, 1.0], sites)
        strain = as_finite(strain, "With random_signs, each strain")
        if strain.shape[-1:] not in ((), (1,), (sites,)):
            raise InputError(f"There are {strain.shape[-1]} strains for {sites} sites. Match them.")
        return strain * signs

    if any(getattr(protocol, "source_strain", None) is None for protocol in protocols):
        raise InputError("random_signs has nothing to flip. Give `sources` and a `source_strain`.")
    flipped = [p.with_inputs(signed(p.source_strain, len(p.sources), 0)) for p in protocols]
    return flipped, None if desired is None else signed(desired, len(protocols[0].targets), 1)  # type: ignore[return-value]
