"""The checkpoint file: Lightning's own, plus a "physlearn" entry, and nothing that needs pickle."""

import io
import pickle
from pathlib import Path
from typing import Any

import torch
from lightning.pytorch.plugins.io import TorchCheckpointIO

from physlearn.errors import InputError
from physlearn.io.atomic import atomic_path

# Version 2 added elements, Nodes and `keep_positive` to descriptions, and `saved_model`'s entries.
FORMAT_VERSION = 2
RECORD = "physlearn"  # the key of our own entry


class AtomicCheckpointIO(TorchCheckpointIO):
    """Writes beside the old checkpoint and then replaces it. Reads without pickle."""

    def save_checkpoint(self, checkpoint: Any, path: Any, storage_options: Any = None) -> None:
        write_tensors(checkpoint, path)

    def load_checkpoint(self, path: Any, *args: Any, **kwargs: Any) -> dict[str, Any]:
        return read_checkpoint(path)


def write_tensors(contents: Any, path: Path) -> None:
    # torch.save reports a full disk as an obscure RuntimeError, so it writes to memory.
    torch.save(contents, buffer := io.BytesIO())
    with atomic_path(path) as temporary:
        temporary.write_bytes(buffer.getbuffer())


def stamp(entry: dict[str, Any]) -> dict[str, Any]:
    return {"format_version": FORMAT_VERSION, **entry}


def read_checkpoint(path: Any) -> dict[str, Any]:
    """A checkpoint of a `Learner`, on the CPU."""
    try:
        checkpoint = torch.load(path, map_location="cpu", weights_only=True)
        version = checkpoint[RECORD]["format_version"]
    except (FileNotFoundError, PermissionError):
        raise
    except (pickle.UnpicklingError, EOFError, LookupError, OSError, RuntimeError, TypeError):
        raise InputError(
            f"{path} is damaged, or is no physlearn checkpoint. Use another, or remove it to "
            "train that stage from its start."
        ) from None
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, and this physlearn reads up to version "
            f"{FORMAT_VERSION}. Upgrade physlearn."
        )
    return checkpoint
