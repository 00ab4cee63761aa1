"""What a sheet can hold of a network: springs that are not cut, and hinges between them."""

from typing import Any, NamedTuple

import numpy as np
import torch
from torch.nn.utils.parametrize import type_before_parametrizations

from physlearn.checks.arrays import Floats, Integers, as_floats
from physlearn.errors import InputError, warn_user
from physlearn.geometry import Graph
from physlearn.geometry.angles import angles_at
from physlearn.io.contents import bond_values, class_name, node_values
from physlearn.io.making.pieces import Mask, attached, largest_piece
from physlearn.io.making.wording import counted, listed
from physlearn.io.messages import option
from physlearn.nn import Hinges, MaxwellNetwork, SpringNetwork
from physlearn.optim.cuts import is_cut

# Of a length, or in radians. Less than this is the rounding of a file, and no prestress.
_AT_REST = 1e-5


class Skeleton(NamedTuple):
    """The struts and hinges to draw. Strut s has two *arms*: 2s at its first node, and 2s + 1."""

    graph: Graph  # the whole network's
    bonds: Integers  # [struts], the number of each in `graph`
    k: Floats  # [struts]
    hinge_arms: Integers  # [hinges, 2]
    hinge_k: Floats  # [hinges]

    @property
    def ends(self) -> Integers:
        """[struts, 2]. Flattened, it is the node of each arm."""
        return self.graph.bonds[self.bonds]

    @property
    def lengths(self) -> Floats:
        return self.graph.lengths[self.bonds]

    def only(self, kept: Mask) -> "Skeleton":
        """These struts, and the hinges between them."""
        stays = kept[self.hinge_arms // 2].all(axis=1)
        strut, end = np.divmod(self.hinge_arms[stays], 2)
        arms = 2 * (np.cumsum(kept) - 1)[strut] + end
        return Skeleton(self.graph, self.bonds[kept], self.k[kept], arms, self.hinge_k[stays])


def skeleton_of(net: Any, elastic_only: bool) -> tuple[Skeleton, list[str]]:
    """The skeleton, and a note on each thing that it leaves out."""
    _require_flat_springs(net)
    values = bond_values(net)
    k = values["k"] + values.get("k_parallel", 0.0)
    intact = ~is_cut(torch.from_numpy(k)).numpy()
    first = _first_in_parallel(net.graph, intact)
    bonds = np.unique(first[intact])
    total = np.bincount(first[intact], k[intact])[bonds]
    arms, hinge_k = _hinges_on(net, bonds)
    between_struts = (arms >= 0).all(axis=1)
    if not between_struts.all():
        warn_user(
            f"The part leaves out {counted(int((~between_struts).sum()), 'hinge')} with an arm "
            "that is a cut bond, or no bond. They stiffen the network, but have no strut to act "
            "on. Build the network on a Graph of the intact bonds, with that graph's hinges."
        )
    lacking = _beyond_a_sheet(net, intact)
    if lacking and not elastic_only:
        raise InputError(
            f"A part cut from one elastic sheet cannot have this network's {', '.join(lacking)}. "
            f"Give {option('elastic_only', True)} to draw its springs and hinges alone, at rest as "
            "they lie and with any dashpots locked."
        )
    notes = [f"Not made: {', '.join(lacking)}."] if lacking else []
    if not intact.all():
        notes.append(f"Cut, and so left out: {counted(int((~intact).sum()), 'bond')}.")
    if extra := int(intact.sum()) - len(bonds):
        notes.append(f"Added to a strut on the same two nodes: {counted(extra, 'bond')}.")
    return Skeleton(net.graph, bonds, total, arms[between_struts], hinge_k[between_struts]), notes


def in_one_piece(skeleton: Skeleton, marked: Mask) -> Skeleton:
    """Without the struts that would fall out, or that lead to nothing but an unmarked node."""
    ends = skeleton.ends
    firm = attached(ends, marked)
    if not firm.any():
        raise InputError(
            "Every strut dangles, so there is nothing to draw. Check the bonds, or name the "
            f"nodes at the free ends in {option('marks')}."
        )
    whole = largest_piece(ends, firm)
    if not firm.all():
        warn_user(
            f"The part leaves out {listed(skeleton.bonds[~firm], 'dangling bond')}. To keep a "
            f"stub, name the node at its tip in {option('marks')}."
        )
    if (loose := firm & ~whole).any():
        warn_user(
            f"The part leaves out {listed(skeleton.bonds[loose], 'bond')} in loose pieces, which "
            "would fall out of the sheet. Join them to the rest, or draw them by themselves."
        )
    return skeleton.only(whole)


def _require_flat_springs(net: Any) -> None:
    if not isinstance(net, MaxwellNetwork | SpringNetwork):
        raise InputError(
            f"A {type(net).__name__} cannot be cut from a sheet. Give a SpringNetwork or a "
            "MaxwellNetwork. A flow network is written by `save_netlist`, or to a .cir file."
        )
    net.check()
    if net.graph.dim != 2:
        raise InputError("A 3D network cannot be cut from a sheet. Give a 2D one.")
    if net.k is None:
        raise InputError("This network has no springs to draw as struts. Give it `k`.")


def _first_in_parallel(graph: Graph, intact: Mask) -> Integers:
    """For each bond, the first that joins the same two points and is as intact as it is."""
    sign = np.sign(graph.bonds[:, 1:] - graph.bonds[:, :1])
    keys = np.column_stack([np.sort(graph.bonds), sign * graph.images, intact])
    _, first, group = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    return first[group.ravel()]


def _hinges(net: Any) -> list[Any]:
    """A subclass of Hinges may have any energy, and so counts as a user's element."""
    return [each for each in net.elements if type_before_parametrizations(each) is Hinges]


def _hinges_on(net: Any, bonds: Integers) -> tuple[Integers, Floats]:
    """The arms and the k of each hinge that is not cut. An arm that is none of `bonds` is −1."""
    arm_of = {}
    for strut, (i, j) in enumerate(net.graph.bonds[bonds].tolist()):
        arm_of[i, j], arm_of[j, i] = 2 * strut, 2 * strut + 1
    arms, stiffness = [], []
    for hinges in _hinges(net):
        acting = ~is_cut(hinges.k)
        rows = hinges.nodes[acting].tolist()
        arms += [(arm_of.get((j, i), -1), arm_of.get((j, k), -1)) for i, j, k in rows]
        stiffness += hinges.k[acting].tolist()
    return np.array(arms, dtype=np.int64).reshape(-1, 2), np.array(stiffness)


def _beyond_a_sheet(net: Any, intact: Mask) -> list[str]:
    values, hinges = bond_values(net), _hinges(net)
    prestrain = values["rest_length"] / net.graph.lengths - 1
    present = {
        "dashpots": "gamma" in values and np.isfinite(values["gamma"][intact]).any(),
        "drag": np.any(node_values(net).get("drag", 0.0)),
        "prestress": (np.abs(prestrain[intact]) > _AT_REST).any()
        or any(_is_bent(each, net.graph) for each in hinges),
    }
    own = (f"element {class_name(each)}" for each in net.elements if each not in hinges)
    return [name for name, there in present.items() if there] + list(dict.fromkeys(own))


def _is_bent(hinges: Hinges, graph: Graph) -> bool:
    if hinges.rest_angle is None:
        return False
    bend = angles_at(graph.unwrap(hinges.nodes)) - as_floats(hinges.rest_angle, "rest_angle")
    acting = ~is_cut(hinges.k).cpu().numpy()
    return bool((2 * np.abs(np.sin(bend[acting] / 2)) > _AT_REST).any())
