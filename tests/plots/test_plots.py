import math
import subprocess
import sys

import matplotlib
import numpy as np
import pytest
from PIL import Image

import physlearn as phys
from physlearn import measure, plots
from physlearn.plots.segments import cell_origin, segments

pytestmark = pytest.mark.filterwarnings("error")


def pixels(figure):
    figure.canvas.draw()
    return np.array(figure.canvas.buffer_rgba())[..., :3].astype(int)


@pytest.mark.parametrize(
    "graph",
    [
        phys.triangular_graph(3),
        phys.fcc_graph(1),
        phys.jammed_graph(32),
        phys.jammed_graph(16, dim=3),
    ],
)
def test_periodic_bonds_are_drawn_whole_and_inside_the_cell(graph):
    shifts = np.random.default_rng(0).integers(-3, 4, graph.positions.shape)
    images = graph.images - np.diff(shifts[graph.bonds], axis=1)[:, 0]
    scattered = phys.Graph(
        graph.positions + shifts @ graph.box, graph.bonds, graph.box, images=images
    )
    for each in (graph, scattered):
        origin = cell_origin(each)
        pieces, owners = segments(each.positions, each.bonds, each.images, each.box, origin)
        assert np.abs(pieces @ np.linalg.inv(each.box) - origin - 0.5).max() < 0.5 + 1e-8
        vectors = np.zeros(graph.vectors.shape)
        np.add.at(vectors, owners, pieces[:, 1] - pieces[:, 0])
        np.testing.assert_allclose(vectors, graph.vectors, atol=1e-12)


def test_each_bond_gets_its_own_colour():
    net = phys.MaxwellNetwork(phys.chain_graph(4), gamma=[100, math.inf, 1e-2])
    figure = plots.network(net)
    bonds = figure.axes[0].collections[0]
    colors = bonds.get_colors()[np.argsort([segment[0, 0] for segment in bonds.get_segments()])]
    np.testing.assert_allclose(colors, plots.style.SEQUENTIAL([1.0, 2.0, 0.0]))
    assert figure.axes[1].get_ylim() == pytest.approx((1e-2, 100))


@pytest.mark.parametrize("dim", [2, 3])
def test_joining_the_bonds_of_a_large_graph_keeps_the_picture(dim, monkeypatch):
    graph = phys.jammed_graph(64, dim=dim)
    options = {"color": np.arange(graph.num_bonds) % 3 - 1, "sources": phys.random_sites(graph, 2)}
    separate = pixels(plots.network(graph, **options))
    monkeypatch.setattr(plots.painting, "_MOST_SEGMENTS", 20)
    assert np.abs(pixels(plots.network(graph, **options)) - separate).mean() < 0.5
    assert (separate < 200).any(axis=-1).mean() > 0.03


def test_an_ensemble_is_its_mean_and_standard_error():
    figure, (left, right) = plots.panels(1, 2)
    assert plots.curve([0, 1], [[1, 2], [3, 6]], label="a", ax=left) is figure
    assert left.lines[0].get_ydata().tolist() == [2, 4]
    band = {tuple(point) for point in left.collections[0].get_paths()[0].vertices}
    assert band == {(0, 1), (0, 3), (1, 2), (1, 6)}
    for _ in range(2):
        plots.poisson_vs_rate([1, 10], [0.5, -0.5], ax=right)
    assert right.lines[1].get_color() != right.lines[2].get_color()


def test_the_fitted_tail_passes_through_the_histogram():
    values = np.linspace(1e-4, 1, 10**4) ** -0.5
    ax = plots.distribution(values, fit=measure.tail_exponent(values)).axes[0]
    x, y = ax.lines[1].get_data()
    np.testing.assert_allclose(y, 2 * x**-3, rtol=0.02)


def test_moduli_are_split_into_storage_and_loss():
    storage, loss = plots.moduli([1, 2], [1 + 2j, 3 + 4j]).axes[0].lines
    assert (storage.get_ydata().tolist(), loss.get_ydata().tolist()) == ([1, 3], [2, 4])


@pytest.mark.parametrize("dim", [2, 3])
def test_animation_is_a_gif_of_different_frames(dim, tmp_path):
    net = phys.MaxwellNetwork(phys.jammed_graph(16, dim=dim))
    out = net(phys.Protocol(1.0, box_strain={"xy": 0.02}, steps=4))
    plots.animation(net, out, magnify=5, frames=3).save(tmp_path / "run.gif")
    with Image.open(tmp_path / "run.gif") as gif:
        assert gif.n_frames == 3  # Pillow merges frames that are alike


def test_global_state_is_left_alone():
    before = dict.copy(matplotlib.rcParams)
    pixels(plots.poisson_vs_strain([0.01, 0.02], [0.3, 0.4]))
    assert dict.copy(matplotlib.rcParams) == before
    script = "import sys, physlearn.plots; sys.exit('matplotlib.pyplot' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda net: plots.network(net, "k_parallel"), "no 'k_parallel'"),
        (lambda net: plots.network(net, [1, 2, 3]), "each of the 2 bonds"),
        (lambda net: plots.network(net, sources=[0, 9]), "node 9"),
        (lambda net: plots.network(net, limits=(2, 1)), "lower and a higher"),
        (lambda _: plots.curve([1, 2], [1, 2, 3]), "one value for each point"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(phys.InputError, match=message):
        call(phys.MaxwellNetwork(phys.chain_graph(3)))


@pytest.mark.parametrize(
    ("draw", "legend"),
    [
        (lambda **k: plots.moduli([1, 2], [1 + 1j, 2 + 1j], **k), ["G′, before", "G″, before"]),
        (lambda **k: plots.curve([1, 2], [1, 2], **k), ["before"]),
        (lambda **k: plots.poisson_vs_rate([1, 2], [1, 2], **k), ["before"]),
        (lambda **k: plots.poisson_vs_strain([1, 2], [1, 2], **k), ["before"]),
        (lambda **k: plots.distribution([1, 2, 3, 5], **k), ["before"]),
    ],
)
def test_every_curve_takes_a_label_and_a_style(draw, legend):
    ax = draw(label="before", c="red", ls=":", lw=2, ms=1, marker="s").axes[0]
    assert [text.get_text() for text in ax.get_legend().get_texts()] == legend
    assert ax.lines[-1].get_color() == "red"


def test_negative_moduli_are_not_hidden():
    ax = plots.moduli([1, 2], [-1 + 1j, 2 + 1j]).axes[0]
    plots.moduli([1, 2], [1 + 1j, 2 + 1j], ax=ax)
    assert ax.get_ylim()[0] < -1
    assert plots.moduli([1, 2], [-1.0, np.inf]).axes[0].get_yscale() == "linear"
    assert plots.moduli([], []).axes[0].get_yscale() == "linear"


def test_an_animation_takes_the_label_and_limits_of_its_colours(tmp_path):
    net = phys.MaxwellNetwork(phys.triangular_graph(3))
    out = net(phys.Protocol(1.0, box_strain={"xx": 0.01}, steps=2))
    figure, (ax,) = plots.panels()
    movie = plots.animation(net, out, label="force", limits=(-2, 2), frames=2, ax=ax)
    movie.save(tmp_path / "run.gif")
    assert (figure.axes[1].get_ylabel(), figure.axes[1].get_ylim()) == ("force", (-2, 2))
    with pytest.raises(phys.InputError, match="frames asks for more than 1e15"):
        plots.animation(net, out, frames=10**18)
