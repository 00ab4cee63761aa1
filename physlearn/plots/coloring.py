"""Which part of a network is coloured, by what, and on which scale."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import torch
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm, Normalize

from physlearn.checks.arrays import Floats, as_finite, as_floats
from physlearn.errors import InputError
from physlearn.plots import style
from physlearn.plots.sketch import NODE_CONSTANTS, Sketch

_SYMBOLS = {"gamma": r"$\gamma$", "k": "$k$", "k_parallel": r"$k_\parallel$"}
# The fields of a trajectory that can be a colour, and the part that each belongs to.
FIELDS = {"tension": "bonds", "creep_rate": "bonds", "current": "bonds", "potential": "nodes"}


class Coloring(NamedTuple):
    """`values` has one for each copy of `part`. A field of a run has an axis of time before it."""

    part: str
    values: Floats
    label: str | None

    @property
    def is_field(self) -> bool:
        return self.values.ndim == 2


def coloring_of(
    net: Any, sketch: Sketch, color: Any, fields: Mapping[str, Floats]
) -> Coloring | None:
    """What `color` means in `network`, where `fields` are those of a trajectory, if any."""
    if color is None:
        return None
    if not isinstance(color, str):
        return _given(sketch, color)
    constants = constants_of(net, sketch)
    if color == "gamma" and color not in constants:
        return next(iter(constants.values()), None)
    if color in constants:
        return constants[color]
    if color == "current" and color in fields:
        # Its sign only tells in which order an edge's nodes were listed.
        return Coloring("bonds", np.abs(fields[color]), "|current|")
    if color in fields and color in FIELDS:
        return Coloring(FIELDS[color], fields[color], color.replace("_", " "))
    if color in FIELDS and not fields:
        raise InputError(f"{color!r} is the result of a run. Give `trajectory=net(protocol)` too.")
    names = [*constants, *(name for name in FIELDS if name in fields)]
    raise InputError(
        f"This network has no {color!r} to colour by. "
        f"Give {''.join(f'{name!r}, ' for name in names)}your own values, or None."
    )


def constants_of(net: Any, sketch: Sketch) -> dict[str, Coloring]:
    """Each Parameter, and then each buffer, that has one value for each copy of a part."""
    if not isinstance(net, torch.nn.Module):
        return {}
    found = {}
    tensors = (
        *net.named_parameters(remove_duplicate=False),
        *net.named_buffers(remove_duplicate=False),
    )
    for name, tensor in tensors:
        owner, _, short = name.rpartition(".")
        key = owner or ("nodes" if name in NODE_CONSTANTS else "bonds")
        if key not in sketch.parts or short.startswith("_") or short == "initial_state":
            continue
        part, label = sketch.parts[key], _SYMBOLS.get(short, short.replace("_", " "))
        if tensor.shape in ((), (1,), (len(part.nodes),)):
            values = np.broadcast_to(as_floats(tensor, name), len(part.nodes))
            found[name] = Coloring(key, values, f"{label} of {part.title}" if owner else label)
    return found


def _given(sketch: Sketch, color: Any) -> Coloring:
    by_part = color if isinstance(color, Mapping) else {"bonds": color}
    choices = [name for name in sketch.parts if name not in NODE_CONSTANTS]
    if len(by_part) != 1 or (key := next(iter(by_part))) not in choices:
        raise InputError(
            f"color has values for {list(by_part)}. Give them for one of {', '.join(choices)}, as "
            f"in {{{choices[0]!r}: values}}."
        )
    part, values = sketch.parts[key], as_floats(by_part[key], "color")
    if values.shape != (len(part.nodes),) or np.isnan(values).any():
        raise InputError(
            f"color has shape {list(values.shape)} and {np.isnan(values).sum()} NaNs. "
            f"Give a number for each of the {len(part.nodes)} {part.title}."
        )
    return Coloring(key, values, None)


def shades_of(coloring: Coloring, limits: tuple[float, float] | None) -> ScalarMappable | None:
    """The colour scale, or None if all values are zero or infinite."""
    finite = coloring.values[np.isfinite(coloring.values)]
    if limits is not None:
        ends = as_finite(limits, "limits")
        if ends.shape != (2,) or ends[0] >= ends[1]:
            raise InputError(f"limits is {limits}. Give a lower and a higher value.")
        low, high = ends
    elif not finite.any():
        return None
    elif (low := finite.min()) < -1e-12 * (high := np.abs(finite).max()):
        low = -high
    elif coloring.is_field:
        low = 0.0
    else:
        # Without this, rounding errors in a uniform network would fill the whole scale.
        low = np.clip(low, 0, high / 10)
    if low > 0 and not coloring.is_field:
        return ScalarMappable(LogNorm(low, high), style.SEQUENTIAL)
    return ScalarMappable(Normalize(low, high), style.DIVERGING if low < 0 else style.SEQUENTIAL)
