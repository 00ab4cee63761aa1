"""From the names of what to train to an optimiser that is safe on a physical model."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

from torch import Tensor
from torch.optim import Optimizer

from physlearn.errors import InputError
from physlearn.nn.model import Model
from physlearn.optim import Backprop, Rule, keep_positive
from physlearn.optim.bounds import Bounds
from physlearn.optim.positive import is_kept_positive

Options = dict[str, Any]


def trained_tensors(model: Model, parameters: Any) -> Iterator[tuple[str, tuple[Tensor, Options]]]:
    """Each name that `parameters` asks for, with its tensor and its group's options."""
    if parameters is None:
        names = [name for name, _ in model.named_parameters()]
        parameters = [name for name in names if model.is_dissipative(name)] or names
    if isinstance(parameters, str):
        parameters = [parameters]
    if isinstance(parameters, list | tuple):
        parameters = dict.fromkeys(map(str, parameters))
    tensors = model.state_dict(keep_vars=True)
    if not isinstance(parameters, Mapping) or not parameters:
        raise InputError(f"parameters is {parameters!r}. List some of {', '.join(tensors)}.")
    for name, options in parameters.items():
        if name not in tensors:
            raise InputError(f"The model has no {name!r} to train. It has {', '.join(tensors)}.")
        if not isinstance(options, Mapping | None):
            raise InputError(f"parameters.{name} is {options!r}. Give options, as in {{lr: 0.1}}.")
        yield name, (tensors[name], dict(options or {}))


def make_optimizer(
    make: Callable[..., Optimizer],
    model: Model,
    groups: Mapping[str, Options],
    bounds: Bounds | None,
    positive: bool,
) -> Optimizer:
    """`make` applied to the tensors that `groups` names."""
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
    if not isinstance(optimizer, Rule) or isinstance(optimizer, Backprop):
        for tensor, _ in chosen:
            tensor.requires_grad_()
    if positive and not isinstance(optimizer, Rule) and not is_kept_positive(optimizer):
        return keep_positive(optimizer, bounds)
    if bounds is not None:
        raise InputError(
            "The Learner's `bounds` are for a torch optimiser that it keeps positive. "
            "Give a rule, or keep_positive, the `bounds` itself."
        )
    return optimizer
