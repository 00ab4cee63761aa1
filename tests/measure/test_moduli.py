import contextlib
import math

import numpy as np
import pytest
import torch
from torch.testing import assert_close

import physlearn as phys
from physlearn import measure

pytestmark = pytest.mark.filterwarnings("error")

ORDER = {
    2: "xxxx yyyy xyxy xxyy xxxy yyxy",
    3: "xxxx yyyy zzzz yzyz xzxz xyxy yyzz xxzz xxyy xxyz xxxz xxxy yyyz yyxz yyxy zzyz zzxz zzxy "
    "yzxz yzxy xzxy",
}


def disordered(dim=2, *, prestress=0.0, springs=0.0, parallel=False):
    """Random constants, with a fraction `springs` of γ = ∞ and rest lengths out of balance."""
    graph, rng = phys.jammed_graph(32, dim=dim), np.random.default_rng(0)
    k, gamma, k_parallel = np.exp(rng.uniform(-1, 1, (3, graph.num_bonds)))
    gamma[rng.random(graph.num_bonds) < springs] = math.inf
    rest_length = graph.lengths * (1 - prestress * rng.random(graph.num_bonds))
    return phys.MaxwellNetwork(
        graph, k, gamma, rest_length, k_parallel=0.3 * k_parallel if parallel else None
    )


def test_triangular_lattice():
    net = phys.MaxwellNetwork(phys.triangular_graph(5), k=2, gamma=6)
    for tensor, scale in ((phys.elastic_tensor(net), 2), (phys.viscous_tensor(net), 6)):
        moduli = [x.item() for x in measure.isotropic_moduli(tensor)]
        assert moduli == pytest.approx([scale * 3**0.5 / 2, scale * 3**0.5 / 4, 1 / 3], rel=1e-12)


def test_fcc_lattice():
    tensor = phys.elastic_tensor(phys.MaxwellNetwork(phys.fcc_graph(2)))
    constants = [tensor[index].item() for index in ((0, 0, 0, 0), (0, 0, 1, 1), (1, 2, 1, 2))]
    assert constants == pytest.approx([2**0.5, 0.5**0.5, 0.5**0.5], rel=1e-12)
    assert measure.isotropic_moduli(tensor).poisson_ratio.item() == pytest.approx(1 / 4)


@pytest.mark.parametrize("kind", ["dense2d", "dense3d", "marginal2d", "marginal3d"])
def test_published_packings(outside, kind):
    with np.load(outside / f"packings_{kind}.npz") as file:
        packings = [file[key] for key in ("positions", "radii", "side", "elastic_constants")]
    for positions, radii, side, expected in zip(*packings, strict=True):
        graph, particles = phys.contact_graph(positions, radii, side)
        reach = radii[particles][graph.bonds].sum(axis=1)
        net = phys.MaxwellNetwork(graph, k=reach**-2, rest_length=reach)
        # Packings made at a fixed shape of box need not be stable to shear.
        components = sorted({name[:2] for name in ORDER[graph.dim].split()})
        matrix = np.zeros((len(components),) * 2)
        for name, value in zip(ORDER[graph.dim].split(), expected, strict=True):
            i, j = components.index(name[:2]), components.index(name[2:])
            matrix[i, j] = matrix[j, i] = value
        for gradients in (False, True):
            note = contextlib.nullcontext()
            if np.linalg.eigvalsh(matrix)[0] < 0:
                note = pytest.warns(phys.PhyslearnWarning, match="unless its box is held")
            with torch.set_grad_enabled(gradients), note:
                tensor = phys.elastic_tensor(net)
            found = [tensor[tuple(map("xyz".index, n))].item() for n in ORDER[graph.dim].split()]
            np.testing.assert_allclose(found, expected, rtol=1e-8)


@pytest.mark.parametrize("dim", [2, 3])
def test_elastic_tensor_is_the_slope_of_the_nonlinear_stress(dim):
    net = disordered(dim, prestress=0.1, springs=1, parallel=True)
    strain = {"xx": [1e-5, -1e-5], "xy": [2e-5, -2e-5]}
    out = net(phys.Protocol(1.0, box_strain=strain, steps=1, tolerance=1e-12))
    change = (out.box_strain[0, -1] - out.box_strain[1, -1]).detach()
    predicted = torch.einsum("ijkl,kl", phys.elastic_tensor(net), change)
    assert_close(predicted, out.stress[0, -1] - out.stress[1, -1], rtol=0, atol=1e-10)


def test_uniform_bonds_give_the_standard_linear_solid():
    graph, omega = phys.jammed_graph(32), torch.tensor([0, 1e-8, 0.3, 1e8], dtype=torch.float64)
    unit = phys.elastic_tensor(phys.MaxwellNetwork(graph))
    net = phys.MaxwellNetwork(graph, k=2, gamma=5, k_parallel=0.1)
    bond = 2 * 5j * omega / (2 + 5j * omega) + 0.1
    assert_close(
        phys.complex_modulus(net, omega), bond.view(-1, 1, 1, 1, 1) * unit, rtol=1e-11, atol=0
    )
    assert_close(phys.complex_modulus(net, 0.3), bond[2] * unit)
    assert_close(phys.viscous_tensor(net), 5 * unit, rtol=1e-6, atol=0)


@pytest.mark.parametrize(
    "options",
    [{}, {"dim": 3}, {"parallel": True}, {"springs": 0.3}, {"prestress": 0.1, "parallel": True}],
)
def test_complex_modulus_matches_a_simulated_oscillation(options):
    net, omega, periods, steps = disordered(**options), 0.8, 8, 64
    protocol = phys.Protocol(
        2 * math.pi * periods / omega,
        box_strain={"xy": [1e-5, -1e-5]},
        waveform=phys.nn.Oscillation(periods),
        steps=periods * steps,
    )
    with torch.no_grad():
        out, expected = net(protocol), phys.complex_modulus(net, omega)[:, :, 0, 1]
    phase = torch.exp(-1j * omega * out.time[0, -steps:])[:, None, None]
    stress, strain = (((x[0] - x[1])[-steps:] * phase).sum(0) for x in (out.stress, out.box_strain))
    assert (stress / (2 * strain[0, 1]) - expected).norm() < 0.01 * expected.norm()


@pytest.mark.parametrize("options", [{}, {"springs": 0.3}, {"parallel": True}])
def test_viscous_tensor_gives_the_power_dissipated_in_slow_flow(options):
    net = disordered(**options)
    with torch.no_grad():
        out = net(phys.Protocol(1e6, box_strain={"xx": 1e-7}, steps=10))
        power = (out.creep_rate[-1] ** 2 * net.gamma.nan_to_num(posinf=0)).sum() / net.graph.volume
        assert_close(phys.viscous_tensor(net)[0, 0, 0, 0], power / 1e-26, rtol=1e-4, atol=0)


def test_prestress_relaxes_unless_frozen():
    net = phys.MaxwellNetwork(phys.triangular_graph(4), rest_length=0.9)
    stressed, unstressed = (phys.elastic_tensor(n) for n in (net, phys.MaxwellNetwork(net.graph)))
    assert (stressed - unstressed).norm() > 0.05
    assert_close(phys.complex_modulus(net, 1e9).real, unstressed)
    assert_close(phys.complex_modulus(net, 1e9, prestress="frozen").real, stressed)


def test_six_decades_of_gamma_reach_both_limits():
    graph = phys.jammed_graph(128)
    gamma = 10 ** np.random.default_rng(0).uniform(-6, 0, graph.num_bonds)
    net = phys.MaxwellNetwork(graph, gamma=gamma)
    slow, fast = phys.complex_modulus(net, [1e-9, 1e12])
    assert_close(slow.imag / 1e-9, phys.viscous_tensor(net), rtol=1e-7, atol=0)
    assert_close(fast.real, phys.elastic_tensor(net))


@pytest.mark.parametrize(
    ("quantity", "options"),
    [
        (phys.elastic_tensor, {"parallel": True}),
        (phys.elastic_tensor, {"prestress": 0.1, "parallel": True}),
        (phys.elastic_tensor, {"prestress": 0.1, "dim": 3}),
        (phys.viscous_tensor, {}),
        (phys.viscous_tensor, {"parallel": True}),
        (lambda net: phys.complex_modulus(net, [0.1, 2]), {"springs": 0.3, "parallel": True}),
        (lambda net: phys.complex_modulus(net, 1), {"prestress": 0.1, "parallel": True}),
        (lambda net: phys.complex_modulus(net, 1, prestress="frozen"), {"prestress": 0.1}),
        (lambda net: measure.stiffness_modes(net, 3).values, {"prestress": 0.1}),
        (lambda net: measure.dissipation_modes(net, 3, free_box=True).values, {}),
    ],
)
@pytest.mark.parametrize("by_rest_length", [False, True])
def test_gradients_match_finite_differences(quantity, options, by_rest_length):
    net, generator = disordered(**options), torch.Generator().manual_seed(0)
    inputs = [net.rest_length.requires_grad_()] if by_rest_length else list(net.parameters())
    result = quantity(net)
    weights = torch.randn(result.shape, dtype=result.dtype, generator=generator)
    gradients = torch.autograd.grad((weights * result).sum().real, inputs, materialize_grads=True)
    for values, gradient in zip(inputs, gradients, strict=True):
        step = 1e-5 * torch.randn(values.shape, dtype=values.dtype, generator=generator)
        sides = []
        with torch.no_grad():
            for move in (step, -2 * step):
                values += move
                sides.append((weights * quantity(net)).sum().real)
            values += step
        assert_close(gradient @ step, (sides[0] - sides[1]) / 2, rtol=1e-4, atol=1e-13)


def test_second_derivatives_are_refused():
    net = disordered()
    with pytest.raises(phys.InputError, match="first derivatives only"):
        torch.autograd.grad(phys.elastic_tensor(net).sum(), net.k, create_graph=True)


@pytest.mark.parametrize("dim", [2, 3])
def test_bond_contributions(dim):
    net = disordered(dim, prestress=0.1)
    tensor = phys.elastic_tensor(net).detach()
    bulk, shear, _ = measure.isotropic_moduli(tensor)
    for name, total in {"bulk": bulk, "shear": shear, "xxxy": tensor[0, 0, 0, 1]}.items():
        assert_close(measure.bond_contributions(net, name).sum(), total)
    net = disordered(dim)
    measure.isotropic_moduli(phys.elastic_tensor(net)).shear.backward()
    assert_close(measure.bond_contributions(net, "shear"), net.k * net.k.grad)


def test_floppy_networks_keep_what_is_defined():
    net = phys.MaxwellNetwork(phys.chain_graph(3, periodic=True), k=[1, 2, 4])
    with pytest.warns(phys.PhyslearnWarning, match="floppy"):
        tensor = phys.elastic_tensor(net)
    assert tensor[0, 0, 0, 0].item() == pytest.approx(3 / (1 + 1 / 2 + 1 / 4), rel=1e-12)
    assert tensor.count_nonzero() == 1


def test_modes_softer_than_the_shift_still_relax():
    k = np.array([1, 1e-14, 1, 3e-14, 1, 2e-13])
    with pytest.warns(phys.PhyslearnWarning, match="floppy"):
        tensor = phys.elastic_tensor(phys.MaxwellNetwork(phys.chain_graph(6, periodic=True), k))
    assert tensor[0, 0, 0, 0].item() * np.mean(1 / k) == pytest.approx(1, rel=1e-8)


def test_a_network_below_rigidity_has_moduli_of_exactly_zero():
    full = phys.jammed_graph(256)
    kept = np.random.default_rng(0).random(full.num_bonds) < 0.7
    net = phys.MaxwellNetwork(phys.Graph(full.positions, full.bonds[kept], full.box))
    for quantity in (phys.elastic_tensor, lambda net: phys.complex_modulus(net, 0.5)):
        with pytest.warns(phys.PhyslearnWarning, match="floppy"):
            assert not quantity(net).any()


def test_a_saddle_point_is_reported():
    net = phys.MaxwellNetwork(phys.triangular_graph(6), rest_length=1.4)
    with torch.no_grad(), pytest.warns(phys.PhyslearnWarning, match="unstable"):
        phys.elastic_tensor(net)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda net: phys.complex_modulus(net, -1), "zero or positive"),
        (lambda net: phys.complex_modulus(net, []), "frequencies"),
        (lambda net: phys.complex_modulus(net, math.nan), "omega is nan"),
        (lambda net: phys.complex_modulus(net, 1, prestress=True), "'frozen'"),
        (lambda net: measure.bond_contributions(net, "zzzz"), "component"),
        (lambda net: measure.isotropic_moduli(net.k), "elastic_tensor"),
        (lambda net: phys.elastic_tensor(net.float()), "float64"),
        (lambda net: phys.elastic_tensor(net.graph), "MaxwellNetwork"),
        (lambda _: phys.elastic_tensor(phys.MaxwellNetwork(phys.chain_graph(3))), "`box`"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(phys.InputError, match=message):
        call(disordered())


@pytest.mark.cuda
@pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a GPU")
def test_results_follow_the_network_to_its_device():
    net = disordered(prestress=0.1, parallel=True)
    expected = phys.complex_modulus(net, 1.0).detach()
    found = phys.complex_modulus(net.cuda(), 1.0)
    found.abs().sum().backward()
    assert found.is_cuda
    assert net.k.grad.is_cuda
    assert_close(found.cpu(), expected)
