"""The paper's recipe in jax-md: an explicit step of ℓ₀, then FIRE. All under `jit`, in float64.

What tuning showed:
- On the fresh network, 25 to 200 steps were tried with tolerances from 3e-4 to 1e-6. Fifty steps
  reach 1% only when converged, at five times the cost. Short steps at the start gain little.
- FIRE is best at a fixed step just below its limit of stability, which is near 0.8. On the aged
  network a shorter one leaves so little noise that most steps need no iteration. The cost there is
  then one force sum for each of the steps that stability demands.
- Nothing came of other `alpha_start`, `n_min` or `f_dec`, of masses by coordination, of forces
  written by hand, or of XLA's flags for small loops, wide vectors and fast mathematics.
"""

from functools import partial
from time import perf_counter
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax_md import energy, minimize, space

from peers import Cycle, Solver

jax.config.update("jax_enable_x64", True)

NAME = "jax-md, recipe with extrapolation"
ORDER = 1
TUNED = {
    "fresh": {"steps": 80, "tolerance": 3e-5, "fire_step": 0.75},
    "aged": {"steps": 13_000, "tolerance": 2e-6, "fire_step": 0.65},
}

_MOST_ITERATIONS = 5_000
# FIRE adds 1e-6 to the squared force. Scaling energy and mass alike makes that negligible.
_UNIT = 1e8


class _State(NamedTuple):
    """Nodes drift on from `anchor`, their displacement at the last step that needed FIRE."""

    step: Array
    rest: Array
    tension: Array
    creep: Array
    anchor: Array
    anchor_step: Array
    drift: Array
    balanced: Array
    path: Array  # the displacement after each step: of this cycle so far, and then of the last


def prepare(
    cycle: Cycle,
    steps: int,
    tolerance: float,
    fire_step: float,
    extrapolate: bool = True,
    remember: bool = False,
) -> Solver:
    """If `remember`, each step starts from where the last cycle had it, as ours do in training."""
    interval, (first, second) = cycle.duration / steps, cycle.bonds.T
    displacement, _ = space.periodic_general(cycle.side, fractional_coordinates=False)
    springs = energy.simple_spring_bond(displacement, cycle.bonds, epsilon=_UNIT)

    def total_energy(moved: Array, scale: Array, rest: Array, **_: object) -> Array:
        return springs(scale * cycle.positions + moved, length=rest, box=scale * cycle.side)

    begin, iterate = minimize.fire_descent(total_energy, space.free()[1], fire_step, fire_step)

    def is_balanced(fire: minimize.FireDescentState) -> Array:
        return jnp.linalg.norm(fire.force) <= _UNIT * tolerance

    def advance(state: _State, gamma: Array) -> _State:
        step, rate = state.step + 1, state.tension / gamma
        scale, rest = 1 + cycle.strain * step / steps, state.rest + interval * rate
        elapsed = step - state.anchor_step
        guess = state.anchor + elapsed * state.drift
        if remember:
            guess = jnp.where(state.path[step].any(), state.path[step], guess)
        fire, iterations = jax.lax.while_loop(
            lambda loop: ~is_balanced(loop[0]) & (loop[1] < _MOST_ITERATIONS),
            lambda loop: (iterate(loop[0], scale=scale, rest=rest), loop[1] + 1),
            (begin(guess, _UNIT, scale=scale, rest=rest), 0),
        )
        moved, corrected = fire.position, iterations > 0
        vectors = scale * cycle.vectors + moved[second] - moved[first]
        return _State(
            step=step,
            rest=rest,
            tension=jnp.linalg.norm(vectors, axis=1) - rest,
            creep=state.creep + interval * rate**2,
            anchor=jnp.where(corrected, moved, state.anchor),
            anchor_step=jnp.where(corrected, step, state.anchor_step),
            drift=(moved - state.anchor) / elapsed if extrapolate else state.drift,
            balanced=is_balanced(fire),
            path=state.path.at[step].set(moved) if remember else state.path,
        )

    @partial(jax.jit, donate_argnames="path")
    def run(gamma: Array, path: Array) -> _State:
        still, zero = jnp.zeros_like(cycle.positions), jnp.zeros_like(gamma)
        return jax.lax.while_loop(
            lambda state: state.balanced & (state.step < steps),
            lambda state: advance(state, gamma),
            _State(0, cycle.lengths, zero, zero, still, 0, still, True, path),
        )

    path = jnp.zeros((steps + 1 if remember else 0, *cycle.positions.shape))
    compiled = run.lower(cycle.lengths, path).compile()

    def solve(gamma: np.ndarray) -> tuple[np.ndarray, float]:
        nonlocal path
        cycle.require_stable(steps, gamma)
        start = perf_counter()
        end = compiled(gamma, path)
        path = end.path
        creep, seconds = np.asarray(end.creep), perf_counter() - start
        if not end.balanced:
            raise ArithmeticError(f"FIRE did not balance the forces at step {end.step}.")
        return creep, seconds

    return solve
