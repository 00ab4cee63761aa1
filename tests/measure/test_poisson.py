import math

import numpy as np
import pytest
import torch

import physlearn as phys
from physlearn import measure

pytestmark = pytest.mark.filterwarnings("error")


def uniaxial_ratio(tensor):
    """ν with the shears held, from a linear response."""
    normal = torch.einsum("iijj->ij", tensor)
    return torch.linalg.solve(normal[1:, 1:], normal[1:, 0]).mean().item()


@pytest.mark.parametrize("graph", [phys.triangular_graph(4), phys.fcc_graph(2)])
def test_lattices_have_a_third_at_any_rate(graph):
    net = phys.MaxwellNetwork(graph)
    ratios = phys.poisson_ratio(net, strain=1e-6, rate=[1e-10, 1e-6, 1e2])
    np.testing.assert_allclose(ratios, [1 / 3] * 3, rtol=1e-5)
    assert type(phys.poisson_ratio(net)) is float


@pytest.mark.parametrize("dim", [2, 3])
def test_slow_and_fast_limits_are_viscous_and_elastic(dim):
    graph = phys.jammed_graph(32, dim=dim)
    k, gamma = np.exp(np.random.default_rng(0).uniform(-2, 2, (2, graph.num_bonds)))
    net = phys.MaxwellNetwork(graph, k, gamma)
    limits = [uniaxial_ratio(tensor(net)) for tensor in (phys.viscous_tensor, phys.elastic_tensor)]
    assert phys.poisson_ratio(net, -1e-6, [1e-13, 10]) == pytest.approx(limits, rel=1e-4)
    assert net.k.grad is None
    assert np.array_equal(net.gamma.detach(), gamma)


def test_curve_follows_the_exact_path_of_a_flowing_scissor():
    # The slanted bonds are plain springs and keep their length: (1 + ε_xx)² + 3 (1 + ε_yy)² = 4.
    graph = phys.triangular_graph(4)
    net = phys.MaxwellNetwork(graph, gamma=np.where(graph.vectors[:, 1] == 0, 1, math.inf))
    strains, ratios = measure.poisson_curve(net, 0.2, [[1e-5], [1e-7]], steps=10)
    np.testing.assert_allclose(strains, np.linspace(0.02, 0.2, 10))
    expected = (1 - np.sqrt((4 - (1 + strains) ** 2) / 3)) / strains
    assert ratios.shape == (2, 1, 10)
    np.testing.assert_allclose(ratios[:, 0], [expected] * 2, rtol=1e-6)


def test_prestress_is_measured_against_the_undriven_run():
    net = phys.MaxwellNetwork(phys.triangular_graph(4), gamma=math.inf, rest_length=0.98)
    # Freed, yy shrinks until the slanted bonds are at rest, and they then stay so.
    height = np.sqrt(0.98**2 - (np.array([1, 1.001]) / 2) ** 2)
    expected = (1 - height[1] / height[0]) / 0.001
    assert phys.poisson_ratio(net, 0.001, 1) == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"strain": 0}, "elastic_tensor"),
        ({"strain": -1}, "above −1"),
        ({"strain": [0.1, 0.2]}, "one number"),
        ({"rate": [1, -1]}, "positive rates"),
        ({"rate": []}, "positive rates"),
        ({"rate": math.inf}, "finite"),
        ({"net": phys.MaxwellNetwork(phys.chain_graph(3))}, "box"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(phys.InputError, match=message):
        phys.poisson_ratio(**{"net": phys.MaxwellNetwork(phys.triangular_graph(2))} | arguments)


def test_a_strain_that_meets_no_stress_draws_a_warning():
    solid = phys.triangular_graph(2)
    slanted = solid.vectors[:, 1] != 0
    scissor = phys.Graph(
        solid.positions, solid.bonds[slanted], solid.box, images=solid.images[slanted]
    )
    with pytest.warns(phys.PhyslearnWarning, match="floppy"):
        assert phys.poisson_ratio(phys.MaxwellNetwork(scissor), 1e-4, 1) == pytest.approx(
            1 / 3, rel=1e-3
        )


def test_a_rate_gives_the_same_ratio_alone_and_among_others():
    graph = phys.jammed_graph(32, seed=0)
    net = phys.MaxwellNetwork(graph, gamma=np.geomspace(1e-3, 1, graph.num_bonds))
    rates = [1e-5, 1.0, 1e4]
    alone = [phys.poisson_ratio(net, rate=rate, steps=2) for rate in rates]
    assert phys.poisson_ratio(net, rate=rates, steps=2) == pytest.approx(alone, rel=1e-12)


def test_snaps_at_several_rates_draw_one_warning():
    lattice = phys.MaxwellNetwork(phys.triangular_graph(4), gamma=1e6)
    with pytest.warns(phys.PhyslearnWarning) as caught:
        phys.poisson_ratio(lattice, strain=-0.5, rate=[1.0, 10.0])
    (of_snaps,) = (str(each.message) for each in caught if "snaps" in str(each.message))
    assert "the test at rate 1 (2 snap in all)" in of_snaps


def test_a_network_that_makes_runs_of_its_own_still_warns_of_its_snap():
    class Rested(phys.MaxwellNetwork):
        def forward(self, protocol, **options):
            super().forward(phys.Protocol(box_strain={"xx": 1e-3}))
            return super().forward(protocol, **options)

    with pytest.warns(phys.PhyslearnWarning) as caught:
        phys.poisson_ratio(Rested(phys.triangular_graph(4), gamma=1e6), strain=-0.5, rate=1.0)
    assert any("member 1 (1 snap in all)" in str(each.message) for each in caught)
