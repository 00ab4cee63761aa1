"""The LightningModule: one model, one task and one optimiser."""

import itertools
import math
import time
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, Self

import torch
from lightning.pytorch import Callback, LightningModule
from lightning.pytorch.strategies.launchers import _MultiProcessingLauncher
from torch import Tensor
from torch.optim import Optimizer
from torch.optim.lr_scheduler import LRScheduler, ReduceLROnPlateau

from physlearn.checks.scalars import as_positive
from physlearn.errors import InputError, PhyslearnWarning
from physlearn.nn.model import Model
from physlearn.optim import Rule
from physlearn.training import flags, watchers
from physlearn.training.batches import Cycles, MiniBatches, Share
from physlearn.training.callbacks.network import default_monitors
from physlearn.training.checkpoints import read_checkpoint, require_same_graph, stamp
from physlearn.training.description import describe, rebuild, scalars
from physlearn.training.history import History
from physlearn.training.loop_position import restate_position
from physlearn.training.optimizers import make_optimizer, trained_tensors
from physlearn.training.tasks import Task
from physlearn.training.tasks.protocols import as_switch

_RECORD = "physlearn"  # the key of our own entry in a checkpoint


class Learner(LightningModule):
    """Trains any model on any task, by a physical rule or by autograd, under any Trainer.

    Args:
        model: It is trained in place.
        task: What is done to the model, and what is asked of it.
        optimizer: Makes the optimiser from the parameters, as `partial(EqProp, lr=0.1)` does.
            A `physlearn.optim.Rule` runs the physics itself; any other gets autograd's gradient.
        parameters: The names of what to train, or a mapping from each to the options of its
            parameter group. By default, the parameters of the dissipation.
        scheduler: Makes a scheduler from the optimiser. It steps after each update, or after each
            validation if it is a `ReduceLROnPlateau`.
        bounds: (lower, upper), for an optimiser that is not a rule.
        positive: Whether such an optimiser is wrapped in `keep_positive`.

    Attributes:
        progress: The physical cycles so far when aging, and otherwise the updates.
        seconds: The time spent in updates, without measuring and logging.
        history: What was measured along the way.
        lr: If set, as `Tuner.lr_find` does, it replaces the optimiser's learning rates.
    """

    def __init__(
        self,
        model: Model,
        task: Task,
        optimizer: Callable[[Iterable], Optimizer],
        *,
        parameters: Sequence[str] | Mapping[str, Mapping[str, Any]] | None = None,
        scheduler: Callable[[Optimizer], LRScheduler] | None = None,
        bounds: tuple[float | None, float | None] | None = None,
        positive: bool = True,
    ) -> None:
        super().__init__()
        for name, value, kind in (("model", model, Model), ("task", task, Task)):
            if not isinstance(value, kind):
                raise InputError(f"{name} is {value!r:.60}. Give a physlearn {kind.__name__}.")
        if not callable(optimizer):
            raise InputError(
                "optimizer must make an optimiser from the parameters. Pass its class, or "
                "functools.partial(EqProp, lr=0.1)."
            )
        if scheduler is not None and not callable(scheduler):
            raise InputError(
                "scheduler must make a scheduler from the optimiser, as "
                "functools.partial(StepLR, step_size=10) does."
            )
        self.automatic_optimization = False
        self.model, self.task = model, task
        self.groups = {name: options for name, (_, options) in trained_tensors(model, parameters)}
        self._optimizer, self._scheduler = optimizer, scheduler
        self._bounds, self._positive = bounds, as_switch(positive, "positive")
        self._unsaved: list[str] = []
        self.progress, self.seconds, self.history = 0, 0.0, History()
        self.lr: float | None = None
        self._made_by = describe(optimizer)
        self._loss: Tensor | None = None
        self._published_at: int | None = None
        self._is_leaving_worker = False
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
        optimizer, is_plain = make_optimizer(
            self._optimizer, self.model, self.groups, self._bounds, self._positive
        )
        if self._made_by is None and is_plain:
            self._made_by = describe(optimizer)
        if self.lr is not None:
            for group in optimizer.param_groups:
                group["lr"] = as_positive(self.lr, "lr", or_zero=True)
        self.task.prepare(optimizer, self.model, scheduled=self._scheduler is not None)
        scheduler = None if self._scheduler is None else self._scheduler(optimizer)
        if isinstance(scheduler, ReduceLROnPlateau) and self.task.validation_set() is None:
            raise InputError("This task has no validation error to plateau. Use another scheduler.")
        if self._trainer is not None:
            flags.check_optimizer(self.trainer, optimizer, scheduler)
        return optimizer if scheduler is None else ([optimizer], [scheduler])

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
        return [p for group in self.trainer.optimizers[0].param_groups for p in group["params"]]

    def training_step(self, batch: Any, batch_idx: int) -> Tensor | None:
        start = time.perf_counter()
        wrapper: Any = self.optimizers()
        optimizer, (samples, weight) = wrapper.optimizer, self._share(batch)
        tensors = self._trained()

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
            self._loss = self._averaged(loss.detach(), tensors, weight)
            return self._loss

        self.progress += self.task.update(wrapper, closure, self.progress)
        scheduler: Any = self.lr_schedulers()
        if scheduler is not None and not isinstance(scheduler, ReduceLROnPlateau):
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

    def _share(self, batch: Any) -> Share:
        # A loader of the user's own has been dealt out evenly by Lightning.
        return batch if isinstance(batch, Share) else Share(batch, 1 / self.trainer.world_size)

    def _averaged(self, loss: Tensor, tensors: list[Tensor], weight: float) -> Tensor:
        """The loss over all ranks. `.grad` is averaged too, as DDP never sees a rule's signal."""
        if self.trainer.world_size == 1:
            return loss
        parts = [loss, *(torch.zeros_like(p) if p.grad is None else p.grad for p in tensors)]
        total = self._summed(weight * torch.cat([part.flatten() for part in parts]))
        loss, *gradients = total.split([part.numel() for part in parts])
        for tensor, gradient in zip(tensors, gradients, strict=True):
            tensor.grad = gradient.view_as(tensor)
        return loss[0]

    def _summed(self, values: Tensor) -> Tensor:
        return self.trainer.strategy.reduce(values, reduce_op="sum")

    def _stop_if_done(self) -> None:
        cycles = self.task.cycles
        if (cycles is not None and self.progress >= cycles) or self.task.is_done(self.model):
            self.trainer.should_stop = True

    def on_validation_epoch_start(self) -> None:
        self._score = torch.zeros(2, dtype=torch.float64, device=self.device)

    def validation_step(self, batch: Any, batch_idx: int) -> None:
        samples, weight = self._share(batch)
        if weight:
            self._score = self._score + torch.stack(self.task.score(self.model, samples))

    def on_validation_epoch_end(self) -> None:
        error = self._error()
        if self.trainer.state.fn != "fit":
            self.log("val_error", error, prog_bar=True, sync_dist=True)
        elif not self.trainer.sanity_checking and self.history.lacks(self.progress):
            self._publish(self._record(error))
            if isinstance(scheduler := self.lr_schedulers(), ReduceLROnPlateau):
                scheduler.step(error)

    def _error(self) -> float:
        error, scale = self._summed(self._score).tolist()
        if not math.isfinite(error) or not scale > 0:
            raise InputError(
                f"The validation error is {error:g} relative to {scale:g}. Check that the "
                "desired outputs are finite and not all zero."
            )
        return error / scale

    @torch.no_grad()
    def _validate(self) -> float | None:
        """The validation error on the Trainer's own batches, but outside its schedule."""
        trainer = self.trainer
        if not trainer.enable_validation:
            return None
        # The Trainer itself asks for the loader only in the first epoch that it validates.
        trainer.fit_loop.epoch_loop.val_loop.setup_data()
        loaders: Any = trainer.val_dataloaders
        loader = loaders[0] if isinstance(loaders, list | tuple) else loaders
        count = trainer.num_val_batches[0]
        batches = itertools.islice(loader, None if math.isinf(count) else int(count))
        self.on_validation_epoch_start()
        for index, batch in enumerate(batches):
            batch = trainer.precision_plugin.convert_input(batch)
            batch = trainer.strategy.batch_to_device(self.on_before_batch_transfer(batch, 0))
            with trainer.precision_plugin.val_step_context():
                self.validation_step(batch, index)
        return self._error()

    def on_train_end(self) -> None:
        if self.history.lacks(self.progress):
            self._publish(self._record(self._validate()))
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
        """Show a row to progress bars, EarlyStopping and ModelCheckpoint.

        `self.log` would round it to float32, and would gather it anew after every later cycle.
        A blank becomes NaN, or else an earlier model's value would stand for this one.
        """
        self._published_at = self.progress
        for name in row.keys() - {"step", "seconds"}:
            value = math.nan if row[name] is None else row[name]
            metric = torch.tensor(value, dtype=torch.float64, device=self.device)
            self.trainer.callback_metrics[name] = metric
        for name in self.history.headline:
            self.trainer.progress_bar_metrics[name] = self.trainer.callback_metrics[name].item()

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
        frozen = [name for name, p in self.model.named_parameters() if not p.requires_grad]
        extras = {"frozen": frozen, "loss": describe(self._loss)}
        checkpoint[_RECORD] = stamp({"learner": self._description(), **extras, **self._course()})

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        require_same_graph(checkpoint[_RECORD]["learner"]["model"], self.model)
        self._restore_course(checkpoint[_RECORD])
        restate_position(checkpoint)

    def on_fit_end(self) -> None:
        # Of a spawned rank's learner, Lightning hands only the last `state_dict` back to the
        # process that called `fit`. So the history travels in that one, and in no other.
        launcher = self.trainer.strategy.launcher
        self._is_leaving_worker = isinstance(launcher, _MultiProcessingLauncher)

    def state_dict(self, *args: Any, **kwargs: Any) -> Any:
        state = super().state_dict(*args, **kwargs)
        if self._is_leaving_worker:
            state[_RECORD] = self._course()
        return state

    def load_state_dict(self, state_dict: Mapping[str, Any], *args: Any, **kwargs: Any) -> Any:
        if _RECORD in state_dict:
            self._restore_course(state_dict[_RECORD])
            state_dict = {name: x for name, x in state_dict.items() if name != _RECORD}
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
        saved = {n: x for n, x in checkpoint[_RECORD]["learner"].items() if n not in arguments}
        unsaved = [name for name, description in saved.items() if description is None]
        if "model" in unsaved:
            raise InputError("The checkpoint holds this model's values alone. Pass model=... too.")
        stand_ins = {"task": Task(), "optimizer": Optimizer}
        given: Any = {name: rebuild(x) or stand_ins.get(name, x) for name, x in saved.items()}
        if "model" in given:
            for name in checkpoint[_RECORD].get("frozen", ()):
                given["model"].get_parameter(name).requires_grad_(False)
        learner = cls(**given, **arguments)
        learner._unsaved = unsaved
        learner.on_load_checkpoint(checkpoint)
        if "optimizer" in arguments:
            learner.lr = None
        learner._load_values(checkpoint["state_dict"], strict=strict is not False)
        return learner.to(map_location) if map_location else learner

    def _load_values(self, state: Mapping[str, Tensor], *, strict: bool) -> None:
        if unmatched := sorted(state.keys() ^ self.state_dict().keys()):
            cause = f"Only one of the checkpoint and the model has {', '.join(unmatched)}."
            if strict:
                raise InputError(f"{cause} Pass strict=False to load the rest.")
            warnings.warn(f"{cause} The rest is loaded.", PhyslearnWarning, stacklevel=3)
            self._restore_course({"progress": 0, "seconds": 0.0, "history": vars(History())})
        self.load_state_dict(state, strict=strict)
