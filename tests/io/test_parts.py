"""Parts, judged by their outlines and by the files that are read back."""

import math
import re
import sys
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
import torch

import physlearn as phys
from physlearn.cli import main
from physlearn.io import to_part
from physlearn.nn import Hinges

shapely, ezdxf = pytest.importorskip("shapely"), pytest.importorskip("ezdxf")
pytestmark = pytest.mark.filterwarnings("error::physlearn.PhyslearnWarning")
SVG = "{http://www.w3.org/2000/svg}"
TRIANGLE = phys.Graph([[0, 0], [1, 0], [0.3, 0.9]], [[0, 1], [1, 2], [2, 0]])


def hinged(graph, k=1.0, hinge=3e-4, kind=phys.SpringNetwork, **others):
    return kind(graph, k, elements=[Hinges(graph.hinges(), hinge)], **others)


def widths_along(outline, start, end, places):
    """By cutting across the outline. Near the nodes, other struts are in the way."""
    centres = start + places[:, None] * (end - start)
    across = 0.06 * (end - start)[::-1] * [-1, 1]
    cuts = shapely.linestrings(np.stack([centres - across, centres + across], axis=1))
    return shapely.length(shapely.intersection(cuts, outline))


def read_back(path):
    """The corners of each closed path, in mm, with y up."""
    if path.endswith(".dxf"):
        drawing = ezdxf.readfile(path)
        lines = drawing.modelspace().query("LWPOLYLINE[layer=='CUT']")
        assert drawing.header["$INSUNITS"] == 4  # millimetres
        assert not drawing.audit().has_errors
        assert all(line.closed for line in lines)
        return [np.array(line.get_points("xy")) for line in lines]
    svg = ElementTree.parse(path).getroot()
    assert [svg.get("width"), svg.get("height")] == [
        f"{x}mm" for x in svg.get("viewBox").split()[2:]
    ]
    steps = [element.get("d") for element in svg.iter(f"{SVG}path")]
    assert all(each.endswith("Z") for each in steps)
    return [np.array(re.findall(r"([\d.]+),([\d.]+)", each), float) * [1, -1] for each in steps]


def test_the_drawn_widths_give_the_springs_and_the_hinges():
    """On a honeycomb, three equal necks of stiffness c are three hinges of c/3."""
    graph = phys.honeycomb_graph(2)
    k = np.random.default_rng(0).uniform(0.93, 1.07, graph.num_bonds)
    part = to_part(hinged(graph, k), 20.0, size=60 * graph.box.diagonal())
    x = (np.arange(1000) + 0.5) / 1000
    starts = 20 * (graph.positions[graph.bonds[:, 0]] + graph.box.sum(axis=0))
    for bond, (start, end) in enumerate(zip(starts, starts + 20 * graph.vectors, strict=True)):
        # The necks are straight, and so are known up to the node from further out.
        widths = widths_along(part.outline, start, end, x.clip(0.12, 0.88))
        axial = 1 / (20 * np.mean(1 / widths))
        assert axial == pytest.approx(part.unit_stiffness * k[bond], rel=1e-5)
        for lever in 1 - x, x:
            turning = 1 / (20 * np.mean(12 * lever**2 / widths**3))
            hinge = turning / 3 / (part.unit_stiffness * 20**2)
            assert hinge == pytest.approx(3e-4, rel=1e-4)


def test_joints_of_three_arms_are_the_networks_own():
    graph = phys.honeycomb_graph(3)
    rng = np.random.default_rng(0)
    hinges = rng.uniform(2.8e-4, 3.2e-4, len(graph.hinges()))
    net = hinged(graph, rng.uniform(0.97, 1.03, graph.num_bonds), hinges)
    drawn = to_part(net, 10.0, size=(150, 100)).as_network()
    assert torch.allclose(drawn.k, net.k, rtol=1e-12)
    ours, theirs = (phys.elastic_tensor(each)[0, 1, 0, 1].item() for each in (drawn, net))
    assert ours == pytest.approx(theirs, rel=1e-6)


@pytest.mark.parametrize("name", ["a.svg", "a.dxf"])
def test_a_drawing_is_the_outline_to_scale_and_the_right_way_up(name):
    part = to_part(hinged(TRIANGLE), 50.0, marks=[2])
    part.save(name)
    *holes, rim = read_back(name)
    shift = np.array(part.outline.bounds[:2]) - rim.min(axis=0)
    drawn = shapely.Polygon(rim + shift, [hole + shift for hole in holes])
    assert (drawn ^ part.outline).area < 1e-4 * drawn.area
    assert drawn.contains(shapely.MultiPoint(50 * TRIANGLE.positions))
    if name == "a.dxf":
        (mark,) = (point.dxf.location.vec2 for point in ezdxf.readfile(name).query("POINT"))
    else:
        (dot,) = ElementTree.parse(name).iter(f"{SVG}circle")
        mark = float(dot.get("cx")), -float(dot.get("cy"))
    assert shift + tuple(mark) == pytest.approx([15, 45], abs=1e-4)


def test_the_kerf_is_added_to_every_width():
    part = to_part(hinged(TRIANGLE), 30.0)
    part.save("a.dxf", kerf=0.2)
    *holes, rim = read_back("a.dxf")
    ends = np.array([[0.0, 0.0], [30.0, 0.0]])
    widths = widths_along(shapely.Polygon(rim, holes), *ends, np.array([0.5]))
    assert widths == pytest.approx(part.widths[0] + 0.2)
    with pytest.raises(phys.InputError, match="least_feature"):
        part.save("a.dxf", kerf=0.3)


def test_cut_bonds_are_gone_and_parallel_ones_add():
    square = [[0, 0], [1, 0], [1, 1], [0, 1]]
    sides = [[0, 1], [1, 2], [2, 3], [3, 0]]
    hinges = [Hinges(phys.Graph(square, sides).hinges(), 3e-4)]
    graph = phys.Graph(square, [*sides, [0, 2], [1, 0]])
    part = to_part(phys.SpringNetwork(graph, [0.4, 1, 1, 1, 1e-12, 0.6], elements=hinges), 10.0)
    assert len(part.outline.interiors) == 1
    assert part.widths == pytest.approx([part.widths[1]] * 4 + [0, 0])
    assert phys.optim.Pruning.intact(part.as_network().k).tolist() == [True] * 4 + [False] * 2
    with pytest.warns(phys.PhyslearnWarning) as caught:
        to_part(hinged(graph, [1, 1, 1, 1, 1e-12, 1e-12]), 10.0)
    assert "4 hinges with an arm that is a cut bond" in str(caught[0].message)


@pytest.mark.parametrize("rows", [4, 3], ids=["upright", "tilted"])
def test_tiling_is_the_lattice_wherever_its_nodes_are_stored(rows):
    cell = phys.triangular_graph(4, rows)
    jumps = np.random.default_rng(0).integers(-3, 4, cell.positions.shape)
    scattered = phys.Graph(cell.positions + jumps @ cell.box, cell.bonds, cell.box)
    graphs = scattered, phys.triangular_graph(12)
    small, large = (to_part(hinged(graph), 10.0, size=(97, 83)).outline for graph in graphs)
    assert (small ^ large).area < 1e-6 * large.area
    assert shapely.box(0, 0, 97, 83).contains(small)
    # Nine rows, of ten nodes and nine in turn, make eight strips of seventeen triangles.
    assert len(small.interiors) == 8 * 17


@pytest.mark.parametrize("grips", [0.0, 4.0, 6.3, 8.9])
def test_a_cropped_part_is_one_piece_with_nothing_too_fine(grips):
    part = to_part(hinged(phys.jammed_graph(32)), 10.0, size=(130, 90), grips=grips)
    outline = part.outline
    assert outline.is_valid
    assert shapely.box(0, 0, 130, 90).covers(outline)
    # Anything thinner than the least feature would be eaten through.
    eroded = outline.buffer(-0.149)
    assert (eroded.geom_type, len(eroded.interiors)) == ("Polygon", len(outline.interiors))
    assert not any(shapely.Polygon(hole).buffer(-0.149).is_empty for hole in outline.interiors)
    if grips:
        assert outline.covers(shapely.box(0, 0, grips, 90) | shapely.box(130 - grips, 0, 130, 90))


def test_the_crop_leaves_no_stubs():
    part = to_part(hinged(phys.honeycomb_graph(4)), 10.0, size=(112, 104))
    assert re.search(r"Trimmed: \d+ struts", str(part))
    # Every strut lies beside a hole, so no material is far from one.
    holes = shapely.MultiPolygon([shapely.Polygon(ring) for ring in part.outline.interiors])
    assert holes.buffer(1.5 * part.widths.max()).contains(part.outline)


def test_stubs_and_islands_are_named_and_a_marked_stub_is_kept():
    points = [*TRIANGLE.positions, [2, 0], [3, 0], *(TRIANGLE.positions + 5)]
    graph = phys.Graph(points, [*TRIANGLE.bonds, [1, 3], [3, 4], *(TRIANGLE.bonds + 5)])
    with pytest.warns(phys.PhyslearnWarning) as caught:
        part = to_part(hinged(graph), 10.0)
    assert "2 dangling bonds (3, 4)" in str(caught[0].message)
    assert "3 bonds (5, 6, 7) in loose pieces" in str(caught[1].message)
    assert part.outline.bounds[2] < 11
    with pytest.warns(phys.PhyslearnWarning) as caught:
        part = to_part(hinged(graph), 10.0, marks=[4, 7])
    assert "lacks 1 held or marked node (7)" in str(caught[-1].message)
    assert part.outline.contains(shapely.LineString([(10, 0), (29.9, 0)]))
    assert part.marks.tolist() == [[30, 0]]


def test_a_straight_chain_has_no_cracks():
    points = np.arange(30)[:, None] * [math.cos(0.7), math.sin(0.7)]
    graph = phys.Graph(points, [[i, i + 1] for i in range(29)], held=[0, 29])
    assert to_part(hinged(graph), 10.0).outline.contains(shapely.LineString(10 * points[1:-1]))


def with_a_weak_bond():
    graph = phys.triangular_graph(3, periodic=False)
    return hinged(graph, [0.1, *[1.0] * (graph.num_bonds - 1)])


@pytest.mark.parametrize(("given", "advised"), [({}, "scale"), ({"width": 1.0}, "width")])
def test_a_thin_strut_is_refused_with_advice_that_works(given, advised):
    options = {"scale": 30.0 if given else 5.0, **given}
    with pytest.raises(phys.InputError, match=r"1 bond \(0\) would be thinner") as refusal:
        to_part(with_a_weak_bond(), **options)
    options[advised] = float(re.search(rf"{advised}=([\d.]+)", str(refusal.value))[1])
    with pytest.warns(phys.PhyslearnWarning, match=r"necks .* at 2 nodes \(0, 1\)"):
        part = to_part(with_a_weak_bond(), **options)
    assert part.necks.min() >= 0.3 - 1e-9
    assert torch.allclose(part.as_network().k, with_a_weak_bond().k)


def test_a_thin_strut_is_widened_or_dropped_on_request():
    net = with_a_weak_bond()
    with pytest.warns(phys.PhyslearnWarning, match="widened|The necks") as caught:
        part = to_part(net, 10.0, width=1.5, too_thin="widen")
    assert "widened" in str(caught[0].message)
    assert part.widths[0] == 0.3
    assert part.as_network().k[0].item() == pytest.approx(0.3 / 10 / part.unit_stiffness)
    with pytest.warns(phys.PhyslearnWarning, match="left out|dangling"):
        part = to_part(net, 10.0, width=1.5, too_thin="drop")
    assert part.widths[0] == 0
    assert part.widths.max() == pytest.approx(1.5)


def test_the_advised_hinges_suit_a_network_that_had_none():
    graph = phys.triangular_graph(4)
    with pytest.warns(phys.PhyslearnWarning, match="turn freely at 16 nodes") as caught:
        bare = to_part(phys.SpringNetwork(graph), 10.0)
    advised = float(re.search(r"k=([\d.e-]+)", str(caught[0].message))[1])
    assert to_part(hinged(graph, hinge=advised), 10.0).necks == pytest.approx(bare.necks, rel=0.03)


def test_crossing_fibres_are_welded_with_a_warning():
    graph = phys.kagome_graph(4)
    fibres = phys.SpringNetwork(graph, elements=[Hinges(graph.hinges(straight=True), 5e-4)])
    with pytest.warns(phys.PhyslearnWarning, match="turn freely at 48 nodes"):
        to_part(fibres, 10.0)


@pytest.mark.parametrize(("hinge", "advice"), [(3e-2, "larger"), (1e-6, "smaller")])
def test_hinges_out_of_reach_draw_a_warning_and_leave_k_right(hinge, advice):
    with pytest.warns(phys.PhyslearnWarning, match=f"a {advice} width"):
        part = to_part(hinged(TRIANGLE, hinge=hinge), 10.0, width=1.0)
    assert part.as_network().k.tolist() == pytest.approx([1, 1, 1])


@pytest.mark.parametrize(("height", "message"), [(0.06, "merge"), (0.16, "come within")])
def test_struts_that_touch_or_nearly(height, message):
    graph = phys.Graph([[0, 0], [1, 0], [0.5, height]], TRIANGLE.bonds)
    with pytest.warns(phys.PhyslearnWarning) as caught:
        to_part(hinged(graph), 10.0, width=0.8, least_feature=0.2 if height < 0.1 else 0.25)
    assert any(message in str(x.message) and "0 and 1" in str(x.message) for x in caught)


class Tethers(Hinges):
    def energy(self, x):
        return super().energy(x) ** 2


@pytest.mark.parametrize(
    ("what", "net"),
    [
        ("dashpots", hinged(TRIANGLE, 0.25, kind=phys.MaxwellNetwork, k_parallel=0.75)),
        ("drag", hinged(TRIANGLE, drag=1.0)),
        ("prestress", hinged(TRIANGLE, rest_length=1.0)),
        ("prestress", phys.SpringNetwork(TRIANGLE, elements=[Hinges(TRIANGLE.hinges(), 3e-4, 1)])),
        (
            "element Tethers",
            phys.SpringNetwork(
                TRIANGLE, elements=[*hinged(TRIANGLE).elements, Tethers([[0, 1, 2]])]
            ),
        ),
    ],
)
def test_what_a_sheet_cannot_have_is_named(what, net):
    with pytest.raises(phys.InputError, match=f"network's {what}. Give elastic_only=True"):
        to_part(net, 10.0)
    part = to_part(net, 10.0, elastic_only=True)
    assert f"Not made: {what}." in str(part)
    assert part.widths == pytest.approx(to_part(hinged(TRIANGLE), 10.0).widths)


CROSSED = phys.Graph([[0, 0], [1, 0], [1, 1], [0, 1]], [[0, 1], [1, 3], [3, 2], [2, 0]])
LATTICE = hinged(phys.triangular_graph(4), kind=phys.MaxwellNetwork, gamma=math.inf)


@pytest.mark.parametrize(
    ("net", "options", "message"),
    [
        (phys.SpringNetwork(phys.fcc_graph(2)), {}, "3D"),
        (phys.FlowNetwork([[0, 1]]), {}, "save_netlist"),
        (hinged(TRIANGLE, None), {}, "no springs"),
        (hinged(CROSSED), {}, r"cross, in 1 pair \(1 and 3\)"),
        (phys.SpringNetwork(phys.Graph(np.eye(2), [[0, 1]])), {}, "Every strut dangles"),
        (hinged(TRIANGLE), {"size": (50, 50)}, "open network"),
        (hinged(TRIANGLE), {"marks": [False, False, True]}, "flatnonzero"),
        (hinged(TRIANGLE), {"marks": [3]}, "does not exist"),
        (hinged(phys.chain_graph(4, periodic=True)), {"size": (90, 90)}, "holds together"),
        (LATTICE, {"size": (8, 8)}, "holds together"),
        (LATTICE, {"size": 100}, "two lengths"),
        (LATTICE, {"size": (1e9, 1e9)}, "limit"),
        (LATTICE, {"grips": 20}, "half"),
        (LATTICE, {"width": math.nan}, "positive"),
        (LATTICE, {"too_thin": "keep"}, "widen"),
    ],
)
def test_refusals(net, options, message):
    with pytest.raises(phys.InputError, match=message):
        to_part(net, 10.0, **options)


@pytest.mark.parametrize(
    ("title", "shown"),
    [
        ("ν </title><script>&amp; ]]>", "ν </title><script>&amp; ]]>"),
        ("a\n0\nEOF\r\x00\x1b\ud800\uffff", r"a\n0\nEOF\r\x00\x1b\ud800\uffff"),
        (r"^J \U+000A \P", r"^J \U+000A \P"),
    ],
    ids=["markup", "controls", "escapes"],
)
def test_a_title_stays_text(title, shown):
    part = to_part(hinged(TRIANGLE), 10.0)
    for name in "a.svg", "a.dxf":
        part.save(name, title=title)
        assert len(read_back(name)) == 2
    svg = ElementTree.parse("a.svg")
    assert svg.find(f"{SVG}title").text == shown
    assert {x.tag.removeprefix(SVG) for x in svg.iter()} == {"svg", "title", "g", "path"}
    stored = ezdxf.readfile("a.dxf").header.custom_vars.get("Title")
    assert "^" not in stored
    assert ezdxf.decode_dxf_unicode(stored) == shown


def test_a_failed_write_leaves_the_old_file(monkeypatch):
    def fail(self, path, **_):
        Path(path).write_text("half")
        raise OSError("no room")

    monkeypatch.setattr(ElementTree.ElementTree, "write", fail)
    Path("a.svg").write_text("old")
    with pytest.raises(OSError, match="unchanged"):
        to_part(hinged(TRIANGLE), 10.0).save("a.svg")
    assert [path.read_text() for path in Path().iterdir()] == ["old"]


def test_the_command_draws_what_the_function_does(capsys, monkeypatch):
    phys.save(LATTICE, "net.npz")
    words = (
        "export net.npz a.svg --scale 10 --size 90 60 --grips 5 --width 1.2 --kerf 0.1 --title x"
    )
    main(words.split())
    assert "90.0 by 60.0 mm" in capsys.readouterr().out
    to_part(LATTICE, 10, size=(90, 60), grips=5, width=1.2).save("b.svg", kerf=0.1, title="x")
    assert Path("a.svg").read_bytes() == Path("b.svg").read_bytes()
    monkeypatch.setitem(sys.modules, "shapely", None)
    for words, message in [
        ("a.svg --scale 10", "--overwrite"),
        ("c.dxf", "--scale"),
        ("c.dxf --scale 10 --series E6", "no use for --series"),
        ("c.dxf --scale 10", "pip install shapely"),
        ("c.cir", ".dxf"),
    ]:
        with pytest.raises(SystemExit):
            main(["export", "net.npz", *words.split()])
        assert message in capsys.readouterr().err
    assert not list(Path().glob("c.*"))
