"""Rounded lattices, springs of zero rest length and unstable states."""

import itertools
import math
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import torch
from scipy.spatial.transform import Rotation
from torch.autograd import forward_ad
from torch.func import functional_call

import physlearn as phys
from physlearn import measure

pytestmark = pytest.mark.filterwarnings("error")

# How each coordinate is stored, and how far from the origin.
ROUNDINGS = {
    "12 decimals": (lambda x: x.round(12), 0),
    "6 decimals": (lambda x: x.round(6), 0),
    "6 decimals, far": (lambda x: x.round(6), 1e5),
    "6 digits": (np.vectorize(lambda x: float(f"{x:g}")), 20),
    "float32": (np.float32, 0),
    "float32, far": (np.float32, 1e3),
    "float32 in text": (lambda x: np.float32(x).astype(str).astype(float), 1e3),
    "float32, then shifted": (lambda x: np.float32(x).astype(float) * (1 + 1e-9), 0),
    "float64, far": (np.asarray, 1e7),
}


def rounded(graph, cut, offset=0):
    box = None if graph.box is None else cut(graph.box)
    return phys.Graph(cut(graph.positions + offset), graph.bonds, box, images=graph.images)


def diluted(graph, kept):
    """With the bonds `kept`, and turned so that none lies along an axis."""
    turn = Rotation.from_rotvec([0, 0, 0.4] if graph.dim == 2 else [0.3, 0.5, 0.7]).as_matrix()
    turn = turn[: graph.dim, : graph.dim]
    box = None if graph.box is None else graph.box @ turn
    return phys.Graph(graph.positions @ turn, graph.bonds[kept], box, images=graph.images[kept])


def at_random(graph, fraction):
    return diluted(graph, np.random.default_rng(0).random(graph.num_bonds) < fraction)


def kagome():
    cell = np.array([[2, 0], [1, 3**0.5]])
    sites = np.array([(i, j) for i in range(6) for j in range(6) if not (i % 2 and j % 2)])
    apart = (sites[None] - sites[:, None] + 3) % 6 - 3
    bonds = np.argwhere(np.triu(np.isclose(np.linalg.norm(apart @ cell / 2, axis=-1), 1)))
    return diluted(phys.Graph(sites @ cell / 2, bonds, 3 * cell), slice(None))


def ring(kink):
    """Three unit springs round the box, the middle node off their line."""
    positions = [[0.1, 0], [1.2, kink], [math.e - 0.5, 0]]
    return phys.Graph(positions, [(0, 1), (1, 2), (2, 0)], 3)


def values(graph, **constants):
    found = measure.summary(phys.MaxwellNetwork(graph, **constants))
    keys = "bulk_modulus shear_modulus shear_viscosity floppy_modes self_stresses"
    numbers = [found[key] for key in keys.split() if found[key] is not None]
    return numbers, found["floppy_nodes"], found["notes"]


@pytest.mark.parametrize("rounding", ROUNDINGS)
def test_a_rounded_kagome_lattice_has_the_exact_moduli(rounding):
    net = phys.MaxwellNetwork(rounded(kagome(), *ROUNDINGS[rounding]))
    for tensor in (phys.elastic_tensor(net), phys.complex_modulus(net, 1.0) / (0.5 + 0.5j)):
        bulk, shear, _ = measure.isotropic_moduli(tensor.real)
        assert [bulk.item(), shear.item()] == pytest.approx([3**0.5 / 4, 3**0.5 / 8], rel=1e-5)
    # Each of the nine lines carries a tension of its own, and can slide.
    diagnosis = measure.diagnose(net)
    assert (diagnosis.self_stresses, diagnosis.floppy_modes) == (9, 7)
    assert measure.stiffness_modes(net, 8).values.count_nonzero() == 1


@pytest.mark.parametrize("rounding", ["6 decimals", "float32, far"])
@pytest.mark.parametrize(
    "graph",
    [
        at_random(phys.triangular_graph(12), 0.7),
        at_random(phys.triangular_graph(8, periodic=False), 0.75),
        at_random(phys.fcc_graph(3), 0.55),
    ],
)
def test_diluted_lattices_do_not_hang_on_rounding(graph, rounding):
    gamma = 10 ** np.random.default_rng(0).uniform(-8, 0, graph.num_bonds)
    exact, *rest = values(graph, gamma=gamma)
    found, *found_rest = values(rounded(graph, *ROUNDINGS[rounding]), gamma=gamma)
    assert found == pytest.approx(exact, rel=1e-4)
    assert found_rest == rest


@pytest.mark.parametrize("rest_length", [1.0, 0.9])
def test_rounding_is_not_taken_for_prestress(rest_length):
    exact = values(kagome(), rest_length=rest_length)
    found = values(rounded(kagome(), np.float32), rest_length=rest_length)
    assert found[0] == pytest.approx(exact[0], rel=1e-5)
    assert found[0][2] == pytest.approx(3**0.5 / 8, rel=1e-5)
    assert found[1:] == exact[1:]


@pytest.mark.parametrize("dim", [2, 3])
def test_a_fibre_of_unequal_bonds_stays_straight(dim):
    along = np.cumsum(np.random.default_rng(0).uniform(0.2, 1, 8))
    positions = np.outer(along, np.eye(dim)[0])
    line = phys.Graph(positions, [(i, (i + 1) % 8) for i in range(8)], along[-1])
    found, _, _ = values(rounded(diluted(line, slice(None)), np.float32))
    # Eight springs in series, as long as the box.
    assert found[0] == pytest.approx(along[-1] ** (2 - dim) / 8 / dim**2, rel=1e-5)
    assert found[4] == 1


def test_an_irregular_sheet_stays_flat():
    flat = phys.jammed_graph(24)
    positions, images = (np.pad(x, [(0, 0), (0, 1)]) for x in (flat.positions, flat.images))
    sheet = phys.Graph(positions, flat.bonds, flat.box[0, 0], images=images)
    sheet = diluted(sheet, slice(None))
    assert values(rounded(sheet, np.float32))[0] == pytest.approx(values(sheet)[0], rel=1e-5)


@pytest.mark.parametrize("kink", [0, *10.0 ** np.arange(-15, 0)])
def test_diagnosis_and_moduli_agree_on_every_kink(kink):
    (bulk, *_, self_stresses), _, notes = values(ring(kink))
    assert bulk == pytest.approx(self_stresses / 12, abs=1e-9)
    assert self_stresses == (kink < 2e-6)
    assert any("almost in line" in note for note in notes) == (2e-6 < kink < 2e-3)


@pytest.mark.parametrize("call", [measure.diagnose, phys.elastic_tensor, measure.stiffness_modes])
def test_a_doubtful_kink_draws_a_warning(call):
    with pytest.warns(phys.PhyslearnWarning) as caught:
        call(phys.MaxwellNetwork(rounded(kagome(), lambda x: x.round(4))))
    assert any("almost in line" in str(warning.message) for warning in caught)


def test_special_geometry_that_is_not_repaired_draws_a_warning():
    # Three bonds hold a triangle, on lines that meet in a point. So it can turn about that point.
    angles = np.array([0.3, 2.5, 4.4])
    rays = np.column_stack([np.cos(angles), np.sin(angles)])
    positions = np.vstack([rays * [[0.7], [1.0], [1.2]], rays * [[2.0], [2.1], [2.6]]])
    bonds = [*itertools.combinations(range(3), 2), (0, 3), (1, 4), (2, 5)]
    graph = phys.Graph(positions.round(6), bonds, 8, held=[3, 4, 5])
    assert any("last digits" in note for note in values(graph)[2])


def phantom():
    """A ring of three springs round the box, and a loose end."""
    positions = [[0.5, 1], [1.5, 1], [2.5, 1], [0.7, 1.6]]
    return phys.Graph(positions, [(0, 1), (1, 2), (2, 0), (0, 3)], 3)


def test_springs_of_zero_rest_length_with_a_loose_end(build):
    net = build(phantom(), rest_length=0.0)
    with pytest.warns(phys.PhyslearnWarning, match="floppy"):
        bulk, shear, _ = measure.isotropic_moduli(phys.elastic_tensor(net))
    assert [bulk.item(), shear.item()] == pytest.approx([1 / 12, 1 / 12], rel=1e-9)
    bulk.backward()
    assert net.k.grad.tolist() == pytest.approx([1 / 36] * 3 + [0], abs=1e-9)


def test_a_spring_that_has_shrunk_to_a_point_still_pulls(build):
    # A balanced bridge. Its cross spring has no length, and shares out any change in the others.
    positions = [[0, 1], [1, 1.5], [1, 0.5], [2, 1]]
    bonds = [(0, 1), (0, 2), (1, 3), (2, 3), (1, 2), (3, 0)]
    net = build(phys.Graph(positions, bonds, 3), gamma=math.inf, rest_length=0.0)
    out = net(phys.Protocol(1.0, steps=1))
    (out.positions[-1, 1, 0] - out.positions[-1, 2, 0]).backward()
    # A spring of the bridge is 3/4 long, and a force on node 1 opens the gap by a quarter of it.
    assert net.k.grad.tolist() == pytest.approx(np.array([-1, 1, 1, -1, 0, 0]) * 3 / 16, abs=1e-7)


@pytest.mark.parametrize("dim", [2, 3])
def test_a_phantom_network_is_a_network_of_resistors(dim):
    graph = at_random(phys.jammed_graph(48, dim=dim), 1.1 / dim)
    incidence = (
        np.eye(graph.num_nodes)[graph.bonds[:, 1]] - np.eye(graph.num_nodes)[graph.bonds[:, 0]]
    )
    vectors = graph.vectors - incidence @ np.linalg.lstsq(incidence, graph.vectors)[0]
    bulk = np.sum(vectors**2) / graph.volume / dim**2
    assert values(graph, gamma=math.inf, rest_length=0.0)[0][0] == pytest.approx(bulk, rel=1e-9)


def squeezed(**constants):
    """Held nodes, which cannot buckle, under so much pressure that shear lowers the energy."""
    lattice = phys.triangular_graph(3)
    graph = phys.Graph(lattice.positions, lattice.bonds, lattice.box, held=range(9))
    return phys.MaxwellNetwork(graph, rest_length=2.5, **constants)


@pytest.mark.parametrize(
    "call",
    [
        phys.elastic_tensor,
        measure.bond_contributions,
        phys.viscous_tensor,
        lambda net: phys.complex_modulus(net, [0, 1]),
        lambda net: phys.complex_modulus(net, 1, prestress="frozen"),
    ],
)
@pytest.mark.parametrize("buckles", [False, True])
@torch.no_grad()
def test_no_unstable_state_passes_in_silence(call, buckles):
    net = squeezed(gamma=math.inf)
    if buckles:
        net = phys.MaxwellNetwork(phys.triangular_graph(6), gamma=math.inf, rest_length=1.4)
    with pytest.warns(phys.PhyslearnWarning, match="unstable"):
        call(net)


def test_a_negative_modulus_comes_with_a_note():
    found = measure.summary(squeezed())
    assert found["shear_modulus"] < 0
    assert any("unless its box is held" in note for note in found["notes"])


def test_poissons_ratio_of_an_unstable_state_draws_a_warning():
    net = phys.MaxwellNetwork(phys.triangular_graph(6), gamma=math.inf, rest_length=1.4)
    with pytest.warns(phys.PhyslearnWarning, match="unstable"):
        phys.poisson_ratio(net, -1e-3, steps=1)


def test_measuring_from_threads_leaves_the_network_alone():
    graph = phys.jammed_graph(32)
    net = phys.MaxwellNetwork(graph, rest_length=0.98 * graph.lengths)
    gamma, seen = net.gamma, []
    hook = torch.nn.modules.module.register_module_forward_pre_hook(
        lambda *_: seen.append(net.gamma is gamma)
    )
    with hook, ThreadPoolExecutor(2) as pool:
        tensors = list(pool.map(lambda _: phys.elastic_tensor(net), range(8)))
    assert seen == [True] * 8
    assert net.gamma is gamma
    for tensor in tensors:
        torch.testing.assert_close(tensor, phys.elastic_tensor(net))


def test_forward_mode_does_not_drop_the_shift_of_the_balance():
    class Modulus(phys.MaxwellNetwork):
        def forward(self):
            return phys.elastic_tensor(self)

    net = Modulus(phys.jammed_graph(32))
    with forward_ad.dual_level(), torch.no_grad(), warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # from torch's own forward mode
        dual = forward_ad.make_dual(net.rest_length, torch.ones_like(net.rest_length))
        with pytest.raises(NotImplementedError):
            functional_call(net, {"rest_length": dual}, ())
