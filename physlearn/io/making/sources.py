"""A protocol's drives as the values of SPICE sources."""

from typing import NamedTuple

import numpy as np
import torch

from physlearn.checks.arrays import Floats
from physlearn.errors import warn_user
from physlearn.nn import Oscillation
from physlearn.nn.schedule import Schedule
from physlearn.nn.sites import Site
from physlearn.nn.waveforms import general_grid, merged

_CHORD_ERROR = 1e-7  # of a drive's greatest value, between a curve and the lines that stand for it
_FIRST_CHORDS, _MOST_CHORDS = 250, 50_000
_SHORTEST_CHORD = 1e-7  # of the duration. A jump is drawn this steep.
_PAIRS_IN_A_LINE = 3


class Source(NamedTuple):
    site: Site
    imposed: bool  # a voltage, and otherwise a current fed in
    values: Floats  # at each of the phases


def number(value: float) -> str:
    """Twelve figures show 4700 as that, whatever the rounding on the way to it."""
    return f"{value + 0.0:.12g}"


def sources_at(protocol: Schedule, phases: Floats) -> list[Source]:
    """Of a protocol that is no batch. The `phases` rise from 0 to 1."""
    with torch.no_grad():
        stages, _, drives = protocol.discretize(phases, 1.0, torch.device("cpu"))
    return [
        Source(site, drive.imposed, values.numpy(force=True))
        for drive in drives.values()
        for site, values in zip(drive.sites, stages.at_outputs(drive.values)[0].T, strict=True)
    ]


def fine_phases(protocol: Schedule, outputs: Floats) -> Floats:
    """Phases between which every drive is straight, or nearly. They include the `outputs`."""
    phases = merged([outputs, protocol.corners()])
    if not protocol.has_curves:
        return phases
    phases = merged([phases, general_grid(_FIRST_CHORDS)])
    while True:
        halved = np.sort(np.concatenate([phases, (phases[:-1] + phases[1:]) / 2]))
        errors = np.zeros(len(phases) - 1)
        for _, _, values in sources_at(protocol, halved):
            if values.any() and not _as_sine(protocol, halved, values):
                sag = values[1::2] - (values[:-1:2] + values[2::2]) / 2
                errors = np.maximum(errors, np.abs(sag) / np.abs(values).max())
        bent = (errors > _CHORD_ERROR) & (np.diff(phases) > _SHORTEST_CHORD)
        if not bent.any():
            return phases
        if len(phases) + bent.sum() > _MOST_CHORDS:
            warn_user(
                f"The netlist follows a curved drive with {len(phases)} points, and only to "
                f"{errors[bent].max():.0e} of its height. For less error, export a shorter run."
            )
            return phases
        phases = np.sort(np.concatenate([phases, halved[1::2][bent]]))


def in_time(protocol: Schedule, phases: Floats, values: Floats, seconds: float) -> str:
    """A source that has `values` at `phases`, in a run that lasts `seconds`."""
    if (values == values[0]).all():
        return f"DC {number(values[0])}"
    if sine := _as_sine(protocol, phases, values):
        amplitude, periods = sine
        return f"SIN(0 {number(amplitude)} {number(periods / seconds)})"
    # A point on the line through its neighbours adds nothing.
    slopes = np.diff(values) / np.diff(phases)
    kinked = ~np.isclose(slopes[1:], slopes[:-1], rtol=1e-11, atol=0)
    points = np.column_stack([seconds * phases, values])[np.r_[True, kinked, True]]
    pairs = [f"{number(time)} {number(value)}" for time, value in points]
    lines = (pairs[i : i + _PAIRS_IN_A_LINE] for i in range(0, len(pairs), _PAIRS_IN_A_LINE))
    return "PWL(" + "\n+ ".join("  ".join(line) for line in lines) + ")"


def _as_sine(protocol: Schedule, phases: Floats, values: Floats) -> tuple[float, float] | None:
    """The amplitude and the periods of a drive that follows the protocol's `Oscillation`."""
    if type(waveform := protocol.waveform) is not Oscillation:
        return None
    sine = waveform(torch.from_numpy(phases)).numpy()
    amplitude = float(values @ sine / (sine @ sine))
    fits = np.abs(values - amplitude * sine).max() <= 1e-12 * abs(amplitude)
    return (amplitude, waveform.periods) if fits else None
