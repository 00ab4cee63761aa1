"""What a Trainer iterates over: cycles without data, or mini-batches shared among ranks."""

import itertools
import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.utils.data import DataLoader, Dataset, default_collate

from physlearn.errors import InputError


class Share(NamedTuple):
    """One rank's part of a mini-batch: its samples, or None, and their fraction of the whole."""

    samples: Any
    weight: float


def as_share(batch: Any, ranks: int) -> Share:
    """A loader of the user's own has been dealt out evenly by Lightning."""
    return batch if isinstance(batch, Share) else Share(batch, 1 / ranks)


def average_over_ranks(trainer: Any, loss: Tensor, tensors: list[Tensor], weight: float) -> Tensor:
    """The loss of the whole batch. `.grad` is averaged too, as DDP never sees a rule's signal."""
    if trainer.world_size == 1:
        return loss
    parts = [loss, *(torch.zeros_like(p) if p.grad is None else p.grad for p in tensors)]
    mine = weight * torch.cat([part.flatten() for part in parts])
    total = trainer.strategy.reduce(mine, reduce_op="sum")
    loss, *gradients = total.split([part.numel() for part in parts])
    for tensor, gradient in zip(tensors, gradients, strict=True):
        tensor.grad = gradient.view_as(tensor).to(tensor.dtype)
    return loss[0]


class _Resumable:
    """Tells Lightning that a loader can go on in mid-epoch, though it has nothing to store."""

    def state_dict(self) -> dict[str, Any]:
        return {}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        pass


class Cycles(_Resumable):
    """An endless epoch. No cycle differs from another, so there is no position to restore."""

    def __iter__(self) -> Iterator[int]:
        return itertools.repeat(0)


class MiniBatches(_Resumable):
    """A DataLoader whose batches depend on neither an interruption nor the number of ranks.

    Args:
        key: Gives the seed of the present epoch's order. None keeps the dataset's order.
        done: Gives how many batches of the present epoch came before an interruption.
    """

    def __init__(
        self,
        dataset: Any,
        size: int | None,
        key: Callable[[], tuple[int, int]] | None = None,
        rank: int = 0,
        ranks: int = 1,
        done: Callable[[], int] = int,
    ) -> None:
        self.dataset: Dataset = dataset
        self.samples = len(dataset)
        self.size = size or self.samples
        self.key, self.rank, self.ranks, self.done = key, rank, ranks, done

    def __len__(self) -> int:
        return math.ceil(self.samples / self.size)

    def __iter__(self) -> Iterator[Share]:
        order = np.arange(self.samples)
        if self.key is not None:
            np.random.default_rng(self.key()).shuffle(order)
        batches = np.split(order, range(self.size, self.samples, self.size))[self.done() :]
        parts = [np.array_split(batch, self.ranks)[self.rank].tolist() for batch in batches]
        loader = DataLoader(
            self.dataset, batch_sampler=parts, collate_fn=_collate, generator=torch.Generator()
        )
        for samples, part, batch in zip(loader, parts, batches, strict=True):
            yield Share(samples, len(part) / len(batch))


def count_samples(batch: Any) -> int:
    """How many samples were collated into `batch`, whatever lists and mappings each one is."""
    if isinstance(batch, Mapping):
        return count_samples(next(iter(batch.values())))
    # Collating makes a tensor of numbers, but leaves texts in a list.
    if isinstance(batch, list | tuple) and not isinstance(batch[0], str | bytes):
        return count_samples(batch[0])
    return len(batch)


def _collate(samples: list[Any]) -> Any:
    try:
        return default_collate(samples) if samples else None
    except (RuntimeError, TypeError, KeyError) as error:
        raise InputError(
            f"The samples cannot be stacked into a batch ({error}). Give each one the same form "
            "and shape, in numbers, arrays or tensors."
        ) from error
