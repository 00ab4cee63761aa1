"""Independent jobs on all the cores of this machine."""

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from typing import Any, TypeVar

import torch

from physlearn.checks.scalars import as_count
from physlearn.training.signals import Stopped, stop

Item = TypeVar("Item")
Value = TypeVar("Value")


def in_parallel(
    function: Callable[[Item], Value], items: Sequence[Item], workers: int | None = None
) -> Iterator[tuple[int, Value]]:
    """(index, function(item)) for each item, as they finish, from single-threaded processes.

    The processes end with this one, however it ends. `workers` defaults to the number of cores.
    """
    cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
    workers = min(cores if workers is None else as_count(workers, "workers"), len(items))
    if workers <= 1:
        yield from enumerate(map(function, items))
        return
    # A fork spares each worker the import of torch, but CUDA and macOS do not survive one.
    forks = sys.platform == "linux" and not torch.cuda.device_count()
    context = multiprocessing.get_context("fork" if forks else "spawn")
    strangers = set(multiprocessing.active_children())
    with ProcessPoolExecutor(workers, context, _start) as pool:
        try:
            jobs = {pool.submit(_call, function, item): index for index, item in enumerate(items)}
            for job in as_completed(jobs):
                yield jobs[job], job.result()
        except BaseException as error:
            for process in set(multiprocessing.active_children()) - strangers:
                process.terminate()
            if isinstance(error, BrokenProcessPool):
                raise ChildProcessError(
                    "A worker was killed, perhaps for want of memory. Try fewer --workers."
                ) from None
            raise


def _start() -> None:
    torch.set_num_threads(1)
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The parent passes Ctrl-C on as SIGTERM.
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    threading.Thread(target=_follow_parent, daemon=True).start()


def _follow_parent() -> None:
    multiprocessing.parent_process().join()  # type: ignore[union-attr]
    os._exit(1)


def _call(function: Callable[[Any], Any], item: Any) -> Any:
    try:
        signal.signal(signal.SIGTERM, stop)
        try:
            return function(item)
        finally:
            signal.signal(signal.SIGTERM, signal.SIG_DFL)
    except Stopped:
        os._exit(1)  # The pool would hand this worker another item.
