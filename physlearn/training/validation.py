"""The validation error, also at moments that are outside a Trainer's schedule."""

import itertools
import math
from typing import Any

import torch
from torch import Tensor

from physlearn.errors import InputError


def relative_error(trainer: Any, score: Tensor) -> float:
    """From this rank's `score`: its summed error, and the scale of that."""
    error, scale = trainer.strategy.reduce(score, reduce_op="sum").tolist()
    if not math.isfinite(error) or not scale > 0:
        raise InputError(
            f"The validation error is {error:g} relative to {scale:g}. Check that the "
            "desired outputs are finite and not all zero."
        )
    return error / scale


@torch.no_grad()
def score_now(learner: Any) -> None:
    """Take the learner through its Trainer's validation batches, unseen by any callback."""
    trainer = learner.trainer
    # The Trainer itself asks for the loader only in the first epoch that it validates.
    trainer.fit_loop.epoch_loop.val_loop.setup_data()
    loaders = trainer.val_dataloaders
    loader = loaders[0] if isinstance(loaders, list | tuple) else loaders
    count = trainer.num_val_batches[0]
    batches = itertools.islice(loader, None if math.isinf(count) else int(count))
    learner.on_validation_epoch_start()
    for index, batch in enumerate(batches):
        batch = trainer.precision_plugin.convert_input(batch)
        batch = trainer.strategy.batch_to_device(learner.on_before_batch_transfer(batch, 0))
        with trainer.precision_plugin.val_step_context():
            learner.validation_step(batch, index)
