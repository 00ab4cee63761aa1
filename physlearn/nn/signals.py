"""The local signals of any element: derivatives of its own two functions, along a run.

They carry no gradient.
"""

from typing import TYPE_CHECKING

import torch
from torch import Tensor

from physlearn.elements.equations import Equations, gradients, recording, variable
from physlearn.engines.rest import AtRest
from physlearn.engines.scheme import at_steps
from physlearn.errors import warn_user

if TYPE_CHECKING:
    from physlearn.nn.run import SystemRun

_NONRECIPROCAL = 0.3


@recording()
def element_signal(run: "SystemRun", equations: Equations, name: str, dissipative: bool) -> Tensor:
    """See `Run.local_signal`. `name` is the element's own."""
    rule, parameter = run.quadrature, _for_each_member(run, equations, name)
    x, v = _state(run, equations)
    anchor, v = (rule.condense(each.flatten(2)).view_as(x) for each in (x, v))
    terms = equations.terms(x, anchor, v, {name: parameter})
    # The mean of two states can be far more stressed than either, so energies are condensed.
    if dissipative:
        integrand = run.without_impulses(terms.dissipation)
    else:
        integrand = rule.condense(terms.energy)
    return gradients(rule.integrate(integrand).sum(), [parameter])[0]


@recording()
def reciprocal_element_signal(
    run: "SystemRun",
    equations: Equations,
    name: str,
    title: str,
    nudged: "SystemRun",
    reference: "SystemRun",
) -> Tensor:
    """See `Run.reciprocal_signal`. `name` is the element's own, and `title` the model's."""
    (x, v), stages = _state(run, equations), run.stages
    base, pushed = _state(reference, equations)[0], _state(nudged, equations)[0]
    if "energy" in equations.users(name):
        _check_reciprocity(equations, title, at_steps(x).flip(1), at_steps(base), at_steps(pushed))
    # A jump at τ = 0 is an impulse of drag, which pairs with the end of the nudged run.
    if not isinstance(stages, AtRest):
        v = torch.cat([x[:, :1] - equations.undeformed.detach(), v[:, 1:]], dim=1)
    parameter = _for_each_member(run, equations, name)
    forces = equations.forces(x, v, varied={name: parameter})
    static, drag, change = (each.flatten(2) for each in (*forces, pushed - base))
    force = torch.cat([static[:, :1], (static + drag)[:, 1:]], dim=1)
    paired = torch.cat([stages.condense(force), drag[:, :1]], dim=1)
    weights = torch.cat([stages.reflect(change), change[:, -1:]], dim=1)
    return gradients((paired * weights).sum(), [parameter])[0]


def _check_reciprocity(
    equations: Equations, title: str, own: Tensor, base: Tensor, pushed: Tensor
) -> None:
    """Warn unless the nudge's displacement meets much the same stiffness at τ as at T − τ."""
    x = torch.cat([own + (pushed - base), own, pushed, base], dim=1)
    forces = equations.forces(x, torch.zeros_like(x))[0].detach().chunk(4, dim=1)
    assumed, actual = forces[0] - forces[1], forces[2] - forces[3]
    if (assumed - actual).norm() > _NONRECIPROCAL * actual.norm():
        warn_user(
            f"The stiffness changes too much along this run for the reversed signal of "
            f"{title!r} to follow the gradient. Drive less far, or use another method."
        )


def _state(run: "SystemRun", equations: Equations) -> tuple[Tensor, Tensor]:
    with torch.no_grad():
        return run.state_of(equations)


def _for_each_member(run: "SystemRun", equations: Equations, name: str) -> Tensor:
    parameter = equations.tensors[name].detach()
    return variable(parameter.expand(len(run.response), *parameter.shape))
