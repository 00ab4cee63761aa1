"""The LightningModule: one model, one task and one optimiser."""

import math
import time
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, Self

import torch
from lightning.pytorch import Callback, LightningModule
from lightning.pytorch.strategies.launchers import _MultiProcessingLauncher
from torch import Tensor
from torch.nn import Module
from torch.optim import Optimizer
from torch.optim.lr_scheduler import LRScheduler, ReduceLROnPlateau

from physlearn.checks.scalars import as_positive
from physlearn.errors import InputError, PhyslearnWarning
from physlearn.nn.notices import Tally, counting
from physlearn.optim import Rule
from physlearn.training import flags, watchers
from physlearn.training.batches import Cycles, MiniBatches, as_share, average_over_ranks
from physlearn.training.callbacks.network import default_monitors
from physlearn.training.checkpoints import RECORD, read_checkpoint, stamp
from physlearn.training.description import describe, scalars
from physlearn.training.history import History
from physlearn.training.loop_position import restate_position
from physlearn.training.optimizers import make_digital_optimizer, make_optimizer, trained_tensors
from physlearn.training.physical import materials_in
from physlearn.training.restoring import match_names, saved_arguments
from physlearn.training.saved_model import (
    model_entries,
    require_same_physics,
    require_same_structure,
)
from physlearn.training.tasks import Task
from physlearn.training.tasks.protocols import as_switch
from physlearn.training.testing import test_kept_model
from physlearn.training.validation import relative_error, score_now


class Learner(LightningModule):
    """Trains any model on any task, by a physical rule or by autograd, under any Trainer.

    Args:
        model: A physlearn model, or a torch module that holds some, each in a `Layer`. It is
            trained in place.
        task: What is done to the model, and what is asked of it.
        optimizer: Makes the optimiser from the parameters, as `partial(EqProp, lr=0.1)` does.
            A `physlearn.optim.Rule` runs the physics itself; any other gets autograd's gradient.
        parameters: The names of what to train, such as "k" or "elements.0.k", or a mapping from
            each to the options of its group. By default those of the dissipation, or else all.
        scheduler: Makes a scheduler from the optimiser. It steps after each update, or after each
            validation if it is a `ReduceLROnPlateau`.
        bounds: (lower, upper), for an optimiser that is not a rule.
        positive: Whether such an optimiser is wrapped in `keep_positive`.
        digital_optimizer: Makes the optimiser of all parameters that are not physical, such as a
            gain or a `Linear`. By default Adam with lr=0.01. The scheduler drives it too.

    Attributes:
        progress: The physical cycles so far when aging, and otherwise the updates.
        seconds: The time spent in updates, without measuring and logging.
        history: What was measured along the way.
        lr: If set, as `Tuner.lr_find` does, it replaces the optimiser's learning rates.
    """

    def __init__(
        self,
        model: Module,
        task: Task,
        optimizer: Callable[[Iterable], Optimizer],
        *,
        parameters: Sequence[str] | Mapping[str, Mapping[str, Any]] | None = None,
        scheduler: Callable[[Optimizer], LRScheduler] | None = None,
        bounds: tuple[float | None, float | None] | None = None,
        positive: bool = True,
        digital_optimizer: Callable[[Iterable], Optimizer] | None = None,
    ) -> None:
        super().__init__()
        _check_arguments(model, task, optimizer, scheduler, digital_optimizer)
        self.automatic_optimization = False
        self.model, self.task = model, task
        self.groups = {name: options for name, (_, options) in trained_tensors(model, parameters)}
        self._optimizer, self._scheduler = optimizer, scheduler
        self._digital_optimizer = digital_optimizer
        self._bounds, self._positive = bounds, as_switch(positive, "positive")
        self._unsaved: list[str] = []
        self.progress, self.seconds, self.history = 0, 0.0, History()
        self.tally = Tally()  # so that a snap is warned of once
        self.lr: float | None = None
        self._made_by = describe(optimizer)
        self._loss: Tensor | None = None
        self._published_at: int | None = None
        self._is_leaving_worker = False
        with counting(self.tally):
            task.setup(model)
        if task.validation_set() is None:
            # This is how a module tells a Trainer that it has no validation loop.
            self.validation_step = self.val_dataloader = None  # type: ignore[assignment]

    def forward(self, *args: Any, **kwargs: Any) -> Any:
        return self.model(*args, **kwargs)

    def restore_best(self) -> None:
        """Give the model its values of least validation error, if the task has validation."""
        if self.history.best_state is not None:
            self.model.load_state_dict(self.history.best_state)

    def setup(self, stage: str) -> None:
        flags.check_precision(self.trainer)
        if stage == "fit":
            flags.check_flags(self.trainer, self.task)

    def configure_callbacks(self) -> list[Callback]:
        return default_monitors(self.model, self.trainer.callbacks)  # type: ignore[attr-defined]

    def configure_optimizers(self) -> Any:
        if self._unsaved:
            name = self._unsaved[0]
            raise InputError(
                f"The {name} holds a function, which a checkpoint cannot. To train on, "
                f"pass {name}=... to load_from_checkpoint."
            )
        optimizer, description = make_optimizer(
            self._optimizer, self.model, self.groups, self._bounds, self._positive
        )
        self._made_by = self._made_by or description
        if self.lr is not None:
            for group in optimizer.param_groups:
                group["lr"] = as_positive(self.lr, "lr", or_zero=True)
        self.task.prepare(optimizer, self.model, scheduled=self._scheduler is not None)
        scheduler = None if self._scheduler is None else self._scheduler(optimizer)
        if isinstance(scheduler, ReduceLROnPlateau) and self.task.validation_set() is None:
            raise InputError("This task has no validation error to plateau. Use another scheduler.")
        if self._trainer is not None:
            flags.check_optimizer(self.trainer, optimizer, scheduler)
        if (digital := make_digital_optimizer(self._digital_optimizer, self.model)) is None:
            return optimizer if scheduler is None else ([optimizer], [scheduler])
        schedulers = [] if self._scheduler is None else [scheduler, self._scheduler(digital)]
        return [optimizer, digital], schedulers

    def train_dataloader(self) -> Iterable:
        if self.task.cycles is not None:
            return Cycles()
        trainer: Any = self.trainer
        return MiniBatches(
            self.task.training_set(),
            self.task.batch_size,
            None if trainer.overfit_batches else lambda: (self.task.seed, self.current_epoch),
            self.global_rank,
            trainer.world_size,
            done=lambda: trainer.fit_loop.batch_idx + 1,
        )

    def val_dataloader(self) -> Iterable:
        ranks = self.global_rank, self.trainer.world_size
        return MiniBatches(self.task.validation_set(), self.task.batch_size, None, *ranks)

    def on_train_start(self) -> None:
        self._initial = [tensor.detach().clone() for tensor in self._trained()]
        self._published_at = None
        if not self.history.rows:
            self._record(self._validate())
            settings = dict(scalars(self._description() | {"positive": None}))
            measured = {name: self.history.rows[0][name] for name in self.history.headline}
            self.history.announce(self.loggers, settings, measured)
        elif self.trainer.ckpt_path is None:
            self._restart_best_if_incomparable()
        if type(self) is Learner:  # A subclass may log more.
            watchers.require_monitored(self.trainer, self.history.metrics)
        self._stop_if_done()

    def _restart_best_if_incomparable(self) -> None:
        """A later `fit` may have another task or other data, which the old errors do not rank."""
        error, last = self._validate(), self.history.rows[-1].get("val_error")
        if error is not None and (last is None or not math.isclose(error, last, rel_tol=1e-9)):
            self.history.best_state = None
            self._record(error)

    def _trained(self) -> list[Tensor]:
        """The physical tensors."""
        return _tensors_of(self.trainer.optimizers[:1])

    def _schedulers(self) -> list[Any]:
        return [config.scheduler for config in self.trainer.lr_scheduler_configs]

    def training_step(self, batch: Any, batch_idx: int) -> Tensor | None:
        start = time.perf_counter()
        wrappers: Any = self.optimizers()
        wrapper = wrappers[0] if isinstance(wrappers, list) else wrappers
        optimizer, *digital = self.trainer.optimizers
        tensors = _tensors_of(self.trainer.optimizers)
        samples, weight = as_share(batch, self.trainer.world_size)

        def closure() -> Tensor:
            for tensor in tensors:
                tensor.grad = None
            if not weight:
                loss = tensors[0].new_zeros(())
            elif isinstance(optimizer, Rule):
                loss = self.task.estimate(optimizer, self.model, samples)
            else:
                loss = self.task.loss(self.model, samples)
                loss.backward(inputs=tensors)
            self._loss = average_over_ranks(self.trainer, loss.detach(), tensors, weight)
            return self._loss

        snaps = self.tally.snaps
        with counting(self.tally):
            self.progress += self.task.update(wrapper, closure, self.progress)
        self.history.snaps += self.tally.snaps - snaps
        for other in digital:  # Through Lightning's wrapper, one update would count as two steps.
            other.step()
        for scheduler in self._schedulers():
            if not isinstance(scheduler, ReduceLROnPlateau):
                scheduler.step()
        self.seconds += time.perf_counter() - start
        self._stop_if_done()
        cycles = self.task.cycles
        if cycles is not None and self.history.is_due(self.progress, cycles):
            self._publish(self._record(None))
            if flags.is_one_epoch(self.trainer, self.task):
                watchers.offer_row(self.trainer, self, is_last=self.progress >= cycles)
        if watchers.watch_this_step(self.trainer, self.history.metrics):
            self._refresh()
        return self._loss if cycles is None else None

    def on_train_epoch_end(self) -> None:
        if watchers.watch_epoch_end(self.trainer, self.history.metrics):
            self._refresh()

    def _stop_if_done(self) -> None:
        cycles = self.task.cycles
        if (cycles is not None and self.progress >= cycles) or self.task.is_done(self.model):
            self.trainer.should_stop = True

    def on_validation_epoch_start(self) -> None:
        self._score = torch.zeros(2, dtype=torch.float64, device=self.device)

    def validation_step(self, batch: Any, batch_idx: int) -> None:
        samples, weight = as_share(batch, self.trainer.world_size)
        if weight:
            with counting(self.tally):
                self._score = self._score + torch.stack(self.task.score(self.model, samples))

    def on_validation_epoch_end(self) -> None:
        error = relative_error(self.trainer, self._score)
        if self.trainer.state.fn != "fit":
            self.log("val_error", error, prog_bar=True, sync_dist=True)
        elif not self.trainer.sanity_checking and self.history.lacks(self.progress):
            self._publish(self._record(error))
            for scheduler in self._schedulers():
                if isinstance(scheduler, ReduceLROnPlateau):
                    scheduler.step(error)

    def _validate(self) -> float | None:
        if not self.trainer.enable_validation:
            return None
        score_now(self)
        return relative_error(self.trainer, self._score)

    def on_train_end(self) -> None:
        if self.history.lacks(self.progress):
            self._publish(self._record(self._validate()))
        self.history.test = test_kept_model(self)
        if all(map(torch.equal, self._initial, self._trained())):
            warnings.warn(
                f"Training left {' and '.join(self.groups)} unchanged. Check that the task was "
                "not done already, that it strains the model, and that `lr` or `dose` is above 0.",
                PhyslearnWarning,
                stacklevel=1,
            )

    def _last_loss(self) -> float | None:
        return None if self._loss is None else self._loss.item()

    def _record(self, error: float | None) -> dict[str, Any]:
        return self.history.record(self, error, self._last_loss())

    def _refresh(self) -> None:
        """Publish the figures of the model as it is now. Being watched adds no row."""
        if self._published_at != self.progress:
            self._publish(self.history.measure(self, self._validate(), self._last_loss()))

    def _publish(self, row: Mapping[str, Any]) -> None:
        self._published_at = self.progress
        watchers.publish(self, row)

    def _description(self) -> dict[str, Any]:
        described = {
            "model": describe(self.model),
            "task": describe(self.task),
            "optimizer": self._made_by,
            "parameters": describe(self.groups),
            **({"scheduler": describe(self._scheduler)} if self._scheduler else {}),
            **({} if self._bounds is None else {"bounds": describe(self._bounds)}),
            "positive": self._positive,
        }
        if self._digital_optimizer is not None:
            described["digital_optimizer"] = describe(self._digital_optimizer)
        return described | dict.fromkeys(self._unsaved)

    def _course(self) -> dict[str, Any]:
        """How training has gone so far, as plain data."""
        counters = {"progress": self.progress, "seconds": self.seconds, "lr": describe(self.lr)}
        return {"history": self.history.state_dict(), **counters}

    def _restore_course(self, saved: Mapping[str, Any]) -> None:
        self.progress, self.seconds, self.lr = saved["progress"], saved["seconds"], saved.get("lr")
        self.history.load_state_dict(saved["history"])
        self._loss = None if saved.get("loss") is None else torch.as_tensor(saved["loss"])

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        entries = {"learner": self._description(), "loss": describe(self._loss)}
        checkpoint[RECORD] = stamp(entries | model_entries(self.model) | self._course())

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        require_same_structure(checkpoint[RECORD], self.model)
        self._restore_course(checkpoint[RECORD])
        restate_position(checkpoint)

    def on_fit_end(self) -> None:
        # Of a spawned rank's learner, Lightning hands only the last `state_dict` back to the
        # process that called `fit`. So the history travels in that one, and in no other.
        launcher = self.trainer.strategy.launcher
        self._is_leaving_worker = isinstance(launcher, _MultiProcessingLauncher)

    def state_dict(self, *args: Any, **kwargs: Any) -> Any:
        state = super().state_dict(*args, **kwargs)
        if self._is_leaving_worker:
            state[RECORD] = self._course()
        return state

    def load_state_dict(self, state_dict: Mapping[str, Any], *args: Any, **kwargs: Any) -> Any:
        if RECORD in state_dict:
            self._restore_course(state_dict[RECORD])
            state_dict = {name: x for name, x in state_dict.items() if name != RECORD}
        return super().load_state_dict(state_dict, *args, **kwargs)

    @classmethod
    def load_from_checkpoint(  # type: ignore[override]
        cls,
        checkpoint_path: Any,
        map_location: Any = None,
        hparams_file: None = None,
        strict: bool | None = None,
        **arguments: Any,
    ) -> Self:
        """The learner that was saved, in float64, with any of its `arguments` replaced.

        No pickle is read. A model, task, optimiser or scheduler that holds a function must be
        passed again. With `strict=False`, a `model` may have more or fewer tensors than the one
        that was saved. It takes those that both have, and starts a history of its own.
        """
        if hparams_file is not None:
            raise InputError("A Learner reads no hparams_file. Pass what to replace by keyword.")
        arguments.pop("weights_only", None)
        checkpoint = read_checkpoint(checkpoint_path)
        rebuilt, unsaved = saved_arguments(checkpoint[RECORD], arguments)
        learner = cls(**rebuilt, **arguments)
        learner._unsaved = unsaved
        learner.on_load_checkpoint(checkpoint)
        if "optimizer" in arguments:
            learner.lr = None
        state, strict = checkpoint["state_dict"], strict is not False
        if not match_names(state, learner.state_dict(), strict=strict):
            learner.progress, learner.seconds, learner.history = 0, 0.0, History()
            learner.lr = learner._loss = None
        learner.load_state_dict(state, strict=strict)
        if "model" in rebuilt:
            require_same_physics(checkpoint[RECORD], learner.model)
        return learner.to(map_location) if map_location else learner


def _tensors_of(optimizers: Iterable[Optimizer]) -> list[Tensor]:
    return [p for each in optimizers for group in each.param_groups for p in group["params"]]


def _check_arguments(model: Any, task: Any, optimizer: Any, scheduler: Any, digital: Any) -> None:
    if not isinstance(model, Module) or not materials_in(model):
        raise InputError(
            f"model is {model!r:.60}. Give a physlearn Model, or a torch module that holds one."
        )
    if not isinstance(task, Task):
        raise InputError(f"task is {task!r:.60}. Give a physlearn Task.")
    if not callable(optimizer):
        raise InputError(
            "optimizer must make an optimiser from the parameters. Pass its class, or "
            "functools.partial(EqProp, lr=0.1)."
        )
    if digital is not None and not callable(digital):
        raise InputError(
            "digital_optimizer must make an optimiser from the parameters, as "
            "functools.partial(Adam, lr=0.01) does."
        )
    if scheduler is not None and not callable(scheduler):
        raise InputError(
            "scheduler must make a scheduler from the optimiser, as "
            "functools.partial(StepLR, step_size=10) does."
        )
