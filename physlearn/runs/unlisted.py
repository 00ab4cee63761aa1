"""The files of a run whose record, of format 1, has no list of them.

They are worked out from what it does record. A file in doubt is taken to be the user's.
"""

from pathlib import Path, PureWindowsPath
from typing import Any

from physlearn.errors import InputError
from physlearn.runs import folder as names
from physlearn.runs.config import read_config, to_yaml
from physlearn.training.callbacks.last_checkpoint import LastCheckpoint
from physlearn.training.checkpoints import read_checkpoint

_OF_A_NETWORK = {"model.k", "model.gamma", "model.rest_length"}


def unlisted_files(folder: Path, settings: dict[str, str]) -> list[str]:
    files = [names.SUMMARY, *_config(folder)]
    if "sweep or ensemble" in settings:
        files += [names.MEMBERS, names.FIGURE]
        files += [names.COMPARISON] if any(folder.glob("rule=*")) else []
    else:
        last = _checkpoint(folder)
        files += [*_results(folder, last or _checkpoint(folder / "stage-0")), names.CHECKPOINT]
        files += [*_other_checkpoints(last, settings), "tensorboard/hparams.yaml"]
        files += [f"tensorboard/{x.name}" for x in folder.glob("tensorboard/events.out.tfevents.*")]
    return [name for name in dict.fromkeys(files) if (folder / name).is_file()]


def _checkpoint(folder: Path) -> dict[str, Any]:
    try:
        return read_checkpoint(folder / names.CHECKPOINT)
    except (InputError, OSError):
        return {}


def _config(folder: Path) -> list[str]:
    """A config with comments or a layout of its own has been edited."""
    path = folder / "config.yaml"
    try:
        written = to_yaml(read_config(path, typed_keys=True))
        return [path.name] if path.read_text(encoding="utf-8") == written else []
    except ValueError:
        return []


def _results(folder: Path, checkpoint: dict[str, Any]) -> list[str]:
    """They are written after training has ended, which the last checkpoint says."""
    if not (LastCheckpoint.is_finished(checkpoint) or (folder / names.SUMMARY).exists()):
        return []
    if checkpoint:
        is_network = checkpoint["state_dict"].keys() >= _OF_A_NETWORK
        models = [names.NETWORK if is_network else names.STATE]
    else:
        models = [name for name in (names.NETWORK, names.STATE) if (folder / name).exists()]
    figures = [] if _is_member_or_stage(folder) else [names.FIGURE]
    return [names.HISTORY, *figures, *(models if len(models) == 1 else [])]


def _is_member_or_stage(folder: Path) -> bool:
    is_named_so = "=" in folder.name or folder.name.startswith("stage-")
    return is_named_so and any((up / names.RECORD).exists() for up in folder.resolve().parents)


def _other_checkpoints(last: dict[str, Any], settings: dict[str, str]) -> list[str]:
    """Those of ModelCheckpoint, which keeps their paths in the last checkpoint."""
    paths = [f"{name}.ckpt" for key, name in settings.items() if key.endswith(".filename")]
    for name, state in last.get("callbacks", {}).items():
        if name.startswith("ModelCheckpoint"):
            paths += [state["best_model_path"], state["last_model_path"], *state["best_k_models"]]
    return [f"checkpoints/{PureWindowsPath(path).name}" for path in paths if path]
