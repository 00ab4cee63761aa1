"""What a run must know of an element beforehand, and how to find it out from its functions."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import scipy.linalg
import torch
from numpy.typing import NDArray
from torch import Tensor

from physlearn.checks.arrays import Floats
from physlearn.errors import InputError

if TYPE_CHECKING:
    from physlearn.elements.equations import Equations

_DISTORTION = 0.05  # of the state at which symmetries are tried, over the size of a copy
_SHIFTS = (0.37, 1000.0, -1000.0)  # in sizes. The long ones reach any wall.
_UNCHANGED = 1e-8  # relative; rounding after the longest shift is far below this


class Character(NamedTuple):
    """Of one kind of element in the undeformed network. Arrays are [count], on the host."""

    anchored: NDArray[np.bool_]  # whether a copy feels a translation
    oriented: bool  # whether any copy feels a rotation
    stiffness: Floats  # the greatest, at any one coordinate of a copy
    friction: Floats  # likewise, of the dissipation
    stressed: bool  # whether any copy exerts a force
    lagging: bool = False  # whether the dissipation depends on x


@torch.inference_mode(False)
def inspect(equations: "Equations") -> Character:
    """The character of any element, by trial. Refuses functions that a run would get wrong."""
    x = equations.undeformed.detach()[None]
    rest = torch.zeros_like(x)
    anchored, oriented = _try_symmetries(equations)
    force, drag = (values.detach() for values in equations.forces(x, rest))
    tangents = equations.tangents(x, rest)
    matrices = [matrix for matrix in tangents if matrix is not None]
    if not all(values.isfinite().all() for values in (force, drag, *matrices)):
        raise InputError(
            f"The forces of {equations.title}, or their derivatives, are not finite in the "
            "undeformed network. Check its parameters, and look for a root or a norm at zero."
        )
    if drag.any():
        raise InputError(
            f"The dissipation of {equations.title} gives a drag at rest. "
            "Make it quadratic in the velocity."
        )
    _require_separate_copies(equations)
    _require_true_tangents(equations, force[0], tangents.stiffness[0])
    stiffness = _greatest_diagonal(tangents.stiffness)
    friction = np.zeros_like(stiffness)
    if tangents.friction is not None:
        _require_losses(equations, tangents.friction[0])
        friction = _greatest_diagonal(tangents.friction)
    rounding = 1e-12 * stiffness.max() * x.abs().max().item()
    stressed = force.abs().max().item() > rounding
    return Character(anchored, oriented, stiffness, friction, stressed, tangents.skew is not None)


def pushes_off(equations: "Equations", x: Tensor, v: Tensor) -> bool:
    """Whether, in any of these states, a copy that is not `anchored` exerts a net force."""
    static, drag = equations.forces(x, v)
    forces = (static + drag).detach()
    net = forces.sum(-2).abs().amax(-1) * forces.new_tensor(~equations.character.anchored)
    return bool(net.max() > _UNCHANGED * forces.abs().max())


def trial_state(equations: "Equations") -> tuple[Tensor, Tensor]:
    """An x near the undeformed one and a v, both [count, m, d], that have no symmetry."""
    x = equations.undeformed.detach()
    angles = torch.arange(1, x.numel() + 1, dtype=x.dtype, device=x.device).square().view_as(x)
    size = _DISTORTION * equations.placement.size
    return x + size * angles.sin(), size * angles.cos()


@torch.no_grad()
def _try_symmetries(equations: "Equations") -> tuple[NDArray[np.bool_], bool]:
    x, v = trial_state(equations)
    dim = x.shape[-1]
    along = equations.placement.size * x.new_tensor([1.0, 0.71, 0.53][:dim])
    spin = np.array([[0.0, 0.9, 0.4], [-0.9, 0.0, 0.6], [-0.4, -0.6, 0.0]])[:dim, :dim]
    turn = x.new_tensor(scipy.linalg.expm(spin))
    turned = [(x @ turn, v @ turn), (x, v + _DISTORTION * x @ x.new_tensor(spin))]
    shifted = [(x + length * along, v) for length in _SHIFTS] + [(x, v + along)]
    states, velocities = map(torch.stack, zip((x, v), *turned, *shifted, strict=True))
    terms = equations.terms(states, states, velocities)
    values = torch.stack([terms.energy, terms.dissipation], dim=-1)
    typical = values[0].abs().nan_to_num(0.0, 0.0, 0.0).amax(0)
    # A value that is not finite counts as changed, which is the safe side.
    changed = ~((values[1:] - values[0]).abs() <= _UNCHANGED * typical).all(-1).cpu().numpy()
    return np.asarray(changed[len(turned) :].any(0)), bool(changed[: len(turned)].any())


def _require_separate_copies(equations: "Equations") -> None:
    """Copies that felt each other would have their tangents, and so all gradients, wrong."""
    x, v = (values[None] for values in trial_state(equations))
    weights = 2 + torch.arange(x.shape[1], dtype=x.dtype, device=x.device).sin()
    plain, weighted = equations.forces(x, v), equations.forces(x, v, weights=weights)
    for name, expected, found in zip(("energy", "dissipation"), plain, weighted, strict=True):
        misfit = (found - weights[:, None, None] * expected).nan_to_num(0.0, 0.0, 0.0)
        if misfit.abs().max() > _UNCHANGED * expected.nan_to_num(0.0, 0.0, 0.0).abs().max():
            raise InputError(
                f"The {name} of {equations.title} mixes its copies: row i of the result depends "
                "on other rows of x. Sum or average over the later axes only, or put all the "
                "nodes that act together in one row."
            )


def _require_true_tangents(equations: "Equations", force: Tensor, stiffness: Tensor) -> None:
    """Torch gives |x|² no curvature at zero, which is just where an unstressed element sits."""
    x, direction = equations.undeformed.detach(), trial_state(equations)[1]
    lengths = x.new_tensor([1e-4, -1e-4, 1e-6]).view(-1, 1, 1, 1)
    moved = x + lengths * direction
    forces = equations.forces(moved, torch.zeros_like(moved))[0].detach()
    slope, *others = ((forces - force) / lengths).flatten(2)
    claimed = (stiffness @ direction.flatten(1)[..., None])[..., 0]
    # At a kink, or under a higher power, the slopes differ among themselves and show nothing.
    spread = torch.maximum(*((other - slope).norm(dim=1) for other in others))
    size = slope.norm(dim=1)
    wrong = ((spread < 0.01 * size) & ((claimed - slope).norm(dim=1) > 0.1 * size)).nonzero()
    if len(wrong):
        raise InputError(
            f"Torch gets the stiffness of {equations.title} wrong at rest, in copy "
            f"{int(wrong[0])}. Look for abs, sign or where at zero, "
            "and write x ** 2 for x.abs() ** 2."
        )


def _require_losses(equations: "Equations", friction: Tensor) -> None:
    values = torch.linalg.eigvalsh(friction)
    gaining = (values[:, 0] < -_UNCHANGED * values.abs().amax(1)).nonzero()
    if len(gaining):
        raise InputError(
            f"The dissipation of {equations.title} releases energy in copy {int(gaining[0])}. "
            "Make it zero or positive at every velocity."
        )


def _greatest_diagonal(matrices: Tensor) -> Floats:
    return matrices[0].diagonal(dim1=-2, dim2=-1).abs().amax(-1).cpu().numpy()
