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
from physlearn.nn import MaxwellNetwork
from physlearn.training.callbacks.monitor import Monitor


class NetworkMonitor(Monitor):
    """Records both means of γ, and sends histograms and pictures to TensorBoard.

    A `Learner` of a `MaxwellNetwork` adds one of these unless its Trainer has one.

    Args:
        pictures: How many to draw, evenly spread over the run and ending at its end.
    """

    def __init__(self, pictures: int = 3) -> None:
        self.pictures = as_count(pictures, "pictures", least=0)
        self._drawn = 0

    def measure(self, learner: Any) -> dict[str, float | None]:
        net = learner.model
        for writer in _writers(learner):
            for name in learner.groups:
                logarithms = getattr(net, name).detach().log()
                if len(finite := logarithms[logarithms.isfinite()]):
                    writer.add_histogram(f"ln_{name}", finite, learner.progress, bins=40)
        if self._drawn < (due := int(self.pictures * share_done(learner))) < self.pictures:
            self._drawn = due
            self._draw(learner)
        means = zip(("gamma_mean", "gamma_harmonic_mean"), gamma_means(net), strict=True)
        values = {name: mean if math.isfinite(mean) else None for name, mean in means}
        return values | ({"k_mean": net.k.mean().item()} if "k" in learner.groups else {})

    def on_train_end(self, trainer: Any, learner: Any) -> None:
        if self.pictures:
            self._draw(learner)

    def _draw(self, learner: Any) -> None:
        for writer in _writers(learner):
            figure: Any = draw_network(learner)
            figure.canvas.draw()
            pixels = np.asarray(figure.canvas.buffer_rgba())[..., :3]
            writer.add_image("network", pixels, learner.progress, dataformats="HWC")


def draw_network(learner: Any, ax: Any = None) -> Any:
    """The learner's network, coloured by what is trained, with the task's sites."""
    color = next((name for name in ("gamma", "k", "k_parallel") if name in learner.groups), "gamma")
    protocol = next(iter(getattr(learner.task, "protocols", [])), None)
    sites = {
        name: [site for site in getattr(protocol, name, ()) if not isinstance(site, str)] or None
        for name in ("sources", "targets")
    }
    return plots.network(learner.model, color, ax=ax, **sites)  # type: ignore[arg-type]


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
    return [NetworkMonitor()] if isinstance(model, MaxwellNetwork) and not has_one else []


def _writers(learner: Any) -> Iterator[Any]:
    if learner.trainer.is_global_zero:
        yield from (x.experiment for x in learner.loggers if isinstance(x, TensorBoardLogger))
