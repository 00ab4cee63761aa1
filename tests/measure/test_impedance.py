"""The linear response and diagnosis of flow networks."""

import math

import numpy as np
import pytest
import torch
from element_models import CASES, Constant, Diodes, Traps
from torch.testing import assert_close

import physlearn as phys
from physlearn import Node, measure

pytestmark = pytest.mark.filterwarnings("error")

FLOWS = ["conductances", "capacitances", "own diodes"]


class Sources(Constant):
    """Each feeds the current `c` into a node."""

    def energy(self, x):
        return -self.c * x[:, 0, 0]


def test_a_cube_of_unit_resistors():
    edges = [(i, i | bit) for i in range(8) for bit in (1, 2, 4) if not i & bit]
    found = measure.effective_resistance(phys.FlowNetwork(edges), 0, [0, 1, 3, 7])
    assert found.tolist() == pytest.approx([0, 7 / 12, 3 / 4, 5 / 6], rel=1e-12)


def test_the_edges_resistances_obey_fosters_theorem():
    graph = phys.jammed_graph(32)
    net = phys.FlowNetwork(graph, 10 ** np.random.default_rng(0).uniform(-8, 0, graph.num_bonds))
    total = measure.effective_resistance(net, *graph.bonds.T) @ net.conductance
    assert total.item() == pytest.approx(graph.num_nodes - 1, rel=1e-10)


@pytest.mark.parametrize("name", FLOWS)
@torch.no_grad()
def test_the_resistance_is_the_slope_of_a_run(name):
    net = CASES[name].build(CASES[name].graph)
    out = net(phys.Protocol(1e6, forces={Node(7): [1e-3, -1e-3]}, targets=[Node(7)], steps=2))
    slope = (out.output[0, -1, 0] - out.output[1, -1, 0]) / 2e-3
    # A diode's third derivative adds about the square of the current.
    assert_close(measure.effective_resistance(net, 7), slope, rtol=1e-5, atol=0)


def test_a_capacitor_passes_only_alternating_current():
    net = phys.FlowNetwork([[0, 1], [1, 2], [3, 4]], [1.0, 0.5, 1.0], [0, 0, 2.0, 0, 0])
    found = measure.impedance(net, [0, 1e-9, 0.25], [0, 3])
    assert found[1:, 0].tolist() == pytest.approx([3 - 5e8j, 3 - 2j], rel=1e-9)
    assert found.isinf().tolist() == [[True, True], [False, True], [False, True]]
    assert measure.effective_resistance(net, 0, [2, 3]).tolist() == pytest.approx([3, math.inf])


def biased():
    elements = [Diodes([[1, 0]], 0.5), Sources([[1]], 2.0), Traps([[2]], 0.3)]
    return phys.FlowNetwork([[0, 2], [1, 3]], capacitance=[1.0, 2, 3, 4], elements=elements)


def test_a_diode_counts_by_its_slope_at_its_bias():
    # With the current I through it, the slope of c (exp V − 1) is c + I.
    assert measure.effective_resistance(biased(), 0, 1).item() == pytest.approx(1 / 2.5, rel=1e-7)


@pytest.mark.parametrize("name", [*FLOWS, "biased"])
def test_gradients_match_finite_differences(name):
    net = biased() if name == "biased" else CASES[name].build(CASES[name].graph)
    generator = torch.Generator().manual_seed(0)

    def measured():
        return (measure.impedance(net, [0, 0.7], [1, 2], 3) * (1 + 2j)).sum().real

    measured().backward()
    for values in net.parameters():
        step = 1e-4 * torch.randn(values.shape, dtype=values.dtype, generator=generator)
        sides = []
        with torch.no_grad():
            for move in (step, -2 * step):
                values += move
                sides.append(measured())
            values += step
        assert_close(values.grad @ step, (sides[0] - sides[1]) / 2, rtol=1e-4, atol=1e-13)


def test_pieces_and_paths_to_ground():
    graph = phys.Graph(np.outer(range(6), [1, 0]), [(0, 1), (2, 3), (4, 5)], held=[0])
    net = phys.FlowNetwork(graph, capacitance=1.0, elements=[Traps([[3]], 0.5)])
    found = measure.summary(net)
    assert [found[key] for key in ("components", "grounded_nodes", "floating_nodes")] == [
        3,
        [0, 3],
        [4, 5],
    ]
    assert "no path to ground: nodes 4, 5" in str(measure.diagnose(net))
    assert measure.effective_resistance(net, 1, 2).item() == pytest.approx(1 + 2 + 1)


def test_a_negative_slope_draws_a_warning():
    net = phys.FlowNetwork([[0, 1]], elements=[Traps([[0]], -0.5)])
    with torch.no_grad(), pytest.warns(phys.PhyslearnWarning, match="unstable"):
        assert measure.effective_resistance(net, 1).item() == pytest.approx(-1)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda net: measure.effective_resistance(net, 0, 3), "from 0 to 2"),
        (lambda net: measure.effective_resistance(net, -1), "from 0 to 2"),
        (lambda net: measure.effective_resistance(net, [0, 1], [0, 1, 2]), "one for all"),
        (lambda net: measure.impedance(net, -1, 0), "zero or positive"),
        (lambda net: measure.impedance(net.wiring, 1, 0), "Pass a FlowNetwork"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(phys.InputError, match=message):
        call(phys.FlowNetwork([[0, 1], [1, 2]]))
