"""Several processes or machines, launched by Lightning, torchrun or SLURM."""

import os
import re
import signal
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta
from typing import Any, TypeVar

import torch
from lightning.fabric import Fabric
from lightning.fabric.plugins.environments import LightningEnvironment, SLURMEnvironment
from lightning.fabric.strategies import DDPStrategy
from lightning.pytorch.utilities import rank_zero_only

from physlearn.errors import InputError

Value = TypeVar("Value")

# Ranks that have finished their members wait this long for the others.
_PATIENCE = timedelta(days=7)
_PEER_LOST = "(closed|reset) by peer|Broken pipe"


class Ranks:
    """This process among the others. With one device on one machine there are no others.

    Args:
        trainer: The Trainer's arguments.
    """

    def __init__(self, trainer: dict[str, Any]) -> None:
        self.rank, self.size = 0, 1
        self._fabric: Any = None
        self._placement = {
            k: trainer[k] for k in ("accelerator", "devices", "num_nodes") if k in trainer
        }
        if "TORCHELASTIC_RUN_ID" in os.environ and trainer["devices"] == 1:
            local = int(os.environ["LOCAL_WORLD_SIZE"])
            self._placement |= {
                "devices": local,
                "num_nodes": int(os.environ["WORLD_SIZE"]) // local,
            }
        elif self._asks_for_one() and int(os.environ.get("SLURM_STEP_NUM_TASKS", 1)) > 1:
            raise InputError(
                "srun started several tasks, which would all do the same work. Give "
                "--trainer.devices, the tasks on a node, and --trainer.num_nodes."
            )

    def _asks_for_one(self) -> bool:
        return (self._placement["devices"], self._placement.get("num_nodes", 1)) == (1, 1)

    @contextmanager
    def launched(self) -> Iterator[None]:
        """Start or join the other ranks. Those that this one started end if it fails."""
        if self._asks_for_one():
            yield
            return
        try:
            strategy = DDPStrategy(timeout=_PATIENCE)
            fabric = Fabric(strategy=strategy, **self._placement)
            if fabric.world_size > 1:
                fabric.launch()
                self._fabric, self.rank, self.size = fabric, fabric.global_rank, fabric.world_size
        except (ValueError, TypeError, RuntimeError) as error:
            raise InputError(f"trainer: {error}") from error
        try:
            yield
        except BaseException as error:
            for process in getattr(strategy.launcher, "procs", []):
                process.send_signal(getattr(signal, "SIGKILL", signal.SIGTERM))
            if isinstance(error, RuntimeError) and re.search(_PEER_LOST, str(error)):
                raise ChildProcessError(
                    f"Rank {self.rank} stops because another has ended. See that rank's error."
                ) from error
            raise

    def on_first(self, function: Callable[[], Value]) -> Value:
        """Call `function` on rank 0 alone, and give every rank its result."""
        result: Any = function() if self.rank == 0 else None
        return result if self.size == 1 else self._fabric.broadcast(result)

    def wait(self) -> None:
        if self.size > 1:
            self._fabric.barrier()

    def together(self, trainer: dict[str, Any]) -> dict[str, Any]:
        """The arguments of a Trainer in which all the ranks train one model."""
        if self.size == 1:
            return self.alone(trainer)
        environment = self._fabric.strategy.cluster_environment
        if isinstance(environment, SLURMEnvironment):
            environment.auto_requeue = False  # Its checkpoints may fall within a step.
        return {"strategy": "ddp"} | _with_plugin(trainer | self._placement, environment)

    def alone(self, trainer: dict[str, Any]) -> dict[str, Any]:
        """The arguments of a Trainer that has this rank's device to itself."""
        if self.size > 1:
            device: torch.device = self._fabric.device
            trainer = trainer | {"devices": 1 if device.type == "cpu" else [device.index]}
            rank_zero_only.rank = 0  # type: ignore[attr-defined]  # so that its loggers write
        return _with_plugin(trainer | {"num_nodes": 1, "strategy": "auto"}, LightningEnvironment())


def is_first_rank() -> bool:
    distributed = torch.distributed
    return not (
        distributed.is_available() and distributed.is_initialized() and distributed.get_rank()
    )


def _with_plugin(trainer: dict[str, Any], plugin: Any) -> dict[str, Any]:
    plugins = trainer.get("plugins") or []
    return trainer | {"plugins": [*(plugins if isinstance(plugins, list) else [plugins]), plugin]}
