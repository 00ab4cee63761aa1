"""Each field of a `Trajectory`, from a run. All have the batch axis."""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from physlearn.nn.jumps import warn_of_impulse_at_output
from physlearn.nn.run import SystemRun

Fields = dict[str, Callable[[SystemRun], Tensor]]
TOTALS = ("creep", "dissipated")  # the fields that have no axis of time


def _box_strain(run: SystemRun) -> Tensor:
    basis = run.response.new_tensor(run.layout.basis)
    return torch.tensordot(run.stages.at_outputs(run.response)[..., : len(basis)], basis, dims=1)


def _stress(run: SystemRun) -> Tensor:
    # The components are orthogonal, and a shear's force is that on two entries of ε.
    basis = run.layout.basis
    dual = run.response.new_tensor(basis / np.square(basis).sum(axis=(1, 2), keepdims=True))
    return torch.tensordot(_box_forces(run), dual, dims=1) / (run.system.frame.volume or 1.0)


def _box_forces(run: SystemRun) -> Tensor:
    """A source's force is part of them, but not its impulse; see `_holding_forces`."""
    layout, gauges = run.layout, run.history.gauge_tension
    forces = run.internal_forces(run.stages.outputs)[..., layout.mobile.size :]
    resisted = run.resisted()[: layout.num_gauges] & layout.clamped[layout.gauge_ports]
    if resisted.any():
        warn_of_impulse_at_output(run)
    if run.before is not None or not resisted.any():
        return forces
    just_after = torch.where(gauges.new_tensor(resisted) > 0, gauges[:, 1:2], gauges[:, :1])
    first = run.internal_forces([0], just_after)[..., layout.mobile.size :]
    held = forces.new_tensor(layout.clamped[: len(layout.basis)]) > 0
    return torch.cat([torch.where(held, first, forces[:, :1]), forces[:, 1:]], dim=1)


def _displacement(run: SystemRun) -> Tensor:
    displacement = run.stages.at_outputs(run.history.displacement)
    if run.layout.supports.floating:  # Undo the engines' arbitrary choice of a node to pin.
        return displacement - displacement.mean(dim=-2, keepdim=True)
    return displacement.clone()


def _positions(run: SystemRun) -> Tensor:
    undeformed = run.response.new_tensor(run.system.frame.positions)
    if run.system.shift is not None:
        undeformed = undeformed + run.system.shift
    return undeformed + undeformed @ _box_strain(run).mT + _displacement(run)


def _rest_length(run: SystemRun) -> Tensor:
    return (
        run.system.bond_lengths()
        + run.bonds.material.slack
        + run.stages.at_outputs(run.bonds.flow())
    )


def _holding_forces(run: SystemRun, on_nodes: bool) -> Tensor:
    """What imposes each clamped gauge, or each clamped coordinate."""
    layout, gauges = run.layout, run.layout.num_gauges
    resisted = run.resisted()[gauges:] if on_nodes else run.resisted()[:gauges]
    chosen = np.flatnonzero(layout.clamped[layout.node_ports]) if on_nodes else layout.sources
    if resisted[chosen].any():
        warn_of_impulse_at_output(run)
    # Where drag resists a drive, τ = 0 may hold an impulse, and takes the next stage's force.
    from_next = run.before is None and resisted[chosen].any()
    stages: slice | list[int] = slice(None) if from_next else run.stages.outputs
    forces = -run.history.gauge_tension[:, stages]
    if on_nodes and len(chosen):
        forces = run.internal_forces(stages)[..., layout.coordinates.tolist()]
    forces = forces[..., chosen.tolist()]
    if not from_next:
        return forces
    first = torch.where(forces.new_tensor(resisted[chosen]) > 0, forces[:, 1:2], forces[:, :1])
    return torch.cat([first, run.stages.at_outputs(forces)[:, 1:]], dim=1)


def _imposed_force(run: SystemRun) -> Tensor:
    return _holding_forces(run, on_nodes=run.layout.num_gauges == run.layout.num_pairs)


def _source_strain(run: SystemRun) -> Tensor:
    return run.stages.at_outputs(run.response)[..., run.layout.gauge_ports][
        ..., run.layout.sources.tolist()
    ]


def _energy(run: SystemRun) -> Tensor:
    parts = [run.terms_of(equations).energy for equations in run.system.physics.elements]
    return run.stages.at_outputs(torch.cat([run.bonds.energy(), *parts], dim=-1)).sum(-1)


def _dissipated(run: SystemRun) -> Tensor:
    bonds, lost = run.bonds, run.stages.integrate_square(run.history.tension)
    lost = (lost * bonds.material.mobility).sum(-1)
    for equations in run.system.physics.elements:
        if equations.dissipates:
            dissipation = run.without_impulses(run.terms_of(equations).dissipation)
            lost = lost + 2 * run.stages.integrate(dissipation).sum(-1)
    return lost


def _output(run: SystemRun) -> Tensor:
    return run.stages.at_outputs(run.response)[..., run.loading.targets]


OF_ANY_MODEL: Fields = {
    "time": lambda run: run.response.new_tensor(run.stages.grid),
    "output": _output,
    "imposed_force": _imposed_force,
    "energy": _energy,
    "dissipated": _dissipated,
}
OF_SOURCES: Fields = {
    "source_strain": _source_strain,
    "source_force": lambda run: _holding_forces(run, on_nodes=False),
}
IN_SPACE: Fields = {
    "box_strain": _box_strain,
    "stress": _stress,
    "positions": _positions,
    "displacement": _displacement,
    "target_strain": _output,
}
OF_SPRINGS: Fields = {
    "tension": lambda run: run.stages.at_outputs(run.bonds.tension()),
    "rest_length": _rest_length,
    "creep_rate": lambda run: run.stages.at_outputs(run.bonds.creep_rate()),
    "creep": lambda run: 2 * run.bonds.local_signal("gamma", run.stages),
}
OF_POTENTIALS: Fields = {"potential": lambda run: _displacement(run)[..., 0]}
OF_CONDUCTANCES: Fields = {"current": lambda run: -run.stages.at_outputs(run.history.tension)}
