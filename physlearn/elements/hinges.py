"""Springs on angles."""

import math
from functools import lru_cache
from typing import Any, ClassVar, NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn import Parameter

from physlearn.checks.arrays import Floats, Integers
from physlearn.checks.constants import one_for_each
from physlearn.checks.ranges import NOT_NEGATIVE, Range
from physlearn.elements.arms import Arms, BuiltIn
from physlearn.elements.character import Character
from physlearn.elements.placement import Placement
from physlearn.errors import InputError, warn_user
from physlearn.geometry.angles import STRAIGHT, angles_at
from physlearn.geometry.wiring import Frame
from physlearn.linalg.blocks import block, identity, outer, put, transpose, vector
from physlearn.linalg.jit import kernel

_SERIES_BELOW = 1e-6  # sin² of a straight hinge's bend, where three terms give its square
_NO_PLANE = 1e-9  # the sine below which rounding hides the plane of a hinge in 3D
_QUARTER_TURN = {2: np.array([[[0.0, -1.0], [1.0, 0.0]]]), 3: np.zeros((1, 3, 3))}


class Hinges(BuiltIn):
    """A spring on the angle θ at node j of each three nodes (i, j, k): U = ½ k (θ − θ₀)².

    >>> graph = phys.honeycomb_graph(4)
    >>> bending = phys.nn.Hinges(graph.hinges(), k=1e-2)
    >>> net = phys.SpringNetwork(graph, elements=[bending])

    In 2D, θ runs anticlockwise from the arm to i to the arm to k, and θ − θ₀ is taken within ±π.
    In 3D it lies between 0 and π, and a straight hinge resists bending in every direction.

    Args:
        hinges: [hinges, 3], such as `graph.hinges()`.
        k: One number, or one for each hinge. It becomes the Parameter `k`.
        rest_angle: θ₀ in radians, likewise. It becomes a buffer. By default each hinge is at rest
            in the undeformed network. In 3D, one within 1e-4 of π is straight.
    """

    hub: ClassVar[int] = 1
    ranges: ClassVar = {
        "k": NOT_NEGATIVE,
        "rest_angle": Range(-2 * math.pi, 2 * math.pi, "in radians, and within a full turn"),
    }
    rest_angle: Tensor | None

    def __init__(self, hinges: Any, k: Any = 1.0, rest_angle: Any = None) -> None:
        super().__init__(hinges)
        if self._nodes.shape[1] != 3:
            raise InputError(
                f"hinges has shape {list(self._nodes.shape)}. Give three nodes (i, j, k) for each, "
                "as `graph.hinges()` does."
            )
        self.k = Parameter(one_for_each(k, "k", self.count, "hinges"))
        if rest_angle is not None:
            rest_angle = one_for_each(rest_angle, "rest_angle", self.count, "hinges")
        self.register_buffer("rest_angle", rest_angle)

    def energy(self, x: Tensor) -> Tensor:
        if x.shape[-1] == 2:
            rest = self.rest_angle
            rest = torch.atan2(*_sine_and_cosine(self.undeformed)) if rest is None else rest
            sine, cosine = _sine_and_cosine(x)
            return self.k * _bend(sine, cosine, rest.sin(), rest.cos()).square() / 2
        rest = _unsigned_angle(self.undeformed) if self.rest_angle is None else self.rest_angle
        straight = rest > math.pi - STRAIGHT
        rest = torch.where(straight, math.pi + (rest - rest.detach()), rest)
        # θ has no gradient where a hinge is straight, but (π − θ)² is a smooth series in sin² θ.
        square, cosine = _square_of_sine_and_cosine(x)
        near = straight & (square < _SERIES_BELOW) & (cosine < 0)
        series = square * (1 + square * (1 / 3 + square * 8 / 45))
        angle = torch.atan2(torch.where(near, 1.0, square).clamp(min=1e-30).sqrt(), cosine)
        return self.k * torch.where(near, series, (angle - rest).square()) / 2

    def _place(self, frame: Frame, nodes: Integers) -> Floats:
        if frame.dim == 1:
            raise InputError("A flow network has no angles. Leave out the Hinges.")
        undeformed = super()._place(frame, nodes)
        no_arm = (undeformed[:, ::2] == undeformed[:, 1:2]).all(-1).any(-1)
        collapsed = no_arm | (nodes[:, 0] == nodes[:, 2])
        if collapsed.any():
            row = int(collapsed.argmax())
            raise InputError(
                f"hinges[{row}] = {nodes[row].tolist()} has two nodes in one place, and so no "
                "angle. Remove it."
            )
        return undeformed

    def _tracked(self, undeformed: Tensor, shift: Tensor | None) -> Tensor:
        follows = shift is not None and self.rest_angle is None and undeformed.shape[-1] == 3
        if follows and (_unsigned_angle(undeformed) == math.pi).any():
            warn_user(
                "Moving the nodes of a straight hinge in 3D gives its rest angle a kink, which has "
                "no gradient. This one is that of a hinge whose rest angle stays π. To say that "
                "this is meant, give the Hinges their `rest_angle`."
            )
        return super()._tracked(undeformed, shift)

    def _rest_angles(self, placement: Placement) -> tuple[Floats, Floats]:
        """θ₀, and θ in the undeformed network."""
        initial = _undeformed_shape(placement)[0]
        rest = initial if self.rest_angle is None else self.rest_angle.numpy(force=True)
        if placement.undeformed.shape[-1] == 2:
            return rest, initial
        straight = rest > math.pi - STRAIGHT
        for wrong, reason in (
            ((rest < STRAIGHT) | (rest > math.pi + STRAIGHT), "In 3D it must lie between 0 and π"),
            (
                ~straight & (np.sin(initial) < _NO_PLANE),
                "In 3D a straight hinge has no way to bend",
            ),
        ):
            if wrong.any():
                row = int(wrong.argmax())
                raise InputError(
                    f"Hinge {row} has the angle {initial[row]:.6g} and the rest angle "
                    f"{rest[row]:.6g}. {reason}. Change the rest angle, or move a node."
                )
        return np.where(straight, math.pi, rest), initial

    def _character(self, placement: Placement) -> Character:
        rest, initial = self._rest_angles(placement)
        stiffness = self.k.numpy(force=True) * _undeformed_shape(placement)[1]
        stressed = bool(np.abs(np.sin((rest - initial) / 2)).max() > 1e-12)
        return Character(np.zeros(self.count, bool), False, stiffness, 0 * stiffness, stressed)

    def _constants(self, placement: Placement) -> "HingeConstants":
        rest, dim = self._rest_angles(placement)[0], placement.undeformed.shape[-1]
        sine = np.where(rest == math.pi, 0.0, np.sin(rest))
        return HingeConstants(self.k.numpy(force=True), sine, np.cos(rest), _QUARTER_TURN[dim])


@lru_cache(maxsize=8)
def _undeformed_shape(placement: Placement) -> tuple[Floats, Floats]:
    """Each hinge's angle, and the stiffness at its middle node for each unit of k."""
    arms = placement.undeformed[:, ::2] - placement.undeformed[:, 1:2]
    return angles_at(placement.undeformed), (1 / np.linalg.norm(arms, axis=2)).sum(axis=1) ** 2


def _sine_and_cosine(x: Tensor) -> tuple[Tensor, Tensor]:
    """In 2D, and both times the arms' lengths."""
    a, b = x[:, 0] - x[:, 1], x[:, 2] - x[:, 1]
    return a[:, 0] * b[:, 1] - a[:, 1] * b[:, 0], (a * b).sum(-1)


def _bend(sine: Tensor, cosine: Tensor, rest_sine: Tensor, rest_cosine: Tensor) -> Tensor:
    return torch.atan2(
        sine * rest_cosine - cosine * rest_sine, cosine * rest_cosine + sine * rest_sine
    )


def _square_of_sine_and_cosine(x: Tensor) -> tuple[Tensor, Tensor]:
    """sin² θ and cos θ, in 3D."""
    a, b = x[:, 0] - x[:, 1], x[:, 2] - x[:, 1]
    lengths = a.square().sum(-1) * b.square().sum(-1)
    return torch.linalg.cross(a, b).square().sum(-1) / lengths, (a * b).sum(-1) * lengths.rsqrt()


def _unsigned_angle(x: Tensor) -> Tensor:
    """A straight hinge stays so when its nodes move a little, and its angle has no gradient."""
    square, cosine = _square_of_sine_and_cosine(x)
    straight = (square < STRAIGHT**2) & (cosine < 0)
    return torch.where(straight, math.pi, torch.atan2(square.where(~straight, 1.0).sqrt(), cosine))


class _Shape(NamedTuple):
    """One hinge. The vectors are units."""

    a: Any  # along the first arm
    b: Any
    across_a: Any  # in the hinge's plane, a quarter turn from `a` in the sense of θ
    across_b: Any
    per_a: float  # 1 over the first arm's length
    per_b: float
    sine: float
    cosine: float
    bend: float  # θ − θ₀


@kernel
def _shape(hinges: "HingeConstants", arms: Arms, h: int, axes: Any) -> _Shape:
    a, b = vector(arms.current, 2 * h, axes), vector(arms.current, 2 * h + 1, axes)
    per_a, per_b = 1 / math.sqrt(a @ a), 1 / math.sqrt(b @ b)
    a, b = per_a * a, per_b * b
    cosine = a @ b
    if len(axes) == 2:
        turn = block(hinges.quarter_turn, 0, axes)
        across_a, across_b = turn @ a, turn @ b
        sine = across_a @ b
    else:
        across_a, across_b = b - cosine * a, cosine * b - a
        sine = math.sqrt(across_a @ across_a)
        per_sine = 1 / max(sine, 1e-300)
        across_a, across_b = per_sine * across_a, per_sine * across_b
    rest_sine, rest_cosine = hinges.rest_sine[h], hinges.rest_cosine[h]
    bend = _angle(sine * rest_cosine - cosine * rest_sine, cosine * rest_cosine + sine * rest_sine)
    return _Shape(a, b, across_a, across_b, per_a, per_b, sine, cosine, bend)


@kernel
def _angle(sine: float, cosine: float) -> float:
    """For a small angle, the series of the arcsine is exact to rounding and four times faster."""
    if abs(sine) > 0.05 or cosine < 0:
        return math.atan2(sine, cosine)
    s = sine * sine
    return sine * (1 + s * (1 / 6 + s * (3 / 40 + s * (5 / 112 + s * (35 / 1152 + s * 63 / 2816)))))


@kernel
def _pull(hinges: "HingeConstants", arms: Arms, axes: Any) -> None:
    energy = noise = 0.0
    for h in range(len(hinges.k)):
        shape = _shape(hinges, arms, h, axes)
        moment = hinges.k[h] * shape.bend
        put(arms.force, 2 * h, (-moment * shape.per_a) * shape.across_a)
        put(arms.force, 2 * h + 1, (moment * shape.per_b) * shape.across_b)
        energy += moment * shape.bend / 2
        noise += hinges.k[h]  # An angle is rounded as a number near 1 is.
    arms.sums[0] += energy
    arms.sums[1] += 2 * energy
    arms.sums[2] += noise


@kernel
def _curve(hinges: "HingeConstants", arms: Arms, axes: Any, relief: float) -> None:
    """k ∇θ ∇θᵀ, and the moment times the curvature of θ, which is what `relief` removes."""
    kept = max(1 - relief, 0.0)
    for h in range(len(hinges.k)):
        shape, k = _shape(hinges, arms, h, axes), hinges.k[h]
        a, b, moment = shape.a, shape.b, k * shape.bend
        in_plane = 1.0 if len(axes) == 2 or shape.sine > _NO_PLANE else 0.0
        across_a, across_b = in_plane * shape.across_a, in_plane * shape.across_b
        twist_a, twist_b = outer(a, across_a), outer(b, across_b)
        aa = k * outer(across_a, across_a) + (kept * moment) * (twist_a + transpose(twist_a))
        bb = k * outer(across_b, across_b) - (kept * moment) * (twist_b + transpose(twist_b))
        ab = (-k) * outer(across_a, across_b)
        if len(axes) == 3:
            # If the arms tilt out of the plane by α and β, the energy changes by
            # ½ μ ((α + β)² − (1 + cos θ)(α² + β²)), with μ = −moment / sin θ. Where a hinge is
            # straight, μ = k and all directions across it are out of its plane.
            normal = identity(axes) - outer(a, a) - outer(across_a, across_a)
            tilt = -moment / shape.sine if in_plane else k * (hinges.rest_sine[h] == 0)
            together = tilt if tilt > 0 else kept * tilt
            alone = together - kept * tilt * (1 + shape.cosine)
            aa, bb, ab = aa + alone * normal, bb + alone * normal, ab + together * normal
        ab = (shape.per_a * shape.per_b) * ab
        put(arms.tangent, 4 * h, shape.per_a**2 * aa)
        put(arms.tangent, 4 * h + 1, ab)
        put(arms.tangent, 4 * h + 2, transpose(ab))
        put(arms.tangent, 4 * h + 3, shape.per_b**2 * bb)


class HingeConstants(NamedTuple):
    k: Floats
    rest_sine: Floats
    rest_cosine: Floats
    quarter_turn: Floats  # [1, d, d]

    @staticmethod
    def kernels() -> tuple[Any, Any]:
        return _pull, _curve
