"""What a file holds is used, refused or mentioned, and never dropped in silence."""

import json
from pathlib import Path

import numpy as np
import pytest
from io_samples import random_network

import physlearn as phys

pytestmark = pytest.mark.filterwarnings("error")

SQUARE = {
    "positions": [[0, 0], [1, 0], [1, 1], [0, 1]],
    "bonds": [[0, 1], [1, 2], [2, 3], [3, 0], [0, 2]],
}
LATTICE = phys.triangular_graph(4)
DISCS = {"positions": LATTICE.positions, "radii": 0.51, "box": LATTICE.box}


def load_arrays(arrays, **options):
    np.savez("a.npz", **arrays)
    return phys.load("a.npz", **options)


def load_json(node=None, edge=None, **others):
    nodes = [{"id": n, "pos": [n, 0], **(node or {})} for n in range(2)]
    edges = [{"source": 0, "target": 1, **(edge or {})}]
    Path("a.json").write_text(json.dumps({"nodes": nodes, "edges": edges, **others}))
    return phys.load("a.json", box="open")


def load_tables(nodes, bonds="i,j", node_row="{},{}", bond_row="{},{}"):
    for name, header, row, rows in (
        ("a.csv", nodes, node_row, SQUARE["positions"]),
        ("a.bonds.csv", bonds, bond_row, SQUARE["bonds"]),
    ):
        text = "\n".join([header, *(row.format(*values) for values in rows), ""])
        Path(name).write_text(text, encoding="utf-8")
    return phys.load("a.csv")


@pytest.mark.parametrize("first", [0, 1])
@pytest.mark.parametrize("held", [{"held": [0, 0, 1, 1]}, {"fixed": [False, False, True, True]}])
def test_a_mask_holds_the_masked_nodes(held, first):
    arrays = SQUARE | held | {"bonds": np.add(SQUARE["bonds"], first)}
    assert load_arrays(arrays, first_node=first).graph.held.tolist() == [2, 3]


def test_held_particles_of_a_packing_are_checked():
    assert load_arrays(DISCS | {"held": np.eye(16, dtype=int)[5]}).graph.held.tolist() == [5]
    with pytest.raises(phys.InputError, match="node 16, which does not exist"):
        load_arrays(DISCS | {"held": [16]})
    with pytest.warns(phys.PhyslearnWarning, match="held particles.*row 0.*rattlers"):
        load_arrays(DISCS | {"radii": [0.1] + [0.51] * 15, "held": [0]})


@pytest.mark.parametrize(
    ("arrays", "name"),
    [
        (SQUARE | {"length": 0.9}, "length"),
        (SQUARE | {"format_version": 1, "length": 0.9}, "length"),
        (SQUARE | {"radii": 0.5}, "radii"),
        (SQUARE | {"box": 5, "side": 6}, "side"),
        (DISCS | {"gamma": 2}, "gamma"),
        (DISCS | {"diameters": 2}, "diameters"),
    ],
)
def test_an_array_without_a_use_is_mentioned(arrays, name):
    with pytest.warns(phys.PhyslearnWarning, match=f"'{name}' is ignored"):
        load_arrays(arrays)


def test_an_unknown_name_among_arrays_is_mentioned():
    with pytest.warns(phys.PhyslearnWarning, match="'gama' is ignored"):
        phys.io.network_from_arrays(SQUARE | {"gama": 2})


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ({"node": {"frozen": True}}, "'frozen' is ignored"),
        ({"node": {"z": 1}}, "'z' is ignored"),
        ({"edge": {"k": 1, "stiffness": 2}}, "'k' overrules"),
        ({"graph": {"period": 5}}, "'period' is ignored"),
        ({"graph": {"dim": 1}}, "'dim' is ignored"),
        ({"held": [0]}, "'held' is ignored"),
        ({"links": []}, "'links' is ignored"),
    ],
)
def test_json_without_a_use_is_mentioned(parts, message):
    with pytest.warns(phys.PhyslearnWarning, match=message):
        load_json(**parts)


@pytest.mark.parametrize("held", [[True, False], 2])
def test_a_node_in_json_is_held_or_not(held):
    with pytest.raises(phys.InputError, match="true or false"):
        load_json(node={"held": held})


def test_a_repeated_key_is_refused():
    Path("a.json").write_text('{"nodes": [], "nodes": []}')
    with pytest.raises(phys.InputError, match="'nodes' twice"):
        phys.load("a.json")


def test_deep_nesting_is_refused_but_brackets_in_text_are_not_counted():
    assert load_json(node={"label": '\\"' + "[" * 99}).graph.num_nodes == 2
    Path("a.json").write_text("[" * 10**5)
    with pytest.raises(phys.InputError, match=r"a\.json.*PHYSLEARN_MAX_NESTING"):
        phys.load("a.json")


def test_the_limit_on_nodes_spares_what_was_saved(monkeypatch):
    phys.save(LATTICE, "saved.npz")
    monkeypatch.setenv("PHYSLEARN_MAX_NODES", "3")
    assert phys.load("saved.npz").graph.num_nodes == 16
    with pytest.raises(phys.InputError, match=r"a\.npz: 'positions' asks for 4 nodes"):
        load_arrays(SQUARE)
    with pytest.raises(phys.InputError, match=r"a\.csv: .*PHYSLEARN_MAX_NODES"):
        load_tables("x,y")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["x [mm],y [µm]"], "x is in 'mm', y is in 'µm'"),
        (["x,y\nmm,mm", "i,j,l0 (m)", "{},{}", "{},{},1"], "rest_length is in 'm'"),
        (["x,y\nfurlongs,feet"], "Line 2, 'furlongs,feet', is not understood"),
        (["r,theta"], "taken to be x,y"),
        (["x,y", "head,tail"], "taken to be i,j"),
        (["x,y,radius", "i,j", "{},{},0.5"], "'radius' is ignored"),
    ],
)
def test_a_table_in_doubt_is_mentioned(arguments, message):
    with pytest.warns(phys.PhyslearnWarning, match=message):
        assert load_tables(*arguments).graph.positions.tolist() == SQUARE["positions"]


@pytest.mark.parametrize("with_images", [False, True])
def test_a_transposed_box_is_mentioned(with_images):
    graph = random_network(dim=3).graph
    arrays = {"positions": graph.positions, "bonds": graph.bonds}
    arrays |= {"images": graph.images} if with_images else {}
    load_arrays(arrays | {"box": graph.box})
    with pytest.warns(phys.PhyslearnWarning, match="transpose"):
        load_arrays(arrays | {"box": graph.box.T})


@pytest.mark.parametrize("comment", ["# 1,0.5", "# 1,1", "# measured again at 25 °C"])
def test_a_comment_under_the_header_is_not_taken_for_units(comment):
    load_tables(f"x [mm],y [mm]\n{comment}")
    assert phys.io.read_table("a.csv").units == ("mm", "mm")
