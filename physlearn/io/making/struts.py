"""The widths of a strut, from the stiffness that it should have along it and at each end.

A strut of length L is a neck, a shoulder, a body, a shoulder and a neck in series. With b(x) its
width, in a sheet of Young's modulus E and thickness t, beam theory gives

    along it:       1/K = ∫ dx / (E t b)
    turning an end: 1/c = ∫ 12 (1 − x/L)² dx / (E t b³),    with the other end free to turn.

Here E t = 1 and lengths are in millimetres, so K is a pure number and c is in mm².
"""

from typing import NamedTuple

import numpy as np

from physlearn.checks.arrays import Floats

NECK, SHOULDER = 0.15, 0.1  # the length of each, over the strut's
# A neck's width over its body's. Past the least, the body's edges would carry little of the load.
LEAST_RATIO, USUAL_RATIO = 0.25, 0.5

_SWEEPS = 500
_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(12)
_POINTS, _WEIGHTS = (_POINTS + 1) / 2, _WEIGHTS / 2
_BODY = ((1 - NECK - SHOULDER) ** 3 - (NECK + SHOULDER) ** 3) / 3  # ∫ (1 − x)² dx over it


class Struts(NamedTuple):
    lengths: Floats  # [struts]
    widths: Floats  # [struts], of the bodies
    necks: Floats  # [struts, 2], their widths

    def axial(self) -> Floats:
        """K, [struts]."""
        return self.widths / (self.lengths * stretchiness(self.necks / self.widths[:, None]))

    def bending(self) -> Floats:
        """c, [struts, 2]."""
        ratios = self.necks / self.widths[:, None]
        x = NECK + SHOULDER * _POINTS
        shoulders = SHOULDER * _WEIGHTS / _shoulder_widths(ratios) ** 3
        near = (1 - (1 - NECK) ** 3) / 3 / ratios**3 + shoulders @ (1 - x) ** 2
        far = NECK**3 / 3 / ratios**3 + shoulders @ x**2
        return (self.widths**3 / (12 * self.lengths))[:, None] / (near + _BODY + far[:, ::-1])


def stretchiness(ratios: Floats) -> Floats:
    """How many times as compliant a strut is for its necks, whose `ratios` are [..., 2]."""
    ends = NECK / ratios + SHOULDER * (1 / _shoulder_widths(ratios)) @ _WEIGHTS
    return 1 - 2 * (NECK + SHOULDER) + ends.sum(axis=-1)


def _shoulder_widths(ratios: Floats) -> Floats:
    return ratios[..., None] + (1 - ratios[..., None]) * _POINTS


def sized(
    lengths: Floats, k: Floats, turning: Floats, widest: float, least: float
) -> tuple[Struts, float]:
    """Struts with K = unit · k and c as near to unit · turning as their necks allow, and the unit.

    K is always met. So a strut may come out under `least`, but then it has no necks.

    Args:
        turning: [struts, 2], in mm² times the unit of k. Zero asks for the thinnest neck.
        widest: The width of the widest body, which sets the unit.
        least: The least width of a neck.
    """
    ratios = np.full((len(k), 2), USUAL_RATIO)
    for _ in range(_SWEEPS):
        widths = k * lengths * stretchiness(ratios)
        unit = widest / widths.max()
        struts = Struts(lengths, unit * widths, unit * widths[:, None] * ratios)
        # c grows as at most the fourth power of a ratio, so this step does not overshoot far.
        wished = ratios * (unit * turning / struts.bending()) ** 0.3
        thinnest = np.maximum(LEAST_RATIO, least / struts.widths)[:, None]
        before, ratios = ratios, np.minimum(np.maximum(wished, thinnest), 1.0)
        if np.abs(ratios - before).max() < 1e-10:
            break
    return struts, unit


def width_for_hinges(lengths: Floats, k: Floats, turning: Floats) -> float:
    """The `widest` at which the median hinge is met by a neck of the usual ratio."""
    widths = k * lengths / (k * lengths).max()
    trial = Struts(lengths, widths, USUAL_RATIO * np.column_stack([widths, widths]))
    wished = (trial.axial() / k)[:, None] * turning
    # c grows as the cube of all widths, and K in proportion to them.
    return float(np.sqrt(np.median((wished / trial.bending())[turning > 0])))


def width_for_feature(lengths: Floats, k: Floats, least: float) -> float:
    """A `widest` at which no strut is under `least`, whatever the necks of the widest one."""
    plain = k * lengths
    return float(least * plain.max() / plain.min() * stretchiness(np.full(2, LEAST_RATIO)))
