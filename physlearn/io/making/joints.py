"""From hinges between struts to necks on a joint, and back.

In a part, each arm of a joint has a spring c to a hub, which turns freely. Eliminating the hub
leaves a hinge cᵢcⱼ / Σc between every two arms. The necks are chosen so that turning one arm, with
the others held, is as stiff as in the network. With two or three arms the joint is then the same
as the network's. With more, it shares that stiffness among all the others, not the neighbours only.
"""

from itertools import combinations

import numpy as np

from physlearn.checks.arrays import Floats, Integers
from physlearn.errors import warn_user
from physlearn.io.making.pieces import Mask, pieces
from physlearn.io.making.skeleton import Skeleton
from physlearn.io.making.wording import listed
from physlearn.io.messages import option

_SWEEPS = 200
_TOLERATED = 2.0  # the factor by which an arm may miss its hinges


def neck_springs(skeleton: Skeleton) -> Floats:
    """The c that each arm should have, [struts, 2], in the unit of the hinges' k."""
    springs = wished = _in_network(skeleton)
    for _ in range(_SWEEPS):
        springs = wished + springs * _shares(skeleton, springs)
    return springs


def hinges_as_drawn(skeleton: Skeleton, springs: Floats) -> tuple[Integers, Floats]:
    """The nodes [hinges, 3] and the k of the hinges that necks with these `springs` amount to."""
    hubs, tips = skeleton.ends.ravel(), skeleton.ends[:, ::-1].ravel()
    order = np.argsort(hubs, kind="stable")
    joints = np.split(order, np.flatnonzero(np.diff(hubs[order])) + 1)
    pairs = [pair for arms in joints for pair in combinations(arms, 2)]
    first, second = np.array(pairs, dtype=np.int64).reshape(-1, 2).T
    k = springs.ravel()[first] * _shares(skeleton, springs).ravel()[second]
    return np.column_stack([tips[first], hubs[first], tips[second]]), k


def judge_joints(skeleton: Skeleton, springs: Floats) -> list[str]:
    """Warn of joints that are unlike the network's. Returns a note on those that have hinges."""
    ends, wished = skeleton.ends, _in_network(skeleton)
    drawn = springs * (1 - _shares(skeleton, springs))
    if (welded := _turn_freely(skeleton)).any():
        # An arm lies between two hinges.
        typical = np.median(drawn[welded[ends]]) / 2
        warn_user(
            f"Bonds turn freely at {listed(np.flatnonzero(welded), 'node')}, but a joint cut from "
            f"a sheet resists, about as hinges of k = {typical:.1e} would. Train with "
            f"Hinges(graph.hinges(), k={typical:.1e}), or measure the part's `as_network()`."
        )
    if not (hinged := wished > 0).any():
        return []
    ratios = drawn[hinged] / wished[hinged]
    span = f"{ratios.min():.2g} to {ratios.max():.2g} times as stiff as their hinges"
    if (off := np.abs(np.log(ratios)) > np.log(_TOLERATED)).any():
        remedy = f"a larger {option('width')}"
        if np.median(ratios[off]) > 1:
            remedy = f"a smaller {option('width')} or the same one at a larger {option('scale')}"
        warn_user(
            f"The necks are {span}, and off by over a factor of {_TOLERATED:g} at "
            f"{listed(np.unique(ends[hinged][off]), 'node')}. Try {remedy}, or train with "
            "hinges near 3e-4 k ℓ². The part's `as_network()` shows what the difference costs."
        )
    return [f"Necks are {span}, and {np.median(ratios):.2g} in the median."]


def _in_network(skeleton: Skeleton) -> Floats:
    """The stiffness against turning each arm alone, [struts, 2]."""
    each = np.repeat(skeleton.hinge_k, 2)
    totals = np.bincount(skeleton.hinge_arms.ravel(), each, skeleton.ends.size)
    return totals.astype(np.float64).reshape(-1, 2)


def _shares(skeleton: Skeleton, springs: Floats) -> Floats:
    """c / Σc, of each arm in its joint."""
    totals = np.bincount(skeleton.ends.ravel(), springs.ravel())[skeleton.ends]
    return np.divide(springs, totals, out=np.zeros(springs.shape), where=totals > 0)


def _turn_freely(skeleton: Skeleton) -> Mask:
    """The nodes whose hinges do not tie all their arms together, as where two fibres cross."""
    hubs = skeleton.ends.ravel()
    _, one_of_each = np.unique(pieces(skeleton.hinge_arms, len(hubs)), return_index=True)
    return np.bincount(hubs[one_of_each], minlength=skeleton.graph.num_nodes) > 1
