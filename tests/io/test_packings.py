import warnings
from pathlib import Path

import numpy as np
import pytest

import physlearn as phys

pytestmark = pytest.mark.filterwarnings("error")

LATTICE = phys.triangular_graph(4)
SIDES = np.diag(LATTICE.box)
# A rattler, in a hole of the lattice, comes first so that every other particle is renumbered.
POSITIONS = np.vstack([[0.5, 0.29], LATTICE.positions])
RADII = np.r_[0.01, np.linspace(0.51, 0.55, 16)]


def write(kind):
    if kind == "npz":
        np.savez("p.npz", positions=POSITIONS, diameters=2 * RADII, box=SIDES)
        return "p.npz", {}
    if kind == "stacked":
        np.savez("p.npz", positions=[POSITIONS / 2, POSITIONS] * 2, radii=[RADII / 2, RADII] * 2)
        return "p.npz", {"index": 1, "box": SIDES}
    if kind == "table":
        np.savetxt("p", np.column_stack([RADII, POSITIONS]), header="R x y")
        return "p", {"box": SIDES}
    if kind == "bare table":
        np.savetxt("p", np.column_stack([POSITIONS, 2 * RADII]))
        return "p", {"box": SIDES, "columns": ["x", "y", "diameter"]}
    atoms = [f"{n + 1} 1 {2 * RADII[n]} 1 {x} {y} 0" for n, (x, y) in enumerate(POSITIONS)]
    head = f"\n17 atoms\n1 atom types\n0 4 xlo xhi\n0 {SIDES[1]} ylo yhi\n\nAtoms\n\n"
    Path("p").write_text(head + "\n".join(atoms[::-1]))
    return "p", {}


@pytest.mark.parametrize("kind", ["npz", "stacked", "table", "bare table", "lammps"])
def test_contacts_become_harmonic_springs(kind):
    path, options = write(kind)
    net = phys.load(path, **options)
    assert net.graph.positions.tolist() == LATTICE.positions.tolist()
    assert net.graph.lengths == pytest.approx(np.ones(48))
    sigma = RADII[1:][net.graph.bonds].sum(axis=1)
    assert net.rest_length.numpy() == pytest.approx(sigma, rel=1e-15)
    assert net.k.detach().numpy() == pytest.approx(1 / sigma**2, rel=1e-15)

    relaxed = phys.load(path, prestress=False, **options)
    assert relaxed.rest_length.tolist() == net.graph.lengths.tolist()
    assert relaxed.k.tolist() == net.k.tolist()


@pytest.mark.parametrize(
    ("kind", "keyword"), [("stacked", "index"), ("table", "box"), ("bare table", "columns")]
)
def test_what_a_packing_leaves_unsaid_is_asked_for(kind, keyword):
    path, options = write(kind)
    with pytest.raises(phys.InputError, match=f"--{keyword}"):
        phys.load(path, **options | {keyword: None})


def test_a_box_that_may_belong_to_one_packing_or_to_all_is_not_guessed():
    np.savez("p.npz", positions=[POSITIONS] * 2, radii=RADII, box=SIDES)
    with pytest.raises(phys.InputError, match="--box"):
        phys.load("p.npz", index=0)


def test_held_particles_stay_held_when_rattlers_go():
    np.savez("p.npz", positions=POSITIONS, radii=RADII, box=SIDES, held=np.arange(17) == 5)
    assert phys.load("p.npz").graph.held.tolist() == [4]


@pytest.mark.parametrize("name", ["dense2d", "dense3d", "marginal2d", "marginal3d"])
@pytest.mark.parametrize("index", range(3))
def test_the_packings_of_jax_md_load_with_their_stiffness(outside, name, index):
    path = outside / f"packings_{name}.npz"
    with np.load(path) as stored:
        xxxx = stored["elastic_constants"][index, 0]
    with pytest.warns(phys.PhyslearnWarning, match="'elastic_constants' is ignored"):
        net = phys.load(path, index=index)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*unstable unless its box is held")  # as they were made
        tensor = phys.elastic_tensor(net)
    assert tensor[0, 0, 0, 0].item() == pytest.approx(xxxx, rel=1e-8)


def test_the_packing_of_ancs(outside):
    graph = phys.load(outside / "lammps/packing.dat").graph
    assert (graph.num_nodes, graph.num_bonds, graph.dim) == (975, 2267, 2)
    bonded = phys.load(outside / "lammps/network.lmp").graph
    assert {*map(frozenset, graph.bonds.tolist())} == {*map(frozenset, bonded.bonds.tolist())}
