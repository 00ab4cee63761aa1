"""A checkpoint from which a run goes on exactly, kept fresh and written when asked to stop."""

import signal
import time
from pathlib import Path
from typing import Any

import torch
from lightning.pytorch.callbacks import Checkpoint

from physlearn.training.signals import Stopped, handle

SECONDS = 10.0


class LastCheckpoint(Checkpoint):
    """Saves after a cycle or after an epoch, the points from which Lightning resumes exactly.

    SIGINT and SIGTERM wait for the next such point. A second SIGINT does not.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self._signal, self._finished = 0, False

    def state_dict(self) -> dict[str, Any]:
        return {"finished": self._finished}

    @staticmethod
    def is_finished(checkpoint: dict[str, Any]) -> bool:
        """Whether training had ended. Lightning itself forgets that it was told to stop early."""
        return checkpoint.get("callbacks", {}).get("LastCheckpoint", {}).get("finished", False)

    def finish(self, trainer: Any) -> None:
        """Save for the last time, after `fit` has returned."""
        self._finished = True
        trainer.save_checkpoint(self.path, weights_only=False)

    def on_train_start(self, trainer: Any, learner: Any) -> None:
        self._saved = time.monotonic()
        handle(self._defer)  # The Trainer puts the earlier handlers back when it ends.

    def _defer(self, number: int, frame: Any) -> None:
        if self._signal and number == signal.SIGINT:
            raise Stopped(number)
        self._signal = number

    def on_train_batch_end(self, trainer: Any, learner: Any, *_: Any) -> None:
        if learner.task.cycles is not None:
            self._save_if_due(trainer)

    def on_train_epoch_end(self, trainer: Any, learner: Any) -> None:
        self._save_if_due(trainer)

    def _save_if_due(self, trainer: Any) -> None:
        number, due = self._signal, time.monotonic() - self._saved >= SECONDS
        if trainer.world_size > 1:
            votes = torch.tensor([number, due], device=trainer.strategy.root_device)
            number, due = trainer.strategy.reduce(votes, reduce_op="max").tolist()
        ending = trainer.should_stop or trainer.global_step == trainer.max_steps
        if (number or due) and not ending:
            trainer.save_checkpoint(self.path, weights_only=False)
            self._saved = time.monotonic()
            if number:
                raise Stopped(number)

    def stop_if_signalled(self) -> None:
        """Honour a signal that came during the last update, once the results are safe."""
        if self._signal:
            raise Stopped(self._signal)
