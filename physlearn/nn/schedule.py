"""A protocol as models read it: drives at sites, with a duration, a waveform and a time grid."""

import math
import zlib
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
import torch
from torch import Tensor

from physlearn.checks.arrays import Floats, as_finite
from physlearn.checks.gradients import as_amplitude, carries_gradient, require_constant
from physlearn.checks.limits import require_within_limit
from physlearn.checks.scalars import as_count, as_positive
from physlearn.engines.scheme import Stages
from physlearn.errors import InputError, warn_user
from physlearn.nn.frozen import FrozenAttribute, WriteOnce, frozen
from physlearn.nn.marks import SCAN
from physlearn.nn.sites import Site
from physlearn.nn.waveforms import (
    BUILT_IN,
    STRAIGHT,
    Ramp,
    Samples,
    Step,
    Waveform,
    as_grid,
    general_grid,
    graded,
    is_fixed,
    length,
    merged,
)

DEFAULT_RTOL = 1e-2
_RTOL_RANGE = 1e-8, 0.5
_FEWEST_STEPS = 5  # They give the signals of a mild ramp to 1%.

# A protocol may be made without these, as a pattern for `with_inputs`, but cannot then be run.
_MISSING = {
    "source_strain": "The sources have no strain. Give `source_strain`, or 0 to hold them.",
    "source_value": "The sources have no value. Give `source_value`, or 0 to hold them.",
    "force": "The forced observables have no force. Give `force`.",
}


class Pace(NamedTuple):
    """What the default time grid needs to know of a model."""

    relaxation_time: float  # its shortest, or a bound below it
    abrupt: bool  # whether it starts out of equilibrium even without a load
    static: bool  # whether it has no memory at all
    flows: bool  # whether anything in it can, so that its steps make an error


class _Drive(NamedTuple):
    """A function of time, or amplitudes that broadcast to `shape`, [batch or 1, sites]."""

    value: Any  # None if it has yet to be given
    shape: tuple[int, int]
    sites: tuple[Site, ...]
    imposed: bool  # Otherwise it is the force at the sites.
    fixed: bool = False  # whether it is the same at every run


class Driven(NamedTuple):
    """A drive at every stage."""

    values: Tensor  # [batch, stages, sites]
    sites: tuple[Site, ...]
    imposed: bool


class Schedule(WriteOnce):
    """The base of `Protocol`. A subclass calls `_drive` for each drive, and then `_watch`.

    Attributes:
        sites: All that have a role: the imposed ones, and then the others.
        watched: The targets.
    """

    duration = FrozenAttribute()

    def __init__(self, arguments: dict[str, Any]) -> None:
        """`arguments` are the subclass's own, as its constructor's `locals()`."""
        given = {name: x for name, x in arguments.items() if name not in ("self", "__class__")}
        _require_within_limits(given)
        self._arguments = {name: frozen(value) for name, value in given.items()}
        duration, waveform, steps, times, tolerance = map(
            self._arguments.get, ("duration", "waveform", "steps", "times", "tolerance")
        )
        self._batch_size: int | None = None
        self._drives: dict[str, _Drive] = {}
        self._durations = self._checked_durations(duration)
        self.duration = self._durations if self.batch_size else float(self._durations[0])
        self._longest = float(self._durations.max())
        if waveform is not None and (not callable(waveform) or isinstance(waveform, type)):
            raise InputError(
                f"waveform is {waveform!r:.60}. Give a function of τ/duration, or one of Ramp(), "
                "Step(), RampAndHold(), Oscillation() and Samples(values); in a config, "
                "{class_path: Step}."
            )
        self.waveform = Ramp() if waveform is None else waveform
        self.tolerance = None if tolerance is None else as_positive(tolerance, "tolerance")
        if self.tolerance is not None and self.tolerance > 0.01:
            raise InputError(f"tolerance is {tolerance}, too loose to trust. Use 0.01 or less.")
        self.rtol = as_rtol(self._arguments.get("rtol"))
        if times is not None and (steps is not None or self.batch_size):
            raise InputError("`times` fixes the grid. Give one duration with it, and no `steps`.")
        self.steps = None if steps is None else as_count(steps, "steps")
        require_within_limit("steps", self.steps or 0, "steps")
        self._phases = None if self.steps is None else general_grid(self.steps)
        if times is not None:
            self._phases = as_grid(times, self._durations[0], "times")

    @property
    def batch_size(self) -> int | None:
        """The length of the leading axis of results. None if they have none."""
        return self._batch_size

    def replace(self, **changes: Any) -> Self:
        """A copy with some arguments changed."""
        return type(self)(**{**self._arguments, **changes})

    def with_inputs(self, inputs: Any) -> Self:
        """The same protocol with other amplitudes at its sources: [sources] or [batch, sources]."""
        raise NotImplementedError

    def discretize(
        self, phases: Floats, shown: Any, device: torch.device
    ) -> tuple[Stages, Tensor, dict[str, Driven]]:
        """The stages, the waveform [batch, stages] and each drive by its name.

        Args:
            phases: Of the steps' ends. Those that are `shown` are the outputs.
        """
        stages = Stages.on(phases * self._each_duration()[:, None], shown)
        phase = torch.from_numpy(stages.time[0] / stages.time[0, -1])
        shape = sample(self.waveform, phase, 1, "waveform").to(device)
        shape = shape.expand(len(stages.time), -1, 1)
        drives = {}
        for name, (value, size, sites, imposed, _) in self._drives.items():
            if callable(value):
                values = sample_each(value, stages.time, size[1], name).to(device)
            else:
                amplitude = as_amplitude(value, name).to(device, torch.float64)
                values = shape * amplitude.reshape(size[0], 1, -1).expand(-1, -1, size[1])
            drives[name] = Driven(values, sites, imposed)
        return stages, shape[..., 0], drives

    def fastest_phase(self, relaxation_time: float) -> float:
        """`relaxation_time` over the duration, rounded so that the grid seldom changes with it."""
        phase = min(relaxation_time / self._longest, 1.0)
        # The offset keeps round numbers away from the thresholds, for finite differences' sake.
        return 2.0 ** math.floor(math.log2(phase) + 0.3)

    @property
    def is_constant(self) -> bool:
        """Whether every drive is fixed for good: none is a user's function or is being trained."""
        return is_fixed(self.waveform) and all(drive.fixed for drive in self._drives.values())

    def _is_fixed(self, name: str) -> bool:
        # An argument such as `times` has no attribute, so setting one would change nothing.
        return super()._is_fixed(name) or (name == "times" and name in self._arguments)

    def _watch(self, targets: Sequence[Site], free: Sequence[Site] = ()) -> None:
        """Register the targets, and the sites that are left free with no force."""
        drives = self._drives.values()
        imposed = [site for drive in drives if drive.imposed for site in drive.sites]
        forced = [site for drive in drives if not drive.imposed for site in drive.sites]
        self.imposed_sites, self.forced_sites = frozenset(imposed), frozenset(forced)
        self.sites = tuple(dict.fromkeys((*imposed, *targets, *forced, *free)))
        self.watched = tuple(targets)
        all_functions = self._drives and all(callable(x.value) for x in self._drives.values())
        if all_functions and self._arguments.get("waveform") is not None:
            warn_user(
                f"waveform does not act on {', '.join(self._drives)}: it multiplies amplitudes, "
                "not drives that are functions. Leave it out, or give an amplitude."
            )

    def _each_duration(self) -> Floats:
        return np.broadcast_to(self._durations, self.batch_size or 1)

    def output_phases(self, pace: Pace, shown: bool = True) -> Floats:
        """Those that were given, or else the ones that suit the drives and the model's `pace`."""
        for name, drive in self._drives.items():
            if drive.value is None:
                raise InputError(_MISSING[name])
        if self._phases is not None:
            return self._phases
        if pace.flows and self.rtol is not None and not shown:
            return general_grid(_FEWEST_STEPS)
        fastest, shapes = self.fastest_phase(pace.relaxation_time), self._shapes()
        if pace.static and len(shapes) == 1 and type(self.waveform) in (Ramp, Step):
            return general_grid(1)
        grid = merged([_default_grid(f, fastest, name) for name, (f, _) in shapes.items()])
        if (pace.abrupt or self.jumps_at_start()) and not pace.static:
            grid = graded(grid, fastest)
        require_within_limit("steps", len(grid) - 1, "waveform")
        return grid

    def jumps_at_start(self) -> bool:
        return bool(self._sampled(self._shapes(), np.zeros(1)).any())

    def corners(self) -> Floats:
        """The phases at which a built-in waveform has a kink."""
        shapes = [shape for shape, _ in self._shapes().values() if type(shape) in BUILT_IN]
        return np.concatenate([np.zeros(0), *(shape.corners() for shape in shapes)])

    def trained_phases(self, fastest: float) -> Floats:
        """Those that the gradient by `Samples` needs, however smooth their values are just now."""
        shapes = [shape for shape, _ in self._shapes().values() if type(shape) is Samples]
        return np.concatenate([np.zeros(0), *(x.grid(fastest) for x in shapes if not is_fixed(x))])

    @property
    def has_curves(self) -> bool:
        """Whether any drive is not made of straight lines, as far as can be told."""
        return bool(self._curves())

    def curves_at(self, phases: Floats) -> Floats:
        """The values of those drives, [phases, any]."""
        return self._sampled(self._curves(), phases)

    def checksum(self) -> int:
        """Of what the drives do, between the outputs too, as far as error control can see it."""
        corners = np.append(0.0, self.corners())
        parts = [corners, self._sampled(self._shapes(), corners)]
        if self.has_curves:
            parts.append(self.curves_at(SCAN))
        for name, drive in self._drives.items():
            if not callable(drive.value):
                parts.append(as_amplitude(drive.value, name).numpy(force=True))
        return zlib.crc32(b"".join(part.tobytes() for part in parts))

    def _shapes(self) -> dict[str, tuple[Any, int]]:
        """The waveform and each drive that is a function, with its number of sites."""
        functions = {n: (x.value, x.shape[1]) for n, x in self._drives.items() if callable(x.value)}
        return functions | {"waveform": (self.waveform, 1)}

    def _curves(self) -> dict[str, tuple[Any, int]]:
        return {name: x for name, x in self._shapes().items() if type(x[0]) not in STRAIGHT}

    @torch.no_grad()
    def _sampled(self, shapes: dict[str, tuple[Any, int]], phases: Floats) -> Floats:
        columns = []
        for name, (shape, channels) in shapes.items():
            if name == "waveform":
                values = sample(shape, torch.tensor(phases), 1, name)[None]
            elif isinstance(shape, Waveform):
                values = _sample_waveform(shape, torch.tensor(phases), channels, name)
            else:
                values = sample_each(
                    shape, np.unique(self._durations)[:, None] * phases, channels, name
                )
            columns.append(values.transpose(0, 1).flatten(1).cpu().numpy())
        return np.concatenate(columns, axis=1)

    def _drive(self, name: str, value: Any, where: Site | list[Site], imposed: bool) -> None:
        """Register a drive at a list of sites, or at one, which gives it no axis of its own."""
        sites, channels = (
            (tuple(where), len(where)) if isinstance(where, list) else ((where,), None)
        )
        if callable(value) or (value is None and name in _MISSING):
            if isinstance(value, Samples) and value.batch_size is not None:
                self._join_batch(name, value.batch_size)
            self._drives[name] = _Drive(value, (1, len(sites)), sites, imposed, is_fixed(value))
            return
        amplitude = as_amplitude(value, name)
        given = list(amplitude.shape)
        if channels is None:
            amplitude = amplitude[..., None]
        if amplitude.ndim > 2 or (amplitude.ndim and amplitude.shape[-1] != (channels or 1)):
            one = "a number" if channels is None else f"a number or {channels} numbers"
            raise InputError(
                f"{name} has shape {given}. Give {one}, with a leading axis for a batch."
            )
        if amplitude.ndim == 2:
            self._join_batch(name, len(amplitude))
        # Tensors being trained are kept as given, and read anew at each run.
        trained = carries_gradient(value)
        rows = len(amplitude) if amplitude.ndim == 2 else 1
        kept = frozen(value) if trained else amplitude
        self._drives[name] = _Drive(kept, (rows, len(sites)), sites, imposed, fixed=not trained)

    def _join_batch(self, name: str, size: int) -> None:
        if size == 0 or self.batch_size not in (None, size):
            other = f", and another argument one of {self.batch_size}" if self.batch_size else ""
            raise InputError(
                f"{name} has a batch of {size}{other}. Give batches one length above 0."
            )
        self._batch_size = size

    def _checked_durations(self, duration: Any) -> Floats:
        require_constant(duration, "duration", "scale γ instead")
        durations = as_finite(duration, "duration")
        if durations.ndim > 1 or (durations <= 0).any():
            raise InputError(f"duration is {duration}. Give a positive time, or a list of them.")
        if durations.ndim:
            self._join_batch("duration", len(durations))
        return np.atleast_1d(durations)


def as_rtol(value: Any) -> float | None:
    rtol = None if value is None else as_positive(value, "rtol")
    if rtol is not None and not _RTOL_RANGE[0] <= rtol <= _RTOL_RANGE[1]:
        raise InputError(
            "rtol is {}. Use a fraction from {:g} to {:g} (1% is 0.01), or None for no control "
            "of the error.".format(value, *_RTOL_RANGE)
        )
    return rtol


def _require_within_limits(arguments: Mapping[str, Any]) -> None:
    """Before any argument is copied."""
    for name, value in arguments.items():
        if isinstance(value, Mapping):
            _require_within_limits({f"{name}[{key}]": item for key, item in value.items()})
        elif name == "times":
            require_within_limit("steps", length(value) - 1, name)
        elif name not in ("free", "sources", "forced", "targets") and not callable(value):
            require_within_limit("samples", length(value), name)


def _default_grid(function: Callable[[Tensor], Any], fastest: float, name: str) -> Floats:
    if not isinstance(function, Waveform):
        return general_grid()
    grid = function.grid(fastest)
    return grid if type(function) in BUILT_IN else as_grid(grid, 1.0, f"The grid of {name}")


def sample(function: Callable[[Tensor], Any], points: Tensor, channels: int, name: str) -> Tensor:
    """A user's function at `points` [times], as [times, channels]."""
    try:
        values = function(points)
    except (TypeError, ValueError, RuntimeError) as error:
        raise InputError(
            f"{name} failed on a tensor of all the times ({error}). "
            "Write it in torch operations, such as torch.sin and torch.where."
        ) from error
    values = as_amplitude(values, name).double()
    if values.ndim == 1:
        values = values[:, None]
    if values.ndim and tuple(values.shape) not in ((len(points), 1), (len(points), channels)):
        raise InputError(
            f"{name} returned shape {list(values.shape)} for {len(points)} times. "
            f"Return one value for each time, or a row of {channels}. A batch of Samples is "
            "[batch, times, sites], and is given as the drive itself."
        )
    return values.expand(len(points), channels)


def sample_each(
    function: Callable[[Tensor], Any], times: Floats, channels: int, name: str
) -> Tensor:
    """A user's function on each grid of `times` [batch, times], as [batch, times, channels].

    A `Waveform` is given τ/duration, and any other function τ itself.
    """
    if isinstance(function, Waveform):
        # The members of a batch differ in their durations, and not in their phases.
        phases = torch.tensor(times[0] / times[0, -1])
        if np.allclose(times / times[:, -1:], phases.numpy(), rtol=1e-12, atol=0):
            return _sample_waveform(function, phases, channels, name).expand(len(times), -1, -1)
        times = times / times[:, -1:]
    return torch.stack([sample(function, torch.tensor(row), channels, name) for row in times])


def _sample_waveform(waveform: Waveform, phases: Tensor, channels: int, name: str) -> Tensor:
    """[batch or 1, phases, channels]."""
    if not isinstance(waveform, Samples) or waveform.batch_size is None:
        return sample(waveform, phases, channels, name)[None]
    values = waveform(phases)
    if values.shape[2] not in (1, channels):
        raise InputError(
            f"{name} has samples for {values.shape[2]} sites, and drives {channels}. "
            "Give them as [batch, times, sites]."
        )
    return values.expand(-1, -1, channels)
