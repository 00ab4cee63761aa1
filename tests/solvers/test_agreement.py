"""The torch engine, with each solver, against the compiled one: the same values and gradients."""

import math

import numpy as np
import pytest
import torch
from samples import relative_error

import physlearn as phys
from physlearn.linalg.solvers.qdldl import Qdldl
from physlearn.nn.mechanical import FIELDS
from physlearn.nn.waveforms import Step


def amplitude(values):
    return torch.tensor(values, dtype=torch.float64, requires_grad=True)


def spread(graph, decades, seed=0):
    return 10 ** np.random.default_rng(seed).uniform(-decades, 0, graph.num_bonds)


def every_port(reference):
    graph, drives = reference["graph"], [amplitude(x) for x in ([-0.02, 0.01], 1e-5, 0.01, 1e-4)]
    protocol = phys.Protocol(
        [0.3, 2.0],
        box_strain={"xx": drives[0]},
        box_stress={"xy": drives[1]},
        free=["yy"],
        sources=[[4, 35], [15, 17]],
        source_strain=drives[2],
        targets=[(7, 19)],
        target_force=drives[3],
        steps=3,
    )
    constants = {
        "k": reference["k"],
        "gamma": reference["gamma"],
        "k_parallel": 0.1 * spread(graph, 1),
        "rest_length": graph.lengths * (1 - 0.01 * spread(graph, 1, seed=1)),
    }
    return graph, constants, protocol, drives


def three_dimensions(reference):
    graph, strain = phys.jammed_graph(64, 8.0, dim=3), amplitude(0.02)
    protocol = phys.Protocol(1.0, box_strain={"xz": strain}, free=["xx", "yz"], steps=2)
    gamma = np.where(np.arange(graph.num_bonds) % 7, spread(graph, 2), math.inf)
    return graph, {"gamma": gamma}, protocol, [strain]


def four_decades(reference):
    graph, strain = phys.jammed_graph(200), amplitude([0.002, 0.0])
    protocol = phys.Protocol(100.0, box_strain={"xx": strain}, free=["yy"], steps=2)
    return graph, {"gamma": spread(graph, 4)}, protocol, [strain]


def open_with_a_step(reference):
    graph, strain = phys.triangular_graph(6, periodic=False), amplitude(0.03)
    protocol = phys.Protocol(
        1.0, sources=[[0, 14]], source_strain=strain, targets=[[3, 30]], waveform=Step(), steps=2
    )
    return graph, {"gamma": spread(graph, 1)}, protocol, [strain]


def unstable_chain(reference):
    """Straight and compressed, so that the Hessian is indefinite at the solution."""
    graph, strain = phys.chain_graph(7), amplitude([-0.05, 0.05])
    protocol = phys.Protocol(1.0, box_strain={"xx": strain}, waveform=Step(), steps=2, rtol=None)
    return graph, {"gamma": spread(graph, 1)}, protocol, [strain]


def dangling_node(reference):
    """A floppy mode, which only the ridge holds."""
    rigid, strain = reference["graph"], amplitude(0.01)
    positions = [*rigid.positions, rigid.positions[0] + [0.3, 0.2]]
    graph = phys.Graph(positions, [*rigid.bonds, [0, rigid.num_nodes]], rigid.box)
    protocol = phys.Protocol(1.0, box_strain={"xx": strain}, free=["yy"], steps=2, rtol=None)
    return graph, {"gamma": spread(graph, 1)}, protocol, [strain]


def values_and_gradients(case, reference, device, **options):
    graph, constants, protocol, drives = case(reference)
    net = phys.MaxwellNetwork(graph, **constants, **options).to(device)
    net.rest_length.requires_grad_()
    out, seeds = net(protocol), torch.Generator().manual_seed(0)
    fields = {name: getattr(out, name).cpu() for name in FIELDS}
    if graph.volume is None and not len(graph.held):
        del fields["stress"]  # which is zero in a free body, and so has no relative error
    if case is dangling_node:
        del fields["positions"], fields["displacement"]  # which are not unique
    loss = sum(
        (field * torch.randn(field.shape, generator=seeds, dtype=field.dtype)).sum()
        for field in fields.values()
    )
    inputs = dict(net.named_parameters(), rest_length=net.rest_length)
    inputs |= {f"drive {index}": drive for index, drive in enumerate(drives)}
    gradients = torch.autograd.grad(loss, list(inputs.values()))
    return fields | {f"by {name}": value for name, value in zip(inputs, gradients, strict=True)}


def assert_agree(found, expected):
    for name, value in expected.items():
        assert (found[name].cpu() - value).norm() <= 1e-6 * value.norm(), name


CASES = [
    every_port,
    three_dimensions,
    four_decades,
    open_with_a_step,
    unstable_chain,
    dangling_node,
]


@pytest.mark.parametrize("case", CASES)
def test_engines_agree(case, solver, reference):
    name, device = solver
    assert_agree(
        values_and_gradients(case, reference, device, solver=name),
        values_and_gradients(case, reference, "cpu", engine="compiled"),
    )


@pytest.mark.parametrize("case", [every_port, three_dimensions, four_decades, unstable_chain])
def test_a_costly_factorisation_is_reused_to_no_ill_effect(case, reference, monkeypatch):
    """Large graphs refine on a stale factorisation. Here a small one is told to."""
    factorize, counts = Qdldl.factorize, []

    def counted(self, values):
        counts[-1] += 1
        return factorize(self, values)

    monkeypatch.setattr(Qdldl, "factorize", counted)
    expected = values_and_gradients(case, reference, "cpu", engine="compiled")
    for cost in (1.0, 30.0):
        counts.append(0)
        with monkeypatch.context() as patch:
            patch.setattr(Qdldl, "cost", property(lambda _, c=cost: c, lambda *_: None), False)
            assert_agree(values_and_gradients(case, reference, "cpu", solver="qdldl"), expected)
    assert counts[1] < counts[0]


@pytest.mark.parametrize(
    "name",
    ["uniaxial_fast", "uniaxial_crossover", "uniaxial_slow", "isotropic", "shear", "sources"],
)
def test_conjugate_gradients_meet_the_reference(name, reference):
    case = reference["cases"][name]
    net = phys.MaxwellNetwork(reference["graph"], reference["k"], reference["gamma"], solver="cg")
    out = net(phys.Protocol(**case["protocol"]))
    assert relative_error(out.tension[-1], case["expected"]["tension"]) < 0.01
    assert relative_error(out.creep, case["expected"]["creep"]) < 0.01


def test_a_member_that_buckles_does_not_disturb_its_batch(solver):
    (name, device), graph = solver, phys.jammed_graph(48)
    net = phys.MaxwellNetwork(graph, spread(graph, 2), math.inf, solver=name).to(device)
    strains = [0.0, 0.01, -0.15]
    protocols = [phys.Protocol(1.0, box_strain={"xx": e, "yy": e}, steps=1) for e in strains]
    together = net(protocols).tension[:, -1]
    assert not together[0].any()
    assert relative_error(together[1], net(protocols[1]).tension[-1]) < 1e-7
    # Buckling lets go of much of the compression that a stretch would have kept.
    assert together[2].norm() / 0.15 < 0.8 * together[1].norm() / 0.01
