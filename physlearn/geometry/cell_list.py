"""The neighbours of spheres of like size in a periodic cube, which a packing needs many times."""

from typing import Any

import numpy as np

from physlearn.caching import cached_njit
from physlearn.checks.arrays import Floats, Integers
from physlearn.geometry.neighbours import overlapping_pairs
from physlearn.geometry.sphere_forces import Neighbours

_FEWEST = 1500  # spheres. For fewer, the general search costs less than compiling this one.


class CellList:
    """It keeps its arrays from one search to the next, since fresh memory costs more than a search.

    Attributes:
        spare: Room for as many neighbours as were last found.
    """

    def __init__(self, radii: Floats, side: float, dim: int) -> None:
        self.radii, self.side, self.dim = radii, side, dim
        self._spheres = np.zeros((len(radii), 4))  # x, y, z and the range
        self._make_room(0)

    def neighbours(self, positions: Floats, ranges: Floats) -> Neighbours:
        """The pairs i < j that are nearer than the sum of their `ranges`, sorted."""
        cells = int(self.side / (2 * ranges.max()))
        if len(positions) < _FEWEST or cells < 3:
            pairs, images = overlapping_pairs(positions, ranges, self.side * np.eye(self.dim))
            if len(pairs) >= len(self._keys):
                self._make_room(len(pairs))
            found, count = self._found, len(pairs)
            found.first[:count], found.second[:count] = pairs.T
            found.offsets[:count] = self.side * images
            found.reach[:count] = self.radii[pairs].sum(axis=1)
            return found._replace(pairs=count)
        count = self._find_keys(positions, ranges, (cells, cells, cells if self.dim == 3 else 1))
        self._keys[:count].sort()
        found = self._found._replace(pairs=count)
        _describe(self._keys, positions, self.radii, self.side, found)
        return found

    def _find_keys(self, positions: Floats, ranges: Floats, shape: tuple[int, int, int]) -> int:
        start = np.zeros(np.prod(shape) + 2, dtype=np.int64)
        names = _sort_by_cell(positions, ranges, shape[0], self.side, start, self._spheres)
        given = self._spheres, names, start, shape, self.side
        while (count := _search(*given, self._keys)) >= len(self._keys):
            self._make_room(count)
        return count

    def _make_room(self, pairs: int) -> None:
        size, axes = pairs + pairs // 8 + 1, tuple(range(self.dim))

        def empty() -> Neighbours:
            first, second = np.empty((2, size), dtype=np.uint32)
            return Neighbours(axes, 0, first, second, np.empty((size, self.dim)), np.empty(size))

        self._keys = np.empty(size, dtype=np.int64)  # i · 2³² + j for each pair
        self._found, self.spare = empty(), empty()


@cached_njit()
def _sort_by_cell(
    positions: Floats, ranges: Floats, cells: int, side: float, start: Integers, spheres: Floats
) -> Integers:
    """Put the spheres in order, wrapped into the cube. Returns the index that each had.

    `start` comes as zeros, and is left with the place of each cell's first sphere.
    """
    count, dim = positions.shape
    cell, names = np.zeros((2, count), dtype=np.int64)
    for i in range(count):
        for x in positions[i]:
            inside = x - side * np.floor(x / side)
            cell[i] = cell[i] * cells + max(0, min(int(inside * cells / side), cells - 1))
        start[cell[i] + 2] += 1
    for n in range(1, len(start)):
        start[n] += start[n - 1]
    for i in range(count):
        place = start[cell[i] + 1]
        start[cell[i] + 1] += 1
        names[place], spheres[place, 3] = i, ranges[i]
        for axis in range(dim):
            spheres[place, axis] = positions[i, axis] - side * np.floor(positions[i, axis] / side)
    return names


@cached_njit()
def _describe(keys: Integers, positions: Floats, radii: Floats, side: float, found: Any) -> None:
    axes, count, first, second, offsets, reach = found
    for pair in range(count):
        i, j = np.uint32(keys[pair] >> 32), np.uint32(keys[pair])
        first[pair], second[pair], reach[pair] = i, j, radii[i] + radii[j]
        for axis in range(len(axes)):
            offsets[pair, axis] = side * np.rint((positions[i, axis] - positions[j, axis]) / side)


@cached_njit()
def _search(
    spheres: Floats, names: Integers, start: Integers, shape: Any, side: float, keys: Integers
) -> int:
    """Write the keys while there is room, and return how many there are."""
    total, (nx, ny, nz) = 0, shape
    # Of the 27 cells around it, each takes itself and those after it. The others take it.
    for step in range(13, 27):
        dx, dy, dz = step // 9 - 1, step // 3 % 3 - 1, step % 3 - 1
        if nz == 1 and dz:
            continue
        for cell, (cx, cy, cz) in enumerate(np.ndindex(nx, ny, nz)):
            wx, wy, wz = _wraps(cx + dx, nx), _wraps(cy + dy, ny), _wraps(cz + dz, nz)
            other = cell + ((dx - wx * nx) * ny + dy - wy * ny) * nz + dz - wz * nz
            for a in range(start[cell], start[cell + 1]):
                for b in range(a + 1 if other == cell else start[other], start[other + 1]):
                    x = spheres[b, 0] - spheres[a, 0] + side * wx
                    y = spheres[b, 1] - spheres[a, 1] + side * wy
                    z = spheres[b, 2] - spheres[a, 2] + side * wz
                    i, j = min(names[a], names[b]), max(names[a], names[b])
                    keys[min(total, len(keys) - 1)] = i << 32 | j
                    total += x * x + y * y + z * z < (spheres[a, 3] + spheres[b, 3]) ** 2
    return total


@cached_njit()
def _wraps(index: int, count: int) -> int:
    """−1, 0 or 1: the box in which a cell lies."""
    return int(index >= count) - int(index < 0)
