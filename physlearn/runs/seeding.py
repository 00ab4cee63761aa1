"""The global random generators, for parts of the user's that draw from them."""

import os
import random
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import torch
from lightning.pytorch import Callback, seed_everything
from lightning.pytorch.utilities.seed import isolate_rng


@contextmanager
def seeded(seed: int, purpose: str = "") -> Iterator[None]:
    """Seed the generators, and afterwards leave them as the caller had them.

    Each `purpose` has draws of its own, so that random data do not repeat a model's random values.
    """
    variables = {name: os.environ.get(name) for name in ("PL_GLOBAL_SEED", "PL_SEED_WORKERS")}
    with isolate_rng(include_cuda=torch.cuda.is_initialized()):
        try:
            seed_everything((seed + zlib.crc32(purpose.encode())) % 2**32, verbose=False)
            yield
        finally:
            for name, value in variables.items():
                os.environ.pop(name, None)
                if value is not None:
                    os.environ[name] = value


class RandomState(Callback):
    """Keeps the CPU's generators in each checkpoint, so that a resumed run draws on from there."""

    def state_dict(self) -> dict[str, Any]:
        kind, keys, *rest = np.random.get_state()  # noqa: NPY002
        return {
            "python": random.getstate(),
            "numpy": (kind, np.asarray(keys).tolist(), *rest),
            "torch": torch.get_rng_state(),
        }

    def load_state_dict(self, state: dict[str, Any]) -> None:
        random.setstate(state["python"])
        np.random.set_state(state["numpy"])  # noqa: NPY002
        torch.set_rng_state(state["torch"])
