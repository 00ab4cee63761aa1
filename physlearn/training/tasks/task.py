"""What a `Learner` asks of a task."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import torch
from torch import Tensor
from torch.optim import Optimizer

from physlearn.errors import InputError
from physlearn.optim import Rule
from physlearn.training.batches import count_samples

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Task:
    """A subclass defines `loss` for autograd, `estimate` for physical rules, or both.

    By default there is no data: an epoch is one update, and `loss` is the validation error. Keep
    each argument of the constructor as an attribute of its name, and checkpoints will hold it.

    Attributes:
        cycles: If set, the run is this many cycles, with no epochs and no validation.
        batch_size: Of mini-batches. None is the whole dataset.
        seed: With the epoch, it decides the order of the samples.
        error_label: What `val_error` is, in words for a table or an axis.
    """

    cycles: int | None = None
    batch_size: int | None = None
    seed: int = 0
    error_label: str = "validation loss"

    def setup(self, model: Any) -> None:
        """Fit the task to the model, before any training."""

    def prepare(self, optimizer: Optimizer, model: Any, *, scheduled: bool) -> None:
        """Refuse or adjust a new optimiser. `scheduled` says if a scheduler will drive it."""
        needed = "estimate" if isinstance(optimizer, Rule) else "loss"
        if getattr(type(self), needed) is getattr(Task, needed):
            other = "a torch optimiser" if needed == "estimate" else "a rule of physlearn.optim"
            raise InputError(
                f"{type(optimizer).__name__} cannot train {type(self).__name__}, which has no "
                f"`{needed}`. Use {other}."
            )

    def training_set(self) -> Any:
        """A torch Dataset. Its collated samples are the `batch` of the methods below."""
        return [0]

    def validation_set(self) -> Any:
        """A torch Dataset, or None for no validation."""
        return self.training_set() if self.cycles is None else None

    def loss(self, model: Any, batch: Any) -> Tensor:
        """The differentiable mean cost of a batch, best scaled to be of order 1."""
        raise NotImplementedError

    def estimate(self, rule: Rule, model: Any, batch: Any) -> Tensor:
        """Have `rule` add its signal for a batch to `.grad`, and return the loss."""
        raise NotImplementedError

    def update(self, optimizer: Any, closure: Callable[[], Tensor], progress: int) -> int:
        """Step the optimiser, and return how many steps or cycles that stood for."""
        optimizer.step(closure=closure)
        return 1

    def is_done(self, model: Any) -> bool:
        """Whether to end the run now, before the Trainer would. It is asked after each update."""
        return False

    def score(self, model: Any, batch: Any) -> tuple[Tensor, Tensor]:
        """A batch's summed error and its scale. The validation error is the ratio of the totals."""
        loss, count = self.loss(model, batch), count_samples(batch)
        return count * loss, torch.full_like(loss, count)

    def measure(self, model: Any) -> dict[str, float | None]:
        """The figures by which to judge the model, for the history and the summary."""
        return {}

    def measure_test(self, model: Any) -> dict[str, float]:
        """Figures on data that chose nothing. They are measured once, on the model that is kept."""
        return {}

    def pictures(self, model: Any) -> dict[str, "Figure"]:
        """Figures of the model that is kept, by their names in TensorBoard."""
        return {}

    def plot(self, model: Any, ax: "Axes", label: str) -> None:
        """Draw what the model does. It is called before and after training, on the same axes."""
