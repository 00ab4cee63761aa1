"""`save_trajectory`: a run in a form that viewers open."""

from pathlib import Path

from physlearn.io.contents import AnyNetwork
from physlearn.io.messages import fault
from physlearn.io.viewers.frames import frames
from physlearn.io.viewers.ovito import write_ovito
from physlearn.io.viewers.paraview import write_paraview
from physlearn.nn import Trajectory

_WRITERS = {".pvd": write_paraview, ".xyz": write_ovito}


def save_trajectory(net: AnyNetwork, trajectory: Trajectory, path: str | Path) -> None:
    """Write the nodes and bonds at every time, with their constants and tensions or currents.

    A `FlowNetwork` needs a `Graph`. Elements are not drawn, which a warning says.

    Args:
        trajectory: What `net` returned for one protocol.
        path: NAME.pvd for ParaView, which refers to a folder NAME_frames; or NAME.xyz for
            OVITO, with the bonds in NAME.bonds.dump.
    """
    path = Path(path).expanduser()
    if path.suffix.lower() not in _WRITERS:
        raise fault(path, None, "End the name in .pvd for ParaView, or in .xyz for OVITO.")
    _WRITERS[path.suffix.lower()](frames(net, trajectory, path), path)
