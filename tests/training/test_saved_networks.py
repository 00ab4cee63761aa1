"""Checkpoints of every kind of network, element and site."""

from functools import partial
from pathlib import Path

import pytest
import torch
from element_models import CASES, HELD, Springs, flow, length
from lightning.pytorch import Trainer

import physlearn as phys
from physlearn import Node
from physlearn.geometry.wiring import Wiring
from physlearn.nn import Hinges
from physlearn.optim import EqProp
from physlearn.training import Learner, Tracking
from physlearn.training.description import describe, rebuild

VERSION_2 = Path(__file__).parents[1] / "data" / "checkpoint_v2.ckpt"
PULL = phys.Protocol(
    imposed={(Node(3, "x"), Node(4, "y")): [0.03, -0.01]},
    forces={Node(7, "y"): -0.02},
    targets=[Node(9, "x")],
)


def train(learner, epochs, save=None, resume=None):
    quiet = {"logger": False, "enable_progress_bar": False, "enable_checkpointing": False}
    trainer = Trainer(accelerator="cpu", max_epochs=epochs, enable_model_summary=False, **quiet)
    trainer.fit(learner, ckpt_path=resume, weights_only=True)
    if save:
        trainer.save_checkpoint(save)
    return learner


def learner_of(net, protocol=PULL):
    names = [name for name, _ in net.named_parameters()]
    task = Tracking(protocol, 0.01, cost="position")
    return Learner(net, task, partial(EqProp, cost="position"), parameters=names)


def of_case(name):
    case = CASES[name]
    return learner_of(case.build(case.graph), case.protocol())


def hinged():
    """The learner of the sample of version 2."""
    net = phys.SpringNetwork(HELD, elements=[Hinges(HELD.hinges(), k=0.1)])
    task = Tracking(PULL, 0.01, cost="position")
    return Learner(net, task, lambda p: phys.optim.keep_positive(torch.optim.Adam(p), (0.01, 2)))


def grounded_edges():
    net = flow(Wiring(HELD.bonds, held=[0]))
    return learner_of(net, phys.Protocol(forces={Node(3): 0.1}, targets=[Node(9)]))


def tied():
    springs = Springs(HELD.bonds, 1.0)
    net = phys.SpringNetwork(HELD, elements=[springs])
    springs.c = net.k
    return learner_of(net)


KINDS = ("hinges and drag", "capacitances", "own dashpots", "no bonds")


@pytest.mark.parametrize(
    "make", [*(partial(of_case, name) for name in KINDS), hinged, grounded_edges, tied]
)
def test_every_network_resumes_exactly_from_its_checkpoint_alone(make, tmp_path):
    half = train(make(), 1, save=(path := tmp_path / "a.ckpt"))
    resumed = train(Learner.load_from_checkpoint(path), 2, resume=path)
    assert repr(resumed.task.protocols) == repr(half.task.protocols)
    torch.testing.assert_close(resumed.state_dict(), train(make(), 2).state_dict(), rtol=0, atol=0)
    assert resumed.history["val_error"][-1] != half.history["val_error"][-1]


def test_a_version_2_checkpoint_still_loads_and_resumes():
    assert torch.load(VERSION_2, weights_only=True)["physlearn"]["format_version"] == 2
    learner = Learner.load_from_checkpoint(VERSION_2, map_location="cpu")
    assert (learner.progress, learner.task.protocol.imposed) == (2, PULL.imposed)
    error = learner.task.loss(learner.model, None).item()
    assert error == pytest.approx(learner.history["val_error"][-1], rel=1e-6)
    assert train(learner, 4, resume=VERSION_2).history["val_error"][-1] < error


class Doubled(Springs):
    """It keeps an argument, but not as it was given."""

    def __init__(self, pairs, c=1.0, power=1):
        super().__init__(pairs, c)
        self.power = 2 * power

    def energy(self, x):
        return self.c * (length(x) - length(self.undeformed)) ** self.power


class Forgetful(Springs):
    def __init__(self, pairs, stiffness=2.0):
        super().__init__(pairs, stiffness)


@pytest.mark.parametrize(("kind", "cause"), [(Doubled, "another energy"), (Forgetful, "attribute")])
def test_an_element_that_cannot_be_rebuilt_must_be_passed_again(kind, cause, tmp_path):
    def net(pairs=HELD.bonds[:5]):
        return phys.SpringNetwork(HELD, elements=[kind(pairs)])

    first = train(learner_of(net()), 1, save=(path := tmp_path / "a.ckpt"))
    with pytest.raises(phys.InputError, match=cause) as refusal:
        Learner.load_from_checkpoint(path)
    assert "model=..." in str(refusal.value)
    loaded = Learner.load_from_checkpoint(path, model=net())
    assert torch.equal(loaded.model.elements[0].c, first.model.elements[0].c)
    with pytest.raises(phys.InputError, match=r"other elements\.0\.nodes"):
        Learner.load_from_checkpoint(path, model=net(HELD.bonds[1:6]))


@pytest.mark.parametrize(
    "value", [{(Node(1), Node(2)): 1.0, Node(3): 2}, {"class_path": "Aging"}, {"dataset": [1]}]
)
def test_a_mapping_comes_back_as_itself(value):
    assert rebuild(describe(value), "task") == value
