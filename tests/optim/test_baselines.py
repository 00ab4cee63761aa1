import math

import pytest
import torch
from torch.testing import assert_close

import physlearn as phys
from physlearn.measure import bond_contributions, isotropic_moduli, summary
from physlearn.optim import Pruning, RestLengthAging

SQUEEZE = phys.Protocol(1.0, box_strain={"xx": -1e-8, "yy": -1e-8}, steps=1)
SHEAR = phys.Protocol(1.0, box_strain={"xy": 1e-8}, steps=1)


@pytest.fixture
def springs(reference):
    return phys.MaxwellNetwork(reference["graph"], reference["k"], math.inf)


def cut(rule, net, protocol):
    """One step, and the bond that it cut."""
    before = rule.intact(net.k)
    rule.zero_grad()
    rule.estimate(net, protocol)
    rule.step()
    return (before != rule.intact(net.k)).nonzero().item()


@pytest.mark.parametrize("skip_tolerance", [None, 1e-5])
def test_aging_of_rest_lengths_is_slow_creep(reference, springs, skip_tolerance):
    hold = phys.Protocol(0.5, box_strain={"xx": -0.02}, waveform=phys.Step(), steps=1)
    RestLengthAging([springs.rest_length], 0.01, skip_tolerance=skip_tolerance).age(
        springs, hold, 200
    )
    fluid = phys.MaxwellNetwork(reference["graph"], reference["k"], gamma=100.0)
    creep = fluid(hold.replace(duration=100.0, steps=50)).rest_length[-1] - fluid.rest_length
    assert (springs.rest_length - fluid.rest_length - creep).norm() < 0.01 * creep.norm()


@pytest.mark.parametrize(("protocol", "modulus"), [(SQUEEZE, "bulk"), (SHEAR, "xyxy")])
def test_the_pruning_signal_is_each_bonds_share_of_the_modulus(springs, protocol, modulus):
    Pruning([springs.k]).estimate(springs, protocol)
    shares, expected = springs.k.detach() * springs.k.grad, bond_contributions(springs, modulus)
    assert_close(shares / shares.sum(), expected / expected.sum(), rtol=1e-4, atol=1e-8)


def test_pruning_cuts_the_most_or_least_loaded_bond_that_it_may(springs):
    shares = bond_contributions(springs, "bulk")
    mask = shares < shares.max()
    assert cut(Pruning([springs.k], mask=mask), springs, SQUEEZE) == shares.argsort()[-2]
    shares = bond_contributions(springs, "xyxy")
    least = shares.masked_fill(shares < 0.05 * shares.mean(), math.inf).argmin()
    assert cut(Pruning([springs.k], remove="least", threshold=0.05), springs, SHEAR) == least


@pytest.mark.parametrize("seed", range(3))
def test_pruning_makes_a_jammed_network_auxetic_and_leaves_it_rigid(seed):
    graph = phys.jammed_graph(128, coordination=4.6, seed=seed)
    net = phys.MaxwellNetwork(graph, gamma=math.inf)
    rule = Pruning([net.k])
    while isotropic_moduli(phys.elastic_tensor(net)).poisson_ratio > -0.81:
        cut(rule, net, SQUEEZE)
    bonds = graph.bonds[rule.intact(net.k).numpy()]
    left = summary(phys.MaxwellNetwork(phys.Graph(graph.positions, bonds, graph.box)))
    assert left["poisson_ratio"] < -0.8
    assert left["floppy_modes"] == 0
    assert min(left["bulk_modulus"], left["shear_modulus"]) > 1e-3


def test_pruning_stops_once_the_modulus_is_gone():
    net = phys.MaxwellNetwork(phys.chain_graph(4, dim=2, periodic=True), gamma=math.inf)
    rule, pull = Pruning([net.k]), phys.Protocol(1.0, box_strain={"xx": 1e-3}, steps=1)
    cut(rule, net, pull)
    before = net.k.detach().clone()
    with pytest.raises(phys.InputError, match="pruned away"):
        cut(rule, net, pull)
    assert torch.equal(net.k, before)


@pytest.mark.parametrize("options", [{"remove": "all"}, {"threshold": 0}, {"mask": [True]}])
def test_bad_pruning_options_are_refused(springs, options):
    with pytest.raises(phys.InputError):
        Pruning([springs.k], **options)


@pytest.mark.parametrize("bounds", [None, (1e-3, 1e4)])
def test_cuts_stay_cut_when_the_stiffest_bond_goes(springs, bounds):
    springs.k.detach()[0] = 1e3
    others = torch.arange(len(springs.k)) > 0
    first = cut(Pruning([{"params": [springs.k], "bounds": bounds}], mask=others), springs, SQUEEZE)
    last = Pruning([{"params": [springs.k], "bounds": bounds}], mask=~others, threshold=1e-9)
    assert cut(last, springs, SQUEEZE) == 0
    assert (~Pruning.intact(springs.k)).nonzero().flatten().tolist() == [0, first]


@pytest.mark.parametrize(
    "make",
    [
        lambda k, bounds: phys.optim.DirectedAging([k], 1.0, bounds=bounds),
        lambda k, bounds: phys.optim.EqProp([k], 1.0, bounds=bounds),
        lambda k, bounds: phys.optim.keep_positive(torch.optim.Adam([k], 1.0), bounds),
    ],
)
def test_a_lower_bound_does_not_mend_a_cut(springs, make):
    bond = cut(Pruning([springs.k]), springs, SQUEEZE)
    optimizer = make(springs.k, (1e-3, 10))
    for _ in range(20):
        springs.k.grad = 1 / springs.k.detach()
        optimizer.step()
    intact = Pruning.intact(springs.k)
    assert (~intact).nonzero().item() == bond
    assert (springs.k[intact] == 1e-3).all()


def test_a_list_of_groups_serves_several_rules(springs):
    groups = [{"params": iter([springs.k]), "bounds": (0.1, 2)}]
    first, second = (phys.optim.EqProp(groups, lr) for lr in (0.1, 0.2))
    assert [rule.param_groups[0]["lr"] for rule in (first, second)] == [0.1, 0.2]
    assert second.param_groups[0]["params"][0] is springs.k
    assert set(groups[0]) == {"params", "bounds"}


def test_a_misspelt_setting_of_a_group_is_mentioned(springs):
    with pytest.warns(phys.PhyslearnWarning, match=r"ignores \['bound'\].*bounds"):
        phys.optim.EqProp([{"params": [springs.k], "bound": (0.1, 2)}])
