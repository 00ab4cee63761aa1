import numpy as np
import torch
from samples import relative_error

from physlearn.engines.scheme import Stages

STAGES = Stages.on(np.array([[0.0, 0.3, 0.4, 1.0, 2.0]]))
TIME = torch.tensor(STAGES.time)[..., None]


def decay(stages, force, rate=3.0):
    """The stages of ẏ = force − rate · y."""
    values, settled, known = [], 0.0, 0.0
    for f, implicit, weight, lead in zip(force.ravel(), *np.array(stages[1:4])[:, 0], strict=True):
        slope = (f - rate * known) / (1 + rate * implicit)
        values.append(known + implicit * slope)
        settled += weight * slope
        known = settled + lead * slope
    return torch.stack(values)[None, :, None]


def test_linear_functions_are_integrated_and_interpolated_exactly():
    assert relative_error(STAGES.integrate(STAGES.condense(TIME)), [[2.0]]) < 1e-15
    squares = STAGES.integrate(STAGES.condense(TIME) ** 2)
    assert relative_error(STAGES.integrate_square(TIME), squares) < 1e-15
    assert relative_error(STAGES.accumulate(TIME)[:, 2:], TIME[:, 2:] ** 2 / 2) < 1e-15
    assert relative_error(STAGES.interpolate(TIME[:, ::2]), TIME) < 1e-15


def test_a_mirrored_run_is_the_exact_adjoint():
    generator = torch.Generator().manual_seed(0)
    force = torch.randn(1, 9, 1, dtype=torch.float64, generator=generator)
    weights = torch.randn(1, 5, 1, dtype=torch.float64, generator=generator)
    direct = (weights * decay(STAGES, force)[:, ::2]).sum()
    echo = decay(STAGES.mirrored(), STAGES.unreflect(weights))
    assert relative_error((STAGES.reflect(echo) * STAGES.condense(force)).sum(), direct) < 1e-13
