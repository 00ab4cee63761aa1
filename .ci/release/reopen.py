"""Tests of today's code on what `store.py` has left in the working folder."""

from pathlib import Path

import numpy as np
import pytest
import torch
from store import RUNS, SQUEEZE, networks
from torch.testing import assert_close

import physlearn as phys
from physlearn.cli import main
from physlearn.training import Learner, Result

each_network = pytest.mark.parametrize("name", ["plain", "solid", "deep"])
each_run = pytest.mark.parametrize("name", RUNS)


def gammas(folder):
    return [member.load_model().gamma.detach() for member in Result(folder).members]


@each_network
def test_a_network_file_opens_whole_and_behaves_as_it_did(name):
    net, stored = phys.load(f"{name}.npz"), torch.load(f"{name}.pt")
    for key, value in stored["state"].items():
        assert torch.equal(net.state_dict()[key], value), key
    assert_close(net(phys.Protocol(**SQUEEZE, steps=200)).tension[-1], stored["tension"])


@each_network
def test_a_seed_gives_the_same_graph_and_its_state_dict_loads(name):
    net, stored = networks()[name], torch.load(f"{name}.pt")
    for key, value in np.load(f"{name}-graph.npz").items():
        np.testing.assert_array_equal(getattr(net.graph, key), value)
    net.k.detach().fill_(7.0)
    net.load_state_dict(stored["state"])
    assert_close(net(phys.Protocol(**SQUEEZE, steps=200)).tension[-1], stored["tension"])


@each_run
def test_a_finished_run_opens_and_is_not_trained_again(name):
    folder = f"finished-{name}"
    assert not main(["fit", "--out", folder, "--resume"])
    assert_close(gammas(folder), torch.load(f"{folder}.pt"), rtol=0, atol=0)
    assert all(len(member.history["step"]) > 1 for member in Result(folder).members)


@pytest.mark.parametrize("name", ["aging", "rule", "adam"])
def test_a_checkpoint_rebuilds_its_learner(name):
    path = f"finished-{name}/checkpoints/last.ckpt"
    learner = Learner.load_from_checkpoint(path)
    assert torch.equal(learner.model.gamma, torch.load(path)["state_dict"]["model.gamma"])


@each_run
def test_an_interrupted_run_ends_where_the_release_did(name):
    folder = Path(f"interrupted-{name}")
    assert not (folder / "summary.json").exists()
    assert list(folder.glob("**/last.ckpt"))
    assert not main(["fit", "--out", str(folder), "--resume", "--workers", "1"])
    for found, expected in zip(gammas(folder), torch.load(f"finished-{name}.pt"), strict=True):
        # The steps in time are now chosen for an error of 1%, so the rest is not the same bits.
        assert (found / expected).log().norm() < 0.05 * expected.log().norm()
