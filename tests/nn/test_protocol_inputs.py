"""Protocols stay as they were made, use all that they are given, and have limits."""

import copy
import operator
import pickle

import numpy as np
import pytest
import torch
from overdamped_models import Linear
from samples import small_graph
from torch.testing import assert_close

import physlearn as phys
from physlearn.nn import OverdampedProtocol

PAIRS = [[0, 5], [1, 7]]


def run(protocol):
    return phys.MaxwellNetwork(small_graph())(protocol)


def test_editing_a_loading_leaves_its_protocol_alone():
    net, protocol = phys.MaxwellNetwork(small_graph()), phys.Protocol(1.0, box_strain={"xx": 0.01})
    expected, loading = net(protocol).stress, net.load(protocol)
    for values in (loading.load, loading.waveform, *loading.stages):
        values *= 2
    assert_close(net(protocol).stress, expected)
    assert net.load(protocol).waveform.max() == 1


@pytest.mark.parametrize(
    "remake", [lambda x: x, copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))]
)
@pytest.mark.parametrize(
    "edit",
    [
        lambda p: operator.setitem(p.box_strain, "xx", 0.05),
        lambda p: p.box_stress.update(yy=0.05),
        lambda p: p.box_strain["xx"].fill(0.05),
        lambda p: p.source_strain.append(0.05),
        lambda p: p.duration.fill(3.0),
        lambda p: p.waveform.values.fill(3.0),
        lambda p: p.waveform.phases.fill(3.0),
        lambda p: setattr(p, "source_strain", 0.05),
        lambda p: setattr(p, "times", [0, 1]),
        lambda p: delattr(p, "steps"),
        lambda p: delattr(p.waveform, "values"),
    ],
)
def test_an_edit_is_refused(edit, remake):
    protocol = phys.Protocol(
        [1.0, 2.0],
        box_strain={"xx": np.array([0.01, 0.02])},
        sources=PAIRS,
        source_strain=[0.01, 0.02],
        waveform=phys.Samples([0, 1]),
    )
    with pytest.raises((TypeError, ValueError, AttributeError), match=r"be changed|read-only"):
        edit(remake(protocol))


@pytest.mark.parametrize(
    "convert", [list, np.array, lambda x: torch.tensor(x, dtype=torch.float64)]
)
def test_a_protocol_shares_nothing_with_its_caller(convert):
    buffer = convert([0.01, 0.02])
    network = phys.Protocol(1.0, box_strain={"xx": buffer}, sources=PAIRS, source_strain=buffer)
    general = OverdampedProtocol(1.0, forced=[0, 1], force=buffer)
    samples = phys.Samples(buffer)
    buffer[0] = 0.05
    if isinstance(buffer, torch.Tensor):
        network.source_strain[0] = general.force[0] = 0.05
    for kept in network.source_strain, network.box_strain["xx"], general.force, samples.values:
        assert list(map(float, kept)) == [0.01, 0.02]


def test_an_iterator_survives_replace():
    assert phys.Protocol(1.0, free=iter(["yy"])).replace(steps=2).free == ("yy",)


def test_trained_amplitudes_and_samples_are_followed_even_once_they_are_held_still():
    strain = torch.tensor(0.01, dtype=torch.float64, requires_grad=True)
    protocols = (
        phys.Protocol(1.0, box_strain={"xx": strain}, steps=1),
        phys.Protocol(1.0, box_strain={"xx": 1.0}, waveform=phys.Samples([0, strain]), steps=1),
    )
    net = phys.MaxwellNetwork(small_graph())
    strain.requires_grad_(False)
    assert net(protocols).box_strain[:, -1, 0, 0].tolist() == [0.01, 0.01]
    strain.data += 0.01
    assert net(protocols).box_strain[:, -1, 0, 0].tolist() == [0.02, 0.02]


@pytest.mark.parametrize("duration", [20.0, [0.5, 20.0]])
def test_a_waveform_as_a_drive_spans_the_duration_on_its_own_grid(duration):
    pulse = phys.Samples([0, 0.01, 0, 0], [0, 0.003, 0.006, 1])
    drive = run(phys.Protocol(duration, box_strain={"xy": pulse}))
    phase = (drive.time / drive.time[..., -1:]).numpy()
    assert_close(
        drive.box_strain[..., 0, 1].detach().numpy(), np.interp(phase, pulse.phases, pulse.values)
    )
    shape = run(phys.Protocol(duration, box_strain={"xy": 1.0}, waveform=pulse))
    assert_close(drive.creep, shape.creep, rtol=1e-3, atol=0)


def test_a_drive_that_is_a_function_keeps_the_grid_of_the_waveform():
    pulse = phys.Samples([0, 1, 0, 0], [0, 0.003, 0.006, 1])
    out = run(phys.Protocol(1.0, box_strain={"xy": 0.01, "xx": lambda t: 0 * t}, waveform=pulse))
    assert out.box_strain[:, 0, 1].max().item() == pytest.approx(0.01)


def test_what_would_be_dropped_or_misread_is_named():
    class Short(phys.nn.Waveform):
        def __call__(self, phase):
            return phase

        def grid(self, fastest):
            return np.array([0, 0.5])

    with pytest.raises(phys.InputError, match="grid of waveform must rise strictly from 0 to 1"):
        run(phys.Protocol(1.0, box_strain={"xx": 0.01}, waveform=Short()))
    with pytest.warns(phys.PhyslearnWarning, match=r"does not act on box_strain\[xx\]"):
        phys.Protocol(1.0, box_strain={"xx": torch.sin}, waveform=phys.Step())
    with pytest.warns(phys.PhyslearnWarning, match="does not act on force"):
        OverdampedProtocol(1.0, forced=[0], force=torch.sin, waveform=phys.Step())
    with pytest.raises(phys.InputError, match="takes no values"):
        phys.Protocol(1.0, free={"yy": 0.1})
    for mask in [False, True], np.array([False, True]), torch.tensor([False, True]):
        with pytest.raises(phys.InputError, match=r"targets.*(mask|True)"):
            OverdampedProtocol(1.0, targets=mask)


@pytest.mark.parametrize(
    "drive",
    [
        lambda e: {"box_strain": {"xx": e}},
        lambda e: {"box_strain": {"xx": lambda t: e * t}},
        lambda e: {"sources": [[0, 1]], "source_strain": e},
    ],
)
def test_a_strain_that_looks_like_a_percentage_draws_a_warning(drive, recwarn):
    net = phys.MaxwellNetwork(phys.chain_graph(3))
    net(phys.Protocol(1.0, steps=2, rtol=None, **drive(0.3)))
    assert not recwarn
    with pytest.warns(phys.PhyslearnWarning, match=r"200%.* give 0.02"):
        net(phys.Protocol(1.0, steps=2, rtol=None, **drive(2)))


HUGE = np.broadcast_to(1.0, 10**12)  # which takes no memory until it is copied


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: phys.Protocol(1.0, steps=1e12), "steps asks.*MAX_STEPS"),
        (lambda: OverdampedProtocol(1.0, steps=10**12), "steps asks.*MAX_STEPS"),
        (lambda: phys.Protocol(1.0, times=range(10**12)), "times asks.*MAX_STEPS"),
        (lambda: phys.Oscillation(1e12), "periods asks.*MAX_STEPS"),
        (lambda: phys.Samples(HUGE), "values asks.*MAX_STEPS"),
        (lambda: phys.Samples([0, 1], HUGE), "phases asks.*MAX_STEPS"),
        (lambda: phys.Protocol(HUGE), "duration asks.*MAX_SAMPLES"),
        (lambda: phys.Protocol(1.0, box_strain={"xx": HUGE}), r"\[xx\] asks.*MAX_SAMPLES"),
        (lambda: OverdampedProtocol(1.0, forced=0, force=HUGE[:, None]), "force asks.*MAX_SAMPLES"),
    ],
)
def test_a_size_past_its_limit_is_refused_at_once(make, message):
    with pytest.raises(phys.InputError, match=message):
        make()


def test_limits_count_default_grids_and_whole_lists_and_can_be_raised(monkeypatch):
    monkeypatch.setenv("PHYSLEARN_MAX_STEPS", "20")
    monkeypatch.setenv("PHYSLEARN_MAX_SAMPLES", "3")
    model, pair = Linear(), OverdampedProtocol([1.0, 2.0], steps=20)
    with pytest.raises(phys.InputError, match=r"waveform asks.*MAX_STEPS"):
        model(OverdampedProtocol(1.0, waveform=phys.Step()))
    with pytest.raises(phys.InputError, match="asks for 4 samples"):
        model([pair, pair])
    monkeypatch.setenv("PHYSLEARN_MAX_SAMPLES", "4")
    assert model([pair, pair]).time.shape == (4, 21)
