"""A line on the terminal that says what a slow command is doing, and for how long it has."""

import logging
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from time import monotonic
from typing import Any

_QUIET_FOR, _REDRAW_AFTER = 2.0, 0.25  # seconds


class _Line(logging.Handler):
    """Shows the last thing that the library has logged."""

    def __init__(self, task: str) -> None:
        super().__init__()
        self.task, self.detail, self.finished = task, "", threading.Event()

    def emit(self, record: logging.LogRecord) -> None:
        self.detail = f": {record.getMessage()}"

    def draw_until_finished(self) -> None:
        start = monotonic()
        if self.finished.wait(_QUIET_FOR):
            return
        from tqdm import tqdm

        with tqdm(file=sys.stderr, bar_format="{desc}", leave=False, dynamic_ncols=True) as bar:
            while not self.finished.is_set():
                clock = tqdm.format_interval(monotonic() - start)
                bar.set_description_str(f"[{clock}] {self.task}{self.detail}")
                self.finished.wait(_REDRAW_AFTER)


@contextmanager
def progress(task: str) -> Iterator[None]:
    """Show `task` on stderr while the block runs, if that is a terminal and the block is slow.

    The line is wiped at the end. The block must print nothing, though it may warn.
    """
    if not (sys.stderr and sys.stderr.isatty()):
        yield
        return
    line, logger = _Line(task), logging.getLogger("physlearn")
    drawing = threading.Thread(target=line.draw_until_finished, daemon=True)
    level, show = logger.level, warnings.showwarning

    def show_above_line(*args: Any, **kwargs: Any) -> None:
        from tqdm import tqdm

        with tqdm.external_write_mode(sys.stderr):
            show(*args, **kwargs)

    logger.addHandler(line)
    logger.setLevel(logging.INFO)
    warnings.showwarning = show_above_line
    drawing.start()
    try:
        yield
    finally:
        line.finished.set()
        drawing.join()
        warnings.showwarning = show
        logger.setLevel(level)
        logger.removeHandler(line)
