"""Protocols made ready for one system: their loading on any grid that error control may ask for."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, NamedTuple
from weakref import WeakKeyDictionary, ref

import numpy as np
import torch

from physlearn.checks.arrays import Floats
from physlearn.checks.limits import require_within_limit
from physlearn.engines.scheme import Stages
from physlearn.errors import InputError
from physlearn.nn.marks import as_marks, resolving_drives, resolving_the_start, united
from physlearn.nn.model import Loading, Protocols
from physlearn.nn.ports import Ports, check_strains, loads_at_ports
from physlearn.nn.schedule import Pace, Schedule

if TYPE_CHECKING:
    from physlearn.nn.system import System

_LOADINGS_KEPT = 3
# Training repeats one protocol, and discretising it anew would cost a third of a cycle.
_OUTLINES: WeakKeyDictionary[Schedule, tuple[Hashable, "Outline"]] = WeakKeyDictionary()


@dataclass(eq=False)
class Outline:
    """What a system makes of one protocol.

    Attributes:
        outputs: Their phases.
        fastest: The shortest relaxation time as a phase, rounded, or else 1.
    """

    ports: Ports
    pace: Pace
    outputs: Floats
    fastest: float
    device: torch.device
    has_strains: bool
    checksum: int | None = None
    first_marks: dict[Hashable, Floats] = field(default_factory=dict)
    loadings: dict[bytes, Loading] = field(default_factory=dict)


class Plan(NamedTuple):
    """Neighbouring protocols of a list that can share a batch, or one protocol."""

    parts: list[tuple[Schedule, Outline]]
    batched: bool

    @property
    def rtol(self) -> float | None:
        return self.parts[0][0].rtol

    @property
    def size(self) -> int:
        return sum(protocol.batch_size or 1 for protocol, _ in self.parts)

    @property
    def outputs(self) -> Floats:
        """Their marks; see `marks`."""
        return np.arange(len(self.parts[0][1].outputs), dtype=float)

    def checksums(self) -> list[int]:
        """Of each protocol's drives."""
        for protocol, outline in self.parts:
            if outline.checksum is None:
                outline.checksum = protocol.checksum()
        return [outline.checksum or 0 for _, outline in self.parts]

    def first_marks(self, continued: bool, settle: bool) -> Floats:
        """Where error control starts. See `resolving_the_start` for `settle`."""
        grids = [_first_marks(*part, continued, settle) for part in self.parts]
        return grids[0] if len(grids) == 1 else united(grids)

    def loading(self, marks: Floats | None = None) -> Loading:
        """By default, on the outputs alone."""
        marks = self.outputs if marks is None else marks
        first, *others = loadings = [_loading(*part, marks) for part in self.parts]
        if not others:
            return first if first.batched == self.batched else replace(first, batched=self.batched)
        return replace(
            first,
            stages=Stages(*np.concatenate([loading.stages for loading in loadings], axis=1)),
            load=torch.cat([loading.load for loading in loadings]),
            waveform=torch.cat([loading.waveform for loading in loadings]),
            batched=True,
            fastest=min(loading.fastest for loading in loadings),
        )


def plans_of(protocols: Protocols, system: "System", shown: bool = True) -> list[Plan]:
    """For one protocol or a list, in order.

    Args:
        shown: Whether anyone reads the outputs. If not, their default times need no steps.
    """
    if isinstance(protocols, Schedule):
        return [
            Plan(
                [(protocols, _outline(protocols, system, shown))], protocols.batch_size is not None
            )
        ]
    if not isinstance(protocols, Sequence) or isinstance(protocols, str) or not protocols:
        raise InputError(f"Expected a Protocol or a list of them, not {protocols!r:.60}.")
    samples = sum(getattr(protocol, "batch_size", None) or 1 for protocol in protocols)
    require_within_limit("samples", samples, "The list of protocols")
    plans: list[Plan] = []
    last = None
    for protocol in protocols:
        outline = _outline(protocol, system, shown)
        ports, settings = outline.ports, (protocol.tolerance, protocol.rtol, len(outline.outputs))
        if (structure := (ports.sites, ports.clamped, ports.targets, settings)) != last:
            plans.append(Plan([], batched=True))
        plans[-1].parts.append((protocol, outline))
        last = structure
    return plans


def _outline(protocol: Schedule, system: "System", shown: bool) -> Outline:
    if not isinstance(protocol, Schedule):
        raise InputError(f"A model runs a Protocol, not {protocol!r:.60}.")
    pace = system.pace
    fastest = protocol.fastest_phase(pace.relaxation_time)
    inference = torch.is_inference_mode_enabled()  # whose tensors autograd would refuse later
    key = ref(system.frame), fastest, *pace[1:], system.device, system.linear, inference, shown
    last = _OUTLINES.get(protocol)
    if last is not None and last[0] == key:
        return last[1]
    ports, outputs = system.ports(protocol), protocol.output_phases(pace, shown)
    outline = Outline(ports, pace, outputs, fastest, system.device, system.has_strains)
    if protocol.is_constant:
        _OUTLINES[protocol] = key, outline
    return outline


def _first_marks(protocol: Schedule, outline: Outline, continued: bool, settle: bool) -> Floats:
    if (continued, settle) not in outline.first_marks:
        phases, fastest = outline.outputs, outline.fastest
        if protocol.rtol is not None:
            needed = np.append(protocol.corners(), protocol.trained_phases(fastest))
            phases = np.interp(as_marks(needed, phases), np.arange(len(phases)), phases)
            if protocol.has_curves:
                phases = resolving_drives(protocol.curves_at, phases, fastest, protocol.rtol)
            abrupt = continued or outline.pace.abrupt or protocol.jumps_at_start()
            if fastest < 1:
                phases = np.append(phases, resolving_the_start(phases, fastest, abrupt, settle))
        outline.first_marks[continued, settle] = as_marks(phases, outline.outputs)
    return outline.first_marks[continued, settle]


def _loading(protocol: Schedule, outline: Outline, marks: Floats) -> Loading:
    key, kept = marks.tobytes(), outline.loadings
    loading = kept.get(key)
    if loading is None:
        phases = np.interp(marks, np.arange(len(outline.outputs)), outline.outputs)
        stages, waveform, drives = protocol.discretize(phases, marks % 1 == 0, outline.device)
        if outline.has_strains:
            check_strains(drives, warn=not kept)
        ports = outline.ports
        loading = Loading(
            stages=stages,
            load=loads_at_ports(ports, drives, waveform),
            waveform=waveform,
            clamped=ports.clamped,
            targets=ports.targets,
            sites=ports.sites,
            tolerance=protocol.tolerance,
            batched=protocol.batch_size is not None,
            fastest=outline.fastest,
        )
        if len(kept) >= _LOADINGS_KEPT:
            kept.clear()
        kept[key] = loading
    return loading.copy()
