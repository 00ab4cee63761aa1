"""What a checkpoint keeps of a model beside its description and its values.

With these entries a model that is rebuilt trains on exactly, and any other is recognised.
"""

from collections import defaultdict
from collections.abc import Callable, Mapping
from typing import Any

import torch
from torch import Tensor
from torch.nn import Module

from physlearn.errors import InputError
from physlearn.nn import Element, FlowNetwork, Hinges
from physlearn.nn.network import Network
from physlearn.training.physical import materials_in

Entries = Mapping[str, Any]

_TRIAL_MOTION = 0.1  # in mean bond lengths, or as a potential


def model_entries(model: Module) -> dict[str, Any]:
    names = defaultdict(list)
    for name, tensor in model.state_dict(keep_vars=True).items():
        names[id(tensor)].append(name)
    return {
        "frozen": [name for name, p in model.named_parameters() if not p.requires_grad],
        "tied": [same for same in names.values() if len(same) > 1],
        "structure": _of_each(model, _structure),
        "trials": _of_each(model, _trials),
    }


def restore_roles(saved: Entries, model: Module) -> None:
    """Tie and freeze the tensors of a rebuilt model as they were."""
    tensors = model.state_dict(keep_vars=True)
    for first, *others in saved.get("tied", ()):
        for name in tensors.keys() & others:
            owner, _, attribute = name.rpartition(".")
            setattr(model.get_submodule(owner), attribute, tensors.get(first, tensors[name]))
    for name, parameter in model.named_parameters():
        if name in saved.get("frozen", ()):
            parameter.requires_grad_(False)


def require_same_structure(saved: Entries, model: Module) -> None:
    """Refuse values that were learnt on another graph or on other nodes, even as many."""
    # Version 1 has only the graph in the model's description.
    old = saved.get("structure") or (saved["learner"]["model"] or {}).get("graph") or {}
    for name, new in _of_each(model, _structure).items():
        if name in old and not _is_close(old[name], new, rtol=1e-9):
            raise InputError(
                f"The checkpoint's network has other {name} than this model's. Use the "
                "model that it holds: Learner.load_from_checkpoint(path)."
            )


def require_same_physics(saved: Entries, model: Module) -> None:
    """Refuse a rebuilt element that does not act as the saved one did.

    Its constructor may have changed an argument before keeping it, or derived something from the
    first value of a parameter. Its code may have changed too.
    """
    new = _of_each(model, _trials)
    for name, old in saved.get("trials", {}).items():
        rounding = 1e-12 * old.nan_to_num(0.0, 0.0, 0.0).abs().max().item()
        if not _is_close(old, new[name], rtol=1e-8, atol=rounding):
            raise InputError(
                f"Built again from its attributes, {name} has another energy or dissipation than "
                "when it was saved. Build the network yourself, and pass model=... too."
            )


def _is_close(old: Tensor, new: Tensor, rtol: float, atol: float = 0.0) -> bool:
    return old.shape == new.shape and torch.allclose(old.cpu(), new, rtol, atol, equal_nan=True)


def _of_each(model: Module, entries: Callable[[Any], dict[str, Tensor]]) -> dict[str, Tensor]:
    """The `entries` of each physical model within `model`, under its prefix."""
    found = materials_in(model).items()
    return {at + name: x for at, material in found for name, x in entries(material).items()}


def _elements(model: Module) -> dict[str, Any]:
    elements = model.elements if isinstance(model, Network) else ()
    return {f"elements.{index}": element for index, element in enumerate(elements)}


def _structure(model: Module) -> dict[str, Tensor]:
    if isinstance(model, FlowNetwork):  # Its positions are only for pictures.
        arrays = {"bonds": model.edges}
    else:
        graph = getattr(model, "graph", None)
        arrays = {n: getattr(graph, n) for n in ("positions", "bonds") if hasattr(graph, n)}
    structure = {name: torch.tensor(array) for name, array in arrays.items()}
    return structure | {f"{name}.nodes": x.nodes.cpu() for name, x in _elements(model).items()}


def _trials(model: Any) -> dict[str, Tensor]:
    return {
        name: _trial(element, 1.0 if isinstance(model, FlowNetwork) else model.graph.lengths.mean())
        for name, element in _elements(model).items()
        if type(element) is not Hinges
    }


@torch.no_grad()
def _trial(element: Element, length: float) -> Tensor:
    """[2, count], its energy and dissipation in an irregular state that the format fixes."""
    x = element.undeformed
    phases = torch.arange(x.numel(), dtype=x.dtype, device=x.device).view(x.shape).square()
    x, v = x + _TRIAL_MOTION * length * phases.sin(), length * phases.cos()
    return torch.stack([element.energy(x), element.dissipation(x, v)]).cpu()
