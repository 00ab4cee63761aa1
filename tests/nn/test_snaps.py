"""Losses of stability, on a truss of two bars whose apex is pushed through."""

import math
import warnings

import numpy as np
import pytest
import scipy.integrate
import scipy.optimize
import torch
from lightning import Trainer
from torch.testing import assert_close

import physlearn as phys
from physlearn import Node, Protocol
from physlearn.training import Learner, Tracking

pytestmark = pytest.mark.filterwarnings("error::physlearn.PhyslearnWarning")
each_engine = pytest.mark.parametrize("engine", ["compiled", "torch"])
HEIGHT, APEX = 0.3, Node(2, "y")
TRUSS = phys.Graph([[-1, 0], [1, 0], [0, HEIGHT]], [[0, 2], [1, 2]], held=[0, 1])


def resistance(height):
    """The bars' upward force on the apex."""
    return 2 * height * (math.hypot(1, HEIGHT) / np.hypot(1, height) - 1)


LIMIT = -scipy.optimize.minimize_scalar(lambda y: -resistance(y), bounds=(0, HEIGHT)).fun


def push(force, duration=1.0, **options):
    return Protocol(duration, forces={APEX: -force}, targets=[APEX], **options)


@each_engine
@pytest.mark.parametrize("steps", [None, 7])
def test_a_snap_is_placed_at_the_limit_load_with_one_warning(engine, steps):
    with pytest.warns(phys.PhyslearnWarning, match="snaps.*`drag` resolves") as caught:
        out = phys.SpringNetwork(TRUSS, engine=engine)(push(1.7 * LIMIT, 2.0, steps=steps))
    assert len(caught) == 1
    assert out.snaps.tolist() == pytest.approx([2.0 / 1.7], abs=2e-3)
    assert out.error == math.inf
    assert resistance(HEIGHT + out.output[-1].item()) == pytest.approx(1.7 * LIMIT)


def test_each_snap_of_each_member_is_listed():
    forces = [0.9 * LIMIT, 2 * LIMIT]
    protocol = Protocol(forces={APEX: [-x for x in forces]}, waveform=phys.Oscillation())
    with pytest.warns(phys.PhyslearnWarning, match="in member 1"):
        out = phys.SpringNetwork(TRUSS)(protocol)
    assert not len(out[0].snaps)
    assert out.snaps[1].tolist() == pytest.approx([1 / 12, 7 / 12], abs=1e-3)


def test_dashpots_in_the_bars_do_not_prevent_a_snap():
    with pytest.warns(phys.PhyslearnWarning, match="snaps"):
        out = phys.MaxwellNetwork(TRUSS, gamma=3.0)(push(1.2 * LIMIT))
    assert len(out.snaps) == 1
    assert out.snaps[0] < 1 / 1.2  # Creep has flattened the truss.


@each_engine
def test_the_same_path_is_smooth_when_the_apex_is_led(engine):
    out = phys.SpringNetwork(TRUSS, engine=engine)(Protocol(imposed={APEX: -0.7}, steps=5))
    assert_close(
        -out.imposed_force[:, 0].detach().numpy(), resistance(HEIGHT - 0.7 * out.time.numpy())
    )


@pytest.mark.parametrize("drag", [1e-2, 1e-5])
@pytest.mark.parametrize("rtol", [1e-2, 1e-5])
def test_with_drag_it_is_a_fast_motion_that_matches_a_stiff_integrator(drag, rtol):
    out = phys.SpringNetwork(TRUSS, drag=drag)(push(1.7 * LIMIT, steps=20, rtol=rtol))
    exact = scipy.integrate.solve_ivp(
        lambda time, y: (resistance(y) - 1.7 * LIMIT * time) / drag,
        (0, 1),
        [HEIGHT],
        method="Radau",
        t_eval=out.time,
        rtol=1e-10,
        atol=1e-12,
    )
    moved = exact.y[0] - HEIGHT
    assert np.abs(out.output[:, 0].detach().numpy() - moved).max() < 2 * rtol * np.abs(moved).max()


@each_engine
def test_a_perfect_strut_that_stays_straight_is_reported(engine):
    strut = phys.Graph([[0, 0], [1, 0], [2, 0]], [[0, 1], [1, 2]])
    net = phys.SpringNetwork(strut, elements=[phys.nn.Hinges([[0, 1, 2]], 0.01)], engine=engine)
    assert not len(net(Protocol(sources=[[0, 2]], source_strain=-0.015)).snaps)
    with pytest.warns(phys.PhyslearnWarning, match="loses its stability"):
        out = net(Protocol(sources=[[0, 2]], source_strain=-0.05))
    # It buckles when the compression e has e (1 − e) = 2 k_hinge.
    assert out.snaps.tolist() == pytest.approx([(1 - 0.92**0.5) / 2 / 0.05], abs=1e-3)


@pytest.mark.parametrize("optimizer", [phys.optim.EqProp, torch.optim.Adam])
def test_training_counts_snaps_and_warns_once(optimizer):
    task = Tracking(push(1.7 * LIMIT), desired=-0.8)
    learner = Learner(phys.SpringNetwork(TRUSS), task, lambda p: optimizer(p, lr=1e-3))
    quiet = {"logger": False, "enable_checkpointing": False, "enable_progress_bar": False}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        Trainer(max_epochs=3, precision="64-true", enable_model_summary=False, **quiet).fit(learner)
    assert sum("snaps" in str(warning.message) for warning in caught) == 1
    assert learner.history["snaps"] == [0, 1, 2, 3]


@pytest.mark.parametrize(
    ("waveform", "time"), [(phys.Samples([0, 0, 0, 1, 0]), 0.625), (torch.square, 0.5**0.5)]
)
def test_a_static_network_follows_its_drive_between_the_outputs(waveform, time):
    with pytest.warns(phys.PhyslearnWarning, match="snaps"):
        out = phys.SpringNetwork(TRUSS)(push(2 * LIMIT, waveform=waveform, steps=1))
    assert out.snaps.tolist() == pytest.approx([time], abs=1e-3)
    assert out.output[-1] < -HEIGHT


@pytest.mark.parametrize("strong", [30.0, 1e4])
def test_a_weak_part_does_not_snap_unseen_beside_a_strong_one(strong):
    positions = [[-1, 0], [1, 0], [0, 0.3], [5, 0], [7, 0], [6, 1]]
    trusses = phys.Graph(positions, [[0, 2], [1, 2], [3, 5], [4, 5]], held=[0, 1, 3, 4])
    forces = {phys.Node(2, "y"): -2 * 0.00994992, phys.Node(5, "y"): 0.1 * strong}
    with pytest.warns(phys.PhyslearnWarning, match="snap"):
        out = phys.SpringNetwork(trusses, [1, 1, strong, strong])(phys.Protocol(forces=forces))
    assert out.snaps.tolist() == pytest.approx([0.5], abs=2e-3)


# Two bars hang from held ends, and a third dangles from their joint.
SLING = phys.Graph([[-1, 0], [1, 0], [0, -0.3], [0.4, -1.2]], [[0, 2], [1, 2], [2, 3]], held=[0, 1])


@each_engine
def test_a_loose_node_stops_when_the_drive_does(engine):
    joint = Node(2, "y")
    pull = Protocol(10.0, imposed={joint: -0.1}, waveform=phys.RampAndHold(0.5), steps=10)
    loose = phys.MaxwellNetwork(SLING, engine=engine)(pull).displacement[:, 3]
    assert loose[5].norm() > 0.01
    assert_close(loose[-1], loose[5], rtol=0, atol=1e-6)
