"""How a batch is cut into calls of a kernel, and shared among threads."""

import os
from collections import deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import torch

from physlearn.engines.scheme import Stages
from physlearn.errors import ConvergenceError

_STATIC_AT_ONCE = 32  # It is fixed, so that no digit of a result depends on the number of threads.


class Task(NamedTuple):
    """One call of a kernel: one member's run, or many static ones as if they were its stages.

    Those then share a work space, and a factorisation for as long as it serves.
    """

    members: slice
    where: Any  # into an array [batch, stages, ...], which leaves one axis of stages

    def of(self, arrays: Any) -> Any:
        return type(arrays)(*(array[self.where] for array in arrays))

    def locate(self, stage: int) -> tuple[int, int]:
        """The member and its own stage."""
        first = self.members.start
        return (first, stage) if self.where == first else (first + stage, 0)


def tasks_of(stages: Stages, wanted: np.ndarray | None = None) -> list[Task]:
    """For all members, or for those of a static batch that are `wanted`."""
    batch, count = stages.time.shape
    if count > 1:
        return [Task(slice(member, member + 1), member) for member in range(batch)]
    stretches = [[0, batch]]
    if wanted is not None:
        stretches = (
            np.flatnonzero(np.diff(wanted, prepend=False, append=False)).reshape(-1, 2).tolist()
        )
    groups = [
        slice(first, min(first + _STATIC_AT_ONCE, end))
        for start, end in stretches
        for first in range(start, end, _STATIC_AT_ONCE)
    ]
    return [Task(members, (members, 0)) for members in groups]


def run_all(
    run: Callable[[Task], int],
    tasks: list[Task],
    stages: Stages,
    error: Callable[[Stages, int, int], ConvergenceError],
) -> None:
    """`run` returns the stage that failed, or −1. The first member's failure is raised."""
    failures = []

    def checked(task: Task) -> None:
        if (stage := run(task)) >= 0:
            failures.append(task.locate(stage))

    in_threads(checked, tasks)
    if failures:
        raise error(stages, *min(failures))


def in_threads(run: Callable[[Task], None], tasks: list[Task]) -> None:
    waiting = iter(tasks)  # shared, so each thread takes the next one free

    def work() -> None:
        for task in waiting:
            run(task)

    helpers = min(len(tasks), torch.get_num_threads()) - 1
    helping = [_pool(os.getpid()).submit(work) for _ in range(helpers)]
    try:
        work()
    finally:
        deque(waiting, maxlen=0)  # After an interrupt, leave the helpers nothing more to start.
        for helper in helping:
            helper.result()


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One for each process, since a fork inherits no threads. They start when first needed."""
    return ThreadPoolExecutor(os.cpu_count(), "physlearn")
