"""The decisions of Newton's method. Both engines run these same functions.

A factorisation is reused for as long as that is quicker than a new one.

Training leaves stiff bonds that swing on soft ones. A straight step along such a swing stretches
the stiff bond, at second order, and plain Newton then sees a large false tension and crawls. So
each link also carries an *expected* extension, updated to first order only, whose tension is the
one in the Hessian and the one that turns with the link. This is Newton's method on displacements
and tensions together, and contrasts in stiffness hardly slow it.

It need not descend the energy. Where it falters, as in buckling, the stage goes on *warily*: by
plain Newton steps with a line search, on a Hessian made definite. The *relief* is the fraction of
the Hessian's unstable parts, such as that of compression in a link, that is left out for this.

A stage starts from a guess, which extrapolates the last few. Along a floppy mode nothing would
correct that guess, and the nodes would coast as if they had inertia. So in the first step alone,
the ridge pulls them back towards the last solution.

The functions take plain numbers and call no others, so that Numba can compile them as they are.
"""

from enum import IntEnum
from math import inf
from typing import NamedTuple

MAX_ITERATIONS = 1000
ROUNDING = 1e-15
LONGEST_STEP = 0.2  # in mean lengths, or in strain; longer ones could turn a bond inside out
# The ridge on the Hessian's diagonal, from the least and the greatest stiffness. It keeps floppy
# modes still, and changes no solution, since it is not in the residual.
RIDGE_OF_LEAST, RIDGE_OF_GREATEST = 1e-10, 1e-14
# A check of stability takes this many times the ridge, to pass a floppy mode whose tensions are
# only what Newton's method has left of them.
STABILITY_MARGIN = 1e3

_SUFFICIENT_DECREASE = 1e-4  # of the energy in a line search, over what the slope promises
_LEAST_FRACTION = 1e-12  # of a step, at which a line search gives up
_SMALL_RELIEF, _LEAST_RELIEF = 1 / 256, 1e-9
_RIDGE_ERROR, _MOST_CORRECTIONS = 1e-7, 12  # of a gradient


class Trial(NamedTuple):
    """A Newton step that has not been taken yet. Squares are in the energy norm."""

    error: float  # the step squared, or the extensions less the expected ones if that is more
    scale: float  # the square of the elastic forces
    noise: float  # the square of all that passes its rounding errors to the forces
    size: float  # the step's length, as `LONGEST_STEP` counts it
    fresh: bool  # whether the factorisation was made at this very point


class Progress(NamedTuple):
    """Of one stage."""

    wary: bool
    last_error: float
    last_fresh_error: float  # that of the last step taken with a fresh factorisation


class Move(IntEnum):
    FINISH = 0  # Take the whole step, and stop.
    STEP = 1  # Take the whole step.
    SEARCH = 2  # Go along the step until the energy falls.
    STAY = 3  # Try again from the same point.


class Decision(NamedTuple):
    move: Move
    refactorize: bool
    progress: Progress


def decide(
    trial: Trial, progress: Progress, iteration: int, tolerance: float, cost: float
) -> Decision:
    """What to do with a step. `cost` is that of a factorisation, in iterations."""
    error, fresh = trial.error, trial.fresh
    # A floppy mode nears zero tension only slowly, so rounding counts for more as time goes.
    goal = tolerance**2 * trial.scale + (ROUNDING * (1 + iteration)) ** 2 * trial.noise
    contraction = min(error / progress.last_error, 1.0)  # zero until there are two errors
    left_after_step = error if progress.wary or contraction == 0 else error * contraction
    if left_after_step <= goal:
        return Decision(Move.FINISH, False, progress)

    # At this rate, a new factorisation would get there sooner.
    slow = not fresh and error * contraction ** (cost - 1) > goal
    if slow and error > progress.last_error and iteration > 1:
        return Decision(Move.STAY, True, progress)
    too_long = trial.size > LONGEST_STEP
    if progress.wary and (fresh or not too_long):
        return Decision(Move.SEARCH, slow, Progress(True, error, progress.last_fresh_error))
    if too_long or (fresh and error > progress.last_fresh_error):
        # If the factorisation was fresh, it is not to blame.
        wary = progress.wary or fresh
        return Decision(Move.STAY, True, Progress(wary, inf, progress.last_fresh_error))
    last_fresh_error = error if fresh else progress.last_fresh_error
    return Decision(Move.STEP, slow, Progress(False, error, last_fresh_error))


def search_ends(trial: Trial, start: float, fall: float, decrement: float, fraction: float) -> bool:
    """Whether to stop at `fraction` of a step, where the energy has fallen by `fall` from `start`.

    `decrement` is the step's motion squared, which is the fall that the slope promises.
    """
    blur = ROUNDING * (100 * abs(start) + 100 * (trial.scale * trial.noise) ** 0.5 + trial.noise)
    return fall + blur >= _SUFFICIENT_DECREASE * fraction * decrement or fraction < _LEAST_FRACTION


def first_relief(last: float) -> float:
    """The relief to try first, given that of the last factorisation."""
    return last / 4 if last > _SMALL_RELIEF else 0.0


def next_relief(failed: float, last: float) -> float:
    """The relief to try once `failed` has proved too little. Infinite if none will do."""
    if failed > 1:
        return inf
    if failed > 0:
        return failed * (2 if last > 0 else 4)  # What was enough last time is probably near.
    # Just past an instability, a relief far above the least would leave it only very slowly.
    return last / 4 if _LEAST_RELIEF < last <= _SMALL_RELIEF else _SMALL_RELIEF


def ridge_corrections(share: float) -> int:
    """How often to correct a linear response for the ridge, which holds `share` of its energy.

    Each correction multiplies the error by that share. If it is most, the response is that of a
    floppy mode, which has none without the ridge.
    """
    corrections, error = 0, share
    while share < 0.5 and error > _RIDGE_ERROR and corrections < _MOST_CORRECTIONS:
        corrections, error = corrections + 1, error * share
    return corrections
