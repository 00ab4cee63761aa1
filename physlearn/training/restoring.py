"""From a checkpoint to the Learner that it holds."""

import warnings
from collections.abc import Mapping
from typing import Any

from torch import Tensor
from torch.optim import Optimizer

from physlearn.errors import InputError, PhyslearnWarning
from physlearn.training.description import rebuild
from physlearn.training.saved_model import restore_roles
from physlearn.training.tasks import Task


def saved_arguments(saved: Mapping[str, Any], given: Mapping[str, Any]) -> tuple[Any, list[str]]:
    """The Learner's arguments that are not `given`, and the names of those that were not saved.

    The latter have stand-ins, with which the model can be used but not trained.
    """
    described = {name: x for name, x in saved["learner"].items() if name not in given}
    unsaved = [name for name, description in described.items() if description is None]
    if "model" in unsaved:
        raise InputError(
            "The checkpoint holds this model's values alone. Pass model=... too. A model or an "
            "element is saved whole if it keeps each argument of its constructor as an attribute "
            "of that name, and none is a function or a module."
        )
    stand_ins = {"task": Task(), "optimizer": Optimizer}
    arguments: dict[str, Any] = {
        name: stand_ins.get(name) if name in unsaved else _rebuilt(description, name)
        for name, description in described.items()
    }
    if "model" in arguments:
        restore_roles(saved, arguments["model"])
    return arguments, unsaved


def _rebuilt(description: Any, name: str) -> Any:
    try:
        return rebuild(description, name)
    except InputError as error:
        raise InputError(
            f"The saved {name} cannot be built again, so pass {name}=... too. The cause: {error}"
        ) from error


def match_names(saved: Mapping[str, Tensor], own: Mapping[str, Tensor], *, strict: bool) -> bool:
    """Whether two state_dicts name the same tensors. If they do not, refuse or warn."""
    unmatched = sorted(saved.keys() ^ own.keys())
    if not unmatched:
        return True
    cause = f"Only one of the checkpoint and the model has {', '.join(unmatched)}."
    if strict:
        raise InputError(f"{cause} Pass strict=False to load the rest.")
    warnings.warn(f"{cause} The rest is loaded.", PhyslearnWarning, stacklevel=3)
    return False
