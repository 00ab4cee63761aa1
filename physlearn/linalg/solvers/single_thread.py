"""A thread that makes every call to a library which must not be used from two."""

import atexit
from collections.abc import Callable
from concurrent.futures import Future
from queue import SimpleQueue
from threading import Thread
from typing import Any, TypeVar

Value = TypeVar("Value")


class SingleThread:
    """Runs jobs in the order given, on a thread that lasts as long as the process.

    A `ThreadPoolExecutor` cannot serve. Finalisers give jobs too, and the garbage collector may
    run one while the executor holds its lock. A `SimpleQueue` is safe there.
    """

    def __init__(self, name: str) -> None:
        self._jobs: SimpleQueue[tuple[Callable[[], Any], Future[Any]]] = SimpleQueue()
        self._thread = Thread(target=self._serve, name=name, daemon=True)
        self._thread.start()
        # Python aborts if it shuts down while a thread is inside one of torch's functions.
        atexit.register(self.finish)

    def submit(self, job: Callable[[], Value]) -> Future[Value]:
        """Queue `job` without waiting. This is safe in a finaliser, on any thread."""
        outcome: Future[Value] = Future()
        self._jobs.put((job, outcome))
        return outcome

    def run(self, job: Callable[[], Value]) -> Value:
        """Wait for `job`, and return or raise what it does."""
        if not self._thread.is_alive():
            raise RuntimeError(
                f"{self._thread.name} cannot be used in a process that was forked after it "
                "started. Use multiprocessing's start method 'spawn'."
            )
        return self.submit(job).result()

    def finish(self) -> None:
        """Wait for the jobs that are queued."""
        if self._thread.is_alive():
            self.run(lambda: None)

    def _serve(self) -> None:
        while True:
            # No variable here may hold the last job, or its tensors would outlive their owner.
            _settle(*self._jobs.get())


def _settle(job: Callable[[], Value], outcome: Future[Value]) -> None:
    try:
        outcome.set_result(job())
    except BaseException as error:
        outcome.set_exception(error)
