"""Small configs, and parts for them that misbehave on cue."""

import multiprocessing
import os
import signal
import sys
from pathlib import Path

import numpy as np
import pytest
import torch
from lightning.pytorch import Callback

import physlearn as phys
from physlearn.training import Task, load_config

NETWORK = Path(__file__).parent / "data" / "reference_network.npz"
SQUEEZE = {"duration": 25.0, "box_strain": {"xx": -0.02, "yy": -0.02}}
MODEL = {"class_path": "training_samples.network"}
NO_PICTURES = {"class_path": "NetworkMonitor", "pictures": 0}


def network():
    arrays = np.load(NETWORK)
    return phys.MaxwellNetwork(phys.Graph(arrays["positions"], arrays["bonds"], arrays["box"]))


def aging(**overrides):
    config = {
        "model": MODEL,
        "task": {"class_path": "Aging", "protocol": SQUEEZE, "cycles": 30, "dose": 0.5},
        "optimizer": {"class_path": "DirectedAging", "bounds": [1e-3, None]},
        "trainer": {"callbacks": [NO_PICTURES]},
    }
    return _with(config, overrides)


def regression(**overrides):
    """Five samples in batches of two, so that the last batch leaves a second rank idle."""
    task = {
        "class_path": "LinearMap",
        "protocol": {"duration": 10.0, "sources": 2, "targets": 2, "steps": 4},
        "matrix": [[0.4, 0.2], [-0.2, 0.3]],
        "samples": 5,
        "validation_samples": 3,
        "batch_size": 2,
    }
    config = {
        "model": MODEL,
        "task": task,
        "optimizer": {"class_path": "EqProp", "method": "reversed", "cost": "position"},
        "trainer": {"max_epochs": 4, "callbacks": [NO_PICTURES]},
    }
    return _with(config, overrides)


def _with(config, overrides):
    return load_config(config, {key.replace("__", "."): x for key, x in overrides.items()})


def last_state(folder):
    return torch.load(Path(folder, "checkpoints/last.ckpt"), weights_only=True)["state_dict"]


def start(function, *args, **kwargs):
    """Call `function` in a real process, forked to spare it the import of Lightning."""
    if sys.platform != "linux":
        pytest.skip("needs fork")

    def call():
        torch.set_num_threads(1)
        signal.signal(signal.SIGINT, signal.default_int_handler)
        function(*args, **kwargs)

    process = multiprocessing.get_context("fork").Process(target=call)
    process.start()
    return process


class Saboteur(Callback):
    """Does what $SABOTAGE says, "ACTION STEP RANK", in the middle of that update."""

    def on_before_optimizer_step(self, trainer, learner, optimizer):
        action, step, rank = os.environ.get("SABOTAGE", "nothing inf 0").split()
        if learner.progress < float(step) or int(os.environ.get("LOCAL_RANK", 0)) != int(rank):
            return
        del os.environ["SABOTAGE"]
        if action == "fail":
            raise phys.ConvergenceError("The sabotaged solve failed.")
        for name in action.split("+"):
            signal.raise_signal(getattr(signal, name))


class MeanGamma(Task):
    """A task with a loss of its own and no protocol."""

    def __init__(self, value):
        self.value = value

    def loss(self, model, batch):
        return (model.gamma.mean() - self.value) ** 2
