"""One factorisation that proves many static runs stable.

A link of stiffness k, tension t and direction n, which was n₀ at rest, has a Hessian of at least

    ½ k n₀ n₀ᵀ − c k I,        c = |n − n₀|² + max(−t, 0) / (k ℓ).

So if the sum of these is definite for some *margin* c, then any state in which no link's own c is
greater is stable, and has no floppy mode. Only the other states need a check of their own.
"""

from physlearn.engines.compiled.extras import Extras
from physlearn.engines.compiled.links import tension
from physlearn.engines.compiled.mesh import MARGIN, Links, Mesh, Work
from physlearn.engines.compiled.tangent import linearize
from physlearn.linalg.blocks import put, vector
from physlearn.linalg.flat import clear, copy
from physlearn.linalg.jit import kernel

_HEADROOM = 2.0  # for the runs that are still to come
_LEAST_MARGIN = 1e-6  # It must outweigh the ridge.


@kernel
def unrest(mesh: Mesh, links: Links) -> float:
    """The greatest c of any link, at the point last measured."""
    most = _LEAST_MARGIN
    for link in range(len(mesh.tail)):
        now = (1 / links.length[link]) * vector(links.vectors, link, mesh.axes)
        turn = now - (1 / mesh.lengths[link]) * vector(mesh.vectors, link, mesh.axes)
        push = max(-tension(links, link, links.expected[link]), 0.0)
        most = max(most, turn @ turn + push / (_weight(links, link) * links.length[link]))
    return most


@kernel
def prove_margin(mesh: Mesh, work: Work, extras: Extras | None, needed: float) -> None:
    """Set the margin in `work.notes`, to −1 if there is none. The links must then be set anew."""
    links, margin = work.links, _HEADROOM * needed
    # Undeformed links with these stiffnesses and tensions have just that Hessian.
    for link in range(len(mesh.tail)):
        across = -margin * _weight(links, link)
        links.stiffness[link] = links.stiffness[link] / 2 + across
        links.force[link] = across * mesh.lengths[link]
        put(links.vectors, link, vector(mesh.vectors, link, mesh.axes))
    copy(mesh.lengths, links.length)
    copy(links.anchor, links.expected)
    proved = margin < 0.5 and linearize(mesh, work, extras, 0.0, True, 1.0)
    work.notes[MARGIN] = margin if proved else -1.0
    clear(links.force)


@kernel
def _weight(links: Links, link: int) -> float:
    """The k above. A target has no stiffness, and may take any."""
    return links.stiffness[link] if links.stiffness[link] > 0 else links.stiffness[0]
