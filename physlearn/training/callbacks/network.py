"""What there is to see in a network as it trains."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from lightning.pytorch import Callback
from lightning.pytorch.loggers import TensorBoardLogger

from physlearn import plots
from physlearn.checks.scalars import as_count
from physlearn.measure import gamma_means
from physlearn.nn import Element, Layer, MaxwellNetwork
from physlearn.training.callbacks.monitor import Monitor
from physlearn.training.physical import networks_in


class NetworkMonitor(Monitor):
    """Records a network's means, and sends histograms and pictures to TensorBoard.

    They are both means of any γ, and the mean of each other trained tensor, as "k_mean" or
    "elements.0.k_mean". A `Learner` of a network adds one of these unless its Trainer has one. In a
    mixed model, each name starts with that of its network, and the first network is drawn.

    Args:
        pictures: How many to draw, evenly spread over the run and ending at its end.
    """

    def __init__(self, pictures: int = 3) -> None:
        self.pictures = as_count(pictures, "pictures", least=0)
        self._drawn = 0

    def measure(self, learner: Any) -> dict[str, float | None]:
        state = learner.model.state_dict()
        trained = {name: x for name, x in state.items() if name in learner.groups}
        for writer in writers_of(learner):
            for name, tensor in trained.items():
                logarithms = tensor.log()
                if len(finite := logarithms[logarithms.isfinite()]):
                    writer.add_histogram(f"ln_{name}", finite, learner.progress, bins=40)
        if self._drawn < (due := int(self.pictures * share_done(learner))) < self.pictures:
            self._drawn = due
            self._draw(learner)
        means: dict[str, float] = {}
        for at, net in networks_in(learner.model).items():
            if isinstance(net, MaxwellNetwork):
                means[f"{at}gamma_mean"], means[f"{at}gamma_harmonic_mean"] = gamma_means(net)
        for name, tensor in trained.items():
            means.setdefault(f"{name}_mean", tensor.mean().item())
        return {name: mean if math.isfinite(mean) else None for name, mean in means.items()}

    def on_train_end(self, trainer: Any, learner: Any) -> None:
        if self.pictures:
            self._draw(learner)

    def _draw(self, learner: Any) -> None:
        for writer in writers_of(learner):
            log_figure(writer, "network", draw_network(learner), learner.progress)


def log_figure(writer: Any, name: str, figure: Any, step: int) -> None:
    figure.canvas.draw()
    pixels = np.asarray(figure.canvas.buffer_rgba())[..., :3]
    writer.add_image(name, pixels, step, dataformats="HWC")


def draw_network(learner: Any, ax: Any = None) -> Any:
    """The learner's first network, coloured by what is trained, with its sites."""
    prefix, net = next(iter(networks_in(learner.model).items()), ("", learner.model))
    sites: Any = {
        role: [site for site in given if not isinstance(site, str)] or None
        for role, given in zip(("sources", "targets"), _sites(learner, net), strict=True)
    }
    names = [name.removeprefix(prefix) for name in learner.groups if name.startswith(prefix)]
    colors = [name for name in names if _is_color(net, name)]
    color = "gamma" if "gamma" in colors or not colors else colors[0]
    return plots.network(net, color, ax=ax, **sites)


def _sites(learner: Any, net: Any) -> tuple[Any, Any]:
    """Where `net` is driven and where it is read, by its layer or by the task's first protocol."""
    for module in learner.model.modules():
        if isinstance(module, Layer) and module.net is net:
            return module.inputs, module.outputs
    protocol = next(iter(getattr(learner.task, "protocols", [])), None)
    return getattr(protocol, "inputs", ()), getattr(protocol, "targets", ())


def _is_color(net: Any, name: str) -> bool:
    """A user's element may hold tensors of any shape, and a colour has a value for each copy."""
    path = name.rpartition(".")[0]
    owner, shape = net.get_submodule(path), net.state_dict()[name].shape
    return not path or (isinstance(owner, Element) and shape == (owner.count,))


def share_done(learner: Any) -> float:
    length = run_length(learner)
    return learner.progress / length if length else 0.0


def run_length(learner: Any) -> int | None:
    """The cycles or updates that the run will take unless it stops early, if that is known."""
    if learner.task.cycles is not None:
        return learner.task.cycles
    trainer = learner.trainer
    limits = (trainer.max_steps, trainer.max_epochs * trainer.num_training_batches)
    return min((int(limit) for limit in limits if 0 <= limit < math.inf), default=None)


def default_monitors(model: Any, present: Sequence[Callback]) -> list[Callback]:
    has_one = any(isinstance(callback, NetworkMonitor) for callback in present)
    return [NetworkMonitor()] if networks_in(model) and not has_one else []


def writers_of(learner: Any) -> Iterator[Any]:
    if learner.trainer.is_global_zero:
        yield from (x.experiment for x in learner.loggers if isinstance(x, TensorBoardLogger))
