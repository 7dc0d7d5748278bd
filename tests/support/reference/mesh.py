"""The cells of the domain, numbered in a row; the open faces between them; and the box's walls.

Values have a row for each cell or face, and a column for each state that is worked on at once.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse


class Wall(NamedTuple):
    cells: np.ndarray
    spacing: float  # across it
    place: list  # x, y and z on the wall itself
    is_relaxing: bool


class Mesh:
    def __init__(self, grid, formulas):
        counts = np.atleast_1d(grid["cells"])
        lengths = map(formulas.numbers, (grid["size"], grid.get("origin", 0.0)))
        size, origin, boundary = (
            np.broadcast_to(value, counts.shape) for value in (*lengths, grid.get("boundary", "no-flux"))
        )
        spacing, indices = size / counts, np.indices(counts[::-1])[::-1]
        centres = [low + (index + 0.5) * h for low, index, h in zip(origin, indices, spacing, strict=True)]
        centres += [0 * centres[0]] * (3 - counts.size)
        (level,) = formulas.function([formulas.read(grid.get("inside", 1))])(centres, 0.0)
        self.inside = np.broadcast_to(level > 0, centres[0].shape)
        self.size, self.cell_volume = int(self.inside.sum()), math.prod(spacing)
        self.axes = list(zip(counts, spacing, boundary == "periodic", strict=True))
        self.place = [x[self.inside][:, None] for x in centres]

        numbers = np.full(self.inside.shape, -1)
        numbers[self.inside] = np.arange(self.size)
        cells, differences, self.walls = sparse.identity(self.size, format="csr"), [], {}
        for axis, (name, h, kind) in enumerate(zip("xyz", spacing, boundary, strict=False)):
            following = np.roll(numbers, -1, axis=-1 - axis)
            is_last = indices[axis] == counts[axis] - 1
            is_open = self.inside & (following >= 0) & (~is_last | (kind == "periodic"))
            differences.append((cells[following[is_open]] - cells[numbers[is_open]]) / h)
            for end, side in enumerate([] if kind == "periodic" else ["low", "high"]):
                along = numbers[self.inside & (indices[axis] == end * (counts[axis] - 1))]
                place = [x[along] for x in self.place]
                place[axis] = np.full_like(place[axis], origin[axis] + end * size[axis])
                self.walls[f"{name}_{side}"] = Wall(along, h, place, kind == "relaxing")
        self.gradient = sparse.vstack(differences).tocsr()
        self.divergence = -self.gradient.T.tocsr()
        self.face_mean = abs(self.gradient.sign()) / 2

    def integral(self, values):
        return self.cell_volume * values.sum(axis=0)

    def neighbourhood(self, reach):
        """Which cells are at most so many faces apart."""
        near = sparse.identity(self.size) + self.face_mean.T @ self.face_mean
        return (near**reach).sign().tocsr()

    def as_array(self, values):
        """(z, y, x) without the absent axes, and NaN outside a shape."""
        array = np.full(self.inside.shape, np.nan)
        array[self.inside] = values.ravel()
        return array
