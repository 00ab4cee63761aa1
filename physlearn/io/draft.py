"""What a reader found in a file, and the steps from there to a network that all formats share."""

import re
from collections.abc import Callable, Container, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import torch

from physlearn.checks.arrays import Floats, Integers, as_finite
from physlearn.checks.limits import require_within_limit
from physlearn.elements.arms import is_built_in
from physlearn.errors import InputError
from physlearn.geometry import Graph, contact_graph
from physlearn.geometry.transposed_box import check_against_bonds
from physlearn.geometry.wiring import Wiring
from physlearn.io.boundary import check_boundary
from physlearn.io.contents import (
    BOND_VALUES,
    KINDS,
    MAXWELL_VALUES,
    AnyNetwork,
    Kind,
    class_name,
    constants_of,
    kind_named,
)
from physlearn.io.messages import FileError, fault, option, quoted, warn, warn_of_ignored
from physlearn.io.options import Options
from physlearn.io.repeats import distinct_bonds
from physlearn.nn import Element, FlowNetwork, MaxwellNetwork


@dataclass
class Draft:
    """A network, or a packing if it has `radii` in place of `bonds`.

    Attributes:
        positions: [nodes, d], with d = 0 for a flow network that has only edges.
        unwrapped: The positions moved by their image flags, where the format has those.
        held: The indices of the held nodes.
        kind: The kind of network, where the file names it. Otherwise it has Maxwell bonds alone.
        values: The network's keywords that the file gives.
        elements_on: Makes the elements, if what the file says of them depends on the graph.
        tied: Pairs of names that are one Parameter.
        dim: The dimension, where the file states it.
        repeats: What bonds between the same two nodes mean, where the format settles it.
        trusted: Whether physlearn wrote the file, so that its size and long bonds are meant.
        may_be_open: Whether the format gives even an open sample a box.
        ends_in_bond: Whether the last bond's line has no end, and so may have been cut short.
    """

    path: Path | str
    positions: Floats
    bonds: Integers | None = None
    radii: Floats | None = None
    unwrapped: Floats | None = None
    box: Any = None
    images: Integers | None = None
    held: Integers | None = None
    kind: Kind | None = None
    values: dict[str, Any] = field(default_factory=dict)
    elements: list[Element] = field(default_factory=list)
    elements_on: Callable[[Graph], list[Element]] | None = None
    tied: Sequence[Sequence[str]] = ()
    dim: int | None = None
    repeats: str | None = None
    trusted: bool = False
    may_be_open: bool = False
    ends_in_bond: bool = False
    bond_path: Path | None = None
    bond_lines: Sequence[int] | None = None

    def usable(self, names: Sequence[str], present: Container[str]) -> list[str]:
        """Those of `names` that are present and that the network takes. Others draw a warning."""
        taken = _values_for(self.kind)
        if unused := [name for name in names if name in present and name not in taken]:
            other = next(name for name, kind in KINDS.items() if unused[0] in _values_for(kind))
            warn_of_ignored(
                self.path,
                unused,
                f"This network takes {', '.join(taken)}. For {unused[0]}, name its kind, as in "
                f"{option('network', other)}.",
            )
        return [name for name in names if name in present and name in taken]

    def bond_fault(self, row: int | None, message: str) -> FileError:
        line = None if row is None or self.bond_lines is None else self.bond_lines[row]
        return fault(self.bond_path or self.path, line, message)


def _values_for(kind: Kind | None) -> Sequence[str]:
    if kind is None:
        return MAXWELL_VALUES
    return [*constants_of(kind), "resistance"] if kind is FlowNetwork else constants_of(kind)


def assemble(draft: Draft, options: Options) -> AnyNetwork:
    """The network of a draft, with the user's options applied."""
    try:
        if not draft.trusted:
            require_within_limit("nodes", len(draft.positions), "The file")
        if options.drop_angles and draft.elements:
            raise InputError(
                f"{option('drop_angles', True)} is for LAMMPS and GSD files. Leave it out. In "
                "Python, `del net.elements[0]` then removes an element."
            )
        draft.kind = kind_named(draft.path, draft.kind and draft.kind.__name__, options.network)
        _invert_resistance(draft)
        frame: Any = _graph(draft, options) if draft.positions.shape[1] else _wiring(draft, options)
        if draft.elements_on:
            draft.elements = draft.elements_on(frame)
        if draft.may_be_open:
            check_boundary(draft.path, frame, draft.values.get("rest_length"))
        if not options.prestress:
            _remove_prestress(draft)
        values = {name: draft.values[name] for name in draft.usable([*draft.values], draft.values)}
        net = (draft.kind or MaxwellNetwork)(frame, **values, elements=draft.elements)
        _tie(net, draft.tied)
        return net
    except FileError:
        raise
    except InputError as error:
        # Graphs and networks name a bond by its row, from which its line follows.
        if row := re.match(rf"(?:bonds|{'|'.join(BOND_VALUES)})\[(\d+).*?\.(?= )", str(error)):
            remedy = "Correct it."
            if "half the box" in row[0]:
                remedy = (
                    f"Correct it, or check the {option('box')}. "
                    f"If the sample is not periodic, give {option('box', 'open')}."
                )
            elif row[0].startswith("bonds"):
                remedy = f"Correct it, or check the {option('box')}."
            raise draft.bond_fault(int(row[1]), f"{row[0]} {remedy}") from None
        raise fault(draft.path, None, str(error)) from None


def _invert_resistance(draft: Draft) -> None:
    if (resistance := draft.values.pop("resistance", None)) is None:
        return
    if "conductance" in draft.values:
        raise draft.bond_fault(
            None,
            "There is a conductance and also a resistance. Skip one with _, in "
            f"{option('bond_columns')} for a table, or else in {option('rename')}.",
        )
    each = np.ravel(resistance)
    for row in np.flatnonzero(~(np.isfinite(each) & (each > 0)))[:1]:
        message = f"The resistance is {each[row]:g}. Make it positive and finite."
        raise draft.bond_fault(row, message)
    draft.values["conductance"] = 1 / resistance


def _graph(draft: Draft, options: Options) -> Graph:
    _choose_box(draft, options)
    _choose_dim(draft, options)
    if draft.bonds is None:
        return _contacts(draft, options)
    if options.diameter is not None:
        raise InputError(
            f"It has bonds, so no contacts are sought. Leave out {option('diameter')}."
        )
    _merge_repeats(draft, draft.bonds, options.repeats or draft.repeats)
    graph = Graph(draft.positions, draft.bonds, draft.box, images=draft.images, held=draft.held)
    if draft.ends_in_bond:
        _check_last_bond(draft, graph.lengths)
    if not draft.trusted and not options.open:
        _check_lengths(draft, graph)
    return graph


def _wiring(draft: Draft, options: Options) -> Wiring:
    if draft.kind is not FlowNetwork or draft.box is not None or draft.bonds is None:
        raise InputError("The nodes have no positions. Give 2 or 3 coordinates for each.")
    for name in ("box", "dim", "diameter"):
        if getattr(options, name) is not None:
            raise InputError(f"This FlowNetwork has only edges. Leave out {option(name)}.")
    _merge_repeats(draft, draft.bonds, options.repeats or draft.repeats)
    return Wiring(draft.bonds, len(draft.positions), held=draft.held)


def _remove_prestress(draft: Draft) -> None:
    """Without its `rest_` values, a bond or a built-in element is at rest as it lies."""
    remedy = f"Leave out {option('prestress', False)}."
    if draft.kind is FlowNetwork:
        raise InputError(f"A FlowNetwork has no rest lengths. {remedy}")
    draft.values.pop("rest_length", None)
    for element in draft.elements:
        if not is_built_in(element):
            raise InputError(f"Only you know when {class_name(element)} is at rest. {remedy}")
        for name, _ in list(element.named_buffers()):
            if name.startswith("rest_"):
                setattr(element, name, None)


def _tie(net: AnyNetwork, pairs: Sequence[Sequence[str]]) -> None:
    parameters = dict(net.named_parameters(remove_duplicate=False))
    for name, first in pairs:
        known = name in parameters and first in parameters
        if not (known and torch.equal(parameters[name], parameters[first])):
            raise InputError(
                f"{quoted(name)} is tied to {quoted(first)}, but they are not equal parameters. "
                "Make them so, or take them out of 'tied'."
            )
        owner, _, attribute = name.rpartition(".")
        setattr(net.get_submodule(owner), attribute, parameters[first])


def _choose_box(draft: Draft, options: Options) -> None:
    if options.box is None:
        return
    if options.open or (draft.box is None and not np.any(draft.images)):
        draft.images = None
    draft.box = None if options.open else as_finite(options.box, "box")
    _unwrap(draft)


def _unwrap(draft: Draft) -> None:
    """A finite sample that lies across the edge of the file's box would be torn without that box.

    Its image flags make it whole. In a periodic network they would lengthen other bonds instead.
    """
    if draft.unwrapped is None or draft.bonds is None:
        return
    first, second = draft.bonds.T
    wrapped, whole = (
        np.linalg.norm(positions[second] - positions[first], axis=1)
        for positions in (draft.positions, draft.unwrapped)
    )
    changed = ~np.isclose(whole, wrapped, atol=0)
    if changed.any() and (whole < wrapped)[changed].all():
        draft.positions = draft.unwrapped


def _choose_dim(draft: Draft, options: Options) -> None:
    """Drop z where it is only a placeholder."""
    if draft.positions.shape[1] == 2:
        if options.dim == 3:
            raise InputError(f"The nodes have no z. Leave out {option('dim', 3)}.")
        return
    flat = not np.ptp(draft.positions[:, 2]) and (
        draft.images is None or not draft.images[:, 2:].any()
    )
    given = None if options.box is None or not np.ndim(draft.box) else len(draft.box)
    if (options.dim or given or draft.dim or (2 if flat else 3)) != 2:
        return
    if not flat:
        remedy = (
            f"Leave out {option('dim', 2)}"
            if options.dim
            else f"Give three sides in {option('box')}"
        )
        raise InputError(
            "The nodes differ in their third coordinate, but the box or dimension is 2D. "
            f"{remedy}, or if that column is not z, name what it is in {option('columns')}."
        )
    if draft.elements:
        raise InputError(
            "Its elements were made for 3D, and would mean something else in 2D. Leave out "
            f"{option('dim')}, and give any {option('box')} three sides."
        )
    draft.positions = draft.positions[:, :2]
    if draft.images is not None:
        draft.images = draft.images[:, :2]
    if np.ndim(draft.box):
        draft.box = draft.box[:2] if np.ndim(draft.box) == 1 else draft.box[:2, :2]


def _contacts(draft: Draft, options: Options) -> Graph:
    if options.diameter is not None:
        draft.radii = np.array(options.diameter / 2)
    if draft.radii is None:
        raise InputError(
            "It has neither bonds nor the sizes of particles. Add the bonds, or for a packing of "
            f"one size give {option('diameter')}."
        )
    if draft.box is None and not options.open:
        raise InputError(
            f"This packing has no box. Give its sides in {option('box')}, or "
            f"{option('box', 'open')} if it is not periodic."
        )
    unused = [name for name in ("bond_columns", "repeats") if getattr(options, name) is not None]
    warn_of_ignored(draft.path, unused, "This is read as a packing, since it has no bonds.")
    graph, kept = contact_graph(draft.positions, draft.radii, draft.box)
    radii = np.broadcast_to(np.asarray(draft.radii), len(draft.positions))
    sigma = radii[kept][graph.bonds].sum(axis=1)
    # The harmonic contact energy is (1 - l/σ)² / 2.
    draft.values = {"k": sigma**-2.0, "rest_length": sigma}
    if draft.held is None:
        return graph
    if len(lost := np.setdiff1d(draft.held, kept)):
        warn(
            draft.path,
            f"{len(lost)} of the held particles, the first in row {lost[0]}, have too few contacts "
            "and are removed as rattlers. To keep them, give the bonds too.",
        )
    held = np.isin(kept, draft.held)
    return Graph(graph.positions, graph.bonds, graph.box, images=graph.images, held=held)


def _merge_repeats(draft: Draft, bonds: Integers, repeats: str | None) -> None:
    if repeats == "keep" or not len(bonds):
        return
    if draft.images is not None and draft.images.shape != (len(bonds), draft.positions.shape[1]):
        return  # Graph explains what is wrong with them.
    per_bond = {
        name: values
        for name, values in draft.values.items()
        if name in BOND_VALUES and np.shape(values) == (len(bonds),)
    }
    kept = distinct_bonds(bonds, draft.images, per_bond, repeats == "merge", draft.bond_fault)
    if len(kept) == len(bonds):
        return
    if repeats is None and 2 * len(kept) != len(bonds):
        warn(
            draft.bond_path or draft.path,
            f"Only {len(bonds) - len(kept)} of {len(kept)} bonds are listed in both directions. "
            f"Each counts once; to count them twice, give {option('repeats', 'keep')}.",
        )
    draft.bonds = bonds[kept]
    draft.values |= {name: values[kept] for name, values in per_bond.items()}
    if draft.images is not None:
        draft.images = draft.images[kept]
    if draft.bond_lines is not None:
        draft.bond_lines = np.asarray(draft.bond_lines)[kept].tolist()


def _check_last_bond(draft: Draft, lengths: Floats) -> None:
    """A cut within the last number leaves another node's number, and so a bond that is too long."""
    if len(lengths) > 20 and lengths[-1] > 1.5 * lengths[:-1].max():
        raise draft.bond_fault(
            -1,
            "The file stops within this line, whose bond is far longer than any other, so it "
            "seems truncated. If it is whole, end the line.",
        )


def _check_lengths(draft: Draft, graph: Graph) -> None:
    """Warn of bonds so long that they are more likely a misreading than a design."""
    if graph.box is not None and draft.images is not None:  # Without images, Graph has checked.
        check_against_bonds(graph.vectors - graph.images @ graph.box, graph.box, graph.images)
    longest, typical = graph.lengths.max(), np.median(graph.lengths)
    crossing = np.abs(graph.vectors).max() > 0.6 * np.ptp(graph.positions, axis=0).max()
    if graph.box is None and crossing and longest > 2.5 * typical:
        advice = (
            f"The periodic box is probably missing: give {option('box')}, or "
            f"{option('box', 'open')} if the network is open."
        )
    elif graph.box is not None and longest > 5 * typical:
        advice = f"Check the {option('box')}, and that the file is whole."
    else:
        return
    row = int(graph.lengths.argmax())
    where = f" on line {draft.bond_lines[row]}" if draft.bond_lines else ""
    warn(
        draft.bond_path or draft.path,
        f"The bond{where} of length {longest:.3g} is far longer than the median, {typical:.3g}. "
        + advice,
    )
