"""What an engine reports on a run beside its history: its error in time, and its stability.

The error is carried along as a second, linear run. TR-BDF2 has a companion of third order on the
same stages, and their difference is the error that a step makes in the state that flows. That is
added to the linear run's `known` at the step's end. Each stage then answers it through its own
factorisation, so the network filters what is stiff, and errors grow or fade as the run itself does.

The first step starts from whatever transient the run begins with. If that is too fast for the step,
the difference is as large as the transient while the true error is not, so it is filtered twice.
"""

from typing import NamedTuple

import numpy as np
from torch import Tensor

from physlearn.checks.arrays import Floats
from physlearn.engines.contract import History
from physlearn.engines.layout import Layout
from physlearn.engines.scheme import Stages

FACTORIZATIONS, RELIEF, UNSTABLE, LOOSE = range(4)  # places in `Monitor.trouble`


class Orders(NamedTuple):
    """What to do at each stage. Each array is [batch, stages], on the host."""

    closing: Floats  # the weight of this stage's rate in the error of its own step
    opening: Floats  # and in that of the next
    ends: Floats  # 1 where a step ends
    plain: Floats  # A step's error e is replaced by plain · e + filtered · (the answer to e).
    filtered: Floats
    checked: Floats  # 1 where stability must be checked. It is too wherever there was relief.
    probed: Floats  # 1 where to find out whether a floppy mode moves any port that is not clamped

    @classmethod
    def on(cls, stages: Stages, impulse: bool, check_all: bool, probe: bool) -> "Orders":
        """If `impulse`, the rate at τ = 0 may be a jump's, and cannot be used."""
        closing, opening, ends, filtered, checked, probed = np.zeros((6, *stages.time.shape))
        plain, step = np.ones_like(ends), np.diff(stages.step_ends)
        start, inner, end = _ERROR_WEIGHTS
        opening[:, :-1:2], closing[:, 1::2], closing[:, 2::2] = (
            start * step,
            inner * step,
            end * step,
        )
        first, plain[:, 2], filtered[:, 2] = _AFTER_IMPULSE if impulse else _FROM_REST
        opening[:, 0], closing[:, 1], closing[:, 2] = np.outer(first, step[:, 0])
        ends[:, ::2] = checked[:, -1] = 1.0
        probed[:, np.flatnonzero(stages.shown[0])[[1, -1]]] = probe
        return cls(closing, opening, ends, plain, filtered, ends if check_all else checked, probed)

    @classmethod
    def at_rest(cls, batch: int, each: bool) -> "Orders":
        """For a run of one stage: check and probe `each` member, or else the first alone."""
        checked, zeros = np.full((batch, 1), float(each)), np.zeros((batch, 1))
        checked[0] = 1.0
        return cls(zeros, zeros, zeros, zeros, zeros, checked, checked)


# Of the rates at a step's start, inner stage and end (Hosea and Shampine's embedded estimate).
_ERROR_WEIGHTS = (2**0.5 - 1) / 3, -1 / 3, (2 - 2**0.5) / 3
# The first step's inner stage is the mean of the others' inner stage and their start.
_FROM_REST = (2**0.5 / 3, -2 / 3, (2 - 2**0.5) / 3), 0.0, 1.0
# Without the first rate there is only a second difference. Less its own answer, it is of the right
# order again for a slow transient, and its weight makes it right for a fast one.
_AFTER_IMPULSE = (0.0, 0.4, -0.4), 1.0, -1.0


class Monitor(NamedTuple):
    """An engine fills in all but the orders. Every array starts with the axis [batch].

    Attributes:
        memory: [3, bonds + motion], the linear run's `settled` and `known`, and the error so far of
            the present step. It is in the engine's own order, and carries over to a continuation.
        error: Of each field at each stage. It has no stages if nothing flows.
        flow_error: [stages, bonds], likewise.
        trouble: [stages, 4], on the host: how many factorisations a stage took, the greatest relief
            in them, and 1 if a check found its solution unstable. Last, where it is probed, the
            share of the ridge in the response to forces at all the ports that are not clamped.
    """

    orders: Orders
    memory: Tensor
    error: History
    flow_error: Tensor
    trouble: Floats

    @classmethod
    def on(cls, layout: Layout, orders: Orders, memory: Tensor, flows: bool) -> "Monitor":
        batch, count = orders.ends.shape
        shapes = *layout.history_shapes(), (layout.num_bonds,)
        *error, flow = (memory.new_zeros(batch, count * flows, *shape) for shape in shapes)
        return cls(orders, memory, History(*error), flow, np.zeros((batch, count, 4)))
