"""From the names of what to train to an optimiser that is safe on a physical model."""

import warnings
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from torch import Tensor
from torch.nn import Module
from torch.optim import LBFGS, Adam, Optimizer

from physlearn.errors import InputError, PhyslearnWarning
from physlearn.nn.model import Model
from physlearn.optim import Backprop, Rule, keep_positive
from physlearn.optim.bounds import Bounds
from physlearn.optim.positive import has_own_step, is_kept_positive
from physlearn.training.description import describe
from physlearn.training.physical import digital_parameters, learning_entries, materials_in

Options = dict[str, Any]

_DIGITAL_LR = 0.01
_NO_REST_ANGLE = " Give the Hinges a `rest_angle`; in a config, `undeformed` is their present one."


def trained_tensors(model: Module, parameters: Any) -> Iterator[tuple[str, tuple[Tensor, Options]]]:
    """Each name that `parameters` asks for, with its tensor and its group's options.

    In a mixed model, a name such as "k" stands for that tensor of each network that has one.
    """
    materials = materials_in(model)
    if parameters is None:
        parameters = [at + name for at, x in materials.items() for name in _default_parameters(x)]
    if isinstance(parameters, str):
        parameters = [parameters]
    if isinstance(parameters, list | tuple):
        parameters = dict.fromkeys(map(str, parameters))
    every = model.state_dict(keep_vars=True)
    tensors = {name: x for name, x in every.items() if name.startswith(tuple(materials))}
    if not isinstance(parameters, Mapping) or not parameters:
        raise InputError(f"parameters is {parameters!r}. List some of {', '.join(tensors)}.")
    for name, options in parameters.items():
        within = [f"{prefix}{name}" for prefix in materials if f"{prefix}{name}" in tensors]
        if not (names := [name] if name in tensors else within):
            if name in every:
                raise InputError(
                    f"{name} is not physical, so leave it out of `parameters`. The "
                    "`digital_optimizer` trains every such Parameter that is not frozen."
                )
            hint = _NO_REST_ANGLE if str(name).endswith(".rest_angle") else ""
            raise InputError(
                f"The model has no {name!r} to train. It has {', '.join(tensors)}.{hint}"
            )
        if not isinstance(options, Mapping | None):
            raise InputError(f"parameters.{name} is {options!r}. Give options, as in {{lr: 0.1}}.")
        yield from ((full, (tensors[full], dict(options or {}))) for full in names)


def _default_parameters(model: Model) -> list[str]:
    """Those of the dissipation, or all if there are none."""
    names = [name for name, _ in model.named_parameters()]
    try:
        return [name for name in names if model.is_dissipative(name)] or names
    except InputError as error:
        raise InputError(
            f"Name what to train in `parameters`, from {', '.join(names)}. There is no default, "
            f"since {error}"
        ) from None


def make_optimizer(
    make: Callable[..., Optimizer],
    model: Module,
    groups: Mapping[str, Options],
    bounds: Bounds | None,
    positive: bool,
) -> tuple[Optimizer, Any]:
    """`make` applied to the tensors that `groups` names, and its description if it has one."""
    chosen = [entry for _, entry in trained_tensors(model, groups)]
    if any(groups.values()):
        optimizer = make([{"params": [tensor], **options} for tensor, options in chosen])
    else:
        optimizer = make([tensor for tensor, _ in chosen])
    if not isinstance(optimizer, Optimizer):
        raise InputError(f"optimizer made {optimizer!r:.60}. Have it make a torch Optimizer.")
    for name, options in groups.items():
        for key in options.keys() - optimizer.defaults.keys():
            raise InputError(
                f"parameters.{name} sets {key!r}, which {type(optimizer).__name__} does not have. "
                f"Choose among {', '.join(optimizer.defaults)}."
            )
    _require_something_to_train(optimizer, model)
    description = describe(optimizer) if _is_plain(optimizer, chosen) else None
    if not isinstance(optimizer, Rule) or isinstance(optimizer, Backprop):
        for tensor, _ in chosen:
            tensor.requires_grad_()
    if positive and not isinstance(optimizer, Rule) and not is_kept_positive(optimizer):
        return keep_positive(optimizer, bounds), description
    if bounds is not None:
        raise InputError(
            "The Learner's `bounds` are for a torch optimiser that it keeps positive. "
            "Give a rule, or keep_positive, the `bounds` itself."
        )
    return optimizer, description


def make_digital_optimizer(
    make: Callable[..., Optimizer] | None, model: Module
) -> Optimizer | None:
    """That of the parameters that are not physical, if there are any."""
    parameters = digital_parameters(model)
    if make is None:
        return Adam(parameters, _DIGITAL_LR) if parameters else None
    if not parameters:
        raise InputError("The model has only physical parameters. Leave out digital_optimizer.")
    optimizer = make(parameters)
    if not isinstance(optimizer, Optimizer) or isinstance(optimizer, Rule | LBFGS):
        raise InputError(
            f"digital_optimizer made a {type(optimizer).__name__}. Have it make a torch optimiser "
            "that steps from `.grad` alone, such as Adam or SGD."
        )
    return optimizer


def _is_plain(optimizer: Optimizer, chosen: list[tuple[Tensor, Options]]) -> bool:
    """Whether its class and its settings would make `optimizer` again from the `chosen` tensors.

    A function may also have wrapped its step, or regrouped its tensors.
    """
    if not has_own_step(optimizer):
        return False
    grouped = [[id(p) for p in group["params"]] for group in optimizer.param_groups]
    given = [id(tensor) for tensor, _ in chosen]
    has_options = any(options for _, options in chosen)
    return grouped == ([[one] for one in given] if has_options else [given])


def _require_something_to_train(optimizer: Optimizer, model: Module) -> None:
    groups = {id(p): group for group in optimizer.param_groups for p in group["params"]}
    tensors = {n: p for n, p in model.state_dict(keep_vars=True).items() if id(p) in groups}
    entries = {name: learning_entries(optimizer, p, groups[id(p)]) for name, p in tensors.items()}
    stuck = [name for name in tensors if not entries[name].any()]
    if not stuck:
        return
    some_die = any(group.get("dead") for group in optimizer.param_groups)
    states = "infinite, masked out or dead" if some_die else "infinite or masked out"
    cause = f"Every entry of {' and '.join(stuck)} is {states}, and cannot change."
    if len(stuck) < len(tensors):
        warnings.warn(f"{cause} Only the rest is trained.", PhyslearnWarning, stacklevel=1)
        return
    physical = [at + n for at, x in materials_in(model).items() for n, _ in x.named_parameters()]
    others = [name for name in physical if name not in stuck]
    instead = f", or set `parameters` to [{others[0]}]" if others else ""
    raise InputError(f"There is nothing to train. {cause} Give it finite, free entries{instead}.")
