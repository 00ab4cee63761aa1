"""Everything that is well defined for a network, as plain data."""

import logging
import math
from itertools import combinations_with_replacement
from typing import Any

import torch
from torch import Tensor

from physlearn.errors import ConvergenceError, InputError
from physlearn.geometry.strain import COMPONENTS
from physlearn.measure.balance import imbalance, is_prestressed
from physlearn.measure.circuit import flow_summary
from physlearn.measure.constants import check_network, scales, spring_constants
from physlearn.measure.diagnosis import caveats, examine
from physlearn.measure.moduli import isotropic_moduli, viscosity
from physlearn.measure.relaxation import gamma_means
from physlearn.measure.response import Response
from physlearn.measure.stand_in import elements_of
from physlearn.nn.flow import FlowNetwork
from physlearn.nn.mechanical import MechanicalNetwork

_LOG = logging.getLogger(__name__)


@torch.no_grad()
def summary(net: MechanicalNetwork | FlowNetwork) -> dict[str, Any]:
    """Counts, diagnosis and moduli, ready for JSON. What is undefined or infinite is None.

    Nothing is warned of; `notes` says what is wrong and why a value is missing. A `FlowNetwork`
    has keys of its own, and `dim` 1.
    """
    results = flow_summary(net) if isinstance(net, FlowNetwork) else _in_space(net)
    kinds = [{"kind": type(each).__name__, "count": each.count} for each in net.elements]
    return results | {"elements": kinds}


def _in_space(net: MechanicalNetwork) -> dict[str, Any]:
    check_network(net)
    means = (math.inf, math.inf) if net.k is None else gamma_means(net)
    _LOG.info("1 of 3, the floppy modes")
    diagnosis, graph = examine(net), net.graph
    notes = (
        str(diagnosis).splitlines() if diagnosis.floppy_modes or diagnosis.components > 1 else []
    )
    notes += caveats(net)
    elastic = viscous = None
    if graph.box is None:
        notes.append("The network is open. Moduli, viscosities and Poisson's ratios need a box.")
    else:
        # Smaller strains come from files with few digits, and are not worth a note.
        if is_prestressed(net, strain=1e-4) and imbalance(net, elements_of(net)) > 1e-3:
            notes.append(
                "The prestress is out of balance, so the moduli are taken after the nodes have "
                "settled. To leave it out, load with prestress=False (--no-prestress)."
            )
        _LOG.info("2 of 3, the elastic tensor")
        elastic = _tensor(net, notes, viscous=False)
        if len(scales(net)[1]):
            _LOG.info("3 of 3, the viscous tensor")
            viscous = _tensor(net, notes, viscous=True)
    return {
        "nodes": graph.num_nodes,
        "bonds": graph.num_bonds,
        "dim": graph.dim,
        "coordination": graph.coordination,
        "volume": graph.volume,
        "prestressed": is_prestressed(net),
        "components": diagnosis.components,
        "floppy_modes": diagnosis.floppy_modes,
        "self_stresses": diagnosis.self_stresses,
        "floppy_nodes": diagnosis.floppy_nodes.tolist(),
        "dangling_nodes": diagnosis.dangling_nodes.tolist(),
        **_named(elastic, "bulk_modulus", "shear_modulus", "poisson_ratio"),
        "elastic_constants": None if elastic is None else _constants(elastic),
        **_named(viscous, "bulk_viscosity", "shear_viscosity", "viscous_poisson_ratio"),
        "gamma_mean": _finite(means[0]),
        "gamma_harmonic_mean": _finite(means[1]),
        "notes": list(dict.fromkeys(notes)),
    }


def _tensor(net: MechanicalNetwork, notes: list[str], *, viscous: bool) -> Tensor | None:
    """The elastic or viscous tensor, with what is wrong with it added to `notes`."""
    # Catching the public functions' warnings would change the filters of every thread.
    try:
        response = Response(net, relaxed=viscous, friction=viscous)
        if viscous:
            tensor = viscosity(net, response)
        else:
            tensor = response.tensors(spring_constants(net)[None])[0]
    except (ConvergenceError, InputError) as error:
        notes.append(f"No {'viscous' if viscous else 'elastic'} tensor: {error}")
        return None
    notes.extend(response.notes())
    return tensor


def _named(tensor: Tensor | None, *names: str) -> dict[str, float | None]:
    if tensor is None:
        return dict.fromkeys(names)
    return {n: _finite(x.item()) for n, x in zip(names, isotropic_moduli(tensor), strict=True)}


def _constants(tensor: Tensor) -> dict[str, float]:
    names = map("".join, combinations_with_replacement(COMPONENTS[len(tensor)], 2))
    return {name: tensor[tuple(map("xyz".index, name))].item() for name in names}


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None
