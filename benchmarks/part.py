"""Do the parts that we draw behave as their networks do? python benchmarks/part.py [PICTURE]

Each outline is read back from its DXF, meshed by Triangle, and solved in plane stress with
quadratic triangles by scikit-fem. That side knows nothing of struts, necks or beam theory.
"""

import runpy
import sys
import tempfile
from contextlib import chdir
from pathlib import Path

import ezdxf
import numpy as np
import scipy.sparse.linalg
import shapely
import skfem
import triangle
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from skfem.models.elasticity import linear_elasticity

import physlearn as phys

EXAMPLE = Path(__file__).resolve().parents[1] / "examples" / "laser_cut.py"
RUBBER = 0.48  # the sheet's own Poisson's ratio. Its E and its thickness are 1.


def turns(ring: np.ndarray) -> np.ndarray:
    """The angle through which a closed path turns at each corner."""
    steps = (np.roll(ring, -1, axis=0) - ring) @ [1, 1j]
    return np.abs(np.angle(steps / np.roll(steps, 1)))


class Sheet:
    """The finite elements of a drawing, none of which has more than `area` mm².

    The stress is singular at sharp corners, so those that touch one are halved `halvings` times.
    """

    def __init__(self, path: str, area: float, halvings: int, poisson: float = RUBBER) -> None:
        lines = ezdxf.readfile(path).modelspace().query("LWPOLYLINE")
        assert all(line.closed for line in lines)
        rings = [np.array(line.get_points("xy")) for line in lines]
        rings.sort(key=lambda ring: shapely.Polygon(ring).area)
        starts = np.cumsum([0, *map(len, rings)])
        loops = [start + np.arange(len(ring)) for start, ring in zip(starts, rings, strict=False)]
        drawing = {
            "vertices": np.concatenate(rings),
            "segments": np.concatenate([np.column_stack([x, np.roll(x, -1)]) for x in loops]),
            "holes": [shapely.Polygon(x).representative_point().coords[0] for x in rings[:-1]],
        }
        meshed = triangle.triangulate(drawing, f"pq25a{area:f}")
        mesh = skfem.MeshTri(meshed["vertices"].T.copy(), meshed["triangles"].T.copy())
        # Meshing and refining both keep the numbers of the drawing's own vertices.
        sharp = np.flatnonzero(np.concatenate([turns(ring) for ring in rings]) > np.pi / 6)
        for _ in range(halvings):
            mesh = mesh.refined(np.flatnonzero(np.isin(mesh.t, sharp).any(axis=0)))
        self.points, self.triangles = mesh.p.T, mesh.t.T
        self.basis = skfem.Basis(mesh, skfem.ElementVector(skfem.ElementTriP2()), intorder=2)
        shear, lame = 1 / (2 * (1 + poisson)), poisson / (1 - poisson**2)  # of plane stress
        self.stiffness = linear_elasticity(lame, shear).assemble(self.basis)
        self.x_dofs, self.y_dofs = self.basis.split_indices()

    def mean_over(self, inside, axis: int) -> np.ndarray:
        """The vector that takes the mean of one component over where `inside(x, y)` holds."""
        weights = skfem.LinearForm(lambda v, w: v[axis] * inside(*w.x)).assemble(self.basis)
        return weights / weights.sum()

    def solve(self, fixed: np.ndarray, values: np.ndarray, load: np.ndarray) -> np.ndarray:
        matrix, right, u, free = skfem.condense(self.stiffness, load, x=values.copy(), D=fixed)
        options = {"diag_pivot_thresh": 0.0, "options": {"SymmetricMode": True}}
        u[free] = scipy.sparse.linalg.splu(matrix.tocsc(), "MMD_AT_PLUS_A", **options).solve(right)
        return u


def pulled(sheet: Sheet, grips: float, cell: float) -> tuple[np.ndarray, float, float]:
    """The displacements as the grips move apart, and ν in the middle and from edge to edge.

    In the middle, strains are taken between windows one cell apart, which hold the same struts.
    """
    x = sheet.basis.doflocs[0]
    length, height = sheet.points.max(axis=0)
    fixed = np.flatnonzero((x <= grips) | (x >= length - grips))
    values = np.zeros(sheet.basis.N)
    values[sheet.x_dofs] = np.sign(x[sheet.x_dofs] - length / 2)
    u = sheet.solve(fixed, values, np.zeros(sheet.basis.N))

    def strain(axis: int, apart: float, depth: float) -> float:
        def window(side: int):
            centre, half = np.array([length, height]) / 2, np.full(2, cell / 2)
            centre[axis], half[axis] = centre[axis] + side * apart / 2, depth / 2
            return lambda x, y: (abs(x - centre[0]) < half[0]) & (abs(y - centre[1]) < half[1])

        ahead, behind = (sheet.mean_over(window(side), axis) for side in (1, -1))
        return (ahead - behind) @ u / ((ahead - behind) @ sheet.basis.doflocs[axis])

    along, rim = strain(0, cell, cell), cell / 6
    return u, -strain(1, cell, cell) / along, -strain(1, height - rim, rim) / along


def auxetic(picture: str | None) -> None:
    example = runpy.run_path(str(EXAMPLE))
    net, part, drawing, ratio = map(example.get, ("net", "part", "drawing", "poisson_ratio"))
    untrained, cell = example["untrained"], drawing["scale"] * net.graph.box[0, 0]
    phys.io.to_part(untrained, **drawing).save("untrained.dxf")
    print(f"\nν of the periodic network: {ratio(net):.3f}, as drawn {ratio(part.as_network()):.3f}")
    print(f"ν before training: {ratio(untrained):.3f}\n")
    print("| Part | Sheet's ν | Area (mm²) | Halvings | Unknowns | ν, middle | ν, edge to edge |")
    print("|---" * 7 + "|")
    cases = [("auxetic", RUBBER, 1.0, halvings) for halvings in range(4)]
    cases += [("auxetic", RUBBER, 0.1, 3), ("auxetic", 0.3, 1.0, 0), ("untrained", RUBBER, 1.0, 0)]
    for case in cases:
        name, poisson, area, halvings = case
        sheet = Sheet(f"{name}.dxf", area, halvings, poisson)
        u, middle, whole = pulled(sheet, drawing["grips"], cell)
        row = " | ".join(map(str, case))
        print(f"| {row} | {sheet.basis.N:,} | {middle:.4f} | {whole:.4f} |", flush=True)
        if picture and case == cases[0]:
            draw(sheet, u, part, picture)


def compliance(net: phys.SpringNetwork, pair: tuple[int, int]) -> float:
    """How far a unit force pushes two nodes apart."""
    distance = np.linalg.norm(np.subtract(*net.graph.positions[list(pair)]))
    push = phys.Protocol(targets=[pair], target_force=1e-9)
    return net(push).output[-1, 0].item() * distance / 1e-9


def sheet_compliance(sheet: Sheet, ends: np.ndarray, radius: float) -> float:
    """Likewise, with each force spread over a disc."""
    load, direction = (
        np.zeros(sheet.basis.N),
        (ends[1] - ends[0]) / np.linalg.norm(ends[1] - ends[0]),
    )
    for sign, (a, b) in zip((-1, 1), ends, strict=True):
        for axis in range(2):
            disc = sheet.mean_over(lambda x, y, a=a, b=b: np.hypot(x - a, y - b) < radius, axis)
            load += sign * direction[axis] * disc
    # The load is in balance, so three supports stop rigid motion and carry nothing.
    left, right = sheet.points[:, 0].argmin(), sheet.points[:, 0].argmax()
    fixed = np.append(sheet.basis.nodal_dofs[:, left], sheet.basis.nodal_dofs[1, right])
    return load @ sheet.solve(fixed, np.zeros(sheet.basis.N), load)


def stiffness() -> None:
    """A truss tests the struts' widths, and a honeycomb, which only bends, tests the necks."""
    truss = phys.triangular_graph(5, periodic=False)
    honeycomb = phys.honeycomb_graph(4, periodic=False)
    honeycomb = phys.measure.trim(phys.SpringNetwork(honeycomb)).graph
    k = np.random.default_rng(0).uniform(0.8, 1.25, truss.num_bonds)
    areas, scale = (0.02, 0.005), 10.0
    print("\nThe sheet's stiffness between two far nodes, over the network's:\n")
    print("| Network | " + " | ".join(f"{area} mm²" for area in areas) + " |\n" + "|---" * 3 + "|")
    for name, graph, springs in ("truss", truss, k), ("honeycomb", honeycomb, 1.0):
        net = phys.SpringNetwork(graph, springs, elements=[phys.nn.Hinges(graph.hinges(), 3e-4)])
        part = phys.io.to_part(net, scale)
        part.save("patch.dxf")
        diagonal = graph.positions.sum(axis=1)
        pair = int(diagonal.argmin()), int(diagonal.argmax())
        expected = compliance(net, pair) / part.unit_stiffness
        ends, radius = scale * graph.positions[list(pair)], part.necks.min() / 2
        ratios = [
            expected / sheet_compliance(Sheet("patch.dxf", x, 3), ends, radius) for x in areas
        ]
        print(f"| {name} | " + " | ".join(f"{x:.3f}" for x in ratios) + " |", flush=True)


def draw(sheet: Sheet, u: np.ndarray, part: phys.io.Part, path: str) -> None:
    figure = Figure((11, 3.6), layout="constrained")
    close, whole = figure.subplots(1, 2, width_ratios=(1, 2))
    close.fill(*part.outline.exterior.xy, facecolor="0.85", edgecolor="red", lw=0.5)
    holes = [ring.coords for ring in part.outline.interiors]
    close.add_collection(PolyCollection(holes, facecolor="white", edgecolor="red", lw=0.5))
    close.set(xlim=(0, 60), ylim=(0, 60), title="A corner of the drawing", ylabel="mm")
    moved = u[sheet.basis.nodal_dofs].T * 0.02 * np.ptp(sheet.points[:, 0]) / 2
    reach = np.abs(moved[:, 1]).max()
    colours = {"cmap": "Spectral_r", "vmin": -reach, "vmax": reach, "shading": "gouraud"}
    field = whole.tripcolor(*(sheet.points + moved).T, sheet.triangles, moved[:, 1], **colours)
    whole.set(facecolor="0.15", title="Pulled 2% along x, by finite elements, it widens")
    figure.colorbar(field, label="displacement along y (mm)", shrink=0.8)
    for ax in close, whole:
        ax.set(aspect="equal", xlabel="mm")
    figure.savefig(path, dpi=130)


if __name__ == "__main__":
    picture = str(Path(sys.argv[1]).resolve()) if len(sys.argv) > 1 else None
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        stiffness()
        auxetic(picture)
