"""A few numbers for each step of a run, by which error control judges it."""

from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from physlearn.checks.arrays import Floats
from physlearn.engines.monitor import FACTORIZATIONS, LOOSE, RELIEF, UNSTABLE, Monitor
from physlearn.engines.scheme import at_steps
from physlearn.nn.concavity import passes_concave_part
from physlearn.nn.model import DEFAULT_TOLERANCE
from physlearn.nn.run import SystemRun
from physlearn.nn.signal_errors import signal_errors

HARD_STAGE = 3  # factorisations
# A field that is zero by symmetry is only rounding. So its size counts as at least this much of
# what the motion would give it if nothing cancelled.
_LEAST_OF_MOTION, _LEAST_TENSION = 1e-3, 1e-7
_CLEAR_OF_NOISE = 1e4  # times the tolerance of the solves
_TAUT = 100.0  # A taut bond is this far above that, and a slack one this far below.
SHARE_OF_FLOPPY_MODE = 0.2  # that the ridge has of a response


class Survey(NamedTuple):
    """A *field* is the tensions, the displacements, the targets or the free strains of the box.

    Sizes are 2-norms over a field. Arrays are on the host, and end with the axes [batch, steps].
    """

    size: Floats  # [fields, batch, steps + 1], at τ = 0 and at each step's end
    least: Floats  # the same shape: what a size is worth at the least
    error: Floats  # [fields], at the step's end
    local: Floats  # [fields], the part of it that the step itself made
    change: Floats  # [4], over the step; see `_unevenness`. Zero if nothing was troubled.
    bend: Floats  # [4], how far the inner stage is from the line between the ends
    troubled: np.ndarray  # whether Newton's method met an instability, or had a hard time
    unstable: np.ndarray  # [batch, steps + 1], whether a check found the solution unstable
    loose: np.ndarray  # whether a floppy mode was found to move a target or a free side of the box
    jolted: np.ndarray  # whether the load itself jumps
    slackens: np.ndarray  # whether a bond that was taut loses all its tension, in a troubled step
    signal_local: Floats  # [signals], the step's part in the norm of `signal_error`
    signal: Tensor  # [signals, batch, any]: ∫ creep rate², ∫ stretch², and ∫ drag · velocity²
    signal_error: Tensor  # likewise
    signal_least: Tensor  # [signals, batch, 1], what the norm of a signal is worth at the least

    def of_creep(self) -> "Survey":
        """Without the other signals."""
        names = [name for name in self._fields if name.startswith("signal")]
        return self._replace(**{name: getattr(self, name)[:1] for name in names})

    @classmethod
    def joined(cls, parts: list["Survey"]) -> "Survey":
        """Of consecutive stretches of one run, each of which starts where the last ended."""
        if len(parts) == 1:
            return parts[0]
        fields: list[Any] = []
        for name, (first, *later) in zip(cls._fields, zip(*parts, strict=True), strict=True):
            if isinstance(first, Tensor):
                fields.append(torch.stack([first, *later]).sum(0))
            else:
                repeated = name in ("size", "least", "unstable")
                fields.append(np.concatenate([first, *(x[..., repeated:] for x in later)], axis=-1))
        return cls(*fields)


DISPLACEMENT = 1  # its place among the fields


@torch.no_grad()
def survey(
    run: SystemRun, monitor: Monitor, integrals: bool = False, plastic: bool = False
) -> Survey:
    """`monitor` has the same stages as `run`.

    Args:
        integrals: Whether the signals count even if nothing flows, and every stage is exact.
        plastic: Whether ∫ tension is one of them.
    """
    trouble = monitor.trouble
    hard = (trouble[..., RELIEF] > 0) | (trouble[..., FACTORIZATIONS] >= HARD_STAGE)
    troubled, unstable = hard[:, 1::2] | hard[:, 2::2], trouble[:, ::2, UNSTABLE] > 0
    if run.layout.dim == 1 and run.system.is_static:
        troubled |= passes_concave_part(run, at_steps(run.motion))
    loose = trouble[:, 2::2, LOOSE] > SHARE_OF_FLOPPY_MODE
    flows, (batch, steps) = monitor.flow_error.shape[1] > 0, troubled.shape
    size, least = np.zeros((2, 4, batch, steps + 1))
    error, local, change, bend = np.zeros((4, 4, batch, steps))
    jolted = slackens = np.zeros_like(troubled)
    nothing = run.response.new_zeros(1, batch, 1)
    signals = np.zeros((1, batch, steps)), nothing, nothing, nothing
    if flows or integrals or troubled.any():
        fields = _fields(run)
        size = _norms([at_steps(field) for field in fields])
        least = _least_sizes(run, size[0])
    if troubled.any() or run.system.physics.dissipates:
        jolted = _jolts(run)
    if flows:
        errors = _errors(run, monitor)
        error = _norms([field[:, 2::2] for field in errors])
        # What came before has reached the inner stage, and the step's own error has not.
        local = _norms([x[:, 2::2] - x[:, 1::2].lerp(x[:, :-1:2], 0.5) for x in errors])
    if flows or integrals:
        signals = signal_errors(run, monitor, least, jolted, plastic)
    if troubled.any():
        # A snap changes forces. Positions alone also change where floppy modes leave them free.
        only_bonds = run.layout.num_bonds and all(x.built_in for x in run.system.physics.elements)
        telling = fields[: 1 if only_bonds else DISPLACEMENT + 1]
        for field, values in enumerate(telling):
            rows, peak = slice(2 * field, 2 * field + 2), np.maximum(size, least)[field].max(axis=1)
            change[rows], bend[rows] = _unevenness(run, values, peak + 1e-300)
        slackens = troubled & ~jolted & _slackens(run, at_steps(fields[0]))
    by_step = error, local, change, bend, troubled, unstable, loose, jolted, slackens
    return Survey(size, least, *by_step, *signals)


def _slackens(run: SystemRun, tension: Tensor) -> np.ndarray:
    """Only a floppy mode lets a taut bond come to no tension at all, and stay there."""
    size = tension.abs()
    peak = tension.norm(dim=2).amax(dim=1)[:, None, None]
    noise = _CLEAR_OF_NOISE * (run.loading.tolerance or DEFAULT_TOLERANCE) * peak
    slack, was_taut = size < noise / _TAUT, size.cummax(dim=1).values > noise * _TAUT
    stays = torch.cat([slack[:, 2:], slack[:, -1:]], dim=1)
    return (was_taut[:, :-1] & ~slack[:, :-1] & slack[:, 1:] & stays).any(dim=2).cpu().numpy()


def _unevenness(run: SystemRun, values: Tensor, peak: Floats) -> list[Floats]:
    """The change and the bend over each step, [2, batch, steps], of the whole and of any entry.

    Each entry is taken over its own peak, or else a weak part could snap unseen beside strong ones.
    """
    values = values if values.shape[2] else values.sum(dim=2, keepdim=True)
    whole = values.new_tensor(peak[:, None])
    noise = _CLEAR_OF_NOISE * (run.loading.tolerance or DEFAULT_TOLERANCE) * whole[..., None]
    own = values.abs().amax(dim=1, keepdim=True) + noise
    return [
        torch.stack([x.norm(dim=2) / whole, (x.abs() / own).amax(dim=2)]).cpu().numpy()
        for x in (at_steps(values).diff(dim=1), _off_line(run, values))
    ]


def _off_line(run: SystemRun, values: Tensor) -> Tensor:
    """How far each inner stage is from the line between its step's ends."""
    ends = run.stages.step_ends
    share = values.new_tensor((run.stages.time[:, 1::2] - ends[:, :-1]) / np.diff(ends))
    return values[:, 1::2] - values[:, :-1:2].lerp(values[:, 2::2], share[..., None])


def _jolts(run: SystemRun) -> np.ndarray:
    """The load's jumps. By now each has a step of its own, in which nothing can flow."""
    load, ends = run.loading.load, run.stages.step_ends
    short = np.diff(ends) <= 0.03 * run.loading.fastest * ends[:, -1:]
    if not short.any():
        return short
    moved = at_steps(load).diff(dim=1).abs()
    jumps = (_off_line(run, load).abs() > 0.25 * moved) & (moved > 1e-6 * load.abs().amax(1, True))
    return short & jumps.any(dim=2).cpu().numpy()


def _fields(run: SystemRun) -> list[Tensor]:
    bonds = run.bonds.tension() if "k_parallel" in run.system.bond_names else run.history.tension
    return _chosen(run, bonds, run.history.displacement, run.response)


def _errors(run: SystemRun, monitor: Monitor) -> list[Tensor]:
    error, material = monitor.error, run.bonds.material
    bonds = error.tension
    if "k_parallel" in run.system.bond_names:
        bonds = bonds + material.parallel * (bonds * material.compliance + monitor.flow_error)
    return _chosen(run, bonds, error.displacement, run.change_in_readings(error))


def _chosen(run: SystemRun, bonds: Tensor, moved: Tensor, readings: Tensor) -> list[Tensor]:
    if run.layout.supports.floating:
        moved = moved - moved.mean(dim=2, keepdim=True)
    free = run.layout.free_components.tolist()
    return [bonds, moved.flatten(2), readings[..., run.loading.targets], readings[..., free]]


def _norms(fields: list[Tensor]) -> Floats:
    return np.stack([torch.linalg.vector_norm(field, dim=2).cpu().numpy() for field in fields])


def _least_sizes(run: SystemRun, tension: Floats) -> Floats:
    layout, (compliance, mobility, _, _) = run.layout, run.bonds.material
    start = run.start.settled_motion[:, None]
    motion = (run.motion[:, ::2] - start).abs_() + _LEAST_OF_MOTION * start.abs()
    displacement, strain = _norms(list(motion.tensor_split([layout.mobile.size], dim=2)))
    moved = displacement / layout.num_nodes**0.5 + strain * layout.reach  # of one node
    if layout.num_bonds:  # A prestress may relax where symmetry holds every node still.
        moved += _LEAST_OF_MOTION * tension / compliance.reciprocal().norm().item()
    # The softest that a bond can act over the run.
    duration = run.stages.time[:, -1].max()
    stiffness = torch.linalg.vector_norm((compliance + duration * mobility).reciprocal()).item()
    levers = layout.num_nodes**0.5, min(1.0, 1 / layout.reach), 1 / layout.reach
    factors = np.array([_LEAST_TENSION * stiffness, *(_LEAST_OF_MOTION * x for x in levers)])
    return factors[:, None, None] * moved
