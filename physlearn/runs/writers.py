"""Lightning's writers, made to keep the run's record and to fail in plain words."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from lightning.pytorch.loggers import TensorBoardLogger
from lightning.pytorch.utilities import rank_zero_only

from physlearn.runs.folder import CHECKPOINT
from physlearn.runs.record import Record, claim, disown
from physlearn.training.checkpoints import AtomicCheckpointIO


class RecordedCheckpointIO(AtomicCheckpointIO):
    """Enters each checkpoint that it writes within `folder` in the record there."""

    def __init__(self, folder: Path) -> None:
        super().__init__()
        self.folder = folder

    def save_checkpoint(self, checkpoint: Any, path: Any, storage_options: Any = None) -> None:
        if name := self._name(path):
            claim(self.folder, name)
        super().save_checkpoint(checkpoint, path, storage_options)

    def remove_checkpoint(self, path: Any) -> None:
        super().remove_checkpoint(path)
        if name := self._name(path):
            disown(self.folder, name)

    def _name(self, path: Any) -> str | None:
        path, folder = Path(path).resolve(), self.folder.resolve()
        usual = Path(CHECKPOINT).parent
        if path.parent == (folder / usual).resolve():  # It may be a link to another disk.
            return (usual / path.name).as_posix()
        return path.relative_to(folder).as_posix() if path.is_relative_to(folder) else None


class RecordedLogger(TensorBoardLogger):
    """Writes to the folder's tensorboard/, in event files that end with the record's mark."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        mark = Record.read(folder).mark
        super().__init__(folder, "", "tensorboard", default_hp_metric=False, filename_suffix=mark)

    @rank_zero_only
    def save(self) -> None:
        name = f"tensorboard/{self.NAME_HPARAMS_FILE}"
        if not (self.folder / name).exists():  # Lightning keeps one that is.
            claim(self.folder, name)
        super().save()


@contextmanager
def quiet_event_writer() -> Iterator[None]:
    """Hold back the traceback of TensorBoard's thread, whose error its next caller gets too."""
    earlier = threading.excepthook

    def hook(failure: Any) -> None:
        is_writer = type(failure.thread).__module__.startswith("tensorboard.")
        if not (is_writer and isinstance(failure.exc_value, OSError)):
            earlier(failure)

    threading.excepthook = hook
    try:
        yield
    finally:
        threading.excepthook = earlier
