"""What the columns of a network's tables cannot say is in a comment above them."""

import re

import numpy as np

from physlearn.checks.arrays import Floats
from physlearn.io.contents import (
    KINDS,
    Kind,
)
from physlearn.io.messages import fault, option, quoted, warn_of_ignored
from physlearn.io.numerals import parse_number
from physlearn.io.tables.table import Table

BOX = "box vectors:"
KIND = "network:"
PARALLEL = "repeated bonds are in parallel"


def noted_kind(table: Table) -> Kind | None:
    for note in table.notes:
        if note.lower().startswith(KIND):
            name = note[len(KIND) :].strip(', \t;"')
            if name in KINDS:
                return KINDS[name]
            if re.fullmatch(r"\w+network", name, re.I):  # Anything else is a title.
                warn_of_ignored(table._rows.path, [note], f"Name one of {', '.join(KINDS)}.")
    return None


def noted_box(table: Table) -> Floats | None:
    for note in table.notes:
        if note.lower().startswith(BOX):
            words = re.findall(r'[^\s;"]+', note[len(BOX) :].rstrip(', \t;"'))
            numbers = [parse_number(word.replace(",", "."), ".") for word in words]
            if None in numbers or len(numbers) not in (4, 9):
                message = f"{quoted(note)} is not 4 or 9 numbers. Give {option('box')}."
                raise fault(table._rows.path, None, message)
            return np.array(numbers).reshape(2 if len(numbers) == 4 else 3, -1)
    return None
