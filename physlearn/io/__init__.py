"""Networks, packings, tables and trajectories in files."""

from physlearn.io.graphs.node_link import from_networkx, to_networkx
from physlearn.io.making.netlist import save_netlist
from physlearn.io.making.part import Part, to_part
from physlearn.io.making.series import round_to_series
from physlearn.io.networks import load, save
from physlearn.io.npz.native import network_from_arrays, network_to_arrays
from physlearn.io.rheology.spectrum import read_spectrum
from physlearn.io.tables.results import write_csv
from physlearn.io.tables.table import Table, read_table
from physlearn.io.viewers.trajectories import save_trajectory

__all__ = [
    "Part",
    "Table",
    "from_networkx",
    "load",
    "network_from_arrays",
    "network_to_arrays",
    "read_spectrum",
    "read_table",
    "round_to_series",
    "save",
    "save_netlist",
    "save_trajectory",
    "to_networkx",
    "to_part",
    "write_csv",
]
