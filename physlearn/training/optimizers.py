"""From the names of what to train to an optimiser that is safe on a physical model."""

import warnings
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from torch import Tensor
from torch.optim import Optimizer

from physlearn.errors import InputError, PhyslearnWarning
from physlearn.nn.model import Model
from physlearn.optim import Backprop, Rule, keep_positive
from physlearn.optim.bounds import Bounds, changeable
from physlearn.optim.positive import has_own_step, is_kept_positive
from physlearn.training.description import describe

Options = dict[str, Any]

_NO_REST_ANGLE = " Give the Hinges a `rest_angle`; in a config, `undeformed` is their present one."


def trained_tensors(model: Model, parameters: Any) -> Iterator[tuple[str, tuple[Tensor, Options]]]:
    """Each name that `parameters` asks for, with its tensor and its group's options."""
    if parameters is None:
        parameters = _default_parameters(model)
    if isinstance(parameters, str):
        parameters = [parameters]
    if isinstance(parameters, list | tuple):
        parameters = dict.fromkeys(map(str, parameters))
    tensors = model.state_dict(keep_vars=True)
    if not isinstance(parameters, Mapping) or not parameters:
        raise InputError(f"parameters is {parameters!r}. List some of {', '.join(tensors)}.")
    for name, options in parameters.items():
        if name not in tensors:
            hint = _NO_REST_ANGLE if str(name).endswith(".rest_angle") else ""
            raise InputError(
                f"The model has no {name!r} to train. It has {', '.join(tensors)}.{hint}"
            )
        if not isinstance(options, Mapping | None):
            raise InputError(f"parameters.{name} is {options!r}. Give options, as in {{lr: 0.1}}.")
        yield name, (tensors[name], dict(options or {}))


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
    model: Model,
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


def _require_something_to_train(optimizer: Optimizer, model: Model) -> None:
    groups = {id(p): group for group in optimizer.param_groups for p in group["params"]}
    tensors = {n: p for n, p in model.state_dict(keep_vars=True).items() if id(p) in groups}
    stuck = [name for name, p in tensors.items() if not changeable(p, groups[id(p)]).any()]
    if not stuck:
        return
    cause = f"Every entry of {' and '.join(stuck)} is infinite or masked out, and cannot change."
    if len(stuck) < len(tensors):
        warnings.warn(f"{cause} Only the rest is trained.", PhyslearnWarning, stacklevel=1)
        return
    others = [name for name, _ in model.named_parameters() if name not in stuck]
    instead = f", or set `parameters` to [{others[0]}]" if others else ""
    raise InputError(f"There is nothing to train. {cause} Give it finite, free entries{instead}.")
