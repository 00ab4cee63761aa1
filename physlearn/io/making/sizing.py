"""The choice of a part's widths, and what is done with struts that are too thin to cut."""

import math

import numpy as np

from physlearn.errors import InputError, warn_user
from physlearn.io.making.joints import neck_springs
from physlearn.io.making.pieces import Mask
from physlearn.io.making.skeleton import Skeleton, in_one_piece
from physlearn.io.making.struts import Struts, sized, width_for_feature, width_for_hinges
from physlearn.io.making.wording import listed
from physlearn.io.messages import option

TOO_THIN = ("refuse", "widen", "drop")
# The default width, over the median length of a strut: without hinges, and at most.
_SLENDER, _STOUT = 0.1, 0.25


def sized_struts(
    skeleton: Skeleton, scale: float, width: float | None, least: float, too_thin: str, marked: Mask
) -> tuple[Skeleton, Struts, float]:
    """The skeleton as it is drawn, its struts, and the K of a bond with k = 1."""
    lengths, turning = scale * skeleton.lengths, scale**2 * neck_springs(skeleton)
    needed, typical = width_for_feature(lengths, skeleton.k, least), float(np.median(lengths))
    widest = width
    if widest is None:
        hinged = turning.any()
        wished = width_for_hinges(lengths, skeleton.k, turning) if hinged else _SLENDER * typical
        widest = min(max(wished, needed), _STOUT * typical)
    struts, unit = sized(lengths, skeleton.k, turning, widest, least)
    thin = struts.widths < least * (1 - 1e-9)
    if not thin.any():
        return skeleton, struts, unit

    finding = (
        f"{listed(skeleton.bonds[thin], 'bond')} would be thinner than the least feature of "
        f"{least:g} mm, down to {struts.widths.min():.2g} mm"
    )
    if too_thin == "refuse" or thin.all():
        enlarge = option("scale", _rounded_up(scale * needed / (_STOUT * typical)))
        if width is not None:
            enlarge = option("width", _rounded_up(needed))
        choices = f"{option('too_thin', 'widen')} or {option('too_thin', 'drop')}"
        others = f", train with narrower `bounds` on k, or accept a change by {choices}"
        raise InputError(f"{finding}. Give {enlarge}{'' if thin.all() else others}.")
    advice = "Measure the part's `as_network()` to see what that changes."
    if too_thin == "drop":
        warn_user(f"{finding}, and are left out. {advice}")
        rest = in_one_piece(skeleton.only(~thin), marked)
        return sized_struts(rest, scale, widest, least, too_thin, marked)
    warn_user(f"{finding}, and are widened to it, which makes them stiffer. {advice}")
    widened = Struts(lengths, np.maximum(struts.widths, least), np.maximum(struts.necks, least))
    return skeleton, widened, unit


def _rounded_up(value: float) -> float:
    """To two figures."""
    step = 10.0 ** (math.floor(math.log10(value)) - 1)
    return float(f"{math.ceil(value / step) * step:.2g}")
