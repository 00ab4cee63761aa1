"""The names that people give to columns, arrays and attributes, and what each means."""

import re
import unicodedata

AXES = ("x", "y", "z")
IMAGES = tuple(f"image_{axis}" for axis in AXES)
SKIP = "_"


def aliases(**meanings: str) -> dict[str, str]:
    """A table for `meaning`, from each meaning and its other names, without their punctuation."""
    return {
        alias: meaning
        for meaning, others in meanings.items()
        for alias in (meaning.replace("_", "") or SKIP, *others.split())
    }


NODE_NAMES = aliases(
    id="node nodeid index idx nodeindex number no nr n i atom atomid particle particleid vertex",
    **{a: f"pos{a} {a}pos position{a} {a}position {a}coord coord{a} r{a} {a}u" for a in AXES},
    radius="r rad radii",
    diameter="d diam diameters",
    held="fixed pinned clamped",
    drag="",
    capacitance="",
    _="type label name note notes comment remark remarks mass",
)
_BOND_VALUES = {
    "k": "stiffness springconstant",
    "gamma": "γ damping viscosity",
    "rest_length": "restlengths l0 r0 naturallength equilibriumlength",
    "k_parallel": "",
}
BOND_NAMES = aliases(
    i="source src from start a u n1 id1 node1 nodei nodea atom1 atomi",
    j="target dst to end b v n2 id2 node2 nodej nodeb atom2 atomj",
    **_BOND_VALUES,
    conductance="",
    resistance="",
    **dict.fromkeys(IMAGES, ""),
    _="id index idx bond bondid edge edgeid key type label name note notes comment remark remarks",
)
ARRAY_NAMES = aliases(
    positions="pos coordinates coords",
    bonds="edges",
    box="cell boxsize",
    side="",
    images="",
    held="fixed pinned clamped",
    radii="radius",
    diameters="diameter",
    format_version="",
    **_BOND_VALUES,
)


def meaning(name: str, known: dict[str, str]) -> str | None:
    """What a name stands for, whatever its case and punctuation; None if it is not known."""
    plain = re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", name).casefold())
    return known.get(SKIP if name == SKIP else plain)
