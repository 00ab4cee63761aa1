"""A static run: the balance that a slow ramp from no load would reach.

Newton's method goes there directly, and the balance that it finds is checked for stability. Only a
member that may have passed a snap on the way is ramped, under error control.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch

from physlearn.checks.arrays import Floats
from physlearn.engines.contract import Unbalanced
from physlearn.engines.monitor import FACTORIZATIONS, LOOSE, RELIEF, UNSTABLE, Orders
from physlearn.nn.concavity import passes_concave_part
from physlearn.nn.model import Loading
from physlearn.nn.notices import warn_of_floppy_mode
from physlearn.nn.run import SystemRun
from physlearn.nn.survey import HARD_STAGE, SHARE_OF_FLOPPY_MODE
from physlearn.nn.system import System


def static_run(system: System, loading: Loading, ramp: Callable[[Any], SystemRun]) -> SystemRun:
    """`ramp` runs the members that an index chooses, and warns of their snaps."""
    system = system.for_sites(loading.sites)
    # Where the matrix is the same for all members, one check serves.
    orders = Orders.at_rest(len(loading.load), each=system.has_strains)
    try:
        run, monitor = system.solve(loading, None, orders)
    except Unbalanced:
        with torch.no_grad():
            state = ramp(slice(None)).final_state()
        return system.run(loading, state)

    assert monitor is not None
    trouble = monitor.trouble[:, 0]
    doubted = _doubted(run, trouble)
    if (trouble[~doubted, LOOSE] > SHARE_OF_FLOPPY_MODE).any():
        warn_of_floppy_mode()
    if not doubted.any():
        return system.with_gradients(run)
    members = np.flatnonzero(doubted).tolist()
    with torch.no_grad():
        motion = run.motion[:, 0]
        motion[members] = ramp(members).motion[:, -1]
    return system.run(loading, run.start._replace(motion=motion))


def _doubted(run: SystemRun, trouble: Floats) -> np.ndarray:
    """Whether Newton's method met an instability, or may have leapt over one."""
    if run.layout.dim == 1:
        start = run.start.motion[:, None]
        leapt = passes_concave_part(run, torch.cat([start, run.motion], dim=1))[:, 0]
    else:
        leapt = trouble[:, FACTORIZATIONS] >= HARD_STAGE
    return leapt | (trouble[:, RELIEF] > 0) | (trouble[:, UNSTABLE] > 0)
